"""Moving an open transaction to a later version, which is sound if its reads are the same there."""

from objdb.errors import ConflictError, SnapshotTooOldError
from objdb.objects import spilling
from objdb.objects.versions import advance
from objdb.objects.workspace import Workspace
from objdb.storage.protocol import Snapshot
from objdb.transactions.validation import OUTLIVED, Validation


def refresh(workspace: Workspace, snapshot: Snapshot, serializable: bool) -> bool:
    """Returns whether it has moved. After any error the transaction must be ended."""
    cache = workspace.cache
    with cache.lock:
        assert cache.snapshot
        if snapshot.lineage is not cache.snapshot.lineage:
            raise ConflictError(OUTLIVED)
        if snapshot.id <= cache.snapshot.id:
            return False
        cache.collect(False)
        validation = Validation.of_open(workspace, serializable)
        try:
            validation.validate_until(snapshot.id)
            advance(cache, snapshot)
        except SnapshotTooOldError:
            raise ConflictError(OUTLIVED) from None
        if workspace.spill is not None:
            cache.run_busy(spilling.replay, workspace, validation.take_moved_heads())
        for participant, keys in validation.keys_written.items():
            participant.rebase(keys)
    return True
