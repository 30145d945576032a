"""Lends caches to transactions.

A program may keep objects past their transaction. If their cache then served another thread, a
stray write would join that thread's commit. So a cache stays with its thread while that lives.
"""

import threading
from collections import deque
from collections.abc import Callable

from objdb.objects.cache import Cache, Turn
from objdb.storage import forks
from objdb.storage.protocol import Snapshot

MAX_IDLE = 8  # for each thread, and for all the threads that are gone


class _Idle(list[Cache]):
    """One thread's idle caches. It dies with the thread, and leaves them to the others."""

    def __init__(self, orphans: deque[Cache]) -> None:
        self._orphans = orphans

    def __del__(self) -> None:
        self._orphans.extend(self)


class _Threads(threading.local):
    def __init__(self, orphans: deque[Cache]) -> None:
        self.idle = _Idle(orphans)


class CachePool:
    def __init__(self, new_cache: Callable[[], Cache]) -> None:
        self._new_cache = new_cache
        self._orphans: deque[Cache] = deque(maxlen=MAX_IDLE)
        self._threads = _Threads(self._orphans)
        self._lent: set[Cache] = set()
        forks.register(self)

    def lend(self, snapshot: Snapshot, writable: bool, fresh: bool) -> tuple[Cache, Turn]:
        while True:
            try:
                cache = self._new_cache() if fresh else (self._threads.idle or self._orphans).pop()
            except IndexError:
                cache = self._new_cache()
            if turn := cache.begin(snapshot, writable):
                self._lent.add(cache)
                return cache, turn

    def take_back(self, cache: Cache) -> None:
        self._lent.discard(cache)
        if cache.reusable:
            idle = self._threads.idle
            idle.append(cache)
            if len(idle) > MAX_IDLE:
                del idle[0]

    def interrupt(self) -> None:
        """End every open transaction, storing nothing."""
        for cache in list(self._lent):
            cache.reusable = False
            cache.interrupt()
        self._lent.clear()

    def after_fork(self) -> None:
        """The parent goes on with its open transactions, so the child must not commit them too."""
        self.interrupt()

    def close(self) -> None:
        self.interrupt()
        self._threads = _Threads(self._orphans)
        self._orphans.clear()
