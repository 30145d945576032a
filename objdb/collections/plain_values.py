"""The plain value that a subclass's instance or a numpy scalar equals."""

import sys
from collections.abc import Callable
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from pathlib import PurePath
from typing import Any
from uuid import UUID


def _standard(cls: type) -> Any:
    return next(base for base in cls.__mro__ if base.__module__ == "datetime")


class Standard:
    """Python's own classes. While freezegun is on, it replaces them in every module's globals."""

    date = _standard(date)
    datetime = _standard(datetime)


def _datetime(value: Any) -> Any:
    cls = Standard.datetime
    return _exact(value, cls.combine(cls.date(value), cls.timetz(value)))


def _time(value: time) -> Any:
    fields = value.hour, value.minute, value.second, value.microsecond, value.tzinfo
    return _exact(value, time(*fields, fold=value.fold))


def _timedelta(value: Any) -> Any:
    # pandas does not always fill in the fields of the base class.
    convert = getattr(type(value), "to_pytimedelta", timedelta.__pos__)
    return _exact(value, convert(value))


def _exact(value: Any, plain: Any) -> Any:
    if value == plain:
        return plain
    raise ValueError(f"no {type(plain).__name__} equals it; round it yourself")


# The base class's own methods, since a subclass may make str() or int() give something else.
_CONVERTERS: dict[type, Callable[[Any], Any]] = {
    str: str.__str__,
    int: int.__int__,
    float: float.__float__,
    bytes: lambda value: bytes.__getitem__(value, slice(None)),
    tuple: lambda value: tuple.__getitem__(value, slice(None)),
    Decimal: Decimal,
    UUID: lambda value: UUID(int=value.int),
    Standard.datetime: _datetime,
    Standard.date: lambda value: Standard.date.fromordinal(Standard.date.toordinal(value)),
    time: _time,
    timedelta: _timedelta,
}
PLAIN_TYPES = (*_CONVERTERS, PurePath)


def plain_value(value: Any) -> Any:
    """Return the equal plain value, or None if the type has none.

    Raise ValueError or OverflowError if this value would have to be rounded.
    """
    for base in type(value).__mro__:
        if convert := _CONVERTERS.get(base):
            return convert(value)
    if issubclass(type(value), getattr(sys.modules.get("numpy"), "generic", ())):
        return _from_numpy(value)
    return None


def _from_numpy(value: Any) -> Any:
    kind = value.dtype.kind
    if kind in "biu":
        return value.item()
    if kind == "f":
        return float(value) if value != value else _exact(value, float(value))
    if kind not in "mM":
        return None
    plain = value.item()
    if value.dtype.name.endswith(("ns]", "ps]", "fs]", "as]")):
        coarse = value.astype(f"{kind}8[us]")
        plain = coarse.item() if coarse.astype(value.dtype) == value else None
    # For what Python's types cannot hold, numpy gives None or a count of its units.
    if plain is None or type(plain) is int:
        name = "timedelta" if kind == "m" else "datetime"
        raise ValueError(f"no {name} equals it; round it yourself")
    return plain
