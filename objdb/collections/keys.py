"""Which keys a Map or Set takes. A BTree loses keys that are not totally ordered."""

import sys
from datetime import datetime, time, timedelta, timezone
from decimal import Decimal
from enum import Enum
from functools import reduce
from pathlib import PurePath
from typing import Any, TypeVar
from uuid import UUID

from objdb.collections.key_types import NONE, EnumKey, Highest, NamedKey, NoneKey, PathKey
from objdb.collections.key_types import ObjectKey as ObjectKey
from objdb.collections.plain_values import PLAIN_TYPES, Standard, plain_value
from objdb.collections.text import short
from objdb.errors import BadKeyError

Timed = TypeVar("Timed", datetime, time)

# Every value of these types is a key, and is its own stored form.
SIMPLE_KEYS = frozenset({str, int, bytes, bool, Standard.date, timedelta, UUID})
# A stored key of these types is its own public form.
PLAIN_KEYS = SIMPLE_KEYS | {float, Decimal, Standard.datetime, time}
MAX_TUPLE_DEPTH = 20

# What comparing two keys raises when they have no order.
UNORDERED = (TypeError, ArithmeticError)


def checked_key(key: Any, depth: int = 0) -> Any:
    """Return the stored form of a key, or raise BadKeyError. A stored form gives itself."""
    kind = type(key)
    if kind in SIMPLE_KEYS:
        return key
    if kind is tuple:
        if depth >= MAX_TUPLE_DEPTH:
            raise _too_deep(key)
        if SIMPLE_KEYS.issuperset(map(type, key)):
            return key
        return tuple([checked_key(part, depth + 1) for part in key])
    if kind is Standard.datetime or kind is time:
        return key if key.tzinfo is None or type(key.tzinfo) is timezone else _zoned(key)
    if kind is float or kind is Decimal:
        if key.is_nan() if kind is Decimal else key != key:
            raise BadKeyError("NaN cannot be a key, because it has no place in any order")
        return key
    if key is None or kind is NoneKey:
        if depth == 0:
            raise BadKeyError("None cannot be a key by itself, only inside a tuple")
        return NONE
    if kind is PathKey or kind is ObjectKey or kind is Highest:
        return key
    if kind is NamedKey:
        return NamedKey(key.cls, checked_key(tuple(key), depth))
    if kind is EnumKey:
        return _enum_key(key.cls, key.value, depth)
    if issubclass(kind, Enum):
        value = _converted(key) if issubclass(kind, PLAIN_TYPES) else key._value_
        return _enum_key(kind, value, depth)
    stored = checked_key(_converted(key), depth)
    is_named = type(stored) is tuple and hasattr(kind, "_fields") and hasattr(kind, "_make")
    return NamedKey(kind, stored) if is_named else stored


def _enum_key(cls: Any, value: Any, depth: int) -> EnumKey:
    key = EnumKey(cls, value)
    if not key.is_mixed and depth >= MAX_TUPLE_DEPTH:
        raise _too_deep(key)
    try:
        key.value = checked_key(value, depth if key.is_mixed else depth + 1)
    except BadKeyError as error:
        raise BadKeyError(f"{key!r} sorts by its value, and {error}") from None
    return key


def _converted(key: Any) -> Any:
    """Return the key as the type that its own derives from or stands for."""
    if issubclass(type(key), PurePath):
        return PathKey.of(key)
    try:
        if (plain := plain_value(key)) is not None:
            return plain
    except (ValueError, OverflowError) as error:
        raise BadKeyError(f"{short(key)} cannot be a key: {error}") from None
    raise BadKeyError(
        f"{short(key)} (a {type(key).__name__}) cannot be a key; use a str, bytes, int, float, "
        "Decimal, date, time, datetime, timedelta, UUID, Path or enum, or a tuple of them"
    )


def _too_deep(key: Any) -> BadKeyError:
    return BadKeyError(f"{short(key)} cannot be a key: it is nested over {MAX_TUPLE_DEPTH} deep")


def storable_key(key: Any) -> Any:
    """Return the stored form of a key that is to be written, whose classes must be importable."""
    stored = checked_key(key)
    if type(stored) not in PLAIN_KEYS:
        _check_classes(stored)
    return stored


def _check_classes(stored: Any) -> None:
    kind = type(stored)
    if kind is ObjectKey or kind is Highest or (kind is EnumKey and stored.cls is None):
        raise BadKeyError(f"{stored!r} cannot be a key, only the bound of a range")
    if (kind is EnumKey or kind is NamedKey) and not _is_importable(stored.cls):
        raise BadKeyError(
            f"{short(stored)} cannot be a key, because its class cannot be imported as "
            f"{stored.cls.__module__}.{stored.cls.__qualname__}; define the class under that "
            "name at the top level of a module"
        )
    if kind is EnumKey:
        _check_classes(stored.value)
    elif isinstance(stored, tuple):
        for part in stored:
            if type(part) not in PLAIN_KEYS:
                _check_classes(part)


def _is_importable(cls: type) -> bool:
    module: Any = sys.modules.get(cls.__module__)
    names = cls.__qualname__.split(".")
    return reduce(lambda owner, name: getattr(owner, name, None), names, module) is cls


def public_key(stored: Any) -> Any:
    """Return a stored key as the program sees it."""
    kind = type(stored)
    if kind is tuple:
        is_plain = PLAIN_KEYS.issuperset(map(type, stored))
        return stored if is_plain else tuple(map(public_key, stored))
    if kind is NamedKey:
        # Not through the class's __new__, whose defaults or conversions would make another key.
        fits = len(getattr(stored.cls, "_fields", ())) == len(stored)
        return tuple.__new__(stored.cls if fits else tuple, map(public_key, stored))
    if kind is EnumKey and stored.cls is not None:
        return stored.member(public_key(stored.value))
    if kind is PathKey:
        return stored.path()
    return None if kind is NoneKey else stored


def without_classes(stored: Any) -> Any:
    """Return an equal stored key that names none of the program's classes."""
    if type(stored) is EnumKey:
        value = without_classes(stored.value)
        return value if stored.is_mixed else EnumKey(None, value)
    return tuple(map(without_classes, stored)) if isinstance(stored, tuple) else stored


def checked_prefix(prefix: Any) -> Any:
    """Return the start of some keys as a str, bytes or stored tuple, or raise BadKeyError."""
    stored = checked_key(prefix)
    if type(stored) is EnumKey and stored.is_mixed:
        stored = stored.value
    if not isinstance(stored, str | bytes | tuple):
        raise BadKeyError(f"a prefix is a str, bytes or tuple, not {short(prefix)}")
    return stored


def _zoned(key: Timed) -> Timed:
    """The same moment at a fixed offset, unless its zone is safe to keep.

    In the hour that a zone repeats or skips, Python's order disagrees with its equality. And a
    zone of another library's would bring that library's code into every look-up.
    """
    offset, zone = key.utcoffset(), key.tzinfo
    is_standard = type(zone) is getattr(sys.modules.get("zoneinfo"), "ZoneInfo", None)
    has_name = is_standard and getattr(zone, "key", None)  # or it could not be pickled
    if has_name and key.replace(fold=1 - key.fold).utcoffset() == offset:
        return key
    return key.replace(tzinfo=None if offset is None else timezone(offset), fold=0)


def lookup_key(key: Any) -> Any:
    """As with a dict, whatever is hashable may be looked for."""
    try:
        return checked_key(key)
    except BadKeyError:
        hash(key)
        return key


def is_key(key: Any) -> bool:
    try:
        checked_key(key)
    except BadKeyError:
        return False
    return True


def has_key(tree: Any, key: Any) -> bool:
    try:
        return key in tree
    except UNORDERED:
        return False


def indistinguishable(first: Any, second: Any) -> bool:
    """For keys and sums. Unlike ==, this tells 1 from 1.0, and 0.0 from -0.0."""
    kind = type(first)
    if kind is not type(second):
        return False
    if (kind is EnumKey or kind is NamedKey) and first.cls is not second.cls:
        return False
    if kind is EnumKey:
        return indistinguishable(first.value, second.value)
    if kind is tuple or kind is NamedKey:
        return len(first) == len(second) and all(map(indistinguishable, first, second))
    return bool(first == second) if kind in SIMPLE_KEYS else repr(first) == repr(second)


def unordered(key: object, error: Exception) -> BadKeyError:
    return BadKeyError(
        f"key {short(key)} does not compare with the keys that are there ({error}); "
        "all keys of a collection must sort together"
    )
