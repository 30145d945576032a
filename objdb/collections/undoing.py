"""Taking back a commit's writes to one collection, by key or by subtraction."""

from collections.abc import Callable, Iterator
from decimal import Context, Decimal
from typing import Any

from objdb.collections.counter import Counter
from objdb.collections.entries import BOXES, same, unboxed
from objdb.collections.keys import has_key, indistinguishable, public_key
from objdb.collections.text import short
from objdb.collections.tracking.reading import ABSENT
from objdb.objects.native import Base, call_tracker, tracker_of
from objdb.objects.participant import Delta


def _is_same(first: Any, second: Any) -> bool:
    """For entries of two caches, whose objects are alike only in their oids."""
    if type(first) in BOXES and type(second) in BOXES:
        (data, references), (other_data, others) = unboxed(first), unboxed(second)
        return data == other_data and [r._p_oid for r in references] == [r._p_oid for r in others]
    if issubclass(type(first), Base) and issubclass(type(second), Base):
        return bool(first._p_oid == second._p_oid)
    return same(first, second)


def _keys_of(delta: Delta) -> dict[Any, None]:
    return dict.fromkeys([*delta.added, *delta.removed, *delta.changed])


def keys_changed_since(after: Base, now: Base, delta: Delta) -> Iterator[str]:
    for key in _keys_of(delta):
        if not _is_same(call_tracker(after, "get_entry", key), call_tracker(now, "get_entry", key)):
            yield f"key {short(public_key(key))}"


def has_same_total(after: Base, now: Base) -> bool:
    question = ("value",) if issubclass(type(after), Counter) else ("length", True)
    return indistinguishable(call_tracker(after, *question), call_tracker(now, *question))


def take_back(before: Base, now: Base, delta: Delta, ours: Callable[[Base], Base]) -> None:
    """`ours` gives this transaction's copy of an object of the earlier version."""
    if issubclass(type(now), Counter):
        is_decimal = Decimal in (type(delta.before), type(delta.after))
        subtract = Context(prec=1000).subtract if is_decimal else lambda a, b: a - b
        call_tracker(now, "add", subtract(delta.before, delta.after))
        return
    # Deletions first: they may make room for keys of another type.
    for key in delta.added:
        call_tracker(now, "discard", key)
    for key in _keys_of(delta):
        if (entry := call_tracker(before, "get_entry", key)) is ABSENT:
            continue
        if type(entry) is tuple:
            entry = entry[0], tuple(map(ours, entry[1]))
        elif issubclass(type(entry), Base):
            entry = ours(entry)
        tree = tracker_of(before).tree
        call_tracker(now, "set_entry", tree.minKey(key) if has_key(tree, key) else key, entry)
