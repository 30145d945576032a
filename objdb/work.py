"""One transaction from its beginning to its end. Transaction is the public face of this."""

import logging
import threading
from collections.abc import Callable
from typing import Any, NoReturn

from objdb.commit import Committer
from objdb.engine import Engine, Hold
from objdb.errors import Error, InactiveTransactionError, ReadOnlyError
from objdb.objects.actors import current_actor
from objdb.objects.cache import Cache, Turn
from objdb.objects.readset import ReadSet
from objdb.storage.values import CommitId, Oid

logger = logging.getLogger("objdb")

ISOLATIONS = ("serializable", "snapshot")


def check_options(isolation: str, note: str | None) -> None:
    if isolation not in ISOLATIONS:
        raise ValueError(f"isolation is 'serializable' or 'snapshot', not {isolation!r}")
    if note is not None and not isinstance(note, str):
        raise TypeError(f"a note is a str, not {type(note).__name__}")


class Work:
    cache: Cache | None = None  # None before the beginning and after the end
    turn: Turn | None = None
    hold: Hold | None = None
    id: CommitId | None = None
    ended = False
    conflicted = False
    managed = False  # committed by the `transaction` package, not by the program
    _committer: Committer | None = None
    _reads: ReadSet | None = None
    _written: list[Oid] | tuple[()] = ()

    def __init__(
        self,
        engine: Engine,
        read_only: bool = False,
        serializable: bool = True,
        exclusive: bool = False,
        note: str | None = None,
        at: CommitId | None = None,
    ) -> None:
        self.engine = engine
        self.read_only = read_only
        self.serializable = serializable or read_only
        self.exclusive = exclusive and not read_only
        self.note = note
        self.callbacks: list[Callable[[], Any]] = []
        if not self.exclusive:
            self._begin(at)

    def _begin(self, at: CommitId | None = None) -> None:
        engine = self.engine
        snapshot = engine.storage.snapshot(at)
        writable = not (self.read_only or engine.storage.read_only)
        self.cache, self.turn = engine.pool.lend(snapshot, writable, fresh=at is not None)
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

    def use(self) -> Cache:
        """The cache, for whoever calls; from now on that thread or task may write."""
        if self.exclusive and not self.ended:
            self._use_lock()
        turn, cache = self.turn, self.cache
        if turn is None or turn.over or cache is None:
            self._refuse_use()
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
        hold.thread, hold.actor = threading.get_ident(), current_actor()

    def _refuse_use(self) -> NoReturn:
        why = (
            "has ended"
            if self.ended
            else "ended when its database was closed or the process forked"
        )
        raise InactiveTransactionError(f"this transaction {why}; begin another")

    def read_set(self) -> frozenset[Oid]:
        if self.cache is None:
            return frozenset(self._reads or ())
        self.cache.shelf.collect_reads()
        return frozenset(self._reads or ()).difference(self.cache.changes.new)

    def write_set(self) -> frozenset[Oid]:
        cache = self.cache
        if cache is None:
            return frozenset(self._written)
        cache.find_mutation()
        registered = cache.changes.registered.items()
        return frozenset(
            [*self._writes(cache), *(oid for oid, obj in registered if obj._p_changed)]
        )

    @staticmethod
    def _writes(cache: Cache) -> list[Oid]:
        oids = [oid for oid, (_, shape, _) in cache.changes.staged.items() if not shape.is_node]
        return oids + [oid for oid, ledger in cache.ledgers.items() if ledger.has_writes]

    # A commit is prepare(), then store() if that says so, then finish(); or else fail().

    def commit(self) -> None:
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
        turn, changes = cache.turn, cache.changes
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
        writers = [ledger for ledger in cache.ledgers.values() if ledger.has_writes]
        if not (changes.staged or writers):
            return False
        self._written = self._writes(cache)
        self._committer = Committer(self.engine, cache, writers, self.serializable)
        return True

    def store(self, rehearse: bool = False) -> None:
        """The part that waits. It may run on another thread."""
        assert self._committer and self.turn
        hold = self.get_hold()
        self.engine.refuse_deadlock(hold)
        self.turn.users.add(current_actor())
        self._committer.run(hold, self.note, rehearse)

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
        self._end(cache)

    def _note_commit(self, hold: Hold) -> None:
        if self.id is None:
            self.id = hold.commit_id
            self.engine.commits += 1

    def fail(self, error: BaseException) -> None:
        cache, hold = self.cache, self.hold
        if cache and not isinstance(error, Error):
            cache.reusable = False  # an interrupt may have left it in any state
        if hold and hold.commit_id:
            self._note_commit(hold)
            if cache:
                cache.reusable = False
            self._end(cache)
        elif not self.ended:
            self.conflicted = getattr(error, "winner", None) is not None
            self.abort()

    def abort(self) -> None:
        if self.ended:
            return
        cache = self.cache
        self.callbacks.clear()
        try:
            if self.hold:
                self.engine.unlock(self.hold)
            if cache and self.turn and not self.turn.over:
                cache.abort()
        except BaseException:
            if cache:
                cache.reusable = False
            raise
        finally:
            self._end(cache)

    def _end(self, cache: Cache | None) -> None:
        if self.hold and (self.hold.locked or not self.hold.commit_id):
            self.engine.unlock(self.hold)
        if cache and self.turn and not self.turn.over:
            cache.end()
        self.ended = True
        self.cache = self._committer = None
        if cache:
            self.engine.pool.take_back(cache)

    def run_callbacks(self) -> list[Any]:
        """Returns what they returned. After a failure there are none left."""
        callbacks, self.callbacks = self.callbacks, []
        results = []
        for callback in callbacks:
            try:
                results.append(callback())
            except Exception:
                logger.exception("an after_commit function failed; the commit stands")
        return results


def _was_swallowed(error: BaseException) -> bool:
    """BTrees' set operations clear a failed load's error before any of the program sees it."""
    trace = error.__traceback__
    return trace is None or trace.tb_frame.f_globals["__name__"].startswith("objdb.objects.")
