"""Dates, decimals and other standard values, rebuilt from their inert form by a fixed table."""

import zoneinfo
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, timezone, tzinfo
from decimal import Decimal
from functools import cache
from typing import Any
from uuid import UUID

from objdb.maintenance.inert import Instance
from objdb.storage.values import Oid

WEAK_REFERENCE = ("persistent.wref", "WeakRef")


@dataclass(frozen=True)
class Weak:
    oid: Oid


@dataclass(frozen=True)
class ForeignZoned:
    """A time in a zone that only its own library can interpret."""

    naive: datetime | time
    zone: object


class NoOrderError(TypeError):
    """Only the key's own class knows how it sorts."""


def _taking(kind: type, maker: Callable[..., Any]) -> Callable[..., Any]:
    def make(*arguments: object) -> Any:
        if any(type(argument) is not kind for argument in arguments):
            raise TypeError
        return maker(*arguments)

    return make


def _clock(cls: Any) -> Callable[..., object]:
    def rebuild(packed: bytes, zone: object = None) -> object:
        naive = _taking(bytes, cls)(packed)
        naive = naive.replace(microsecond=naive.microsecond)  # checks the range of every field
        known = standard(zone)
        if known is None or isinstance(known, tzinfo):
            return naive.replace(tzinfo=known)
        return ForeignZoned(naive, zone)

    return rebuild


_installed_zones = cache(zoneinfo.available_timezones)


def _zone(key: str, _from_cache: object) -> tzinfo:
    if key not in _installed_zones():  # any other key would be looked for as a package
        raise ValueError
    return zoneinfo.ZoneInfo(key)


def _weak(oid: Oid) -> Weak:
    if type(oid) is not bytes or len(oid) != 8:
        raise ValueError
    return Weak(oid)


_MAKERS: dict[str | None, Callable[..., object]] = {
    "builtins.bytearray": _taking(bytes, bytearray),
    "builtins.complex": _taking(float, complex),
    "builtins.frozenset": _taking(list, frozenset),
    "builtins.set": _taking(list, set),
    "datetime.date": _taking(bytes, date),
    "datetime.datetime": _clock(datetime),
    "datetime.time": _clock(time),
    "datetime.timedelta": _taking(int, timedelta),
    "datetime.timezone": lambda offset, *name: timezone(standard(offset), *name),
    "decimal.Decimal": _taking(str, Decimal),
    "zoneinfo.ZoneInfo._unpickle": _zone,
    ".".join(WEAK_REFERENCE): _weak,
}


def standard(value: Any) -> Any:
    """The real value if this is a standard one, else the same."""
    if type(value) is not Instance or value.items or value.entries or value.kwargs:
        return value
    name, state = value.name, value.state
    try:
        if name in _MAKERS and state is None:
            return _MAKERS[name](*value.args)
        if name == "uuid.UUID" and type(state) is dict and state.keys() <= {"int", "is_safe"}:
            return UUID(int=state["int"])
    except (TypeError, ValueError, LookupError, ArithmeticError):
        pass
    return value


_ORDERED = frozenset({str, int, bytes, float, bool, date, datetime, time, timedelta, Decimal, UUID})


def sort_key(key: Any) -> Any:
    """A key as the program that stored it would compare it, or NoOrderError."""
    if type(key) in _ORDERED:
        return key
    if type(key) is tuple:
        return tuple(map(sort_key, key))
    if type(known := standard(key)) in _ORDERED:
        return known
    raise NoOrderError
