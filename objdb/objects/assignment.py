"""Classes that can assign without `persistent` knowing, by their own __setattr__ or a slot."""

import sys
from collections.abc import Callable
from functools import partial, wraps
from typing import Any

from objdb.objects.fields import attrs_cached_slots, slots_of
from objdb.objects.native import Base, CacheBase, PersistentBase, announce_assignment, check_slot

_HOOKS = ("__setattr__", "__delattr__")
_STANDARD = {getattr(base, hook) for base in (Base, PersistentBase) for hook in _HOOKS}
_wrappers: set[object] = set()


def has_own_setattr(cls: type) -> bool:
    return any(getattr(cls, hook) not in _STANDARD for hook in _HOOKS)


def admits_object_setattr(cls: type) -> bool:
    """Whether Python lets object.__setattr__ write to the __dict__ of this objdb.Persistent."""
    return issubclass(cls, PersistentBase) and (sys.version_info >= (3, 13) or _is_patched(cls))


def _is_patched(cls: type) -> bool:
    return any(base.__module__ == __name__ for base in cls.__mro__)


def track_assignment(cls: Any) -> None:
    """Its persistent bases must have had their turn."""
    methods = {hook: getattr(cls, hook) for hook in _HOOKS}
    is_frozen = _is_frozen(cls)
    is_generated = is_frozen or _assigns_directly(cls)
    if is_generated and not _is_patched(cls):
        _admit_object_setattr(cls)
    if not is_generated and getattr(cls.__setstate__, "__name__", "") == "slots_setstate":
        # attrs' pair, which copy.copy calls, assigns by object.__setattr__ too.
        cls.__getstate__, cls.__setstate__ = Base.__getstate__, Base.__setstate__
    if issubclass(cls, PersistentBase):
        cached = attrs_cached_slots(cls)  # a mere read assigns to these
        for name, slot in slots_of(cls).items():
            if name not in cached:
                check_slot(slot)
    for hook, method in methods.items():
        direct, is_standard = getattr(object, hook), method in _STANDARD
        if method in _wrappers or (is_standard and not is_generated):
            continue
        if is_generated:
            wrapper = _announcing(direct if is_standard else method, direct, is_frozen)
        else:
            wrapper = _checking(method)
        _wrappers.add(wrapper)
        setattr(cls, hook, wrapper)


def _is_frozen(cls: type) -> bool:
    parameters = getattr(cls, "__dataclass_params__", None)
    by_attrs = getattr(cls.__setattr__, "__name__", "") == "_frozen_setattrs"
    return by_attrs or bool(parameters and parameters.frozen)


def _assigns_directly(cls: Any) -> bool:
    """attrs uses object.__setattr__ for validators, converters and cached properties."""
    return (
        cls.__setattr__ is vars(object)["__setattr__"]
        or getattr(cls, "__attrs_own_setattr__", False)
        or bool(attrs_cached_slots(cls))
    )


class _Unannounced:
    """Keeps a new class from the __init_subclass__ of its other base, which may register it."""

    __slots__ = ()

    def __init_subclass__(cls) -> None:
        pass


def _admit_object_setattr(cls: type) -> None:
    """Before 3.13 Python refuses object.__setattr__ when it would skip a __setattr__ written in
    C, such as persistent's. A base class that has object's own makes it legal."""
    base: Any = cls.__base__
    namespace = {hook: getattr(object, hook) for hook in _HOOKS}
    namespace |= {"__slots__": (), "__module__": __name__}
    admitting = type(base)(f"_Assignable{base.__name__}", (_Unannounced, base), namespace)
    admitting.__bases__ = (base,)
    cls.__bases__ = tuple(admitting if each is base else each for each in cls.__bases__)


def _announcing(method: Any, direct: Any, is_frozen: bool) -> Callable[..., None]:
    @wraps(method)
    def announce_and_assign(obj: Base, name: str, *value: object) -> None:
        is_volatile = name.startswith(("_p_", "_v_"))
        if is_volatile or not (is_frozen or name == "__orig_class__"):
            announce_assignment(obj, name)
        (direct if is_volatile else method)(obj, name, *value)

    return announce_and_assign


def _checking(method: Any) -> Callable[..., None]:
    """The method may not mark the object as changed, but one that was used is compared."""

    @wraps(method)
    def load_and_assign(obj: Base, name: str, *value: object) -> None:
        jar = obj._p_jar
        if not name.startswith("_p_"):
            announce_assignment(obj, "_v_")  # loads it, as for a name that is not stored
        if isinstance(jar, CacheBase) and not name.startswith(("_p_", "_v_")):
            jar.run_setattr(obj, partial(method, obj, name, *value))  # type: ignore[attr-defined]
        else:
            method(obj, name, *value)

    return load_and_assign
