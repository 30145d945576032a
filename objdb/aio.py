"""The waits of a transaction, moved off the event loop. Imported only once a task needs it."""

import asyncio
import inspect
import logging
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache

from objdb.work import Work

logger = logging.getLogger("objdb")


@cache
def _executor(for_holders: bool) -> ThreadPoolExecutor:
    """Whoever holds a lock must never queue behind those who wait for it."""
    return ThreadPoolExecutor(1024 if for_holders else 32, thread_name_prefix="objdb")


os.register_at_fork(after_in_child=_executor.cache_clear)


async def _off_loop(work: Work, function: Callable[[], object]) -> None:
    hold = work.get_hold()
    work.engine.refuse_deadlock(hold, asyncio.current_task())
    hold.thread = hold.actor = None
    running = _executor(hold.locked).submit(function)
    future = asyncio.wrap_future(running)
    try:
        await asyncio.shield(future)
    except asyncio.CancelledError:
        # A wait for the lock ends soon, and a flush is seen through: the outcome is never open.
        hold.cancelled = True
        running.cancel()
        while not future.done():
            with suppress(asyncio.CancelledError):
                await asyncio.wait([future])
        if not future.cancelled():
            future.exception()
        raise


async def begin(work: Work) -> None:
    if work.exclusive and work.turn is None and not work.ended:
        try:
            await _off_loop(work, lambda: work.engine.lock(work.get_hold()))
        except BaseException:
            work.abort()
            raise
    work.use()


async def commit(work: Work) -> None:
    try:
        if work.prepare():
            await _off_loop(work, work.store)
        work.finish()
    except BaseException as error:
        work.fail(error)
        raise
    finally:
        for result in work.run_callbacks():
            if inspect.isawaitable(result):
                try:
                    await result
                except Exception:
                    logger.exception("an after_commit function failed; the commit stands")
