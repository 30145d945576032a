"""Appending a transaction's bulk in small commits before its own, so that no writer waits long.

Nothing refers to those records until that commit. If it never comes, compaction collects them.
"""

from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager

from objdb.errors import CommitUnknownError, Error, LockTimeoutError, StorageError
from objdb.objects.bulk import RecordsWithBulk
from objdb.objects.detail import AHEAD
from objdb.objects.layouts import Layout
from objdb.objects.spill_index import INTERNAL, NEW, NODE
from objdb.objects.workspace import Workspace
from objdb.storage.protocol import Storage
from objdb.storage.values import LockRequest, Oid, Proposal, Record, Records
from objdb.transactions.commit_lock import CommitLock

BATCH_BYTES = 1 << 20  # no more than this goes with the commit itself


class _AheadRequest(LockRequest):
    is_durable = False

    def __init__(self, lock: LockRequest) -> None:
        self._lock = lock

    @property
    def cancelled(self) -> bool:  # type: ignore[override]
        return self._lock.cancelled


class Bulk:
    """The new records of one transaction that wait in extents."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._extents = {obj._p_oid: extent for obj, extent in workspace.bulk()}
        self._is_small = sum(extent.size for extent in self._extents.values()) <= BATCH_BYTES
        self._sparing: AbstractContextManager[None] | None = None
        self.is_placed = False

    def place(self, lock: CommitLock) -> None:
        """Append them ahead, or else stage them with no state, which `filled_in` then adds."""
        workspace, storage = self._workspace, self._workspace.cache.storage
        if lock.is_held or self._is_small:
            for oid in self._extents:
                obj, layout = workspace.new_objects[oid], self._layout(oid)
                if workspace.spill is None:
                    workspace.staged[oid] = obj, layout, b"", ()
                else:
                    workspace.spill.put(oid, b"", layout.kind, b"", NEW | INTERNAL | NODE)
        else:
            self._sparing = storage.sparing_unreferenced()
            self._sparing.__enter__()
            records = (
                Record(oid, b"", self._layout(oid).kind, extent.read(), 0)
                for oid, extent in self._extents.items()
            )
            _append_ahead(storage, records, lock)
            self._extents = {}
        self.is_placed = True

    def _layout(self, oid: Oid) -> Layout:
        return self._workspace.cache.classes.layout_of(type(self._workspace.new_objects[oid]))

    def filled_in(self, records: Records) -> Records:
        if not self._extents:
            return records
        whole = RecordsWithBulk(records, self._extents)
        return list(whole) if self._is_small and isinstance(records, list) else whole

    def end(self, is_committed: bool) -> None:
        if sparing := self._sparing:
            self._sparing = None
            # An error tells the storage that what was appended is garbage.
            sparing.__exit__(*((None, None, None) if is_committed else (Error, Error(), None)))


def _append_ahead(storage: Storage, records: Iterable[Record], lock: LockRequest) -> None:
    """It does not take `lock`, but heeds its cancelling."""
    for batch in _batches(records):
        request, detail = _AheadRequest(lock), bytes([AHEAD]) * len(batch)
        try:
            # It has read nothing, so it is refused only if a compaction has just overtaken it.
            while not request.commit_id:
                if lock.cancelled:
                    raise LockTimeoutError("the commit was cancelled; nothing was stored")
                since = storage.appended()
                storage.commit(request, Proposal(since, b"", batch, None, detail, None))
        except CommitUnknownError as error:
            raise StorageError(
                f"the commit did not happen, since storing its blobs failed: {error}"
            ) from None
        finally:
            if not request.commit_id:  # an interrupted storage may have the lock
                storage.unlock(request)


def _batches(records: Iterable[Record]) -> Iterator[list[Record]]:
    batch, size = [], 0
    for record in records:
        batch.append(record)
        size += len(record.state)
        if size >= BATCH_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
