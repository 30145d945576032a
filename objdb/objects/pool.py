"""Lends caches to transactions, and makes the views that outlive them.

A program may keep objects past their transaction. If their cache then served another thread, they
would show that thread's uncommitted changes. So a cache stays with its thread while that lives.
"""

import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from math import inf
from weakref import ref

from objdb.errors import Error
from objdb.objects.cache import Cache
from objdb.objects.classes import ClassTable
from objdb.objects.growth import WRITE_BYTES
from objdb.objects.native import (
    NODE_CLASSES,
    Base,
    Finalized,
    PoolBase,
    ReadSet,
    set_unstored_weigher,
)
from objdb.objects.versions import move_to
from objdb.objects.weighing import size_of
from objdb.objects.workspace import Workspace
from objdb.storage.protocol import Snapshot, Storage
from objdb.storage.scratch import folder_beside
from objdb.storage.values import Oid
from objdb.storage.weak import WeakMembers

MAX_ORPHANS = 8  # the caches that are kept of the threads that are gone
MAX_PRELOADED_NODES = 256  # for each view at the close, besides those that are known to be used


class _PooledCache(Cache):
    """What it had loaded stays readable once the database is closed, even after a compaction."""

    __slots__ = ("_released", "_released_in")

    _released: set[Oid] | None  # what was unloaded only to see whether the program keeps any
    _released_in: int | None  # the epoch

    def has_used(self, oid: Oid) -> bool:
        return oid in (self._released or ()) or not self.is_unloaded(oid)

    def release_snapshot(self) -> None:
        with self.lock:
            if self._released is None or self._released_in != self.epoch:
                self._released, self._released_in = set(), self.epoch
            self._released.update(oid for oid, _ in self.objects.lru_items())
            super().release_snapshot()

    def close(self) -> None:
        if self._released and self.workspace is None:
            _preload(self, lambda oid, _: self.has_used(oid))
        super().close()


class View(Cache):
    """A read-only cache that stays at one version, for the objects that a function returns."""

    __slots__ = ("origin", "reads", "written")

    # Of the transaction that it comes from.
    origin: _PooledCache
    reads: ReadSet
    written: list[Oid] | tuple[()]

    def close(self) -> None:
        """Load what the transaction had used, so that it stays readable as a kept object does."""
        nodes_left, written = MAX_PRELOADED_NODES, set(self.written)

        def was_used(oid: Oid, obj: Base) -> bool:
            nonlocal nodes_left
            if type(obj) not in NODE_CLASSES:
                return oid in self.reads or oid in written
            # A read set has no nodes, so the transaction's cache has to tell.
            nodes_left -= 1
            return nodes_left >= 0 or oid in written or self.origin.has_used(oid)

        _preload(self, was_used)
        super().close()


def _preload(cache: Cache, is_wanted: Callable[[Oid, Base], bool]) -> None:
    """Load the wanted objects among those that the program can reach through wanted ones."""
    tried = set()
    cache.evict_at = sys.maxsize
    while ghosts := [pair for pair in cache.objects.items() if pair[0] not in tried]:
        for oid, obj in ghosts:
            tried.add(oid)
            if is_wanted(oid, obj):
                with suppress(Error):
                    Base._p_activate(obj)


def _is_called_from_load(cache: Cache) -> bool:
    with cache.lock:  # waits for another thread's load
        return bool(cache.loading)


class _IdleCaches(Finalized):
    """One thread's. It is dropped with the thread, and leaves them to the others."""

    def __init__(self, orphans: deque[Cache]) -> None:
        self.caches: list[Cache] = []
        self._orphans = orphans
        self.needs_finalizing = True

    def _finalize(self) -> None:
        while self.caches:
            self._orphans.append(self.caches.pop(0))


class _PerThread(threading.local):
    def __init__(self, orphans: deque[Cache]) -> None:
        self._owner = _IdleCaches(orphans)
        self.idle = self._owner.caches


class CachePool(PoolBase):
    def __init__(self, storage: Storage, classes: ClassTable, size: int, tracks: bool) -> None:
        self._workspace_class, self.writable = Workspace, not storage.read_only
        self._options = size, bool(tracks)
        self._orphans: deque[Cache] = deque(maxlen=MAX_ORPHANS)
        self._per_thread = _PerThread(self._orphans)
        # Not a WeakSet, whose callback is Python code that could swallow an interrupt.
        self._caches: set[ref[Cache]] = set()
        self._closed = False
        self.folder, self.opened_at = folder_beside(storage.name), time.monotonic()
        if not storage.read_only:
            _writable_pools.add(self)

    def _renew_classes(self) -> None:
        self.classes = self.classes.renewed()

    def _cache_for(self, snapshot: Snapshot, of_the_past: bool) -> Cache:
        """For `lend`: an idle one, brought to that snapshot, or else a new one."""
        cache = None if of_the_past else self._idle_cache(snapshot)
        if cache is None:
            cache = _PooledCache(self.storage, self.classes, *self._options, snapshot)
            self._register(cache)
            cache.reusable = not (of_the_past or cache.closed)
        return cache

    def _idle_cache(self, snapshot: Snapshot) -> Cache | None:
        while True:
            idle = self._per_thread.idle or self._orphans
            try:
                cache = idle.pop()
            except IndexError:
                return None
            if cache.lock.is_interrupted() or (cache.loading and _is_called_from_load(cache)):
                idle.append(cache)  # moved on now, it would be left with that object's old state
                return None
            is_usable = cache.reusable and cache.classes is self.classes
            if is_usable and (cache.snapshot is snapshot or move_to(cache, snapshot)):
                return cache

    @contextmanager
    def caches_set_aside(self) -> Iterator[None]:
        """Keep objdb's own transactions from moving the objects that this thread has kept."""
        idle = self._per_thread.idle
        kept = idle.copy()
        try:
            idle.clear()
            yield
        finally:
            idle[:] = kept

    def new_view(self, origin: Workspace) -> View:
        """An empty cache at the version where that transaction has ended."""
        cache = origin.cache
        assert isinstance(cache, _PooledCache)
        view = View(self.storage, cache.classes, *self._options, cache.snapshot)
        view.is_view, view.handle, view.reads = True, cache.handle, origin.reads
        view.origin, view.written = cache, list(origin.staged) if origin.staged else ()
        self._register(view)
        return view

    def _register(self, cache: Cache) -> None:
        self._caches.add(ref(cache, self._caches.discard))
        if self._closed:
            cache.close()

    def _live_caches(self) -> list[Cache]:
        return [cache for reference in self._caches.copy() if (cache := reference()) is not None]

    def callers_workspaces(self) -> list[Workspace]:
        """Those of the open transactions in which this thread or task may write."""
        return [
            ws for cache in self._live_caches() if (ws := cache.workspace) and cache.may_write()
        ]

    def notice(self, newest: Snapshot) -> None:
        """For a handle whose threads sleep, and so would not notice a compaction themselves."""
        if newest.generation != self._generation:
            self.notice_compaction()

    def notice_compaction(self) -> None:
        with suppress(Error):  # whoever needs the storage next will hear of it
            self._generation = self.storage.snapshot().generation
            self.release_snapshots(spared_generation=self._generation)

    def release_snapshots(self, spared_generation: object = None, spared_from: float = inf) -> None:
        """Keep the idle caches from holding on to old versions that nobody needs."""
        for cache in self._live_caches():
            snapshot = cache.snapshot
            is_old = snapshot and snapshot.generation != spared_generation
            if cache.handle is None and snapshot and is_old and snapshot.id < spared_from:
                cache.release_snapshot()

    def close(self) -> None:
        """End every open transaction, storing nothing."""
        self._closed, self.folder = True, None
        for cache in self._live_caches():
            cache.close()
        self._per_thread = _PerThread(self._orphans)
        self._orphans.clear()


_writable_pools: WeakMembers[CachePool] = WeakMembers()


def likely_folder() -> str | None:
    """For the temporary file of what is not stored yet: beside the database opened last."""
    pools = [pool for pool in _writable_pools.alive() if pool.folder]
    return max(pools, key=lambda pool: pool.opened_at).folder if pools else None


_UNSTORED_STRIDE = 31  # as in native/objects/objects.h
UNSTORED_BYTES = 256 << 10
_unstored_bytes = 0


def _weigh_unstored(key: object, value: object) -> None:
    """A new collection has no transaction until that stages it, which a spill does."""
    global _unstored_bytes
    _unstored_bytes += _UNSTORED_STRIDE * (WRITE_BYTES + size_of((key, value)))
    if _unstored_bytes >= UNSTORED_BYTES:
        size, _unstored_bytes = _unstored_bytes, 0
        for pool in _writable_pools.alive():
            for workspace in pool.callers_workspaces():
                workspace.weigh(size=size)


set_unstored_weigher(_weigh_unstored)
