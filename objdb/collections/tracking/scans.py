"""The ranges of one Map or Set that a transaction has scanned."""

from bisect import bisect
from collections.abc import Iterable, Iterator
from typing import Any

from objdb.collections.keys import UNORDERED
from objdb.collections.ranges import Item, Range

# A place on the line of keys: one of its two ends, or (1, key, side).
Place = tuple[Any, ...]
START, END = (0,), (2,)
BEFORE, AT, AFTER = range(3)


def place_of(key: Any) -> Place:
    return 1, key, AT


class Scan:
    __slots__ = (
        *("batches", "buffer", "epoch", "reached", "resume_after"),
        *("__weakref__", "saw_values", "spills", "version", "within"),
    )

    def __init__(self, within: Range, saw_values: bool, epoch: int | None) -> None:
        self.within = within
        self.saw_values = saw_values
        self.reached: Any = None  # the last key handed out; None once the scan ran to its end
        self.batches: Iterator[list[Item]] | None = None
        # The cache's epoch, the tracker's buffer and its version, which tell that it is outdated.
        self.epoch = epoch
        self.buffer: object = None
        self.version = 0
        self.spills = 0  # the cache's count, which tells that `batches` may lead through old nodes
        self.resume_after: Any = None  # set while `batches` leads through nodes that were replaced

    def interrupt(self) -> None:
        if self.resume_after is None:
            self.resume_after = self.reached

    def rest(self) -> Range:
        """What it has yet to give, when it begins or after `interrupt`."""
        last, self.resume_after = self.resume_after, None
        return self.within if last is None else self.within.after(last)

    def consumed(self) -> tuple[Place, Place]:
        part = self.within if self.reached is None else self.within.up_to(self.reached)
        return (
            START if part.min is None else (1, part.min, AFTER if part.excludemin else BEFORE),
            END if part.max is None else (1, part.max, BEFORE if part.excludemax else AFTER),
        )


class Coverage:
    """What some scans consumed, merged, so that checking a key is one binary search."""

    def __init__(self, scans: Iterable[Scan]) -> None:
        self._edges: list[Place] = []  # where coverage begins, ends, begins again, and so on
        try:
            for low, high in sorted(scan.consumed() for scan in scans):
                if self._edges and low <= self._edges[-1]:
                    self._edges[-1] = max(self._edges[-1], high)
                elif low < high:
                    self._edges += low, high
        except UNORDERED:
            self._edges = [START, END]

    def __bool__(self) -> bool:
        return bool(self._edges)

    def spans(self) -> list[tuple[Place, Place]]:
        return [*zip(self._edges[::2], self._edges[1::2], strict=True)]

    def __contains__(self, key: Any) -> bool:
        try:
            return bisect(self._edges, (1, key, AT)) % 2 == 1
        except UNORDERED:
            return True
