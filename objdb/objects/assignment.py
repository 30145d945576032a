"""Classes with a __setattr__ of their own, which would assign without `persistent` knowing."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from objdb.objects.fields import attrs_cached_slots
from objdb.objects.native import Base

_HOOKS = ("__setattr__", "__delattr__")
_wrappers: set[object] = set()


def has_own_setattr(cls: type) -> bool:
    return any(getattr(cls, hook) is not getattr(Base, hook) for hook in _HOOKS)


def track_assignment(cls: Any) -> None:
    """Its persistent bases must have had their turn."""
    methods = {hook: getattr(cls, hook) for hook in _HOOKS}
    is_frozen = _is_frozen(cls)
    is_generated = is_frozen or _assigns_directly(cls)
    if is_generated and all(base.__module__ != __name__ for base in cls.__mro__):
        _admit_object_setattr(cls)
    if not is_generated and getattr(cls.__setstate__, "__name__", "") == "slots_setstate":
        # attrs' pair, which copy.copy calls, assigns by object.__setattr__ too.
        cls.__getstate__, cls.__setstate__ = Base.__getstate__, Base.__setstate__
    for hook, method in methods.items():
        direct, is_standard = getattr(object, hook), method is getattr(Base, hook)
        if method in _wrappers or (is_standard and not is_generated):
            continue
        if is_generated:
            wrapper = _announcing(direct if is_standard else method, direct, is_frozen)
        else:
            wrapper = _loading(method)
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
        Base._p_getattr(obj, name)
        if name.startswith(("_p_", "_v_")):
            direct(obj, name, *value)
            return
        if not is_frozen and name != "__orig_class__":
            object.__setattr__(obj, "_p_changed", True)
        method(obj, name, *value)

    return announce_and_assign


def _loading(method: Any) -> Callable[..., None]:
    """The method may not mark the object as changed, but one that was used is compared."""

    @wraps(method)
    def load_and_assign(obj: Base, name: str, *value: object) -> None:
        Base._p_getattr(obj, name)
        method(obj, name, *value)

    return load_and_assign
