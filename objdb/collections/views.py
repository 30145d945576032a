"""Lazy views of a range of a Map or Set."""

from collections.abc import Callable, ItemsView, Iterator, KeysView, ValuesView
from typing import Any, Generic, TypeVar

from objdb.collections.entries import BOXES
from objdb.collections.keys import PLAIN_KEYS, UNORDERED, checked_key, lookup_key, public_key
from objdb.collections.ranges import Range
from objdb.collections.text import preview, short
from objdb.collections.tracking.reading import ABSENT, KeyReader
from objdb.collections.tracking.scans import Scan
from objdb.objects.native import Base, call_tracker

K = TypeVar("K")
V = TypeVar("V")
T = TypeVar("T")

KEY, VALUE, BOTH = 0, 1, slice(None)  # the parts of an item


def range_of(low: Any, high: Any, excludemin: bool, excludemax: bool, reverse: bool) -> Range:
    low, high = (None if bound is None else checked_key(bound) for bound in (low, high))
    return Range(low, high, excludemin, excludemax, reverse)


def scan(collection: Base, within: Range, part: int | slice) -> Iterator[Any]:
    """That part of each item in the range. Only what is consumed counts as read."""
    tracker, started = call_tracker(collection, "start_scan", within, part != KEY)
    return _parts(collection, tracker, started, part)


def resuming_scan(collection: Base, within: Range, part: int | slice) -> Iterator[Any]:
    """As a scan, but if keys come or go meanwhile, it goes on after the last that it gave."""
    while True:
        try:
            for found in scan(collection, within, part):
                last = found if part == KEY else found[0]
                yield found
                within = within.after(checked_key(last))
            return
        except RuntimeError as error:
            if "changed size during iteration" not in str(error):
                raise


def _parts(collection: Base, tracker: KeyReader, scan: Scan, part: int | slice) -> Iterator[Any]:
    cache, boxes = tracker.cache, frozenset(BOXES if scan.saw_values else ())
    plain, wants_key, wants_value = PLAIN_KEYS, part != VALUE, part != KEY
    while batch := call_tracker(collection, "next_batch", scan):
        for item in batch:
            key, entry = item
            scan.reached = key
            # The stored entry serves as it is, unless something has happened since it was fetched.
            if (
                cache is None
                or tracker.overlay
                or cache.epoch != scan.epoch
                or scan.resume_after is not None
                or (wants_value and type(entry) in boxes)
            ):
                item = call_tracker(collection, "visit", scan, item)
                if item is None:
                    break
            if not wants_key:
                yield item[1]
            elif type(key) in plain:
                yield item if wants_value else key
            else:
                yield (public_key(key), item[1]) if wants_value else public_key(key)


class Redirectable:
    """Reads a collection lazily, and can be made to read a copy of it instead."""

    __slots__ = ()

    def redirected(self, find: Callable[[Any], Any]) -> "Redirectable":
        """The same for the copies that the function gives for stored objects."""
        raise NotImplementedError


class View(Redirectable, Generic[T]):
    def __init__(self, collection: Base, within: Range) -> None:
        self._collection = collection
        self._within = within

    def redirected(self, find: Callable[[Any], Base]) -> "View[T]":
        return type(self)(find(self._collection), self._within)

    def _length(self, exact: bool) -> int:
        length: int = call_tracker(self._collection, "length", exact)
        return length

    def _over(self, within: Range) -> Iterator[T]:
        raise NotImplementedError

    def __iter__(self) -> Iterator[T]:
        return self._over(self._within)

    def __reversed__(self) -> Iterator[T]:
        return self._over(self._within._replace(reverse=not self._within.reverse))

    def __len__(self) -> int:
        if self._within.min is None and self._within.max is None:
            return self._length(exact=True)
        return sum(1 for _ in scan(self._collection, self._within, KEY))

    def __bool__(self) -> bool:
        if self._within.min is None and self._within.max is None:
            return self._length(exact=False) > 0
        return any(True for _ in scan(self._collection, self._within, KEY))

    def __repr__(self) -> str:
        return preview(self, lambda: map(short, self), "[]")

    def _covers(self, key: object) -> bool:
        keys = [lookup_key(key)]
        try:
            return bool(keys[self._within.slice_of(keys)])
        except UNORDERED:
            return False


class Keys(View[K], KeysView[K]):
    def _over(self, within: Range) -> Iterator[K]:
        return scan(self._collection, within, KEY)

    def __contains__(self, key: object) -> bool:
        return self._covers(key) and bool(call_tracker(self._collection, "contains", key))


class Values(View[V], ValuesView[V]):
    def _over(self, within: Range) -> Iterator[V]:
        return scan(self._collection, within, VALUE)

    def __contains__(self, value: object) -> bool:
        return any(each is value or each == value for each in self)


class Items(View[tuple[K, V]], ItemsView[K, V]):
    def _over(self, within: Range) -> Iterator[tuple[K, V]]:
        return scan(self._collection, within, BOTH)

    def __contains__(self, item: object) -> bool:
        if not (isinstance(item, tuple) and len(item) == 2 and self._covers(item[0])):
            return False
        value = call_tracker(self._collection, "get", item[0])
        return value is not ABSENT and (value is item[1] or bool(value == item[1]))
