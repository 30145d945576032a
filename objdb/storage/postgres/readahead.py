"""Guesses which objects a snapshot will load next, so that a scan goes in batches.

The guess is the neighbours of an oid among the references of what was fetched before. A guess
that is used pays for several more, so a scan soon has full batches, and random reads waste little.
"""

from collections import deque
from collections.abc import Sequence

from objdb.storage.postgres.rows import ROW_BYTES
from objdb.storage.values import Oid, Record, find_oid, split_oids

MAX_BATCH = 256
MAX_BYTES = 8 << 20
FAMILIES = 16
MAX_GAP = 8  # oids that a run may skip

# In guesses. A short transaction makes none.
FIRST_CREDIT, CREDIT_FOR_MISS, CREDIT_FOR_HIT = -2.0, 0.5, 4.0


class ReadAhead:
    def __init__(self) -> None:
        self._records: dict[Oid, Record] = {}
        self._unused: set[Oid] = set()
        self._bytes = 0
        self._credit = FIRST_CREDIT
        self._run = range(0)  # the last guess by oid
        self._families: deque[bytes] = deque(maxlen=FAMILIES)  # the references of a batch each

    def get(self, oid: Oid) -> Record | None:
        if oid in self._unused:
            self._unused.discard(oid)
            self._credit = min(self._credit + CREDIT_FOR_HIT, 4 * MAX_BATCH)
        return self._records.get(oid)

    def guess(self, oid: Oid) -> list[Oid]:
        """What to fetch along with this one."""
        self._credit += CREDIT_FOR_MISS
        count = min(int(self._credit), MAX_BATCH)
        if count < 1:
            return []
        guesses = [one for one in self._neighbours(oid, count) if one not in self._records]
        self._credit -= len(guesses)
        return guesses

    def _neighbours(self, oid: Oid, count: int) -> list[Oid]:
        # The largest, since a tree's node names many leaves, and each leaf only the next.
        for family in sorted(self._families, key=len, reverse=True):
            if (at := find_oid(family, oid)) >= 0:
                if family in self._families:
                    self._families.remove(family)
                self._families.append(family)
                after: list[Oid] = split_oids(family[at + 8 : at + 8 + 8 * count])
                if after and after[0] not in self._records:
                    return after
                if nearby := split_oids(family[max(at - 8 * count, 0) : at]) or after:
                    return nearby
                break
        return self._next_oids(oid, count)

    def _next_oids(self, oid: Oid, count: int) -> list[Oid]:
        """With no neighbour known: objects that were made together are often read in that order."""
        first = int.from_bytes(oid, "big") + 1
        goes_on = 0 <= first - self._run.stop <= MAX_GAP
        length = min(count, 4 * len(self._run) + 1) if goes_on else 0
        self._run = range(first, min(first + length, 2**64))
        return [one.to_bytes(8, "big") for one in self._run]

    def keep(self, wanted: Oid, records: Sequence[Record]) -> None:
        if self._bytes > MAX_BYTES:
            self._records, self._unused, self._bytes = {}, set(), 0
        for record in records:
            if (size := len(record.state) + len(record.references)) < MAX_BYTES:
                self._bytes += size + 4 * ROW_BYTES
                self._records[record.oid] = record
                if record.oid != wanted:
                    self._unused.add(record.oid)
        if family := b"".join([record.references for record in records]):
            self._families.append(family)
