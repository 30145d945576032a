"""The waits of a transaction, moved off the event loop. Imported only once a task needs it."""

import asyncio
import inspect
import os
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress

from objdb.engine import Engine, Hold
from objdb.errors import CommitUnknownError, LockTimeoutError
from objdb.work import Work, log_callback_failure, logger

THREADS = 32  # as many commits can share one flush


class _Waiters:
    """The threads that wait in place of one database's tasks. They end when this is dropped.

    Whoever holds a lock must never queue behind those who wait for it. So each database has
    threads of its own, and keeps some for the holder of its lock.
    """

    def __init__(self) -> None:
        self.pid = os.getpid()
        self._for_holders = ThreadPoolExecutor(THREADS, thread_name_prefix="objdb-holder")
        self._for_others = ThreadPoolExecutor(THREADS, thread_name_prefix="objdb-waiter")
        self._last_timeout = 0.0, ""  # when that wait began, and its message

    def submit(self, hold: Hold, function: Callable[[], object]) -> Future[object]:
        if hold.locked:
            return self._for_holders.submit(function)
        return self._for_others.submit(self._run_unless_late, hold, function, time.monotonic())

    def _run_unless_late(self, hold: Hold, function: Callable[[], object], queued: float) -> None:
        """Time in the queue counts, or a thousand tasks would wait out thirty timeouts in turn."""
        began, message = self._last_timeout
        if queued < began:
            raise LockTimeoutError(message)
        began = time.monotonic()
        try:
            function()
        except LockTimeoutError as error:
            if not hold.cancelled:
                self._last_timeout = began, str(error)
            raise


def _waiters_of(engine: Engine) -> _Waiters:
    waiters = engine.waiters
    if not isinstance(waiters, _Waiters) or waiters.pid != os.getpid():
        waiters = engine.waiters = _Waiters()
    return waiters


async def _off_loop(work: Work, function: Callable[[], object]) -> None:
    """However this ends, the function is no longer running: the outcome is never open."""
    hold = work.get_hold()
    work.engine.refuse_task_deadlock(hold)
    hold.disclaim()
    running = _waiters_of(work.engine).submit(hold, function)
    try:
        work.away = True
        await _see_through(running, hold)
    finally:
        try:
            if not running.done():  # interrupted, or closed along with its loop
                hold.cancelled = True
                if not running.cancel():
                    wait([running])
        finally:
            work.away = False


async def _see_through(running: Future[object], hold: Hold) -> None:
    """On cancellation, give up a wait for the lock, but not one for a flush."""
    future = asyncio.wrap_future(running)
    try:
        await asyncio.wait([future])
    except asyncio.CancelledError:
        hold.cancelled = True
        running.cancel()
        while not future.done():
            with suppress(asyncio.CancelledError):
                await asyncio.wait([future])
        if not future.cancelled() and isinstance(future.exception(), CommitUnknownError):
            logger.error("a task was cancelled while it committed: %s", future.exception())
        raise
    future.result()


async def begin(work: Work) -> None:
    work.refuse_if_busy()
    work.awaited = not work.managed
    if work.exclusive and work.turn is None and not work.ended:
        engine, hold = work.engine, work.get_hold()
        try:
            with engine.awaiting_lock():
                await _off_loop(work, lambda: engine.lock_unclaimed(hold))
        except BaseException:
            work.abort()
            raise
    work.use()


async def commit(work: Work) -> None:
    work.refuse_if_busy()
    try:
        if work.prepare():
            work.seal()
            await _off_loop(work, work.store)
        work.finish()
    except BaseException as error:
        work.fail(error)
        raise
    finally:
        if work.callbacks:
            await _run_callbacks(work)


async def _run_callbacks(work: Work) -> None:
    """A cancellation ends only the one that is running: the others are still owed."""
    cancellation = None
    for callback in work.take_callbacks():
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
