"""Waiting without stopping the other greenlets, under gevent's monkey patch.

The patch may come after a database was opened, so nothing here is decided ahead of its use.
"""

import sys
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

from objdb._native import ffi, lib

MAX_THREADS = 16
# Forked siblings can share the descriptor that wakes the hub, and take each other's wake-ups.
RECHECK_SECONDS = 0.05

_pools: dict[int, Any] = {}  # by lib.odb_forks, since a child has none of its parent's threads


def are_in_use() -> bool:
    # Looked up, not imported: most programs never load gevent.
    return "gevent.monkey" in sys.modules and _is_patched()


def _is_patched() -> bool:
    is_module_patched = getattr(sys.modules["gevent.monkey"], "is_module_patched", None)
    return bool(is_module_patched and is_module_patched("time"))  # it may be half imported


class ReentrantLock:
    """Call it to get the lock. One from before the patch cannot tell greenlets apart."""

    def __init__(self) -> None:
        self._locks: dict[bool, AbstractContextManager[Any]] = {False: threading.RLock()}

    def __call__(self) -> AbstractContextManager[Any]:
        patched = are_in_use()
        if patched not in self._locks:
            self._locks.setdefault(patched, __import__("gevent.lock").lock.RLock())
        return self._locks[patched]


def cooperative(function: Callable[..., int]) -> Callable[..., int]:
    """Wrap a C function that waits for the disk, so that other greenlets run meanwhile.

    It must not wait for anything that a greenlet holds.
    """
    return partial(_call_on_thread, function) if are_in_use() else function


def _pool() -> Any:
    """None where a call has to block: in the hub itself, and outside the main thread."""
    gevent = __import__("gevent.threadpool")
    hub = gevent.get_hub()
    if gevent.getcurrent() is hub or not hub.main_hub:
        return None
    pool = _pools.get(lib.odb_forks)
    if pool is None or pool.hub is not hub:
        pool = _pools[lib.odb_forks] = gevent.threadpool.ThreadPool(MAX_THREADS, hub)
    return pool


def _call_on_thread(function: Callable[..., int], *arguments: object) -> int:
    """A kill or a timeout is raised only once the call has ended, so its outcome is known."""
    if (pool := _pool()) is None:
        return function(*arguments)
    unclaimed, results = [True], []
    errors: list[BaseException] = []

    def call_once() -> None:
        try:
            unclaimed.pop()
        except IndexError:
            return
        status = 0
        try:
            status = function(*arguments)
        except BaseException as error:
            errors.append(error)
        results.append((status, ffi.errno, lib.odb_damage_offset()))

    wait = sys.modules["gevent"].sleep
    try:
        wait = pool.spawn(call_once).wait
    except BaseException as error:
        if not isinstance(error, RuntimeError):  # no thread can start during shutdown
            errors.append(error)
        call_once()
    while not results:
        try:
            wait(RECHECK_SECONDS)
        except BaseException as error:
            errors.append(error)
    if errors:
        raise errors[0]
    status, error_number, damage_offset = results[0]
    lib.odb_damaged(damage_offset)  # these two belong to the thread that made the call
    ffi.errno = error_number
    return status
