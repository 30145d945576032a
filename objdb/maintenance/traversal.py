"""Visiting all that the root reaches, with a few bytes of memory for each object."""

from collections import deque
from collections.abc import Iterator

from objdb.maintenance.pickles.stored_object import StoredObject
from objdb.maintenance.progress import Progress, record_size
from objdb.storage.oidset import OidSet
from objdb.storage.protocol import Version
from objdb.storage.values import ROOT, Oid, Record, split_oids

_CHUNK = 4096


class OidQueue:
    """A queue that accepts each oid only once. It may grow during iteration."""

    def __init__(self) -> None:
        self._seen = OidSet()
        self._chunks: deque[bytearray] = deque()
        self.count = 0  # of all that were ever queued

    def __contains__(self, oid: Oid) -> bool:
        """Tell whether the oid was ever queued or excluded."""
        return oid in self._seen

    def exclude(self, oid: Oid) -> None:
        """Keep the oid from being queued."""
        self._seen.add(oid)

    def extend(self, oids: bytes) -> None:
        """Queue those of the joined oids that are new."""
        chunks = self._chunks
        for oid in split_oids(oids):
            if oid not in self._seen:
                self._seen.add(oid)
                if not chunks or len(chunks[-1]) >= _CHUNK:
                    chunks.append(bytearray())
                chunks[-1] += oid
                self.count += 1

    def __iter__(self) -> Iterator[Oid]:
        while self._chunks:
            yield from split_oids(bytes(self._chunks.popleft()))


def live_records(snapshot: Version) -> Iterator[Record]:
    """Yield each record that the root reaches, nodes included. Nothing is unpickled."""
    queue = OidQueue()
    queue.extend(ROOT)
    for oid in queue:
        record = snapshot.load(oid)
        if record.references:
            queue.extend(record.references)
        yield record


class Traversal:
    """Iterates over the live objects, breadth first from the root.

    It also acts as their snapshot, so it sees which records the caller loads as nodes of a
    collection. It follows the references of those, but does not yield them as objects.
    The catalogue and the tables of indexes are left out, unless `with_tables` is set.
    """

    def __init__(self, snapshot: Version, progress: Progress, with_tables: bool = False) -> None:
        self.id = snapshot.id
        self.position = 0  # in the queue, of the object that was yielded last
        self._snapshot = snapshot
        self._progress = progress
        self._with_tables = with_tables
        self._queue = OidQueue()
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
                self._queue.extend(record.references)
            self._progress.advance(record_size(record))
        return record

    @property
    def queued(self) -> int:
        return self._queue.count

    def __iter__(self) -> Iterator[StoredObject]:
        self._queue.extend(ROOT)
        for self.position, oid in enumerate(self._queue):  # noqa: B020
            if oid in self._read:
                continue
            stored = StoredObject(self, oid)
            if not self._with_tables:
                for index in stored.indexes:
                    self._read.add(index.table.oid)
                if stored.catalogue:
                    self._read.add(stored.catalogue.oid)
            yield stored
