"""What a class says about its attributes: slots, cached properties and defaults."""

import functools
from collections.abc import Callable
from contextlib import suppress
from types import FunctionType, MemberDescriptorType
from typing import Any

from objdb.objects.native import instance_dict
from objdb.storage.deferred import dataclasses, dis

Default = Callable[[Any], object]  # from the instance to the value

_GENERATED = {"_dataclass_getstate", "_dataclass_setstate", "slots_getstate", "slots_setstate"}


def slots_of(cls: type) -> dict[str, Any]:
    return {
        name: member
        for base in reversed(cls.__mro__)
        if "__slots__" in vars(base)
        for name, member in vars(base).items()
        if isinstance(member, MemberDescriptorType)
    }


def slot_values(obj: object, slots: dict[str, Any]) -> dict[str, Any]:
    """Those that are set. Not by getattr, which would have attrs compute a cached property."""
    values = {}
    for name, slot in slots.items():
        with suppress(AttributeError):
            values[name] = slot.__get__(obj)
    return values


def assign(obj: Any, values: dict[str, Any], slots: dict[str, Any]) -> None:
    """Wherever the class keeps them now, and past its __setattr__."""
    for name, value in values.items():
        if name in slots:
            slots[name].__set__(obj, value)
        else:
            instance_dict(obj)[name] = value


def new_arguments(obj: Any, cls: type) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """Those that the class wants passed to its __new__."""
    if hasattr(cls, "__getnewargs_ex__"):
        return obj.__getnewargs_ex__()  # type: ignore[no-any-return]
    return obj.__getnewargs__() if hasattr(cls, "__getnewargs__") else (), {}


def cached_properties_of(cls: type) -> frozenset[str]:
    members = {
        name: member for base in reversed(cls.__mro__) for name, member in vars(base).items()
    }
    names = {
        name for name, member in members.items() if isinstance(member, functools.cached_property)
    }
    return frozenset(names | attrs_cached_slots(cls))


def attrs_cached_slots(cls: type) -> set[str]:
    """With slots, attrs turns each cached property into a slot that is not a field."""
    names: set[str] = set()
    for members in map(vars, cls.__mro__):
        if "__attrs_attrs__" in members and "__getattr__" in members:
            fields = {field.name for field in members["__attrs_attrs__"]}
            names |= set(members.get("__slots__", ())) - fields - {"__weakref__"}
    return names


def is_dataclass(cls: type) -> bool:
    """As dataclasses.is_dataclass, which a program that has none need not import."""
    return hasattr(cls, "__dataclass_fields__")


def attributes_of_dataclass(cls: Any) -> set[str]:
    """Its fields, and what its methods assign, as __post_init__ or a property's setter may."""
    names = {field.name for field in dataclasses.fields(cls)} | {*slots_of(cls), "__orig_class__"}
    for member in (member for base in cls.__mro__ for member in vars(base).values()):
        for method in (member.fget, member.fset) if isinstance(member, property) else (member,):
            if isinstance(method, FunctionType):
                steps = dis.get_instructions(method)
                names.update(step.argval for step in steps if step.opname == "STORE_ATTR")
                if {"__setattr__", "setattr", "__dict__"}.intersection(method.__code__.co_names):
                    names.update(each for each in method.__code__.co_consts if type(each) is str)
    return names


def is_generated(method: object) -> bool:
    """Whether it is a __getstate__ or __setstate__ that dataclasses or attrs wrote."""
    return getattr(method, "__name__", "") in _GENERATED


def goes_by_position(cls: type) -> bool:
    """A frozen dataclass with slots pickles as a list, which a new field would shift."""
    return getattr(getattr(cls, "__getstate__", None), "__name__", "") == "_dataclass_getstate"


def accept_state_by_name(cls: Any) -> bool:
    """Let such a class load the dict that we store for it, as well as pickle's list.

    Returns whether it does, which it does not if it has a __setstate__ of its own.
    """
    by_position = getattr(cls, "__setstate__", None)
    if by_position is None or getattr(by_position, "__name__", "") != "_dataclass_setstate":
        return getattr(by_position, "__module__", "") == __name__

    def by_name(obj: object, state: Any) -> None:
        if isinstance(state, list):
            by_position(obj, state)
            return
        for part in state if isinstance(state, tuple) else (state,):
            for name, value in (part or {}).items():
                if hasattr(type(obj), name) or hasattr(obj, "__dict__"):  # else it was removed
                    object.__setattr__(obj, name, value)

    cls.__setstate__ = by_name
    return True


def defaults_of(cls: type) -> dict[str, Default]:
    """The defaults that an old instance lacks, and that no class attribute stands in for."""
    defaults: dict[str, Default] = {}
    if is_dataclass(cls):
        slots = slots_of(cls)
        for field in dataclasses.fields(cls):
            if field.default_factory is not dataclasses.MISSING:
                defaults[field.name] = _calling(field.default_factory)
            elif field.default is not dataclasses.MISSING and field.name in slots:
                defaults[field.name] = _giving(field.default)
    for attribute in getattr(cls, "__attrs_attrs__", ()):
        default = attribute.default
        if hasattr(default, "takes_self"):
            factory = default.factory
            defaults[attribute.name] = factory if default.takes_self else _calling(factory)
        elif repr(default) != "NOTHING":
            defaults[attribute.name] = _giving(default)
    if hasattr(cls, "__pydantic_fields_set__"):
        for name, info in cls.model_fields.items():  # type: ignore[attr-defined]
            if not info.is_required():
                defaults[name] = _calling(
                    functools.partial(info.get_default, call_default_factory=True)
                )
    return defaults


def _calling(factory: Callable[[], object]) -> Default:
    return lambda _: factory()


def _giving(value: object) -> Default:
    return lambda _: value


def fill_defaults(
    obj: object, defaults: dict[str, Default], slots: dict[str, Any], attributes: dict[str, Any]
) -> None:
    for name, default in defaults.items():
        if name not in slots:
            if name not in attributes:
                attributes[name] = default(obj)
            continue
        try:
            slots[name].__get__(obj)
        except AttributeError:
            slots[name].__set__(obj, default(obj))
