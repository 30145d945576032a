"""What every back end offers. It knows oids, bytes and commit ids, and nothing of classes."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import AbstractContextManager
from datetime import timedelta
from typing import Protocol

from objdb.storage.values import (
    Commit,
    CommitId,
    Contents,
    JournalPart,
    LockRequest,
    Oid,
    Proposal,
    Record,
)


class Version(Protocol):
    """The database as of one commit."""

    id: CommitId

    def load(self, oid: Oid) -> Record:
        """The object's record as of this commit, or MissingObjectError."""


class Snapshot(Version, Protocol):
    """A version that a storage keeps readable for as long as it is referenced.

    Where a server cannot know of it for that long, a load is SnapshotTooOldError, never wrong.
    """

    lineage: object  # another object once the storage may have lost commits
    generation: int  # another number once a compaction has run


class LockJournal(Protocol):
    """The bytes from which every handle replays the same lock table. They are never durable.

    A position names one state of the journal, and is not given to another. 0 means empty. Where
    a back end cannot offer locks, `member` raises LocksUnavailableError.
    """

    def member(self) -> int:
        """This handle's number. It gets a new one if others may have taken it for dead."""

    def dead(self, members: list[int]) -> list[int]:
        """Those whose handles were closed or killed."""

    def read(self, after: int) -> JournalPart:
        """What follows this position, or all of it if it was replaced since. Any handle may."""

    def append(self, after: int, entries: bytes) -> JournalPart:
        """Append, whole or not at all, and then `read`. After an error it may have happened."""

    def replace(self, position: int, entries: bytes) -> int | None:
        """Put these in place of all, if it is still at this position. Returns the new one."""

    def wait(self, position: int, seconds: float, for_alert: bool = False) -> None:
        """Sleep until it has moved on, or at most this long. It may return early.

        With `for_alert` it may sleep through the moves of which nobody alerts this member.
        """

    def alert(self, members: Iterable[int]) -> None:
        """End their waits."""


class Storage(Protocol):
    """Thread-safe, and usable on both sides of a fork."""

    name: str  # for messages, so never with a password
    identity: Hashable  # equal for handles that share one commit lock
    read_only: bool
    is_remote: bool  # then any call may wait for the network

    @property
    def journal(self) -> LockJournal: ...

    def snapshot(self, at: CommitId | None = None) -> Snapshot:
        """As of the newest visible commit, or else the last appended one up to `at`."""

    def appended(self) -> CommitId:
        """The newest commit that this handle can learn of without waiting; maybe not visible."""

    def commits_between(self, since: CommitId, until: CommitId) -> Iterator[Commit]:
        """Those after `since`, oldest first. SnapshotTooOldError rather than leave one out."""

    def recent_write_sets(self, since: CommitId, until: CommitId) -> list[bytes] | None:
        """Just their write sets, newest first. None unless there are some, and all are at hand."""

    def is_far_behind(self, commit_id: CommitId) -> bool:
        """Whether hundreds of commits are known to have followed. False is always safe.

        Validation then skips them, so a commit that was lost must get False, unless the
        `lineage` of snapshots shows the loss.
        """

    def new_oid(self) -> Oid:
        """An oid that no commit has used, and that nobody else is given."""

    def commit(self, lock: LockRequest, proposal: Proposal, vote_only: bool = False) -> bool:
        """Lock, validate against the commits after `proposal.since`, append, unlock and flush.

        False if validation failed; `appended()` then covers the winner. MissingObjectError if
        a record is of, or refers to, a collected object. A `lock` that was held already stays
        held unless the commit is appended. With `vote_only` it stops just before appending.
        Also False, with `lock.met_locks` set, if the lock journal is neither empty nor at
        `proposal.locks_seen`, as seen with the commit lock held. Without `lock.is_durable` it
        need not flush. Records that are not a list are never all in memory at once.
        """

    def wait_visible(self, commit_id: CommitId) -> None:
        """Return once new snapshots include this appended commit."""

    def settled(self, lock: LockRequest) -> Snapshot:
        """The newest snapshot, once each commit that held the commit lock is visible or failed."""

    def wait_for_commit(self, after: CommitId, seconds: float) -> None:
        """Sleep until a later one is visible, or at most this long. It may return early."""

    def lock(self, lock: LockRequest) -> None:
        """Hold off all other writers; return once all that was appended is visible."""

    def unlock(self, lock: LockRequest) -> None:
        """Release the lock if this request holds it, and otherwise do nothing."""

    def history(self) -> Iterator[Commit]:
        """The kept visible commits, newest first."""

    def contents(self, at: CommitId | None = None) -> Contents:
        """All that is kept up to a visible commit, verified as it is read."""

    def keep_history(self, period: timedelta) -> None:
        """Store for how long compaction keeps old versions."""

    def sparing_unreferenced(self) -> AbstractContextManager[None]:
        """While this is entered, no compaction collects what has been committed since."""

    def compact(self) -> None:
        """Drop old versions and unreachable objects."""

    def check(self) -> list[str]:
        """Verify every checksum and reference, and list the problems."""

    def stats(self) -> dict[str, int]:
        """At least `flushes`, `validated_in_lock`, `locked_ns`, `size` and `format_version`."""

    def close(self) -> None:
        """Finish background work, and release files and connections. May be called twice."""
