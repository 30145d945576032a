"""What a sleeper has read, apart from its transaction, and whether a commit changes that."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from objdb.objects.detail import is_ahead, readable_deltas_of
from objdb.objects.native import ReadSet
from objdb.objects.participant import Reads
from objdb.objects.pickling import Codec
from objdb.objects.workspace import Workspace
from objdb.storage.protocol import Snapshot
from objdb.storage.values import Commit, CommitId, Oid


class Era(NamedTuple):
    """What tells the versions before a restore or a compaction from those after it."""

    lineage: object
    generation: int

    @classmethod
    def of(cls, snapshot: Snapshot) -> "Era":
        return cls(snapshot.lineage, snapshot.generation)


class Interest(NamedTuple):
    """It refers to no object and no snapshot, so a sleeper keeps nothing alive."""

    since: CommitId
    objects: ReadSet | None  # None if it may have read anything
    collections: dict[Oid, Reads]  # by the oid of the head
    era: Era

    def is_outdated_in(self, era: Era) -> bool:
        """A restore may have changed anything. And a follower, who reads all, has to let go of the
        version that a compaction has replaced."""
        return self.era != era if self.objects is None else self.era.lineage is not era.lineage

    def is_changed_by(self, commit: Commit, codec: Codec) -> bool:
        if commit.id <= self.since or is_ahead(commit):
            return False
        if self.objects is None or self.objects.intersection(commit.written):
            return True
        for head in self.collections.keys() & commit.write_set if self.collections else ():
            delta = readable_deltas_of(commit, codec).get(head)
            if delta is None or self.collections[head].is_changed_by(delta):
                return True
        return False


def interest_of(workspace: Workspace) -> Interest:
    """All that the open transaction has read."""
    cache = workspace.cache
    with cache.lock:
        assert cache.snapshot
        cache.collect(False)
        found = {each.head_oid: each.reads() for each in workspace.participants.values()}
        objects = None if cache.has_lost_track() else workspace.reads.copy()
        if objects is not None and workspace.digest:  # any write to those collections will do
            objects.update(workspace.digest.heads)
        return Interest(cache.snapshot.id, objects, found, Era.of(cache.snapshot))


@contextmanager
def unvalidated_reads(workspace: Workspace, into: list[Interest]) -> Iterator[None]:
    """Keep what is read in the block out of the read set, and make an Interest of it instead."""
    cache, objects = workspace.cache, ReadSet()
    with cache.lock:
        cache.collect(False)
        earlier = {each: each.swap_reads(None) for each in workspace.participants.values()}
        workspace.reads.swap(objects)
        was_paused, workspace.is_spilling_paused = workspace.is_spilling_paused, True
    try:
        yield
        workspace.find_mutation()  # or comparing these objects later would count as reading them
    finally:
        with cache.lock:
            workspace.is_spilling_paused = was_paused
            if workspace.is_open:
                into.append(interest_of(workspace))
            workspace.reads.swap(objects)
            for participant in workspace.participants.values():
                participant.swap_reads(earlier.get(participant))
