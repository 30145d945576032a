"""Rebuilding dates, decimals and other standard values from a fixed table of safe factories."""

import zoneinfo
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, timezone, tzinfo
from decimal import Decimal
from functools import cache
from typing import Any
from uuid import UUID

from objdb.collections.key_types import NONE, NoneKey, PathKey
from objdb.maintenance.pickles.safe_unpickle import Global, Instance
from objdb.storage.values import Oid

WEAK_REFERENCE = ("persistent.wref", "WeakRef")
NONE_KEY, PATH_KEY = ("objdb", "_NoneKey"), ("objdb", "_PathKey")
# Python refuses to convert much longer numbers to or from decimal.
MAX_DECIMAL_BITS = 2000


@dataclass(frozen=True)
class WeakReference:
    oid: Oid


@dataclass(frozen=True)
class ForeignZoneTime:
    """A time in a zone that only its own library can interpret."""

    naive: datetime | time
    zone: object


@dataclass(frozen=True)
class EnumMember:
    """A key of a Map or Set that is a member of an enum."""

    class_name: str
    value: object


@dataclass(frozen=True)
class NamedParts:
    """A key of a Map or Set that is a named tuple."""

    class_name: str
    parts: tuple[object, ...]


class UnknownOrderError(TypeError):
    """The key's order is defined by a class that is not imported."""


def _checking_arguments(kind: type, factory: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a factory so that it raises TypeError unless every argument has this type."""

    def make(*arguments: object) -> Any:
        if any(type(argument) is not kind for argument in arguments):
            raise TypeError
        return factory(*arguments)

    return make


def _time_factory(cls: Any) -> Callable[..., object]:
    def rebuild(packed: bytes, zone: object = None) -> object:
        naive = _checking_arguments(bytes, cls)(packed)
        naive = naive.replace(microsecond=naive.microsecond)  # checks the range of every field
        rebuilt = to_standard(zone)
        if rebuilt is None or isinstance(rebuilt, tzinfo):
            return naive.replace(tzinfo=rebuilt)
        return ForeignZoneTime(naive, zone)

    return rebuild


_installed_zones = cache(zoneinfo.available_timezones)


def _zone_info(key: str, _from_cache: object) -> tzinfo:
    if key not in _installed_zones():  # for any other key, zoneinfo would import a package
        raise ValueError
    return zoneinfo.ZoneInfo(key)


def _weak_reference(oid: Oid) -> WeakReference:
    if type(oid) is not bytes or len(oid) != 8:
        raise ValueError
    return WeakReference(oid)


def _enum_member(cls: object, value: object) -> EnumMember:
    if type(cls) is not Global:
        raise TypeError
    return EnumMember(cls.dotted_name, value)


def _named_parts(cls: object, parts: object) -> NamedParts:
    if type(cls) is not Global or type(parts) is not tuple:
        raise TypeError
    return NamedParts(cls.dotted_name, parts)


_FACTORIES: dict[str | None, Callable[..., object]] = {
    "builtins.bytearray": _checking_arguments(bytes, bytearray),
    "builtins.complex": _checking_arguments(float, complex),
    "builtins.frozenset": _checking_arguments(list, frozenset),
    "builtins.set": _checking_arguments(list, set),
    "datetime.date": _checking_arguments(bytes, date),
    "datetime.datetime": _time_factory(datetime),
    "datetime.time": _time_factory(time),
    "datetime.timedelta": _checking_arguments(int, timedelta),
    "datetime.timezone": lambda offset, *name: timezone(to_standard(offset), *name),
    "decimal.Decimal": _checking_arguments(str, Decimal),
    "objdb._EnumKey": _enum_member,
    "objdb._NamedKey": _named_parts,
    ".".join(NONE_KEY): lambda: NONE,
    ".".join(PATH_KEY): _checking_arguments(str, PathKey),
    "zoneinfo.ZoneInfo._unpickle": _zone_info,
    ".".join(WEAK_REFERENCE): _weak_reference,
}


def to_standard(value: Any) -> Any:
    """Return the real value if this Instance is of a standard type, else the argument."""
    if type(value) is not Instance or value.items or value.entries or value.kwargs:
        return value
    name, state = value.name, value.state
    try:
        if name in _FACTORIES and state is None:
            return _FACTORIES[name](*value.args)
        if name == "uuid.UUID" and type(state) is dict and state.keys() <= {"int", "is_safe"}:
            return UUID(int=state["int"])
    except (TypeError, ValueError, LookupError, ArithmeticError):
        pass
    return value


_ORDERED_TYPES = frozenset(
    {str, int, bytes, float, bool, date, datetime, time, timedelta, Decimal, UUID, NoneKey, PathKey}
)


def sort_key(key: Any) -> Any:
    """Return a value that sorts as the original key did, or raise UnknownOrderError."""
    if type(key) in _ORDERED_TYPES:
        return key
    if type(key) is tuple:
        return tuple(map(sort_key, key))
    if type(rebuilt := to_standard(key)) in _ORDERED_TYPES:
        return rebuilt
    if type(rebuilt) is EnumMember:
        return sort_key(rebuilt.value)
    if type(rebuilt) is NamedParts:
        return sort_key(rebuilt.parts)
    raise UnknownOrderError


def sort_keys(keys: Sequence[Any]) -> list[Any]:
    """Return the `sort_key` of each, with no call for the common types."""
    return list(keys if _ORDERED_TYPES.issuperset(map(type, keys)) else map(sort_key, keys))


def int_text(number: int) -> str:
    """Return the number in decimal, or in hexadecimal if it is too long for that."""
    return str(number) if number.bit_length() <= MAX_DECIMAL_BITS else hex(number)
