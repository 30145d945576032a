"""From stored names to classes and back, through `renames` and `allow`."""

import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from types import ModuleType
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar

from objdb.errors import Error, LoadError, MissingClassError
from objdb.objects.layouts import WITH_ARGUMENTS, Layout
from objdb.objects.main import aliases_of, import_module, real_name
from objdb.objects.native import NODE_CLASSES, Base, ClassTableBase
from objdb.objects.persistent import Persistent
from objdb.objects.renames import AttributeRenames, Renames, split_dotted
from objdb.objects.trust import GUARDED, AllowList
from objdb.storage.values import Oid

if TYPE_CHECKING:
    from objdb.objects.cache import Cache

Class = TypeVar("Class", bound=type)

# Our own classes go under fixed names, so that moving a module never breaks a file.
_FIXED: dict[str, type] = {"objdb:Persistent": Persistent}
_NEVER_REDEFINED = {*sys.stdlib_module_names, "objdb", "persistent", "BTrees"}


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


class ClassTable(ClassTableBase):
    """One for each Database, shared by its threads, until one of its classes is defined again."""

    def __init__(
        self,
        renames: Renames | None = None,
        allow: Iterable[type | str | ModuleType] | None = None,
    ) -> None:
        self._renames = dict(renames or {})
        self.attributes = AttributeRenames(self._renames)
        self._allow = None if allow is None else AllowList(allow)
        self.trusts_all = allow is None
        self._found: dict[tuple[str, str], Any] = {}
        self._stand_ins: dict[str, type] = {}
        self._unloadable: dict[str, type] = {}  # those of them that need no new try
        self.ordinary: set[type] = set()  # plain classes that are proven and need no special care
        # With each, whether it has defaults, and whether its instances may need adapting.
        self.globals: dict[tuple[str, str], tuple[Any, bool, bool]] = {}

    def renewed(self) -> "ClassTable":
        """A new table if a name that this one has resolved means a new class; else itself."""
        if not any(_is_redefined(space.get(name), old) for space, name, old in self.definitions):
            return self  # it may be a mock, or a name that is used for something else now
        table = ClassTable({old: _redefinition_of(new) for old, new in self._renames.items()})
        table._allow, table.trusts_all = self._allow, self.trusts_all
        return table

    def find(self, module: str, name: str) -> Any:
        """A class or function that a record names."""
        try:
            return self._found[module, name]
        except KeyError:
            found = self._found[module, name] = self._find(module, name)
            if isinstance(found, type):
                self._note_definition(found)
            return found

    def _find(self, module: str, name: str) -> Any:
        if module == "pathlib._local":  # where Python 3.13 alone keeps its paths
            module = "pathlib"
        spellings = (f"{each}.{name}" for each in (module, *aliases_of(module)))
        renamed = next((self._renames[old] for old in spellings if old in self._renames), None)
        module = real_name(module)
        if isinstance(renamed, type):
            if self._allow:
                self._allow.check_name(real_name(renamed.__module__), renamed.__qualname__)
            return renamed
        if renamed:
            module, name = split_dotted(renamed)
            module = real_name(module)
        if self._allow:
            if guarded := GUARDED.get((module, name)):
                return guarded
            self._allow.check_name(module, name)
        path = _import(module, name)
        if self._allow:
            self._allow.check_found(module, name, path)
        return path[-1]

    def _note_definition(self, cls: type) -> None:
        module, outermost = sys.modules.get(cls.__module__), cls.__qualname__.partition(".")[0]
        if module and cls.__module__.partition(".")[0] not in _NEVER_REDEFINED:
            self.definitions.append((vars(module), outermost, vars(module).get(outermost)))
            if not any(value is module for _, _, value in self.definitions):
                self.definitions.append((sys.modules, cls.__module__, module))

    def class_named(self, name: str) -> type:
        """The persistent class of that stored name, or an Unloadable one."""
        if layout := self.named.get(name):
            return layout.cls  # type: ignore[no-any-return]
        if known := self._unloadable.get(name):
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
        self.named[name] = self.layout_of(cls)
        return cls

    def layout_of_reference(self, name: str, oid: Oid, cache: "Cache") -> Layout:
        """If the reference names a class that is gone, the record may have a newer name."""
        cls = self.class_named(name)
        if issubclass(cls, Unloadable) and cache.find(oid) is None:
            with suppress(Error):  # using the object will raise it
                cls = self.stored_class(oid, cache)
        return self.layout_of(cls)

    def stored_class(self, oid: Oid, cache: "Cache") -> type:
        return self.class_of_kind(cache.readable_snapshot(oid).load(oid).kind)

    def class_of_kind(self, kind: bytes) -> type:
        return self.class_named(kind.removesuffix(WITH_ARGUMENTS).decode(errors="replace"))

    def layout_for(self, kind: bytes) -> Layout:
        name = kind.removesuffix(WITH_ARGUMENTS).decode(errors="replace")
        self._unloadable.pop(name, None)  # it may have been installed since
        cls = self.class_named(name)
        if issubclass(cls, Unloadable):
            error = cls._p_error
            raise type(error)(*error.args) from error.__cause__
        layout = self.kinds[kind] = self.layout_of(cls)
        return layout

    def layout_of(self, cls: type) -> Layout:
        if (layout := self.layouts.get(cls)) is None:
            layout = Layout(cls, stored_name(cls), self.attributes.of(cls))
            layout = self.layouts.setdefault(cls, layout)
            if layout.is_leaf and not layout.is_node:
                self.leaves.add(cls)
        return layout

    def storable_name(self, obj: Base) -> str:
        """The name to store an object's class under; LoadError if that would not bring it back."""
        # BTrees' Python classes give their C twin as __class__.
        cls = type(obj) if isinstance(obj, Persistent) else obj.__class__
        name = stored_name(cls)
        if issubclass(cls, Unloadable):
            return name
        self._unloadable.pop(name, None)
        found = self.class_named(name)
        if issubclass(found, Unloadable):
            raise found._p_error.with_traceback(None)
        if found is not cls and f"{cls.__module__}.{cls.__qualname__}" not in self._renames:
            self._forget(name)  # perhaps its module was reloaded
            if self.class_named(name) is not cls and not _is_imported_twice(cls):
                raise MissingClassError(f"importing {name.replace(':', '.')} gives another class")
        return name

    def _forget(self, name: str) -> None:
        module, _, qualified = name.partition(":")
        self._found.pop((module, qualified), None)
        self.globals.pop((module, qualified), None)
        self.named.pop(name, None)
        self.kinds.clear()


def stored_name(cls: type) -> str:
    if issubclass(cls, Unloadable):
        return cls._p_stored_name
    fixed = (name for name, each in _FIXED.items() if each is cls)
    return next(fixed, f"{real_name(cls.__module__)}:{cls.__qualname__}")


def _is_redefined(new: object, old: object) -> bool:
    if isinstance(old, type):
        return isinstance(new, type) and new is not old and new.__qualname__ == old.__qualname__
    return isinstance(new, ModuleType) and new is not old


def _redefinition_of(cls: type | str) -> type | str:
    """The class that now has this one's name."""
    if isinstance(cls, type):
        with suppress(LoadError):
            found = _import(cls.__module__, cls.__qualname__, sys.modules.__getitem__)[-1]
            if isinstance(found, type) and _is_redefined(found, cls):
                return found
    return cls


def _is_imported_twice(cls: type) -> bool:
    """Whether it is the other copy of a class of the module that `python -m` is running."""
    with suppress(LoadError):
        if aliases_of(cls.__module__):
            return _import(cls.__module__, cls.__qualname__, sys.modules.__getitem__)[-1] is cls
    return False


def _import(
    module: str, name: str, importer: Callable[[str], object] = import_module
) -> list[object]:
    """The object at each step of a qualified name."""
    try:
        path: list[object] = [importer(module)]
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
