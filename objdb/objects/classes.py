"""From stored names to classes and back, through `renames` and `allow`."""

import importlib
import sys
from collections.abc import Callable, Iterable, Mapping
from types import ModuleType
from typing import Any, NoReturn, TypeVar

from objdb.errors import LoadError, MissingClassError
from objdb.objects.base import Persistent
from objdb.objects.native import Base
from objdb.objects.shapes import NODE_CLASSES, WITH_ARGUMENTS, Shape
from objdb.objects.trust import GUARDED, AllowList, main_aware

Class = TypeVar("Class", bound=type)

# Our own classes go under fixed names, so that moving a module never breaks a file.
_FIXED: dict[str, type] = {"objdb:Persistent": Persistent}


def stored_as(name: str, *, node: bool = False) -> Callable[[Class], Class]:
    def register(cls: Class) -> Class:
        _FIXED[name] = cls
        if node:
            NODE_CLASSES.append(cls)
        return cls

    return register


class Unloadable(Base):
    """Stands for an object whose class cannot be had. It can be referred to, but not used."""

    _p_stored_name: str
    _p_error: LoadError

    def _use(self, *arguments: object) -> NoReturn:
        self._p_activate()
        raise type(self)._p_error

    # Python looks these up on the class, so they would not load the object by themselves.
    __len__ = __iter__ = __contains__ = __call__ = __lt__ = __gt__ = _use
    __getitem__ = __setitem__ = __delitem__ = _use


class ClassTable:
    """One for each Database, shared by its threads."""

    def __init__(
        self,
        renames: Mapping[str, type | str] | None = None,
        allow: Iterable[type | str | ModuleType] | None = None,
    ) -> None:
        self._renames = dict(renames or {})
        for old, new in self._renames.items():
            if not isinstance(old, str) or not isinstance(new, type | str):
                raise TypeError(
                    f"renames maps a dotted name to a class or another, not {old!r} to {new!r}"
                )
        self._allow = None if allow is None else AllowList(allow)
        self.trusts_all = allow is None
        self._found: dict[tuple[str, str], Any] = {}
        self._stand_ins: dict[str, type] = {}
        self._unloadable: dict[str, type] = {}  # those of them that need no new try
        # The C code and the hot paths read these; a miss goes to the method of that purpose.
        self.classes: dict[str, type] = {}
        self.names: dict[type, str] = {}
        self.shapes: dict[type, Shape] = {}
        self.kinds: dict[bytes, Shape] = {}
        self.leaves: set[type] = set()
        self.ordinary: set[type] = set()  # plain classes that are proven and need no special care

    def find(self, module: str, name: str) -> Any:
        """A class or function that a record names."""
        try:
            return self._found[module, name]
        except KeyError:
            found = self._found[module, name] = self._find(main_aware(module), name)
            return found

    def _find(self, module: str, name: str) -> Any:
        if module == "pathlib._local":  # where Python 3.13 alone keeps its paths
            module = "pathlib"
        renamed = self._renames.get(f"{module}.{name}")
        if isinstance(renamed, type):
            if self._allow:
                self._allow.check_name(main_aware(renamed.__module__), renamed.__qualname__)
            return renamed
        if renamed:
            module, name = _split_dotted(renamed)
        if self._allow:
            if guarded := GUARDED.get((module, name)):
                return guarded
            self._allow.check_name(module, name)
        path = _import(module, name)
        if self._allow:
            self._allow.check_found(module, name, path)
        return path[-1]

    def class_named(self, name: str) -> type:
        """The persistent class of that stored name, or an Unloadable one."""
        if known := self.classes.get(name) or self._unloadable.get(name):
            return known
        module, _, qualified = name.partition(":")
        try:
            cls: type = _FIXED.get(name) or self.find(module, qualified)
            if not (isinstance(cls, type) and issubclass(cls, Base)):
                raise LoadError(
                    f"{module}.{qualified} was stored as a persistent class, and is none"
                )
        except LoadError as error:
            stand_in: Any = self._stand_ins.get(name) or type("Unloadable", (Unloadable,), {})
            stand_in._p_stored_name, stand_in._p_error = name, error.with_traceback(None)
            self._unloadable[name] = self._stand_ins[name] = stand_in
            return self._stand_ins[name]
        self.shape_of(cls)
        self.classes[name] = cls
        return cls

    def shape_for(self, kind: bytes) -> Shape:
        name = kind.removesuffix(WITH_ARGUMENTS).decode(errors="replace")
        self._unloadable.pop(name, None)  # it may have been installed since
        cls = self.class_named(name)
        if issubclass(cls, Unloadable):
            error = cls._p_error
            raise type(error)(*error.args) from error.__cause__
        shape = self.kinds[kind] = self.shape_of(cls)
        return shape

    def shape_of(self, cls: type) -> Shape:
        if (shape := self.shapes.get(cls)) is None:
            shape = self.shapes.setdefault(cls, Shape(cls, stored_name(cls)))
            if shape.is_leaf and not shape.is_node:
                self.leaves.add(cls)
        return shape

    def storable_name(self, obj: Base) -> str:
        """The name to store an object's class under; LoadError if that would not bring it back."""
        cls = obj.__class__  # BTrees' Python classes give their C twin
        name = stored_name(cls)
        if issubclass(cls, Unloadable):
            return name
        self._unloadable.pop(name, None)
        found = self.class_named(name)
        if issubclass(found, Unloadable):
            raise found._p_error.with_traceback(None)
        if found is not cls and f"{cls.__module__}.{cls.__qualname__}" not in self._renames:
            self._forget(name)  # perhaps its module was reloaded
            if self.class_named(name) is not cls:
                raise MissingClassError(f"importing {name.replace(':', '.')} gives another class")
        return name

    def _forget(self, name: str) -> None:
        module, _, qualified = name.partition(":")
        self._found.pop((module, qualified), None)
        self.classes.pop(name, None)
        self.kinds.clear()


def stored_name(cls: type) -> str:
    if issubclass(cls, Unloadable):
        return cls._p_stored_name
    fixed = (name for name, each in _FIXED.items() if each is cls)
    return next(fixed, f"{main_aware(cls.__module__)}:{cls.__qualname__}")


def _split_dotted(dotted: str) -> tuple[str, str]:
    """Takes the first capitalized part for a class, so that nothing is imported to find out."""
    *parts, last = dotted.replace(":", ".").split(".")
    first_class = next((i for i, part in enumerate(parts) if i and part[:1].isupper()), len(parts))
    if ".".join(parts) in sys.modules:
        first_class = len(parts)
    return ".".join(parts[:first_class]), ".".join([*parts[first_class:], last])


def _import(module: str, name: str) -> list[object]:
    """The object at each step of a qualified name."""
    try:
        path: list[object] = [importlib.import_module(module)]
        for step in name.split("."):
            path.append(getattr(path[-1], step))
    except Exception as error:
        dotted = ascii(f"{module}.{name}")[1:-1]
        if "<locals>" in name:
            why = "it is defined inside a function; move it to the top level of a module"
        elif module == "__main__":
            why = (
                "it was defined in the main script of the program that stored it, and this "
                "program's has no such class; move it to a module that both import, and open "
                f"with renames={{{dotted!r}: TheClass}}"
            )
        else:
            why = (
                f"{type(error).__name__}: {error}; install it or, if it has moved, open with "
                f"renames={{{dotted!r}: NewClass}}"
            )
        raise MissingClassError(f"cannot import {dotted}: {why}") from error
    return path[1:]
