"""Lazy views of a range of a Map or Set."""

from collections.abc import Callable, ItemsView, Iterator, KeysView, ValuesView
from operator import itemgetter
from typing import Any, Generic, TypeVar

from objdb.collections.keyed import ABSENT, KeyLedger
from objdb.collections.keys import UNORDERED, checked_key, lookup_key
from objdb.collections.ranges import Range
from objdb.collections.text import preview, short

K = TypeVar("K")
V = TypeVar("V")
T = TypeVar("T")


def range_of(low: Any, high: Any, excludemin: bool, excludemax: bool, reverse: bool) -> Range:
    low, high = (None if bound is None else checked_key(bound) for bound in (low, high))
    return Range(low, high, excludemin, excludemax, reverse)


class _View(Generic[T]):
    def __init__(self, ledger: Callable[[], KeyLedger], within: Range) -> None:
        self._ledger = ledger
        self._within = within

    def _over(self, within: Range) -> Iterator[T]:
        raise NotImplementedError

    def __iter__(self) -> Iterator[T]:
        return self._over(self._within)

    def __reversed__(self) -> Iterator[T]:
        return self._over(self._within._replace(reverse=not self._within.reverse))

    def __len__(self) -> int:
        if self._within.min is None and self._within.max is None:
            return self._ledger().length()
        return sum(1 for _ in self._ledger().scan(self._within, with_values=False))

    def __bool__(self) -> bool:
        if self._within.min is None and self._within.max is None:
            return self._ledger().length(exact=False) > 0
        return next(self._ledger().scan(self._within, with_values=False), None) is not None

    def __repr__(self) -> str:
        return preview(self, lambda: map(short, self), "[]")

    def _covers(self, key: object) -> bool:
        keys = [lookup_key(key)]
        try:
            return bool(keys[self._within.slice_of(keys)])
        except UNORDERED:
            return False


class Keys(_View[K], KeysView[K]):
    def _over(self, within: Range) -> Iterator[K]:
        return map(itemgetter(0), self._ledger().scan(within, with_values=False))

    def __contains__(self, key: object) -> bool:
        return self._covers(key) and self._ledger().contains(key)


class Values(_View[V], ValuesView[V]):
    def _over(self, within: Range) -> Iterator[V]:
        return map(itemgetter(1), self._ledger().scan(within, with_values=True))

    def __contains__(self, value: object) -> bool:
        return any(each is value or each == value for each in self)


class Items(_View[tuple[K, V]], ItemsView[K, V]):
    def _over(self, within: Range) -> Iterator[tuple[K, V]]:
        return self._ledger().scan(within, with_values=True)

    def __contains__(self, item: object) -> bool:
        if not (isinstance(item, tuple) and len(item) == 2 and self._covers(item[0])):
            return False
        value = self._ledger().get(item[0])
        return value is not ABSENT and (value is item[1] or bool(value == item[1]))
