"""Guesses which objects a snapshot will load next, so that a scan goes in batches.

The guess is the neighbours of an oid among the references of what was fetched before. Where those
run out, it adds the neighbours of their holder, whose references will fill the next batch. A guess
that is used pays for several more, so a scan soon has full batches, and random reads waste little.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from objdb.storage.postgres.rows import ROW_BYTES
from objdb.storage.values import Oid, Record, find_oid, split_oids

MAX_BATCH = 1024
MAX_BYTES = 8 << 20
FAMILIES = 16
MAX_LEVELS = 4  # of holders
MAX_GAP = 8  # oids that a run may skip

# In guesses. A short transaction makes none.
FIRST_CREDIT, CREDIT_FOR_MISS, CREDIT_FOR_HIT = -2.0, 0.5, 4.0


class Family(NamedTuple):
    """What one batch refers to."""

    members: bytes
    last_holder: Oid
    fan_out: int  # that holder's references

    def size(self) -> int:
        return len(self.members)


class ReadAhead:
    def __init__(self) -> None:
        self._records: dict[Oid, Record] = {}
        self._unused: dict[Oid, Record] = {}
        self._hits_at = 0  # how many were unused when the credit was last brought up to date
        self._bytes = 0
        self._credit = FIRST_CREDIT
        self._limit = MAX_BATCH
        self._run = range(0)  # the last guess by oid
        self._families: list[Family] = []  # the last used comes last

    def get(self, oid: Oid) -> Record | None:
        return self._unused.pop(oid, None) or self._records.get(oid)

    def guess(self, oid: Oid) -> list[Oid]:
        """What to fetch along with this one."""
        hits, self._hits_at = max(self._hits_at - len(self._unused), 0), len(self._unused)
        self._credit = min(self._credit + CREDIT_FOR_MISS + CREDIT_FOR_HIT * hits, 4 * MAX_BATCH)
        count = min(int(self._credit), self._limit)
        if count < 1:
            return []
        guesses = self._relatives(oid, count) or self._next_oids(oid, count)
        self._credit -= len(guesses)
        return guesses

    def _relatives(self, oid: Oid, count: int) -> list[Oid]:
        guesses, family = self._neighbours(oid, count)
        for _ in range(MAX_LEVELS):
            count -= len(guesses)
            if family is None or count < len(guesses) or len(self._unused) > MAX_BATCH:
                break
            share = 4 * count // max(family.fan_out, 4)  # these bring four batches of references
            more, family = self._neighbours(family.last_holder, share)
            guesses += more
            if len(more) == share:
                break
        return [one for one in dict.fromkeys(guesses) if one != oid]

    def _neighbours(self, oid: Oid, count: int) -> tuple[list[Oid], Family | None]:
        """From the family that has most, since a tree's node names many leaves, a leaf one."""
        best: list[Oid] = []
        chosen, held = None, self._records
        for family in sorted(self._families, key=Family.size):
            if (at := find_oid(members := family.members, oid)) >= 0:
                near = split_oids(members[at + 8 : at + 8 + 8 * count])
                if not near or near[0] in held:
                    near = split_oids(members[max(at - 8 * count, 0) : at])[::-1] + near
                near = [one for one in near if one not in held][:count]
                if len(near) >= len(best):
                    best, chosen = near, family
        if chosen:
            with suppress(ValueError):  # another thread has pushed it out
                self._families.remove(chosen)
            self._families.append(chosen)
        return best, chosen

    def _next_oids(self, oid: Oid, count: int) -> list[Oid]:
        """With no neighbour known: objects that were made together are often read in that order."""
        first = int.from_bytes(oid, "big") + 1
        goes_on = 0 <= first - self._run.stop <= MAX_GAP
        length = min(count, 4 * len(self._run) + 1) if goes_on else 0
        self._run = range(first, min(first + length, 2**64))
        following = (one.to_bytes(8, "big") for one in self._run)
        return [one for one in following if one not in self._records]

    def keep(self, records: Sequence[Record]) -> None:
        """The first is the one that was asked for."""
        if self._bytes > MAX_BYTES:
            self._records, self._unused, self._bytes = {}, {}, 0
        if len(records[0].state) + len(records[0].references) >= MAX_BYTES:
            return
        holders = [record for record in records if record.references]
        members = b"".join([record.references for record in holders])
        size = len(members) + sum([len(record.state) for record in records])
        self._bytes += size + 4 * ROW_BYTES * len(records)
        self._limit = min(MAX_BYTES // 4 * len(records) // (size + 1) + 1, MAX_BATCH)
        guessed = {record.oid: record for record in records[1:]}
        self._unused.update(guessed)
        self._records.update(guessed)
        self._records[records[0].oid] = records[0]
        self._hits_at = len(self._unused)
        if holders:
            if len(self._families) >= FAMILIES:  # the smallest of the older half is worth least
                older = self._families[: FAMILIES // 2]
                with suppress(ValueError):
                    self._families.remove(min(older, key=Family.size))
            last = holders[-1]
            self._families.append(Family(members, last.oid, len(last.references) // 8))
