"""Visiting all that the root reaches, with a few bytes of memory for each object."""

from collections import defaultdict, deque
from collections.abc import Iterator
from functools import partial

from objdb.maintenance.pickles.blobs import BLOB
from objdb.maintenance.pickles.stored_object import StoredObject, kind_of, may_have_nodes
from objdb.maintenance.pickles.trees import COUNTER, MAP, SET, TABLE, leaf_kind_for
from objdb.maintenance.progress import Progress, record_size
from objdb.storage.protocol import Version
from objdb.storage.values import ROOT, Oid, Record, split_oids

_CHUNK = 4096
_WITH_NODES = MAP, SET, COUNTER, TABLE, BLOB
_SEEN, _DONE = 1, 2  # an oid's mark in a queue, or else 0


class OidQueue:
    """A queue that accepts each oid only once. It may grow during iteration."""

    def __init__(self) -> None:
        # A byte for each oid, by its first seven bytes. Bits would take twice the time.
        self._marks: defaultdict[bytes, bytearray] = defaultdict(partial(bytearray, 256))
        self._chunks: deque[bytearray] = deque()
        self.count = 0  # of all that were ever queued
        self.position = -1  # among those, of the one that was yielded last

    def __contains__(self, oid: Oid) -> bool:
        """Tell whether the oid was ever queued or excluded."""
        return bool(self._marks[oid[:7]][oid[7]])

    def exclude(self, oid: Oid) -> None:
        """Keep the oid from being queued."""
        self._marks[oid[:7]][oid[7]] |= _SEEN

    def finish(self, oid: Oid) -> bool:
        """Have iteration skip the oid from now on. Return False if it was finished before."""
        page = self._marks[oid[:7]]
        mark, page[oid[7]] = page[oid[7]], page[oid[7]] | _DONE
        return not mark & _DONE

    def extend(self, oids: bytes) -> None:
        """Queue those of the joined oids that are new."""
        marks, chunks, new = self._marks, self._chunks, bytearray()
        for oid in split_oids(oids):
            page, at = marks[oid[:7]], oid[7]
            if not page[at] & _SEEN:
                page[at] |= _SEEN
                new += oid
        if new:
            self.count += len(new) // len(ROOT)
            if chunks and len(chunks[-1]) < _CHUNK:
                chunks[-1] += new
            else:
                chunks.append(new)

    def __iter__(self) -> Iterator[Oid]:
        marks = self._marks
        while self._chunks:
            for oid in split_oids(bytes(self._chunks.popleft())):
                self.position += 1
                if marks[oid[:7]][oid[7]] < _DONE:
                    yield oid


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
    The catalogue, the tables of indexes and the nodes of blobs are not even loaded, unless
    `with_nodes` is set. The caller then loads the nodes of each blob.
    """

    def __init__(self, snapshot: Version, progress: Progress, with_nodes: bool = False) -> None:
        self.id = snapshot.id
        self._snapshot = snapshot
        self._progress = progress
        self._with_nodes = with_nodes
        self._queue = OidQueue()
        self._last: Record | None = None

    def load(self, oid: Oid) -> Record:
        if self._last and self._last.oid == oid:
            return self._last
        is_new = self._queue.finish(oid)
        record = self._last = self._snapshot.load(oid)
        if is_new:
            if record.references:
                self._queue.extend(record.references)
            self._progress.advance(record_size(record))
        return record

    @property
    def queued(self) -> int:
        return self._queue.count

    @property
    def position(self) -> int:
        """In the queue, of the object that was yielded last."""
        return self._queue.position

    def __iter__(self) -> Iterator[StoredObject]:
        self._queue.extend(ROOT)
        return map(self._visit, self._queue)

    def records(self) -> Iterator[tuple[Record, StoredObject | None]]:
        """Like iterating, but quicker: most objects that have no nodes come only as records."""
        queue, load, progress = self._queue, self._snapshot.load, self._progress
        always_visited: dict[bytes, bool] = {}
        queue.extend(ROOT)
        for oid in queue:
            _, references, kind, state, _ = record = load(oid)
            if (is_wanted := always_visited.get(kind)) is None:
                name = kind_of(record)
                is_wanted = always_visited[kind] = name in _WITH_NODES or bool(leaf_kind_for(name))
            if is_wanted or (references and may_have_nodes(record)):
                yield record, self._visit(oid)
                continue
            progress.done += len(state)
            if references:
                queue.extend(references)
            yield record, None

    def _visit(self, oid: Oid) -> StoredObject:
        stored = StoredObject(self, oid)
        if not self._with_nodes:
            tables = (index.table for index in stored.indexes)
            for part in filter(None, (*tables, stored.catalogue, stored.blob and stored.blob.root)):
                self._queue.finish(part.oid)
        return stored
