"""Appending a transaction's bulk in small commits before its own, so that no writer waits long.

Nothing refers to those records until that commit. If it never comes, compaction collects them.
"""

from collections.abc import Iterable, Iterator

from objdb.errors import CommitUnknownError, LockTimeoutError, StorageError
from objdb.objects.detail import AHEAD
from objdb.storage.protocol import Storage
from objdb.storage.values import LockRequest, Proposal, Record

BATCH_BYTES = 1 << 20  # no more than this goes with the commit itself


class _AheadRequest(LockRequest):
    is_durable = False

    def __init__(self, lock: LockRequest) -> None:
        self._lock = lock

    @property
    def cancelled(self) -> bool:  # type: ignore[override]
        return self._lock.cancelled


def append_ahead(storage: Storage, records: Iterable[Record], lock: LockRequest) -> None:
    """Call it within `sparing_unreferenced`. It does not take `lock`, but heeds its cancelling."""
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
