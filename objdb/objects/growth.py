"""Keeping a transaction's memory bounded: when to spill its writes, and to digest its reads."""

from itertools import islice
from typing import TYPE_CHECKING

from objdb.objects import eviction, spilling
from objdb.objects.native import instance_dict
from objdb.objects.weighing import size_of

if TYPE_CHECKING:
    from objdb.objects.workspace import Workspace

MIN_LIMIT = 1 << 20  # however small the cache is

# About what each takes in memory.
WRITE_BYTES = 250
INDEXED_BYTES = 1200  # more for a write, if the database has indexes
OBJECT_BYTES = 400
UNDO_BYTES = 250
READ_BYTES = 100
TRACKER_BYTES = 4000


class Growth:
    """It is made when a transaction is first weighed, which most never are."""

    def __init__(self, workspace: "Workspace") -> None:
        self._limit = max(workspace.cache.size, MIN_LIMIT)
        self._write_bytes = self._object_bytes = 0  # since the last spill
        self._objects = self._undo_entries = 0  # how many there were when they were last counted
        self._operations = 0  # since the reads were last counted
        self._most_trackers = self._limit // TRACKER_BYTES

    def weigh(self, workspace: "Workspace", written: tuple[object, ...], size: int = 0) -> None:
        """Between two operations on collections. A write stands for those that were not weighed."""
        cache = workspace.cache
        if written:
            each = WRITE_BYTES + (INDEXED_BYTES if workspace.watched_names else 0)
            size += cache.stride * (each + size_of(written))
        self._write_bytes += size
        self._count(workspace)
        # Staging makes the cache grow with no load, and so with no eviction.
        loaded = cache.objects.total_estimated_size
        is_full = loaded > max(cache.evict_at, self._limit)
        room = self._limit + max(cache.size - loaded, 0) // 2  # with half of what the cache leaves
        if self._write_bytes + self._object_bytes > room or (is_full and workspace.staged):
            spilling.spill(workspace)
            self._start_over(workspace)
            self._write_bytes = 0
        self._operations += cache.stride
        has_many = len(workspace.participants) > self._most_trackers
        if has_many or 4 * READ_BYTES * self._operations > self._limit:
            cache.run_busy(self._digest_reads, workspace, has_many)

    def after_eviction(self, workspace: "Workspace") -> None:
        """Spill objects if it is they that fill the cache."""
        held = {**workspace.registered, **workspace.new_objects}.values()
        if sum(obj._p_estimated_size for obj in held) > self._limit // 2:
            spilling.spill(workspace, objects_only=True)
            self._start_over(workspace)

    def _count(self, workspace: "Workspace") -> None:
        objects, undo_entries = _objects_in(workspace), len(workspace.undo_log or ())
        if objects > self._objects:
            self._object_bytes += (objects - self._objects) * (OBJECT_BYTES + _sample(workspace))
        self._object_bytes += UNDO_BYTES * (undo_entries - self._undo_entries)
        self._objects, self._undo_entries = objects, undo_entries

    def _start_over(self, workspace: "Workspace") -> None:
        """What could not be spilled does not count again."""
        self._object_bytes = 0
        self._objects = _objects_in(workspace) - len(workspace.watched_changes)
        self._undo_entries = len(workspace.undo_log or ())

    def _digest_reads(self, workspace: "Workspace", has_many: bool) -> None:
        participants, self._operations = workspace.participants, 0
        if has_many:
            pinned = spilling.pinned_participants(workspace)
            for oid, participant in list(participants.items()):
                if oid not in pinned and participant.retire(workspace.get_digest()):
                    del participants[oid]
            self._most_trackers = max(self._limit // TRACKER_BYTES, 2 * len(participants))
        if 4 * READ_BYTES * sum(each.count_reads() for each in participants.values()) > self._limit:
            for participant in participants.values():
                participant.digest_reads(workspace.get_digest(), self._limit // TRACKER_BYTES)
        eviction.forget_borrowed_nodes(workspace.cache)


def _objects_in(workspace: "Workspace") -> int:
    return len(workspace.registered) + len(workspace.staged) + len(workspace.watched_changes)


def _sample(workspace: "Workspace") -> int:
    """The size of the object that was changed last."""
    for obj in islice(reversed(workspace.registered.values()), 1):
        has_attributes = type(obj).__dictoffset__ and obj._p_changed
        return size_of([instance_dict(obj)]) if has_attributes else obj._p_estimated_size
    return sum(2 * len(staged[2]) for staged in islice(reversed(workspace.staged.values()), 1))
