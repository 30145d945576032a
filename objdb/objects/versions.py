"""Moving a cache to a later version, by unloading what was written since its own."""

from collections.abc import Iterable

from objdb.errors import MissingObjectError, SnapshotTooOldError
from objdb.objects.cache import SENTINEL, Cache
from objdb.storage.protocol import Snapshot, Version
from objdb.storage.values import CommitId, Oid

# Catching up costs about as much for each oid as loading does for twenty, and not beyond this.
CATCH_UP_PER_OBJECT, CATCH_UP_AT_LEAST = 20, 2000
# So few objects are loaded sooner than hundreds of commits are gone through.
FEW_OBJECTS = 200


def move_to(cache: Cache, snapshot: Snapshot) -> bool:
    """Between transactions. False if it cannot go there, and so is of no more use."""
    with cache.lock:
        if (held := cache.snapshot) is None:
            return True
        if not follows(snapshot, held):
            return False
        if not catch_up(cache, snapshot):
            cache.restart_at(snapshot)
        return True


def catch_up(cache: Cache, snapshot: Snapshot, is_own: bool = False) -> bool:
    """Unload what the commits up to this snapshot wrote.

    If the last `is_own`, it is left out, and what its transaction has read stays until the next
    one begins. False, with nothing changed, if those commits are gone or starting afresh would be
    cheaper.
    """
    held = cache.snapshot
    if held is None or not follows(snapshot, held):
        return False
    if written := cache.storage.recent_write_sets(held.id, snapshot.id):
        cache.unload_written(b"".join(written[is_own:]), snapshot, is_own)
        return True
    if _is_quicker_by_object(cache, held):
        return False
    budget = 8 * max(CATCH_UP_PER_OBJECT * cache.objects.cache_non_ghost_count, CATCH_UP_AT_LEAST)
    written = []
    try:
        for commit in cache.storage.commits_between(held.id, snapshot.id):
            if not (is_own and commit.id == snapshot.id):
                written.append(commit.written)
                budget -= len(commit.written) + 8 * CATCH_UP_PER_OBJECT
                if budget < 0:
                    return False
    except SnapshotTooOldError:
        return False
    cache.unload_written(b"".join(written), snapshot, is_own)
    return True


def advance(cache: Cache, snapshot: Snapshot) -> None:
    """Move the open transaction to a later snapshot, up to which it has been validated."""
    held, storage = cache.snapshot, cache.storage
    assert held
    written = storage.recent_write_sets(held.id, snapshot.id)
    if written is None and follows(snapshot, held) and _is_quicker_by_object(cache, held):
        known = {*cache.lookups, *(oid for oid, _ in cache.objects.lru_items())} - {SENTINEL}
        outdated, _ = written_since(held.id, snapshot, known)
        # A thread that waits would first load one more, at the old version.
        if cache.unload_unless_awaited(b"".join(outdated), snapshot):
            return
    if written is None:
        written = [commit.written for commit in storage.commits_between(held.id, snapshot.id)]
    cache.unload_written(b"".join(written), snapshot, True)


def follows(snapshot: Snapshot, earlier: Snapshot) -> bool:
    """Whether it has all the commits of the earlier one. A storage may have lost some."""
    return snapshot.lineage is earlier.lineage and snapshot.id >= earlier.id


def written_since(
    since: CommitId, version: Version, oids: Iterable[Oid]
) -> tuple[set[Oid], set[Oid]]:
    """Those of which that version has a later record, and those of which it has none."""
    written, missing = set(), set()
    for oid in oids:
        try:
            if version.load(oid).commit_id > since:
                written.add(oid)
        except MissingObjectError:
            missing.add(oid)
    return written, missing


def _is_quicker_by_object(cache: Cache, held: Snapshot) -> bool:
    most = few_objects(cache)
    is_small = cache.objects.cache_non_ghost_count + len(cache.lookups) <= most
    return is_small and cache.storage.is_far_behind(held.id)


def few_objects(cache: Cache) -> int:
    return FEW_OBJECTS // 10 if cache.storage.is_remote else FEW_OBJECTS
