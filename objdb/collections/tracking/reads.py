"""A transaction's read set within one Map or Set, and its test against another's writes."""

from collections.abc import Collection
from typing import Any
from weakref import ref

from objdb.collections.tracking.lengths import Lengths
from objdb.collections.tracking.scans import Coverage, Place, Scan
from objdb.objects.digest import PRESENCE, VALUE, Digest, Whole
from objdb.objects.participant import Delta
from objdb.storage.values import Oid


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

    def digest_keys(self, digest: Digest, head: Oid) -> None:
        for use, keys in (VALUE, self.values), (PRESENCE, self.presence):
            if keys:
                digest.add_keys(head, use, keys)
                keys.clear()

    def digest_scans(self, digest: Digest, head: Oid) -> None:
        """They count as scans of the whole collection. Those that may yet go on stay here too."""
        if self.scans:
            saw_values = any(scan.saw_values for scan in self.scans)
            digest.add_whole(head, Whole.VALUES if saw_values else Whole.KEYS)
            references = [*map(ref, self.scans)]
            self.scans.clear()
            self.scans += [scan for reference in references if (scan := reference())]

    def digest_length(self, digest: Digest, head: Oid) -> None:
        if self.lengths:
            digest.add_whole(head, Whole.KEYS if self.lengths.counts_writes else Whole.TOTAL)
            self.lengths = None


class FinalReads:
    """The scans are merged, and no longer lead to the tree."""

    def __init__(self, reads: KeyReads) -> None:
        self._values, self._presence, self._lengths = reads.values, reads.presence, reads.lengths
        self._scanned_keys = Coverage(reads.scans)
        self._scanned_values = Coverage(scan for scan in reads.scans if scan.saw_values)
        self.has_ranges = bool(self._scanned_keys or self._lengths)
        self.has_total = bool(self._lengths)

    @property
    def keys(self) -> Collection[Any]:
        return self._values | self._presence

    def spans(self, of_values: bool) -> list[tuple[Place, Place]]:
        return (self._scanned_values if of_values else self._scanned_keys).spans()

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
