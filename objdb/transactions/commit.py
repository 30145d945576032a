"""The way from a prepared transaction to the storage."""

from objdb.errors import (
    BadKeyError,
    ConflictError,
    Error,
    InactiveTransactionError,
    MissingObjectError,
    SnapshotTooOldError,
)
from objdb.objects.participant import Participant
from objdb.objects.workspace import Mark, Workspace
from objdb.storage.values import Proposal, Record
from objdb.transactions.commit_lock import CommitLock, refuse_thread_deadlock
from objdb.transactions.handle import Handle
from objdb.transactions.validation import Validation, encode_deltas

# After this many tries that collided only inside collections, the next one takes the lock.
OPTIMISTIC_TRIES = 2


class Committer:
    __slots__ = (
        *("_before_applying", "_counters", "_detail", "_storage", "_validation"),
        *("_workspace", "_writers", "_records"),
    )

    def __init__(
        self, handle: Handle, workspace: Workspace, writers: list[Participant], serializable: bool
    ) -> None:
        self._storage = handle.storage
        self._counters = handle.counters
        self._workspace = workspace
        self._writers = writers
        self._validation = Validation(workspace, writers, serializable)
        self._records: list[Record] = []
        self._detail = b""
        self._before_applying: Mark | None = None

    def run(self, lock: CommitLock, note: str | None, vote_only: bool) -> None:
        """Commit, or raise. It waits, and may run on another thread than the transaction did."""
        workspace = self._workspace
        try:
            # Before enter(): either close() sees a commit under way, or enter() sees it closed.
            lock.is_storing = True
            if not workspace.enter():
                raise InactiveTransactionError(
                    "this transaction ended when its database was closed or the process forked"
                )
            if not lock.is_held:
                refuse_thread_deadlock(self._storage)
            try:
                self._validate_and_append(lock, note, vote_only)
            except (ConflictError, SnapshotTooOldError, MissingObjectError) as error:
                raise self._lose(lock, error) from error.__cause__
        finally:
            lock.is_storing = False
            workspace.users.clear()  # no thread or task may write any more
            if lock.is_held and not vote_only:
                lock.release()  # here, or it would stay taken until a task resumes

    def _validate_and_append(self, lock: CommitLock, note: str | None, vote_only: bool) -> None:
        storage, validation = self._storage, self._validation
        for tries in range(OPTIMISTIC_TRIES + 1):
            if storage.appended() > validation.since:  # spares most commits the call
                self._prevalidate(lock)
            if not self._records:
                self._build_records()
            if vote_only or tries == OPTIMISTIC_TRIES:
                lock.acquire()
                self._prevalidate(lock)
            if validation.must_replay:
                self._build_records()
            proposal = Proposal(
                validation.since, validation.packed_reads, self._records, note, self._detail
            )
            if storage.commit(lock, proposal, vote_only):
                return
        # We validated under the lock, so a refusal means that a write set that we need is gone.
        raise SnapshotTooOldError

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
            conflict = ConflictError(
                "this transaction outlived the write sets that it must be validated against; "
                "nothing was stored. Run it again, or give it exclusive=True"
            )
        self._counters.conflicts += 1
        lock.release()
        conflict.winner = conflict.winner or self._storage.appended()
        # Wait until the winner is visible, or the retry would read the same stale snapshot.
        self._storage.wait_visible(max(conflict.winner, self._validation.since))
        return conflict

    def _build_records(self) -> None:
        if self._writers:
            self._workspace.cache.run_busy(self._apply_writes)
        self._records = self._workspace.records(Record)

    def _apply_writes(self) -> None:
        """Make the participants' buffered writes in their newest nodes. The transaction need not
        run again: all else that it read is known to be the same there."""
        workspace, validation = self._workspace, self._validation
        if self._before_applying is None:
            # Once only, however large they are: no other commit can have touched the new ones.
            for writer in self._writers:
                if writer.is_new:
                    writer.apply()
            workspace.stage_nodes()
        else:
            workspace.undo_to(self._before_applying)
        self._before_applying = workspace.mark()
        workspace.cache.epoch += 1  # an iterator on another thread must not go on in these nodes
        if validation.must_replay:
            workspace.cache.advance(self._storage.snapshot(validation.since))
            validation.must_replay = False
        deltas = {}
        for writer in self._writers:
            if not writer.is_new:
                try:
                    deltas[writer.head_oid] = writer.apply()
                except BadKeyError as error:
                    raise validation.failed_replay(writer, error) from None
        workspace.stage_nodes()
        self._detail = encode_deltas(deltas, workspace.cache.codec)
