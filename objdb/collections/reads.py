"""A transaction's read set within one Map or Set: keys, ranges, the length and emptiness."""

import reprlib
from collections.abc import Sequence
from typing import Any

from objdb.collections.keys import UNORDERED
from objdb.collections.ledger import Delta
from objdb.collections.ranges import Range


class Scan:
    __slots__ = ("reached", "saw_values", "within")

    def __init__(self, within: Range, saw_values: bool) -> None:
        self.within = within
        self.saw_values = saw_values
        self.reached: Any = None  # the last key handed out; None once the scan ran to its end

    def first_consumed(self, keys: Sequence[Any]) -> Sequence[Any]:
        consumed = self.within if self.reached is None else self.within.up_to(self.reached)
        try:
            start, stop, _ = consumed.slice_of(keys).indices(len(keys))
        except UNORDERED:
            return keys[:1]
        return keys[start : min(stop, start + 1)]


class KeyReads:
    def __init__(self) -> None:
        self.presence: set[Any] = set()  # keys of which it matters only whether they are there
        self.scans: list[Scan] = []
        self.length = False
        self.floors: set[int] = set()  # it asked whether there are more stored keys than these

    def scanned(self, delta: Delta) -> Sequence[Any]:
        """A key of that commit's in a part that was scanned, if there is one."""
        if self.scans:
            added, removed, changed = map(sorted, (delta.added, delta.removed, delta.changed))
            for scan in self.scans:
                for keys in (added, removed, changed if scan.saw_values else ()):
                    if keys and (found := scan.first_consumed(keys)):
                        return found
        return ()

    def total_collision(self, before: int, after: int) -> str | None:
        if self.length and before != after:
            return "the length"
        if any((before > floor) != (after > floor) for floor in self.floors):
            return "the emptiness"
        return None


_short = reprlib.Repr()
_short.maxstring = _short.maxother = 100


def key_text(key: object) -> str:
    return _short.repr(key)
