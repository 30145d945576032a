"""An interval tree, which finds the sleepers whose ranges hold a key."""

from collections.abc import Hashable, Iterable
from contextlib import suppress
from typing import Any, Generic, TypeVar

from objdb.collections.keys import UNORDERED

T = TypeVar("T", bound=Hashable)
Span = tuple[Any, Any]  # its two ends


class Intervals(Generic[T]):
    """The tree is a sorted list, with the root of each part in its middle.

    New spans wait outside it, until looking at them has cost as much as building it again. Spans
    that have no order stay outside for good, and a point that does not compare lies in any span.
    """

    def __init__(self) -> None:
        self._members: dict[Span, set[T]] = {}  # a span stays when empty, since most come back
        self._count = 0  # of the spans that have members
        self._tree: list[Span] = []
        self._highest: list[Any] = []  # for each node, the highest end at or under it
        self._outside: list[Span] = []
        self._effort = 0  # spent outside the tree since it was built

    def __bool__(self) -> bool:
        return bool(self._count)

    def add(self, span: Span, member: T) -> None:
        if (members := self._members.get(span)) is None:
            self._outside.append(span)
            members = self._members[span] = set()
        self._count += not members
        members.add(member)

    def discard(self, span: Span, member: T) -> None:
        if member in (members := self._members.get(span, set())):
            members.remove(member)
            self._count -= not members
            if len(self._members) > 2 * self._count + 16:
                self._build()

    def around(self, points: Iterable[Any]) -> set[T]:
        """The members of the spans that hold any of these points."""
        spans: set[Span] = set()
        try:
            for point in points:
                self._effort += len(self._outside)
                if self._effort > 4 * len(self._members):
                    self._build()
                self._search(point, 0, len(self._tree), spans)
                spans.update(span for span in self._outside if span[0] <= point <= span[1])
        except UNORDERED:
            spans = {*self._members}
        return set().union(*(self._members.get(span, ()) for span in spans))

    def _search(self, point: Any, start: int, stop: int, found: set[Span]) -> None:
        while start < stop and point <= self._highest[middle := (start + stop) // 2]:
            low, high = span = self._tree[middle]
            if low <= point:
                if point <= high:
                    found.add(span)
                self._search(point, middle + 1, stop, found)
            stop = middle

    def _build(self) -> None:
        members = {span: each for span, each in self._members.items() if each}
        self._outside, self._tree, self._members, self._effort = [*members], [], members, 0
        with suppress(*UNORDERED):
            tree = sorted(members)
            self._highest = [high for _, high in tree]
            self._find_highest(0, len(tree))
            self._tree, self._outside = tree, []

    def _find_highest(self, start: int, stop: int) -> list[Any]:
        """Returns that of this part in a list, which is empty if the part is."""
        if start == stop:
            return []
        middle = (start + stop) // 2
        below = self._find_highest(start, middle) + self._find_highest(middle + 1, stop)
        self._highest[middle] = max([self._highest[middle], *below])
        return [self._highest[middle]]
