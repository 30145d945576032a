"""Transaction and Savepoint, as programs see them."""

import inspect
from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from types import TracebackType
from typing import Any, ParamSpec, TypeVar, overload
from weakref import ref

from objdb.collections.map import Map
from objdb.engine import Engine
from objdb.errors import Error, InactiveTransactionError, MissingObjectError
from objdb.objects.actors import current_actor
from objdb.objects.native import Base
from objdb.storage.values import ROOT, CommitId, Oid
from objdb.work import NOT_AWAITED, Work

P = TypeVar("P", bound=Base)
A = ParamSpec("A")

# The blocks that are running, as (actor, transaction, outer blocks). The actor is there because
# a child task inherits the context, and the context because a pool's thread serves many requests.
# The reference is weak, so that a block that was never left does not keep its transaction open.
_Block = tuple[object, "ref[Transaction]", Any]
_blocks: ContextVar[_Block | None] = ContextVar("objdb.blocks", default=None)


class Transaction:
    """One snapshot of the database, and the changes made to it. Get one from a Database."""

    __module__ = "objdb"
    __slots__ = ("__weakref__", "_savepoints", "_work")

    def __init__(self, work: Work) -> None:
        self._work = work
        self._savepoints: list[object] | None = None

    @property
    def root(self) -> Map[Any, Any]:
        """Whatever can be reached from here is stored."""
        return self._work.use().root()  # type: ignore[return-value]

    @property
    def id(self) -> CommitId | None:
        """The commit that it made, if any; for a snapshot, the commit that it reads."""
        return self._work.id

    @property
    def read_set(self) -> frozenset[Oid]:
        return self._work.read_set()

    @property
    def write_set(self) -> frozenset[Oid]:
        return self._work.write_set()

    @overload
    def get(self, obj_or_oid: P) -> P: ...
    @overload
    def get(self, obj_or_oid: Oid) -> Any: ...
    def get(self, obj_or_oid: Any) -> Any:
        """This transaction's copy of an object from an earlier one."""
        return self._work.use().get(oid_of(obj_or_oid, self._work.engine))

    def savepoint(self) -> "Savepoint":
        """A point that the transaction can roll back to."""
        if self._savepoints is None:
            self._savepoints = []
        return Savepoint(self._work, self._savepoints)

    def after_commit(
        self, function: Callable[A, object], /, *args: A.args, **kwargs: A.kwargs
    ) -> None:
        """Call the function once the transaction has committed, and not if it fails."""
        self._work.use()
        if not self._work.awaited and inspect.iscoroutinefunction(function):
            raise TypeError(NOT_AWAITED)
        self._work.callbacks.append(partial(function, *args, **kwargs))

    def commit(self) -> None:
        """When this returns, the change is durable. When it raises, the transaction has ended."""
        if self._work.managed:
            raise Error("this transaction comes from objdb.join; commit through its manager")
        self._work.commit()

    def abort(self) -> None:
        """Drop every change. Does nothing after the end."""
        self._work.abort()

    def __enter__(self) -> "Transaction":
        work = self._work
        try:
            work.use()
            if not work.read_only:
                enter_block(self)
        except KeyboardInterrupt as interrupt:
            work.abort(interrupt)  # __exit__ will not be called
            raise
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        work = self._work
        try:
            if not work.read_only:
                leave_block(self)
            if work.ended or work.managed:
                return
            if kind is None:
                work.commit()
            else:
                work.abort(error)
        except BaseException as failure:
            work.abort(failure)  # an interrupt may have come before either began
            raise

    async def __aenter__(self) -> "Transaction":
        from objdb import aio

        await aio.begin(self._work)
        return self.__enter__()

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        from objdb import aio

        work = self._work
        try:
            if kind is None and not work.ended and not work.managed:
                await aio.commit(work)
        finally:
            self.__exit__(BaseException, error, trace)

    def __repr__(self) -> str:
        work = self._work
        kind = "snapshot" if work.read_only else "transaction"
        return f"<objdb {kind} on {work.engine.storage.name}, {'ended' if work.ended else 'open'}>"


class Savepoint:
    """As a context manager it rolls back on an exception, and lets that pass on."""

    def __init__(self, work: Work, valid: list[object]) -> None:
        cache = work.use()
        try:
            if cache.turn.writable:
                cache.stage()
        except BaseException as error:
            if not isinstance(error, Error):  # a value that we refused can still be mended
                work.spoil(error)
            raise
        self._work = work
        self._mark = cache.changes.mark()
        self._callbacks = len(work.callbacks)
        self._valid, self._depth, self._token = valid, len(valid), object()
        valid.append(self._token)

    def _is_valid(self) -> bool:
        return self._depth < len(self._valid) and self._valid[self._depth] is self._token

    def rollback(self) -> None:
        """Undo the changes made since. What was read still counts. May be called again."""
        cache = self._work.use()
        if not self._is_valid():
            raise InactiveTransactionError("this savepoint is gone: an earlier one was rolled back")
        try:
            del self._valid[self._depth + 1 :]
            del self._work.callbacks[self._callbacks :]
            cache.roll_back(self._mark)
        except BaseException as error:
            self._work.spoil(error)
            raise

    def __enter__(self) -> "Savepoint":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        if kind is not None and self._work.is_open and self._is_valid():
            self.rollback()


def oid_of(obj_or_oid: object, engine: Engine) -> Oid:
    if isinstance(obj_or_oid, bytes) and len(obj_or_oid) == len(ROOT):
        return obj_or_oid
    if not isinstance(obj_or_oid, Base):
        raise TypeError(f"expected a persistent object or its 8-byte oid, not {obj_or_oid!r:.80}")
    name, storage = type(obj_or_oid).__name__, getattr(obj_or_oid._p_jar, "storage", None)
    if obj_or_oid._p_oid is None:
        raise MissingObjectError(f"this {name} has not been stored")
    if storage is None or storage.identity != engine.storage.identity:
        raise MissingObjectError(f"this {name} belongs to another database")
    oid: Oid = obj_or_oid._p_oid
    return oid


def work_of(transaction: Transaction) -> Work:
    return transaction._work


def _open_in(block: _Block) -> Transaction | None:
    transaction = block[1]()
    return transaction if transaction and transaction._work.is_open else None


def enter_block(transaction: Transaction) -> None:
    outer = _blocks.get()
    while outer and not _open_in(outer):  # it was left in another context
        outer = outer[2]
    _blocks.set((current_actor(), ref(transaction), outer))


def leave_block(transaction: Transaction) -> None:
    block = _blocks.get()
    if block and block[1]() is transaction:
        _blocks.set(block[2])


def enclosing_transaction(engine: Engine) -> Transaction | None:
    """The innermost open block of this database in this thread or task."""
    block = _blocks.get()
    while block:
        transaction = _open_in(block)
        if transaction and transaction._work.engine is engine and block[0] is current_actor():
            return transaction
        block = block[2]
    return None
