"""One transaction from its beginning to its end. Transaction is the public face of this."""

import logging
import warnings
from collections.abc import Callable, Iterable
from types import CoroutineType
from typing import Any, NoReturn

from objdb.collections.ledger import Ledger
from objdb.commit import Committer
from objdb.engine import Engine, Hold
from objdb.errors import ConflictError, Error, InactiveTransactionError, ReadOnlyError
from objdb.objects.actors import current_actor
from objdb.objects.cache import Cache, Turn
from objdb.objects.native import Base
from objdb.objects.readset import ReadSet
from objdb.storage import forks
from objdb.storage.values import CommitId, Oid

logger = logging.getLogger("objdb")

ISOLATIONS = ("serializable", "snapshot")
RESULT_DEPTH = 3  # containers that are searched for persistent objects, one inside another
NOT_AWAITED = (
    "after_commit can await a coroutine only when `async with db.transaction()` or a decorated "
    "`async def` makes the commit"
)


def check_options(isolation: str, note: str | None) -> None:
    if isolation not in ISOLATIONS:
        raise ValueError(f"isolation is 'serializable' or 'snapshot', not {isolation!r}")
    if note is not None and not isinstance(note, str):
        raise TypeError(f"a note is a str, not {type(note).__name__}")


class Work:
    def __init__(
        self,
        engine: Engine,
        read_only: bool = False,
        serializable: bool = True,
        exclusive: bool = False,
        note: str | None = None,
        at: CommitId | None = None,
    ) -> None:
        forks.notice()
        self.engine = engine
        self.read_only = read_only
        self.serializable = serializable or read_only
        self.exclusive = exclusive and not read_only
        self.note = note
        self.callbacks: list[Callable[[], Any]] = []
        self.cache: Cache | None = None  # None before the beginning and after the end
        self.turn: Turn | None = None
        self.hold: Hold | None = None
        self.id: CommitId | None = None
        self.conflicted = False
        self.managed = False  # committed by the `transaction` package, not by the program
        self.awaited = False  # entered with `async with`, or by a decorated `async def`
        self.sealed = False  # its commit is under way while other code runs, which must keep off
        self.away = False  # another thread is working for it, while its task waits
        self._committer: Committer | None = None
        self._reads: ReadSet | None = None
        self._written: list[Oid] | tuple[()] = ()
        self.ended = False  # last, so that __del__ can tell if an interrupt came before
        if not self.exclusive:
            self._begin(at)

    def _begin(self, at: CommitId | None = None) -> None:
        engine = self.engine
        snapshot = engine.storage.snapshot(at)
        writable = not (self.read_only or engine.storage.read_only)
        self.cache, self.turn = engine.pool.lend(snapshot, writable, fresh=at is not None)
        if writable:
            self.turn.users.add(current_actor())
        self._reads = self.cache.shelf.reads
        if at is not None:
            self.cache.reusable = False
        if self.read_only:
            self.id = snapshot.id

    def get_hold(self) -> Hold:
        if self.hold is None:
            self.hold = Hold()
        return self.hold

    @property
    def is_open(self) -> bool:
        return not (self.turn is None or self.turn.over or self.ended)

    def use(self) -> Cache:
        """The cache, for whoever calls; from now on that thread or task may write."""
        forks.notice()
        if self.exclusive and not (self.ended or self.away):
            self._use_lock()
        turn, cache = self.turn, self.cache
        if turn is None or turn.over or cache is None or self.sealed:
            self._refuse_use()
        if turn.writable:
            turn.users.add(current_actor())
        return cache

    def _use_lock(self) -> None:
        hold = self.get_hold()
        if self.turn is None:
            try:
                self.engine.lock(hold)
                self._begin()
            except BaseException:
                self.abort()
                raise
        hold.claim()

    def _refuse_use(self) -> NoReturn:
        if self.ended:
            why = "has ended; begin another"
        elif self.turn is None:
            why = "is still waiting for the commit lock in another task"
        elif self.turn.over:
            why = "ended when its database was closed or the process forked; begin another"
        else:
            why = "is being committed, and can no longer be used"
        raise InactiveTransactionError(f"this transaction {why}")

    def refuse_if_busy(self) -> None:
        """Before ending it: only whoever began its commit may see that through."""
        if self.away or (self.hold and self.hold.storing):
            self._refuse_use()

    def seal(self) -> None:
        """A change made from here on would miss the commit, yet stay in the cache."""
        assert self.turn
        self.sealed = True
        self.turn.users.clear()

    def spoil(self, error: BaseException) -> None:
        """A savepoint was left half done, and that must never be committed."""
        self._discard_cache()
        if self.turn:
            self.turn.failure = InactiveTransactionError(
                f"this transaction cannot commit, since a savepoint failed with {error!r}"
            )

    def hand_out(self, result: object) -> None:
        """A web framework reads a result on another thread, while this one has moved on. If that
        loaded objects into the next transaction's cache, it could lose that one's writes."""
        if _holds_persistent([result], RESULT_DEPTH):
            self._discard_cache()

    def read_set(self) -> frozenset[Oid]:
        if self.cache is None or self.sealed:
            return frozenset(self._reads or ())
        self.cache.shelf.collect_reads()
        return frozenset(self._reads or ()).difference(self.cache.changes.new)

    def write_set(self) -> frozenset[Oid]:
        cache = self.cache
        if cache is None or self.sealed or not self.is_open:
            return frozenset(self._written)
        cache.find_mutation()
        registered = cache.changes.registered.items()
        changed = [oid for oid, obj in registered if obj._p_changed]
        return frozenset(_write_set(cache, _writers_in(cache)) + changed)

    # A commit is prepare(), then store() if that says so, then finish(); or else fail().

    def commit(self) -> None:
        if self.hold:
            self.refuse_if_busy()
        try:
            if self.prepare():
                self.store()
            self.finish()
        except BaseException as error:
            self.fail(error)
            raise
        finally:
            if self.callbacks:
                self.run_callbacks()

    def prepare(self) -> bool:
        """Serialize, with no lock held. Returns whether there is anything to store."""
        cache = self.use()
        turn = self.turn
        assert turn
        if turn.failure and (not self.read_only or _was_swallowed(turn.failure)):
            raise turn.failure
        if not turn.writable:
            if (changed := cache.find_mutation()) is not None:
                raise ReadOnlyError(
                    f"a plain value inside a {type(changed).__name__} was changed in a "
                    "read-only transaction; the change was dropped"
                )
            return False
        cache.stage()
        if turn.failure:
            raise turn.failure
        writers = _writers_in(cache)
        if cache.changes.staged or writers:
            self._written = _write_set(cache, writers)
            self._committer = Committer(self.engine, cache, writers, self.serializable)
        if turn.over:  # close(), on another thread, has emptied the cache under us
            self._refuse_use()
        return self._committer is not None

    def store(self, rehearse: bool = False) -> None:
        """The part that waits. It may run on another thread."""
        turn, hold = self.turn, self.get_hold()
        assert self._committer and turn
        try:
            hold.storing = True  # first: either close() sees this, or we see what it did
            if turn.over:
                self._refuse_use()
            self.engine.refuse_deadlock(hold)
            turn.users.add(current_actor())
            self._committer.run(hold, self.note, rehearse)
        finally:
            hold.storing = False
            if hold.locked and not rehearse:
                self.engine.unlock(hold)  # here, or it would stay taken until a task resumes

    def finish(self) -> None:
        cache, hold = self.cache, self.hold
        assert cache
        if hold and hold.commit_id:
            if cache.changes.new:
                cache.shelf.reads.oids.difference_update(cache.changes.new)
            cache.committed(hold.commit_id, hold.parent)
            self._note_commit(hold)
        elif cache.changes.undo is not None or cache.changes.relied_on:
            cache.changes.clear()
        self._end()

    def _note_commit(self, hold: Hold) -> None:
        if self.id is None:
            self.id = hold.commit_id
            self.engine.commits += 1

    def fail(self, error: BaseException) -> None:
        if not isinstance(error, Error):
            self._discard_cache()  # an interrupt may have left it in any state
        if not self.ended:
            self.conflicted = isinstance(error, ConflictError)
            self.abort()

    def abort(self, cause: object = None) -> None:
        """End it, storing nothing more: a commit that the storage has acknowledged stands."""
        if self.ended:
            return
        forks.notice()
        self.refuse_if_busy()
        cache, hold = self.cache, self.hold
        try:
            if hold and hold.commit_id:
                self._discard_cache()
                self._note_commit(hold)
                return
            self.callbacks = []
            if isinstance(cause, KeyboardInterrupt | SystemExit):
                self._discard_cache()  # raised by a signal, perhaps in the midst of a load
            if hold:
                self.engine.unlock(hold)
            if cache and self.is_open:
                cache.abort()
        except BaseException:
            self._discard_cache()
            raise
        finally:
            self._end()

    def _discard_cache(self) -> None:
        if self.cache:
            self.cache.reusable = False

    def _end(self) -> None:
        cache, hold = self.cache, self.hold
        try:
            if hold and hold.locked:
                self.engine.unlock(hold)
            if cache and self.turn and not self.turn.over:
                cache.end()
        except BaseException:
            if cache:
                cache.reusable = False
                cache.interrupt()
            raise
        finally:
            self.ended = True
            self.cache = self._committer = None
            if cache:
                self.engine.pool.take_back(cache)

    def take_callbacks(self) -> list[Callable[[], Any]]:
        """Each is handed out once, and only after a commit: an abort has dropped them."""
        if not self.ended:
            return []
        callbacks, self.callbacks = self.callbacks, []
        return callbacks

    def run_callbacks(self) -> None:
        for callback in self.take_callbacks():
            try:
                if isinstance(result := callback(), CoroutineType):
                    result.close()
                    raise TypeError(NOT_AWAITED)
            except Exception:
                log_callback_failure()

    def __del__(self) -> None:
        if not getattr(self, "ended", True) and (self.turn or self.hold):
            was_open = self.is_open
            self._discard_cache()  # the collector may be on any thread
            self.abort()
            if was_open:
                message = "an objdb transaction was dropped without commit() or abort(): aborted"
                warnings.warn(message, ResourceWarning, stacklevel=2, source=self)


def _holds_persistent(values: Iterable[object], depth: int) -> bool:
    for value in values:
        kind = type(value)  # isinstance would ask for __class__, which may run the value's code
        if issubclass(kind, Base):
            return True
        if depth and issubclass(kind, (dict, list, tuple, set, frozenset)):
            inside: Any = value.values() if isinstance(value, dict) else value
            if _holds_persistent(inside, depth - 1):
                return True
    return False


def _writers_in(cache: Cache) -> list[Ledger]:
    return [ledger for ledger in cache.ledgers.values() if ledger.has_writes]


def _write_set(cache: Cache, writers: list[Ledger]) -> list[Oid]:
    """As programs know it: a collection stands for its nodes."""
    oids = [oid for oid, staged in cache.changes.staged.items() if not staged[1].is_node]
    for ledger in writers:
        oids.append(ledger.oid)
    return oids


def log_callback_failure() -> None:
    logger.exception("an after_commit function failed; the commit stands")


def _was_swallowed(error: BaseException) -> bool:
    """BTrees' set operations clear a failed load's error before any of the program sees it."""
    trace = error.__traceback__
    return trace is None or trace.tb_frame.f_globals["__name__"].startswith("objdb.objects.")
