"""Visiting all that the root reaches, with a few bytes of memory for each object."""

from collections.abc import Iterator

from objdb.maintenance.pickles.blobs import BLOB
from objdb.maintenance.pickles.stored_object import StoredObject, kind_of, may_have_nodes
from objdb.maintenance.pickles.trees import COUNTER, MAP, SET, TABLE, leaf_kind_for
from objdb.maintenance.progress import Progress, record_size
from objdb.storage.log.native import OidQueue
from objdb.storage.protocol import Version
from objdb.storage.values import ROOT, Oid, Record

_WITH_NODES = MAP, SET, COUNTER, TABLE, BLOB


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

    def records(self, with_plain: bool = True) -> Iterator[tuple[Record, StoredObject | None]]:
        """Like iterating, but quicker: most objects that have no nodes come only as records, and
        only `with_plain`."""
        queue, progress = self._queue, self._progress
        plain_kinds: set[bytes] = set()
        queue.extend(ROOT)
        for record in map(self._snapshot.load, queue):
            if record.kind not in plain_kinds:
                if (name := kind_of(record)) in _WITH_NODES or leaf_kind_for(name):
                    yield record, self._visit(record.oid)
                    continue
                plain_kinds.add(record.kind)
            if references := record.references:
                if may_have_nodes(record):
                    yield record, self._visit(record.oid)
                    continue
                queue.extend(references)
            progress.done += len(record.state)
            if with_plain:
                yield record, None

    def _visit(self, oid: Oid) -> StoredObject:
        stored = StoredObject(self, oid)
        if not self._with_nodes:
            tables = (index.table for index in stored.indexes)
            for part in filter(None, (*tables, stored.catalogue, stored.blob and stored.blob.root)):
                self._queue.finish(part.oid)
        return stored
