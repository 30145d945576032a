"""Visiting all that the root reaches, with a few bytes of memory for each object."""

from collections import deque
from collections.abc import Iterator

from objdb.maintenance.progress import Progress, size_of
from objdb.maintenance.stored import Stored
from objdb.storage.oidset import OidSet
from objdb.storage.protocol import Snapshot
from objdb.storage.values import ROOT, Oid, Record, split_oids

_CHUNK = 4096


class Frontier:
    """A queue that takes each oid once. It may grow while it is iterated over."""

    def __init__(self) -> None:
        self.met = OidSet()
        self._chunks: deque[bytearray] = deque()

    def extend(self, oids: bytes) -> None:
        chunks = self._chunks
        for oid in split_oids(oids):
            if oid not in self.met:
                self.met.add(oid)
                if not chunks or len(chunks[-1]) >= _CHUNK:
                    chunks.append(bytearray())
                chunks[-1] += oid

    def __iter__(self) -> Iterator[Oid]:
        while self._chunks:
            yield from split_oids(bytes(self._chunks.popleft()))


class Walk:
    """Yields the live objects. It is also their snapshot, and so learns which records the caller
    has read as parts of a collection: those are followed, and not yielded again."""

    lineage: object = None

    def __init__(self, snapshot: Snapshot, progress: Progress) -> None:
        self.id = snapshot.id
        self.bytes_read = 0
        self._snapshot = snapshot
        self._progress = progress
        self._frontier = Frontier()
        self._read = OidSet()
        self._last: Record | None = None

    def load(self, oid: Oid) -> Record:
        if self._last and self._last.oid == oid:
            return self._last
        is_new = oid not in self._read
        self._read.add(oid)
        record = self._last = self._snapshot.load(oid)
        if is_new:
            if record.references:
                self._frontier.extend(record.references)
            size = size_of(record)
            self.bytes_read += size
            self._progress.done += size
        return record

    def __iter__(self) -> Iterator[Stored]:
        self._frontier.extend(ROOT)
        for oid in self._frontier:
            if oid not in self._read:
                yield Stored(self, oid)
