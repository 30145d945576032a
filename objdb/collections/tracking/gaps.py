"""Stretches of a stored tree in which a transaction has deleted, or has claimed, every key.

Scans note them and jump over them. Otherwise draining a queue would step over all that it had
taken, each time it took one more.
"""

from typing import Any

from BTrees.OOBTree import OOBTree

from objdb.collections.keys import UNORDERED


class Gaps:
    """Open intervals that do not overlap."""

    def __init__(self) -> None:
        self._highs = OOBTree()  # by the low end

    def _around(self, key: Any) -> tuple[Any, Any] | None:
        try:
            low = self._highs.maxKey(key)
        except ValueError:
            return None
        return (low, self._highs[low]) if key < self._highs[low] else None

    def far_end(self, key: Any, reverse: bool) -> Any:
        """Where a scan that has met this deleted key can go on, or None for the next key."""
        if (gap := self._around(key)) is None:
            return None
        low, high = gap
        return (low if low < key else None) if reverse else high

    def add(self, low: Any, high: Any) -> None:
        if gap := self._around(low):
            low = gap[0]
        for inner in list(self._highs.keys(low, high, excludemax=True)):
            high = max(high, self._highs.pop(inner))
        self._highs[low] = high

    def split(self, key: Any) -> None:
        """This key is no longer deleted."""
        if (gap := self._around(key)) and gap[0] < key:
            self._highs[gap[0]], self._highs[key] = key, gap[1]

    def split_at(self, keys: list[Any]) -> None:
        """Other commits may have added these."""
        try:
            for key in keys:
                self.split(key)
        except UNORDERED:
            self._highs.clear()
