"""A large transaction's reads and writes within collections, in eight bytes for each key.

It has only hashes, and for some collections only that they were scanned. So it may report a
conflict where there is none, but it never misses one.
"""

from collections.abc import Iterable
from enum import IntEnum
from typing import Any

from objdb.objects.native import ReadSet
from objdb.objects.participant import Delta
from objdb.storage.values import Oid

# What was done with a key.
VALUE, PRESENCE, WRITE = b"v", b"p", b"w"


class Whole(IntEnum):
    """What was read of a collection as a whole."""

    TOTAL = 0  # its length or its sum
    KEYS = 1
    VALUES = 2


class Digest:
    def __init__(self) -> None:
        self.heads = ReadSet()
        self._hashes = ReadSet()

    def add_keys(self, head: Oid, use: bytes, keys: Iterable[Any]) -> None:
        self.heads.add(head)
        self._hashes.add_hashes(head + use, keys)

    def add_whole(self, head: Oid, what: Whole) -> None:
        self.add_keys(head, b"", (what,))

    def read_keys(self, head: Oid, delta: Delta) -> list[Any]:
        """Those of another commit's that invalidate the reads."""
        matching, moved = self._hashes.matching_hashes, [*delta.added, *delta.removed]
        whole = matching(head, Whole)
        found = moved if Whole.KEYS in whole else matching(head + PRESENCE, moved)
        if Whole.VALUES in whole:
            return [*moved, *delta.changed]
        return found + matching(head + VALUE, [*moved, *delta.changed])

    def has_moved_total(self, head: Oid, delta: Delta) -> bool:
        is_read = self._hashes.matching_hashes(head, [Whole.TOTAL])
        return bool(is_read) and repr(delta.before) != repr(delta.after)

    def written_keys(self, head: Oid, delta: Delta) -> list[Any]:
        return self._hashes.matching_hashes(head + WRITE, delta.written())
