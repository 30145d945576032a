"""objdb.Persistent: persistent.Persistent, with the gaps in its tracking closed."""

from collections.abc import Callable
from contextlib import suppress
from itertools import product
from types import FunctionType
from typing import TYPE_CHECKING, Any

from objdb.errors import Error
from objdb.objects.assignment import track_assignment
from objdb.objects.fields import is_generated, slot_values, slots_of
from objdb.objects.native import (
    Base,
    CacheBase,
    PersistentBase,
    instance_dict,
    set_dict_descriptor,
)
from objdb.objects.trees import keep_entries

_IS_ABSTRACT = 1 << 20  # the flag of a type that inspect.isabstract tests

_prepared: set[type] = set()


def _tracked_dict(obj: "Persistent") -> dict[str, Any]:
    if not isinstance(jar := obj._p_jar, CacheBase):
        obj._p_activate()
        return instance_dict(obj)
    with jar.lock:  # or another thread could unload it between these steps
        obj._p_activate()
        jar.watch(obj)  # type: ignore[attr-defined]
        return instance_dict(obj)


def _replace_dict(obj: "Persistent", attributes: dict[str, Any]) -> None:
    replacement, current = dict(attributes), _tracked_dict(obj)
    current.clear()
    current.update(replacement)


def current_class(obj: Base) -> type:
    """The class that its record has. A ghost's type is the one that the reference to it names."""
    if obj._p_changed is None and isinstance(cache := obj._p_jar, CacheBase):
        with cache.lock, suppress(Error):  # using the object will raise it
            if not (cache.busy or (cache.workspace and obj._p_oid in cache.workspace.staged)):
                stored: type = cache.classes.stored_class(obj._p_oid, cache)
                return type(obj) if hasattr(stored, "_p_stored_name") else stored
    return type(obj)


def default_state(obj: Base) -> Any:
    """What persistent's __getstate__ gives. That crashes on a name that UTF-8 cannot encode."""
    Base._p_activate(obj)
    attributes = instance_dict(obj) if type(obj).__dictoffset__ else {}
    try:
        "".join(attributes).encode()
    except (UnicodeError, TypeError):
        state, slots = (
            {k: v for k, v in part.items() if not str(k).startswith(("_v_", "_p_"))}
            for part in (attributes, slot_values(obj, slots_of(type(obj))))
        )
        return (state, slots) if slots else state
    return Base.__getstate__(obj)


class _WithDict(Base):
    """Gives the layout of any other persistent class, so that __class__ can change between them."""


class Persistent(_WithDict, PersistentBase):
    """The base class of objects that are stored, loaded and validated each on its own."""

    __module__ = "objdb"

    if not TYPE_CHECKING:
        __dict__ = property(_tracked_dict, _replace_dict)
        # isinstance asks for this when the type does not fit.
        __class__ = property(current_class, vars(object)["__class__"].__set__)
        # Box[int]() would store its type arguments here, and they need not be storable.
        __orig_class__ = property()

        def __new__(cls, *args, **kwargs):
            if cls not in _prepared:
                if cls.__flags__ & _IS_ABSTRACT:
                    missing = ", ".join(sorted(cls.__abstractmethods__))
                    raise TypeError(f"cannot instantiate abstract class {cls.__name__}: {missing}")
                prepare(cls)
            return Base.__new__(cls)

    def __getstate__(self) -> Any:
        if not isinstance(jar := self._p_jar, CacheBase):
            return default_state(self)
        with jar.lock:
            self._p_activate()
            return default_state(self)

    def _p_deactivate(self) -> None:
        if isinstance(self._p_jar, CacheBase):
            self._p_jar.deactivate(self)  # type: ignore[attr-defined]
        else:
            Base._p_deactivate(self)

    def _p_invalidate(self) -> None:
        if isinstance(jar := self._p_jar, CacheBase):
            with jar.lock:
                if not any(self is each for each in jar.loading):
                    jar.invalidate(self)  # type: ignore[attr-defined]
        else:
            Base._p_invalidate(self)


class Composite(Persistent):
    """Keeps parts of objdb's own in its record, whatever a subclass does with its state."""

    @classmethod
    def _p_prepare(cls) -> None:
        """Called once for each subclass, when its decorators have run."""

    def _p_with_parts(self, state: Any) -> Any:
        """The state to store, given the one that the class has made."""
        raise NotImplementedError

    def _p_restore(self, stored: Any, restore: Callable[[Any, Any], None]) -> None:
        """Take the parts, and pass the rest to `restore`."""
        raise NotImplementedError


def is_custom(method: object) -> bool:
    """Whether this __getstate__ or __setstate__ has more to say than the attributes do.

    Generated ones go by position. Ours go by name, and so survive a change of fields.
    """
    standard = Base.__getstate__, Base.__setstate__, Persistent.__getstate__
    return method not in standard and not is_generated(method)


def _check_nothing_is_hidden(cls: type) -> None:
    """Generated state methods skip those of a base class, which need not know of their slots."""
    bases = cls.__mro__[1 : cls.__mro__.index(Base)]
    for name, base in product(("__getstate__", "__setstate__"), bases):
        method = vars(base).get(name)
        if is_generated(getattr(cls, name)) and _is_the_programs(method):
            raise TypeError(
                f"the {name} that was generated for the slots of {cls.__name__} hides that of "
                f"{base.__name__}; define the class with slots=False"
            )


def _is_the_programs(method: object) -> bool:
    if not isinstance(method, FunctionType) or is_generated(method):
        return False
    return not (method.__module__ or "").startswith(("objdb.", "persistent.", "BTrees."))


def _restore_shadowed_hooks(cls: type) -> None:
    """Our C methods stand in for persistent's, and so must not hide those of a later base."""
    later = cls.__mro__[cls.__mro__.index(PersistentBase) + 1 : cls.__mro__.index(Base)]
    for name in "__getattribute__", "__setattr__", "__delattr__":
        owners = (base for base in later if isinstance(vars(base).get(name), FunctionType))
        owner = next(owners, None)
        if owner and getattr(cls, name) is getattr(PersistentBase, name):
            setattr(cls, name, vars(owner)[name])


def prepare(cls: type) -> None:
    """Finish a class, once its decorators have run."""
    if cls in _prepared:
        return
    for base in cls.__bases__:
        if issubclass(base, Base):
            prepare(base)
    _check_nothing_is_hidden(cls)
    if issubclass(cls, Persistent):
        tracked = vars(Persistent)["__dict__"]
        found = next(vars(base)["__dict__"] for base in cls.__mro__ if "__dict__" in vars(base))
        if found is not tracked:  # a mixin's came first
            set_dict_descriptor(cls, tracked)
        _restore_shadowed_hooks(cls)
    if issubclass(cls, Composite):
        cls._p_prepare()
    keep_entries(cls)
    track_assignment(cls)
    if not cls.__flags__ & _IS_ABSTRACT:
        _prepared.add(cls)
