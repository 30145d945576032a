"""db.watch and db.follow: iterators, for `for` and `async for`, that sleep between their items."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Generic, NoReturn, TypeVar

from objdb.collections.base import Collection
from objdb.errors import ClosedError, InactiveTransactionError, SnapshotTooOldError, StorageError
from objdb.objects.detail import is_ahead
from objdb.objects.native import call_tracker, enter_block, find_stored, leave_block
from objdb.storage import forks, values
from objdb.storage.protocol import Snapshot
from objdb.storage.values import CommitId
from objdb.transactions.handle import Handle
from objdb.transactions.history import Commit, public_commit
from objdb.transactions.results import SEARCH_LIMIT
from objdb.transactions.signatures import Args, Kwargs, is_kind_of_function
from objdb.transactions.sleeping import Wait, Wake, block, suspend
from objdb.transactions.transaction import Transaction
from objdb.transactions.waiting.interests import Era, Interest, interest_of
from objdb.transactions.waiting.waits import sleep_until_changed

T = TypeVar("T")
F = TypeVar("F", bound="Feed[Any]")

_TRANSIENT = StorageError, SnapshotTooOldError, MemoryError


class Feed(Generic[T]):
    """What watch() and follow() return. It ends when it is closed, or its database is."""

    __module__ = "objdb"

    def __init__(self, handle: Handle) -> None:
        self._handle: Handle | None = handle
        self._awaited: list[Interest] = []  # what must change before there is another item
        self._wake: Wake | None = None

    def _poll(self, handle: Handle) -> list[T]:
        """The next item, if there is one. It sets `_awaited` if it cannot give one more at once."""
        raise NotImplementedError

    async def _poll_async(self, handle: Handle) -> list[T]:
        return self._poll(handle)

    def _sleep(self, wake: Wake) -> Wait[None]:
        if self._wake:
            raise RuntimeError(
                "another thread or task is already waiting for this feed's next item"
            )
        try:
            self._wake = wake
            if self._handle and self._awaited:
                yield from sleep_until_changed(
                    self._handle, self._awaited, wake, is_stopped=lambda: not self._handle
                )
            self._awaited = []
        finally:
            self._wake = None

    @contextmanager
    def _ending_at_close(self) -> Iterator[None]:
        forks.notice()
        try:
            yield
        except InactiveTransactionError:
            if self._handle and not self._handle.is_closed:
                raise
        if self._handle and self._handle.is_closed:
            self.close()

    def __iter__(self: F) -> F:
        return self

    def __next__(self) -> T:
        while self._handle:
            with self._ending_at_close():
                if self._awaited:
                    block(self._sleep)
                elif (handle := self._open()) and (items := self._poll(handle)):
                    return items[0]
        raise StopIteration

    def __aiter__(self: F) -> F:
        return self

    async def __anext__(self) -> T:
        import asyncio

        while self._handle:
            await asyncio.sleep(0)  # or a busy writer would keep the loop from its other tasks
            with self._ending_at_close():
                if self._awaited:
                    await suspend(self._sleep)
                if (handle := self._open()) and (items := await self._poll_async(handle)):
                    return items[0]
        raise StopAsyncIteration

    def _open(self) -> Handle | None:
        return None if self._handle is None or self._handle.is_closed else self._handle

    def close(self) -> None:
        """End it, from any thread or task. May be called twice."""
        self._handle, self._awaited = None, []
        if wake := self._wake:
            wake()

    async def aclose(self) -> None:
        self.close()

    def __enter__(self: F) -> F:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> NoReturn:
        raise TypeError("a feed cannot be pickled or copied; make another")


class Watcher(Feed[T]):
    def __init__(
        self, handle: Handle, function: Callable[..., Any], args: Args, kw: Kwargs
    ) -> None:
        if not callable(function):
            raise TypeError(f"watch takes a function of a transaction, not {function!r:.80}")
        if is_kind_of_function(inspect.isgeneratorfunction, function):
            raise TypeError("a generator would read after its snapshot has ended; return a list")
        if handle.is_closed:
            raise ClosedError(f"{handle.storage.name} is closed")
        super().__init__(handle)
        self._function, self._args, self._kwargs = function, args, kw
        self._is_async = is_kind_of_function(inspect.iscoroutinefunction, function)

    def _poll(self, handle: Handle) -> list[T]:
        if self._is_async:
            raise TypeError("watch an `async def` with `async for`")
        with self._snapshot(handle) as tx:
            return self._finish(tx, self._function(tx, *self._args, **self._kwargs))

    async def _poll_async(self, handle: Handle) -> list[T]:
        if not self._is_async:
            return self._poll(handle)
        with self._snapshot(handle) as tx:
            return self._finish(tx, await self._function(tx, *self._args, **self._kwargs))

    @contextmanager
    def _snapshot(self, handle: Handle) -> Iterator[Transaction]:
        tx = Transaction(handle, read_only=True, has_result=True)
        try:
            tx.use().records_keys = True
            enter_block(tx)
            yield tx
        except BaseException as error:
            if tx.is_open and isinstance(error, Exception) and not isinstance(error, _TRANSIENT):
                self._awaited = [interest_of(tx.use())]  # it would fail again until a change
            tx.abort_for(error)
            tx.hand_over()
            raise
        finally:
            leave_block(tx)

    def _finish(self, tx: Transaction, result: T) -> list[T]:
        workspace = tx.use()
        # A returned object counts as read, since that is what the consumer is going to do.
        for obj in find_stored(result, workspace.cache, SEARCH_LIMIT)[0]:
            workspace.reads.add(obj._p_oid)
            if issubclass(type(obj), Collection):
                workspace.reads.add(call_tracker(obj, "head_oid_of"))
        awaited = interest_of(workspace)
        tx.run_commit()
        item = tx.hand_over(result, (self._function, self._args, self._kwargs, True))
        self._awaited = [awaited]  # last, or a failure above would lose this result
        return [item]


class Follower(Feed[Commit]):
    def __init__(self, handle: Handle, after: CommitId | None) -> None:
        if after is not None and (not isinstance(after, int) or isinstance(after, bool)):
            raise TypeError(f"`after` is a commit id, not {after!r:.80}")
        super().__init__(handle)
        storage = handle.storage
        newest = storage.snapshot()
        if after is not None and after > newest.id:
            raise ValueError(f"{storage.name} has no commit {after}; its newest is {newest.id}")
        # These keep the commits that it has yet to give, whatever a compaction drops.
        self._pins: tuple[Snapshot, ...] = (newest if after is None else storage.snapshot(after),)
        self._last = self._pins[0].id
        self._batch: Iterator[values.Commit] = iter(())

    def _poll(self, handle: Handle) -> list[Commit]:
        try:
            for _ in range(2):
                for commit in self._batch:
                    public = None if is_ahead(commit) else public_commit(handle, commit)
                    self._last = commit.id
                    if public:
                        return [public]
                newest = handle.storage.snapshot()
                pins = self._pins or (newest,)  # another thread may have closed it
                self._pins = pins[0 if self._last < pins[-1].id else -1], newest
                self._batch = handle.storage.commits_between(self._last, newest.id)
        except BaseException:
            self._batch = iter(())  # so that the next call goes on after the last that was given
            raise
        if self._last >= newest.id:
            self._pins = (newest,)
            self._awaited = [Interest(self._last, None, {}, Era.of(newest))]
        return []

    def close(self) -> None:
        super().close()
        self._pins, self._batch = (), iter(())
