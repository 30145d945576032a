"""A transaction's read set within one Map or Set, and its test against another's writes."""

from collections.abc import Collection
from typing import Any

from objdb.collections.tracking.lengths import Lengths
from objdb.collections.tracking.scans import Coverage, Scan
from objdb.objects.participant import Delta


class KeyReads:
    def __init__(self, values: set[Any]) -> None:
        self.values = values  # keys that were looked up, found or not
        self.presence: set[Any] = set()  # keys of which it matters only whether they are there
        self.scans: list[Scan] = []
        self.lengths: Lengths | None = None
        self._final: FinalReads | None = None

    def final(self) -> "FinalReads":
        """The transaction must read no more, until it calls `resume`."""
        if self._final is None:
            self._final = FinalReads(self)
        return self._final

    def resume(self) -> None:
        """It goes on at a later version, against which it was validated."""
        self._final = None
        for scan in self.scans:
            scan.interrupt()
        if self.lengths:
            self.lengths.rebase()


class FinalReads:
    """The scans are merged, and no longer lead to the tree."""

    def __init__(self, reads: KeyReads) -> None:
        self._values, self._presence, self._lengths = reads.values, reads.presence, reads.lengths
        self._scanned_keys = Coverage(reads.scans)
        self._scanned_values = Coverage(scan for scan in reads.scans if scan.saw_values)
        self.has_ranges = bool(self._scanned_keys or self._lengths)
        self.bounds = None if self._lengths else self._scanned_keys.bounds()

    @property
    def keys(self) -> Collection[Any]:
        return self._values | self._presence

    def conflicts(self, delta: Delta) -> list[Any]:
        """The keys of that commit's which invalidate these reads."""
        moved = [*delta.added, *delta.removed]
        found = [key for key in moved if key in self._values or key in self._presence]
        found += filter(self._values.__contains__, delta.changed)
        if self._scanned_keys:
            found += filter(self._scanned_keys.__contains__, moved)
            found += filter(self._scanned_values.__contains__, delta.changed)
        return found

    def is_changed_by(self, delta: Delta) -> bool:
        return bool(self.conflicts(delta) or (self._lengths and self._lengths.may_differ(delta)))
