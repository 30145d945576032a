"""One transaction from its beginning to its end, and its blocking commit.

asynchronous.py and two_phase.py drive the same steps in their own ways.
"""

import warnings
from collections.abc import Callable
from enum import Enum, auto
from functools import partial
from types import TracebackType
from typing import TYPE_CHECKING, Any, NoReturn, ParamSpec, TypeVar, overload

from objdb.collections.catalogue import summarize
from objdb.collections.ids import keep_id, take_id
from objdb.collections.map import Map
from objdb.collections.selection import Selection
from objdb.errors import ConflictError, Error, InactiveTransactionError, ReadOnlyError
from objdb.objects import spilling
from objdb.objects.identity import oid_of
from objdb.objects.native import Base, TransactionBase, leave_block
from objdb.storage import forks
from objdb.storage.deferred import inspect
from objdb.storage.values import CommitId, Oid, split_oids
from objdb.transactions.callbacks import NOT_AWAITED, Callback, run_callbacks
from objdb.transactions.commit import Committer, commit_at_once
from objdb.transactions.commit_lock import CommitLock
from objdb.transactions.handle import Handle
from objdb.transactions.results import hand_over
from objdb.transactions.savepoints import Savepoint
from objdb.transactions.states import (
    ABORTED,
    ACTIVE,
    COMMITTED,
    CONFLICTED,
    LOCKING,
    NEW,
    PREPARED,
    STORING,
    State,
)
from objdb.transactions.waiting.interests import Interest, interest_of
from objdb.transactions.waiting.waits import WaitRequest, check_seconds

if TYPE_CHECKING:
    from objdb.transactions.locking.locks import Locks

K = TypeVar("K")
V = TypeVar("V")
P = TypeVar("P", bound=Base)
A = ParamSpec("A")

NO_KEY: Any = object()


class Driver(Enum):
    """Who commits a transaction, unless that is a blocking call of the program's."""

    ASYNCIO = auto()
    TWO_PHASE = auto()
    MIGRATION = auto()


ASYNCIO, TWO_PHASE, MIGRATION = Driver


def check_options(isolation: str, note: str | None) -> None:
    if isolation != "serializable" and isolation != "snapshot":
        raise ValueError(f"isolation is 'serializable' or 'snapshot', not {isolation!r}")
    if note is not None and not isinstance(note, str):
        raise TypeError(f"a note is a str, not {type(note).__name__}")


class Transaction(TransactionBase):
    """One snapshot of the database, and the changes made to it. Get one from a Database."""

    __module__ = "objdb"
    __slots__ = (
        *("__weakref__", "_attempt", "callbacks", "driver", "interruption", "is_decorated"),
        "scanned",
    )

    if TYPE_CHECKING:

        @property
        def root(self) -> Map[Any, Any]: ...

    state: State
    handle: Handle
    # These begin as None.
    driver: Driver | None
    commit_lock: CommitLock | None
    committer: Committer | None  # once it is prepared, if it stores anything the long way
    callbacks: list[Callback] | None
    _attempt: int | None
    is_decorated: bool | None
    locks: "Locks | None"
    # What `lock` or `wait` has raised to end this attempt, in case the function swallows it.
    interruption: BaseException | None
    # What its claims read without validation.
    scanned: list[Interest] | None

    # The C code calls these at the beginning.
    _notice_fork, _summarize = staticmethod(forks.notice), staticmethod(summarize)

    # What programs call

    @property
    def id(self) -> CommitId | None:
        """The commit that it made, if any; for a snapshot, the commit that it reads."""
        return self._id

    @property
    def attempt(self) -> int:
        """1, 2, and so on under the decorator; 1 elsewhere."""
        return self._attempt or 1

    def set_attempt(self, number: int) -> None:
        self._attempt = number

    @property
    def note(self) -> str | None:
        """What is stored with the commit. It can be assigned until then."""
        return self.commit_note

    @note.setter
    def note(self, note: str | None) -> None:
        check_options("serializable", note)
        if not self.use().writable:
            raise ReadOnlyError("a read-only transaction makes no commit, so it can have no note")
        self.commit_note = note

    @property
    def read_set(self) -> frozenset[Oid]:
        if self._workspace and self.is_open:
            self._workspace.collect_reads()
        return frozenset(split_oids(self._reads.joined()) if self._reads else ())

    @property
    def write_set(self) -> frozenset[Oid]:
        if self._workspace and self.is_open and self.state is ACTIVE:
            return frozenset(self._workspace.pending_writes())
        return frozenset(self._written or ())

    @overload
    def get(self, obj_or_oid: P) -> P: ...
    @overload
    def get(self, obj_or_oid: Oid | str) -> Any: ...
    def get(self, obj_or_oid: Any) -> Any:
        """This transaction's copy of an object from an earlier one."""
        cache = self.use().cache
        return cache.get(oid_of(obj_or_oid, cache.storage))

    def new_id(self) -> int:
        """A number that is unique in the database and roughly growing. It never conflicts."""
        number = take_id(self.use())
        self._highest_id = max(number, self._highest_id or 0)
        return number

    def lock(self, obj: object, key: Any = NO_KEY, /, *, shared: bool = False) -> None:
        """Wait until no other transaction holds the object, or that key of it, and keep it to the
        end. The transaction then sees the newest version."""
        from objdb.transactions.locking import blocking

        if steps := blocking.steps_for(self, obj, key, shared):
            blocking.lock(self, steps)

    async def alock(self, obj: object, key: Any = NO_KEY, /, *, shared: bool = False) -> None:
        """The same as `lock`, for a task."""
        from objdb.transactions import asynchronous
        from objdb.transactions.locking import blocking

        if steps := blocking.steps_for(self, obj, key, shared):
            await asynchronous.lock(self, steps)

    def claim(self, selection: Selection[K, V]) -> tuple[K, V] | None:
        """Lock the first entry that no one holds, and return its key and value. It never waits."""
        from objdb.transactions.locking import blocking

        return blocking.claim(self, selection)

    def wait(self, timeout: float | None = None, *, recheck: float | None = None) -> NoReturn:
        """Give up this attempt, and run the function again once what it has read has changed."""
        workspace = self.use()
        check_seconds(timeout=timeout, recheck=recheck)
        if not self.is_decorated:
            raise RuntimeError(
                "tx.wait() runs a function again, so it works only under @db.transactional, and "
                "not in a `with` block or a call that has joined one"
            )
        reads = [interest_of(workspace), *(self.scanned or ())] if workspace.records_keys else None
        passed = [] if self.locks is None else [*self.locks.passed.values()]
        self.interruption = WaitRequest(reads, passed, timeout, recheck)
        raise self.interruption

    def undo(self, commit_id: CommitId) -> None:
        """Take back what that commit changed, as part of this transaction."""
        from objdb.transactions.undo import undo

        undo(self, commit_id)

    def savepoint(self) -> Savepoint:
        """A point that the transaction can roll back to."""
        if self.callbacks is None:
            self.callbacks = []
        return Savepoint(self, self.callbacks)

    def after_commit(
        self, function: Callable[A, object], /, *args: A.args, **kwargs: A.kwargs
    ) -> None:
        """Call the function once the transaction has committed, and not if it fails."""
        self.use()
        if self.driver is not ASYNCIO and inspect.iscoroutinefunction(function):
            raise TypeError(NOT_AWAITED)
        if self.callbacks is None:
            self.callbacks = []
        self.callbacks.append(partial(function, *args, **kwargs))

    def commit(self) -> None:
        """When this returns, the change is durable. When it raises, the transaction has ended."""
        if self.driver is TWO_PHASE:
            raise Error("this transaction comes from objdb.join; commit through its manager")
        if self.driver is MIGRATION:
            raise RuntimeError("a migration commits as a whole when it returns; split it in two")
        try:
            self.run_commit()
        finally:
            if self.callbacks:
                self.run_callbacks()

    def abort(self) -> None:
        """Drop every change. Does nothing after the end."""
        self.abort_for(None)

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        try:
            if not self.read_only:
                leave_block(self)
            if self.state >= COMMITTED or self.driver is TWO_PHASE:
                return
            if kind is None:
                self.commit()
            else:
                self.abort_for(error)
        except BaseException as failure:
            self.abort_for(failure)  # an interrupt may have come before either began
            raise

    async def __aenter__(self) -> "Transaction":
        from objdb.transactions import asynchronous

        await asynchronous.begin(self)
        return self.__enter__()

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        from objdb.transactions import asynchronous

        try:
            if kind is None and self.state < COMMITTED and self.driver is not TWO_PHASE:
                try:
                    await asynchronous.commit(self)
                finally:
                    await asynchronous.run_callbacks(self)
        finally:
            self.__exit__(BaseException, error, trace)

    def __repr__(self) -> str:
        kind = "snapshot" if self.read_only else "transaction"
        state = "ended" if self.state >= COMMITTED else "open"
        return f"<objdb {kind} on {self.handle.storage.name}, {state}>"

    # What drivers call. A commit is prepare(), store() if there is a committer, and finish().

    @property
    def has_lost(self) -> bool:
        return self.state is CONFLICTED

    def _use_lock(self) -> None:
        lock = self.get_commit_lock()
        if self.state is NEW:
            try:
                from objdb.transactions.locking import blocking

                forks.notice()
                blocking.lock_database(self)
                lock.acquire()
                self.take_snapshot(None)
            except BaseException:
                self.abort()
                raise
        lock.assign_to_caller()

    def class_name(self, oid: Oid) -> str:
        """For a message."""
        return self._workspace.cache.class_name(oid) if self._workspace else "object"

    def get_commit_lock(self) -> CommitLock:
        if self.commit_lock is None:
            self.commit_lock = CommitLock(self.handle.storage)
        return self.commit_lock

    def refuse_use(self) -> NoReturn:
        if self.state >= COMMITTED:
            why = "has ended; begin another"
        elif self.state is LOCKING:
            why = "is still waiting for the commit lock in another task"
        elif not self.is_open:
            why = "ended when its database was closed or the process forked; begin another"
        else:
            why = "is being committed, and can no longer be used"
        raise InactiveTransactionError(f"this transaction {why}")

    def run_commit(self) -> None:
        """The blocking commit, without its callbacks."""
        if self.state is STORING or self.state is LOCKING:
            self.refuse_use()
        try:
            if not self.stage_if_simple():
                self._stage()
            if self._writers is not None and not commit_at_once(self):
                self._make_committer()
                self.store()
            self.finish()
        except BaseException as error:
            self.fail(error)
            raise

    def prepare(self) -> None:
        """Find and pickle what has changed."""
        if not self.stage_if_simple():
            self._stage()
        if self._writers is not None:
            self._make_committer()

    def _stage(self) -> None:
        workspace = self.use()
        if workspace.writable:
            workspace.prepare()
            self._written, writers = workspace.write_set()
            has_kept_id = self._highest_id and keep_id(workspace, self._highest_id)
            if workspace.spill is not None:
                spilling.spill_the_rest(workspace)
                self._written, writers = workspace.spill.write_set(), []
            if has_kept_id or self._written:
                self._writers = writers
        else:
            if workspace.failure:
                workspace.raise_unseen_failure(always=not self.read_only)
            if changed := workspace.find_mutation():
                raise ReadOnlyError(
                    f"{changed} was changed in a read-only transaction; the change was dropped"
                )
        if not self.step(PREPARED):
            self.refuse_use()

    def _make_committer(self) -> None:
        if self.state is not PREPARED or self._workspace is None or self._writers is None:
            self.refuse_use()  # another thread has ended it
        self.committer = Committer(self.handle, self._workspace, self._writers, self.serializable)
        if self.locks is not None and self.locks.has_asked:
            self.committer.owner = self.locks.id

    def store(self, vote_only: bool = False) -> None:
        """Validate and append. To vote is to stop short of appending, and keep the lock."""
        committer = self.committer
        assert committer
        lock = self.get_commit_lock()
        try:
            if not self.step(STORING):
                self.refuse_use()
            committer.run(lock, self.commit_note, vote_only)
            while committer.blocked_by:
                from objdb.transactions.locking import blocking

                blocking.wait_to_write(self, committer)
                committer.run(lock, self.commit_note, vote_only)
        finally:
            self.step(PREPARED)  # out of STORING, so that finish() or fail() may end it

    def fail(self, error: BaseException) -> None:
        """End it after an error in one of the steps of its commit."""
        if self._workspace and not isinstance(error, Error):
            self._workspace.discard_cache()  # an interrupt may have left it in any state
        if self.state < COMMITTED:
            self._end_early(CONFLICTED if isinstance(error, ConflictError) else ABORTED)

    def abort_for(self, cause: BaseException | None) -> None:
        """End it, storing nothing more: a commit that the storage has acknowledged stands."""
        if self._workspace and isinstance(cause, KeyboardInterrupt | SystemExit):
            self._workspace.discard_cache()  # a signal may have come in the midst of a load
        if self.state < COMMITTED:
            self._end_early(ABORTED)
        elif self.needs_finalizing:  # an interrupt has cut its cleaning short
            self._clean_up()

    def _end_early(self, outcome: State) -> None:
        if self.state is PREPARED and self._workspace and self._writers is not None:
            self._note_commit()
            if self._id is not None:
                self._workspace.discard_cache()
                outcome = COMMITTED
        if not self.step(outcome):
            self.refuse_use()  # only whoever began its commit may see that through
        self._clean_up()

    def _release(self) -> None:
        """The part of `_clean_up` that most transactions do not need. It is safe to repeat."""
        lock = self.commit_lock
        # A storage that was interrupted may have the lock without our knowing.
        if lock is not None and (lock.is_held or not lock.commit_id):
            forks.notice()
            lock.release()
        if self.locks is not None:
            self.locks.release()
        if self.committer is not None and self.committer.bulk:
            self.committer.bulk.end(self.state is COMMITTED)

    def hand_over(self, result: Any = None, call: object = None) -> Any:
        """After the end: the result, with its stored objects made safe to keep."""
        if result is not None and self._workspace is not None and not self.needs_finalizing:
            result = hand_over(result, call, self._workspace, self.handle.pool)
        self.give_back_cache()
        return result

    def take_callbacks(self) -> list[Callback]:
        """Each is handed out once, and only after a commit."""
        if self.state is not COMMITTED or not self.callbacks:
            return []
        callbacks, self.callbacks = self.callbacks, None
        return callbacks

    def run_callbacks(self) -> None:
        if self.callbacks:
            run_callbacks(self.take_callbacks())

    def _finalize(self) -> None:
        was_open = self.is_open
        if self._workspace:
            self._workspace.discard_cache()  # the collector may be on any thread
        self.abort()
        if was_open:
            message = "an objdb transaction was dropped without commit() or abort(): aborted"
            warnings.warn(message, ResourceWarning, stacklevel=2)
