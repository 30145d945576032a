"""Moving an open transaction to a later version, which is sound if its reads are the same there."""

from objdb.errors import ConflictError, SnapshotTooOldError
from objdb.objects import spilling
from objdb.objects.versions import advance
from objdb.objects.workspace import Workspace
from objdb.storage.protocol import Snapshot, Storage
from objdb.storage.values import CommitId
from objdb.transactions.validation import OUTLIVED, Validation

MAX_COMPARED = 32  # collections, and keys in each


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
        try:
            written = _written_between(cache.storage, cache.snapshot.id, snapshot.id)
            validation = Validation.of_open(workspace, serializable, written)
            may_compare = written is None and (serializable or not _has_writes(workspace))
            if may_compare and _move_and_compare(workspace, validation, snapshot):
                return True
            validation.validate_until(snapshot.id)
            advance(cache, snapshot)
        except SnapshotTooOldError:
            raise ConflictError(OUTLIVED) from None
        if workspace.spill is not None:
            cache.run_busy(spilling.replay, workspace, validation.take_moved_heads())
        for participant, keys in validation.keys_written.items():
            participant.rebase(keys)
    return True


def _written_between(storage: Storage, since: CommitId, until: CommitId) -> bytes | None:
    """None if the commits are so many that it is quicker to go by what the transaction has read."""
    if storage.is_far_behind(since):
        return None
    commits = storage.commits_between(since, until)
    return b"".join(storage.recent_write_sets(since, until) or (each.written for each in commits))


def _has_writes(workspace: Workspace) -> bool:
    """Under snapshot isolation they conflict even with a write that left the value as it was."""
    return any(participant.has_writes for participant in workspace.participants.values())


def _move_and_compare(workspace: Workspace, validation: Validation, snapshot: Snapshot) -> bool:
    """Validate a few keys by looking them up again, as the last in a long queue for a lock must.

    Otherwise each would read the commits of all before it. After False the cache may have moved.
    """
    if len(workspace.participants) > MAX_COMPARED:
        return False
    stored = [each for each in workspace.participants.values() if not each.is_new]
    used = {each: it for each in stored if (it := each.entries_used(MAX_COMPARED)) is not None}
    if not validation.passes_apart_from(used, snapshot.id):
        return False
    advance(workspace.cache, snapshot)
    return all(participant.still_has(entries) for participant, entries in used.items())
