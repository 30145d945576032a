"""The way from a prepared transaction to the storage."""

from typing import TYPE_CHECKING

from objdb.collections.catalogue import Catalogue
from objdb.collections.table import Table
from objdb.errors import (
    BadKeyError,
    ConflictError,
    Error,
    InactiveTransactionError,
    MissingObjectError,
    SnapshotTooOldError,
)
from objdb.objects import spilling
from objdb.objects.detail import INTERNAL_CLASSES, encode_detail
from objdb.objects.participant import Delta, Participant
from objdb.objects.rollback import Mark, new_mark, undo_to
from objdb.objects.versions import advance
from objdb.objects.workspace import Workspace
from objdb.storage.values import Oid, Proposal, Record, Records
from objdb.transactions.ahead import Bulk
from objdb.transactions.commit_lock import CommitLock, refuse_thread_deadlock
from objdb.transactions.handle import Handle
from objdb.transactions.states import PREPARED, STORING
from objdb.transactions.validation import OUTLIVED, Validation

if TYPE_CHECKING:
    from objdb.transactions.locking.resources import Step
    from objdb.transactions.transaction import Transaction

INTERNAL_CLASSES.update((Table, Catalogue))

# After this many tries that collided only inside collections, or with a change of the lock
# table, the next one takes the commit lock.
OPTIMISTIC_TRIES = 2
_TRIES = tuple(range(OPTIMISTIC_TRIES + 2))  # that one is repeated if it finds locks


def commit_at_once(transaction: "Transaction") -> bool:
    """The short way, for objects alone and with no overlap to look into. If this returns False,
    nothing is stored, and a Committer takes over."""
    storage = transaction.handle.storage
    if storage.is_remote:
        return False
    try:
        if not transaction.step(STORING):  # first, so that no abort takes the workspace apart
            transaction.refuse_use()
        if not (proposal := transaction.propose(Proposal, Record, INTERNAL_CLASSES)):
            return False
        refuse_thread_deadlock(storage)
        lock = transaction.commit_lock = CommitLock(storage)
        if not transaction.is_open:
            transaction.refuse_use()
        return storage.commit(lock, proposal)
    except MissingObjectError:
        return False
    finally:
        transaction.step(PREPARED)  # out of STORING, so that finish() or fail() may end it


class Committer:
    __slots__ = (
        *("_before_applying", "_counters", "_detail", "_storage", "_validation"),
        *("_workspace", "_writers", "_records", "_handle", "_deltas", "_meets_locks"),
        *("blocked_by", "bulk", "owner"),
    )

    def __init__(
        self, handle: Handle, workspace: Workspace, writers: list[Participant], serializable: bool
    ) -> None:
        self._handle = handle
        self._storage = handle.storage
        self._counters = handle.counters
        self._workspace = workspace
        self._writers = writers
        self._validation = Validation(workspace, writers, serializable)
        self._records: Records = []
        self._detail = b""
        self._before_applying: Mark | None = None
        self._deltas: dict[Oid, Delta] = {}
        self._meets_locks = False
        self.owner: str | None = None  # of the transaction's locks
        self.blocked_by: list[Step] | None = None
        self.bulk = Bulk(workspace) if workspace.has_bulk else None

    def run(self, lock: CommitLock, note: str | None, vote_only: bool) -> None:
        """Commit, or raise; or set `blocked_by`, for the caller to wait for and call again.

        It waits, and may run on another thread than the transaction did.
        """
        workspace, self.blocked_by = self._workspace, None
        try:
            # In this order: either close() sees a commit under way, or this sees it closed.
            lock.is_storing = True
            if not workspace.is_open:
                raise InactiveTransactionError(
                    "this transaction ended when its database was closed or the process forked"
                )
            if not lock.is_held:
                refuse_thread_deadlock(self._storage)
            try:
                if self.bulk and not self.bulk.is_placed:
                    self._prevalidate(lock)  # before all that is written in vain
                    self.bulk.place(lock)
                self._validate_and_append(lock, note, vote_only)
            except (ConflictError, SnapshotTooOldError, MissingObjectError) as error:
                raise self._lose(lock, error) from error.__cause__
        finally:
            lock.is_storing = False
            if lock.is_held and (self.blocked_by or not vote_only):
                lock.release()  # here, or it would stay taken until a task resumes

    def _validate_and_append(self, lock: CommitLock, note: str | None, vote_only: bool) -> None:
        storage, validation = self._storage, self._validation
        # An exclusive transaction has waited out all locks, and one that voted was checked then.
        checks_locks, locks_seen = not lock.is_held, None if lock.is_held else 0
        self._meets_locks, lock.met_locks = self._meets_locks or lock.met_locks, False
        for tries in _TRIES:
            if storage.appended() > validation.since:  # spares most commits the call
                self._prevalidate(lock)
            if not self._records:
                self._build_records()
            if vote_only or tries >= OPTIMISTIC_TRIES:
                lock.acquire()
                self._prevalidate(lock)
            if validation.must_replay:
                self._build_records()
            if checks_locks and (self._meets_locks or self.owner):
                locks_seen = self._check_locks(lock)
                if self.blocked_by:
                    return
            reads = validation.packed_reads
            fields = validation.since, reads, self._records, note, self._detail, locks_seen
            # Not Proposal(...), whose constructor is Python code.
            if storage.commit(lock, tuple.__new__(Proposal, fields), vote_only):
                return
            if lock.met_locks:
                self._meets_locks, lock.met_locks = True, False
            elif tries >= OPTIMISTIC_TRIES:
                break
        # We validated under the lock, so a refusal means that a write set that we need is gone.
        raise SnapshotTooOldError

    def _check_locks(self, lock: CommitLock) -> int | None:
        """Returns what the storage must still find. Under the commit lock the check is final."""
        from objdb.transactions.locking.locks import client_of
        from objdb.transactions.locking.writes import check_writes

        found = check_writes(client_of(self._handle), self._workspace, self._writers, self.owner)
        if isinstance(found, list):
            self.blocked_by = found
            return None
        return None if lock.is_held else found

    def _prevalidate(self, lock: CommitLock) -> None:
        validation = self._validation
        checked_before = validation.checked
        try:
            validation.prevalidate()
        finally:
            if lock.is_held:
                self._counters.validated_in_lock += validation.checked - checked_before
            else:
                self._counters.prevalidated += validation.checked - checked_before

    def _lose(self, lock: CommitLock, error: Error) -> ConflictError:
        """The conflict to raise for this error."""
        if isinstance(error, ConflictError):
            conflict = error
        elif isinstance(error, MissingObjectError):
            self._workspace.discard_cache()  # or it would offer the object again
            conflict = ConflictError(
                f"compaction has collected {self._validation.name_of(error.oid)}, which this "
                "transaction uses; nothing was stored. Run it again",
                [error.oid],
            )
        else:
            conflict = ConflictError(OUTLIVED)
        self._counters.conflicts += 1
        lock.release()
        conflict.winner = conflict.winner or self._storage.appended()
        # Wait until the winner is visible, or the retry would read the same stale snapshot.
        self._storage.wait_visible(max(conflict.winner, self._validation.since))
        return conflict

    def _build_records(self) -> None:
        workspace = self._workspace
        if (spill := workspace.spill) is not None:
            if self._validation.must_replay:
                workspace.cache.run_busy(self._replay_spilled)
            self._records, self._detail = spill, spill.detail()
        else:
            if self._writers:
                workspace.cache.run_busy(self._apply_writes)
            self._records = workspace.records(Record)
            self._detail = workspace.fates(INTERNAL_CLASSES)
            if self._deltas:
                self._detail = encode_detail(self._detail, self._deltas, workspace.cache.codec)
        if self.bulk:
            self._records = self.bulk.filled_in(self._records)

    def _replay_spilled(self) -> None:
        workspace, validation = self._workspace, self._validation
        workspace.cache.epoch += 1
        advance(workspace.cache, self._storage.snapshot(validation.since))
        spilling.replay(workspace, validation.take_moved_heads())

    def _apply_writes(self) -> None:
        """Make the participants' buffered writes in their newest nodes. The transaction need not
        run again: all else that it read is known to be the same there."""
        workspace, validation = self._workspace, self._validation
        if self._before_applying is None:
            # Once only, however large they are: no other commit can have touched the new ones.
            for writer in self._writers:
                if writer.is_new:
                    delta = writer.apply()
                    if delta.added and not writer.title:  # nobody validates against it
                        self._deltas[writer.head_oid] = Delta(*delta[:-1], writer.oid)
            workspace.stage_nodes()
        else:
            undo_to(workspace, self._before_applying)
        self._before_applying = new_mark(workspace)
        workspace.cache.epoch += 1  # an iterator on another thread must not go on in these nodes
        if validation.must_replay:
            advance(workspace.cache, self._storage.snapshot(validation.since))
            validation.must_replay = False
        for writer in self._writers:
            if not writer.is_new:
                try:
                    delta = writer.apply()
                except BadKeyError as error:
                    raise validation.failed_replay(writer, error) from None
                public = None if writer.title else writer.oid
                self._deltas[writer.head_oid] = Delta(*delta[:-1], public)
        workspace.stage_nodes()
