"""A transaction's read set within one Map or Set, and its test against another's writes."""

from functools import cached_property
from typing import Any

from objdb.collections.tracking.scans import Coverage, Scan
from objdb.objects.participant import Delta


class KeyReads:
    def __init__(self, values: set[Any]) -> None:
        self.values = values  # keys that were looked up, found or not
        self.presence: set[Any] = set()  # keys of which it matters only whether they are there
        self.scans: list[Scan] = []

    @cached_property
    def _scanned(self) -> tuple[Coverage, Coverage]:
        """For keys, and for values. The transaction must have finished reading."""
        return Coverage(self.scans), Coverage(scan for scan in self.scans if scan.saw_values)

    def conflicts(self, delta: Delta) -> list[Any]:
        """The keys of that commit's which invalidate these reads."""
        moved = [*delta.added, *delta.removed]
        found = [key for key in moved if key in self.values or key in self.presence]
        found += filter(self.values.__contains__, delta.changed)
        if self.scans:
            keys, values = self._scanned
            found += filter(keys.__contains__, moved)
            found += filter(values.__contains__, delta.changed)
        return found
