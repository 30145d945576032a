"""Which keys a Map or Set takes. A BTree loses keys that are not totally ordered."""

import reprlib
from datetime import date, datetime, time, timezone
from decimal import Decimal
from typing import Any
from uuid import UUID

from objdb.errors import BadKeyError

SIMPLE_KEYS = frozenset({str, int, bytes, bool, date, time, UUID})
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
    if kind is datetime:
        # In the hour that a zone repeats or skips, Python's order disagrees with its equality.
        is_ambiguous = key.replace(fold=0).utcoffset() != key.replace(fold=1).utcoffset()
        return key.astimezone(timezone.utc) if is_ambiguous else key
    if kind is not float and kind is not Decimal:
        raise BadKeyError(
            f"{reprlib.repr(key)} (a {kind.__name__}) cannot be a key; use a str, bytes, int, "
            f"float, Decimal, date, time, datetime or UUID, or tuples of them up to "
            f"{MAX_TUPLE_DEPTH} deep, and no subclass of these"
        )
    if key.is_nan() if kind is Decimal else key != key:
        raise BadKeyError("NaN cannot be a key, because it has no place in any order")
    return key


def lookup_key(key: Any) -> Any:
    """As with a dict, whatever is hashable may be looked for."""
    try:
        return checked_key(key)
    except BadKeyError:
        hash(key)
        return key


def unordered(key: object, error: Exception) -> BadKeyError:
    return BadKeyError(
        f"key {reprlib.repr(key)} does not compare with the keys that are there ({error}); "
        "all keys of a collection must sort together"
    )
