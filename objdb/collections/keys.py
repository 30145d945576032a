"""Which keys a Map or Set takes. A BTree loses keys that are not totally ordered."""

import sys
from datetime import date, datetime, time, timezone
from decimal import Decimal
from typing import Any, TypeVar
from uuid import UUID

from objdb.collections.text import short
from objdb.errors import BadKeyError

Timed = TypeVar("Timed", datetime, time)

SIMPLE_KEYS = frozenset({str, int, bytes, bool, date, UUID})
MAX_TUPLE_DEPTH = 20

# What comparing two keys raises when they have no order.
UNORDERED = (TypeError, ArithmeticError)


def checked_key(key: Any, depth: int = 0) -> Any:
    """The key as it is stored, or BadKeyError."""
    kind = type(key)
    if kind in SIMPLE_KEYS:
        return key
    if kind is tuple and depth < MAX_TUPLE_DEPTH:
        return tuple([checked_key(part, depth + 1) for part in key])
    if kind is datetime or kind is time:
        return key if key.tzinfo is None or type(key.tzinfo) is timezone else _zoned(key)
    if kind is not float and kind is not Decimal:
        raise BadKeyError(
            f"{short(key)} (a {kind.__name__}) cannot be a key; use a str, bytes, int, "
            f"float, Decimal, date, time, datetime or UUID, or tuples of them up to "
            f"{MAX_TUPLE_DEPTH} deep, and no subclass of these"
        )
    if key.is_nan() if kind is Decimal else key != key:
        raise BadKeyError("NaN cannot be a key, because it has no place in any order")
    return key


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
    if kind is tuple:
        return len(first) == len(second) and all(map(indistinguishable, first, second))
    return bool(first == second) if kind in SIMPLE_KEYS else repr(first) == repr(second)


def unordered(key: object, error: Exception) -> BadKeyError:
    return BadKeyError(
        f"key {short(key)} does not compare with the keys that are there ({error}); "
        "all keys of a collection must sort together"
    )
