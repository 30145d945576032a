"""The asyncio driver, which moves the waits off the event loop. Imported once a task needs it."""

import asyncio
import inspect
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing, suppress
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from objdb.errors import CommitUnknownError, Error, LocksUnavailableError, LockTimeoutError
from objdb.storage import forks
from objdb.storage.deferred import logger
from objdb.transactions.callbacks import log_callback_failure
from objdb.transactions.commit_lock import CommitLock, awaiting_lock, refuse_task_deadlock
from objdb.transactions.handle import Handle
from objdb.transactions.sleeping import Wait, Wake, suspend
from objdb.transactions.states import LOCKING, NEW, PREPARED, STORING, State
from objdb.transactions.transaction import ASYNCIO, Transaction

if TYPE_CHECKING:
    from objdb.transactions.locking.resources import Step

T = TypeVar("T")

THREADS = 32  # as many commits can share one flush


class _WaitingThreads:
    """The threads that wait in place of one database's tasks. They end when this is dropped.

    Whoever holds a lock must never queue behind those who wait for it. So each database has
    threads of its own, and keeps some for the holder of its lock.
    """

    def __init__(self) -> None:
        self._for_holders = ThreadPoolExecutor(THREADS, thread_name_prefix="objdb-holder")
        self._for_others = ThreadPoolExecutor(THREADS, thread_name_prefix="objdb-waiter")
        self.for_requests = ThreadPoolExecutor(THREADS, thread_name_prefix="objdb-request")
        self.has_oids = False
        self._last_timeout = 0.0, ""  # when that wait began, and its message

    def submit(self, lock: CommitLock, function: Callable[[], Any]) -> Future[Any]:
        if lock.is_held:
            return self._for_holders.submit(function)
        return self._for_others.submit(self._run_unless_late, lock, function, time.monotonic())

    def _run_unless_late(
        self, lock: CommitLock, function: Callable[[], object], queued: float
    ) -> object:
        """Time in the queue counts, or a thousand tasks would wait out thirty timeouts in turn."""
        began, message = self._last_timeout
        if queued < began:
            raise LockTimeoutError(message)
        began = time.monotonic()
        try:
            return function()
        except LockTimeoutError as error:
            if not lock.cancelled:
                self._last_timeout = began, str(error)
            raise


def _threads_of(handle: Handle) -> _WaitingThreads:
    forks.notice()
    threads = handle.waiting_threads
    if not isinstance(threads, _WaitingThreads):
        threads = handle.waiting_threads = _WaitingThreads()
    return threads


async def _off_loop(
    transaction: Transaction, function: Callable[[], object], during: State, after: State
) -> None:
    """However this ends, the function is no longer running: the outcome is never open."""
    lock, running = transaction.get_commit_lock(), None
    refuse_task_deadlock(lock)
    lock.unassign()
    try:
        if not transaction.step(during):
            transaction.refuse_use()
        running = _threads_of(transaction.handle).submit(lock, function)
        await _see_through(running, lock)
    finally:
        try:
            if running and not running.done():  # interrupted, or closed along with its loop
                lock.cancelled = True
                if not running.cancel():
                    wait([running])
        finally:
            transaction.step(after)


async def _see_through(running: Future[object], lock: CommitLock) -> None:
    """On cancellation, give up a wait for the lock, but not one for a flush."""
    future = asyncio.wrap_future(running)
    try:
        await asyncio.wait([future])
    except asyncio.CancelledError:
        lock.cancelled = True
        running.cancel()
        while not future.done():
            with suppress(asyncio.CancelledError):
                await asyncio.wait([future])
        if not future.cancelled() and isinstance(future.exception(), CommitUnknownError):
            logger.error("a task was cancelled while it committed: %s", future.exception())
        raise
    future.result()


async def _ask_server(handle: Handle, function: Callable[[], T]) -> T:
    """For a round trip that waits for no lock. However this ends, it is no longer under way."""
    running: Future[Any] = _threads_of(handle).for_requests.submit(function)
    try:
        await _see_through(running, CommitLock(handle.storage))
    finally:
        if not (running.done() or running.cancel()):  # interrupted, or closed along with its loop
            wait([running])
    result: T = running.result()
    return result


def _refuse_if_busy(transaction: Transaction) -> None:
    if transaction.state in (LOCKING, STORING):
        transaction.refuse_use()


async def begin(transaction: Transaction) -> None:
    _refuse_if_busy(transaction)
    if transaction.driver is None:
        transaction.driver = ASYNCIO
    if transaction.state is NEW:
        try:
            if not transaction.exclusive:
                await _begin_remote(transaction)
            else:
                lock = transaction.get_commit_lock()
                with awaiting_lock(lock.storage):
                    refuse_task_deadlock(lock)
                    await _lock_database(transaction)
                    await _off_loop(transaction, lock.acquire_for_task, LOCKING, NEW)
                    if lock.storage.is_remote:
                        await _begin_remote(transaction)
        except BaseException:
            transaction.abort()
            raise
    transaction.use()


async def _begin_remote(transaction: Transaction) -> None:
    handle = transaction.handle
    threads, storage = _threads_of(handle), handle.storage
    transaction.step(LOCKING)
    try:
        if not (threads.has_oids or transaction.read_only or storage.read_only):
            # Or its first new object would ask for some. From then on commits bring more back.
            await asyncio.wrap_future(threads.for_requests.submit(storage.new_oid))
            threads.has_oids = True
        # A cancellation need not wait for this one, which changes nothing.
        snapshot = await asyncio.wrap_future(threads.for_requests.submit(storage.snapshot))
    finally:
        transaction.step(NEW)
    transaction.take_snapshot(snapshot)


async def _acquire(transaction: Transaction, steps: "list[Step]") -> None:
    from objdb.transactions.locking import blocking

    acquiring = blocking.acquiring(transaction, steps, blocks=False)
    if not transaction.handle.storage.is_remote:
        return await suspend(acquiring)
    wakes: list[Wake] = []

    def wake_task() -> None:
        for wake in wakes:
            wake()

    def resume(wake: Wake) -> Wait[None]:
        wakes.append(wake)
        return waiting

    # The first step sends the request. The others only look, and must know which task waits.
    with closing(acquiring(wake_task)) as waiting:
        if await _ask_server(transaction.handle, lambda: next(waiting, None)) is not None:
            await suspend(resume)


async def _release(transaction: Transaction) -> None:
    """Ahead of the transaction's end, which would otherwise make these round trips on the loop."""
    lock, locks = transaction.commit_lock, transaction.locks

    def release() -> None:
        with suppress(Error):  # the end tries again
            if lock and lock.is_held:
                lock.release()
            if locks:
                locks.release()

    if transaction.handle.storage.is_remote and (
        (lock and lock.is_held) or (locks and locks.has_asked)
    ):
        await _ask_server(transaction.handle, release)


async def _lock_database(transaction: Transaction) -> None:
    from objdb.transactions.locking import blocking

    if transaction.handle.storage.read_only:
        return  # taking the commit lock will refuse it
    try:
        transaction.step(LOCKING)
        with suppress(LocksUnavailableError):
            await _acquire(transaction, blocking.WHOLE_DATABASE)
    finally:
        transaction.step(NEW)


async def lock(transaction: Transaction, steps: "list[Step]") -> None:
    from objdb.transactions.locking import blocking

    with blocking.ending_on_conflict(transaction):
        await _acquire(transaction, steps)
        if transaction.exclusive:
            return
        storage = transaction.handle.storage
        refuse_task_deadlock(request := CommitLock(storage))
        running = _threads_of(transaction.handle).submit(request, partial(storage.settled, request))
        await _see_through(running, request)
        blocking.move_to(transaction, running.result())


async def _wait_to_write(transaction: Transaction, steps: "list[Step]") -> None:
    from objdb.transactions.locking import blocking

    assert transaction.committer
    await _acquire(transaction, steps)
    transaction.committer.owner = blocking.locks_of(transaction).id


async def commit(transaction: Transaction) -> None:
    """The commit without its callbacks."""
    _refuse_if_busy(transaction)
    try:
        transaction.prepare()
        if committer := transaction.committer:
            store = partial(
                committer.run, transaction.get_commit_lock(), transaction.commit_note, False
            )
            await _off_loop(transaction, store, STORING, PREPARED)
            while committer.blocked_by:
                await _wait_to_write(transaction, committer.blocked_by)
                await _off_loop(transaction, store, STORING, PREPARED)
        await _release(transaction)
        transaction.finish()
    except BaseException as error:
        transaction.fail(error)
        raise


async def run_callbacks(transaction: Transaction) -> None:
    """A cancellation ends only the one that is running: the others are still owed."""
    cancellation = None
    for callback in transaction.take_callbacks():
        try:
            result = callback()
            # A task that the function has started runs on by itself.
            if inspect.isawaitable(result) and not asyncio.isfuture(result):
                await result
        except asyncio.CancelledError as error:
            cancellation = error
        except Exception:
            log_callback_failure()
    if cancellation:
        raise cancellation
