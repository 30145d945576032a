"""Lends caches to transactions, and makes the views that outlive them.

A program may keep objects past their transaction. If their cache then served another thread, they
would show that thread's uncommitted changes. So a cache stays with its thread while that lives.
"""

import threading
from collections import deque
from contextlib import suppress
from weakref import ref

from objdb.errors import Error
from objdb.objects.cache import Cache
from objdb.objects.classes import ClassTable
from objdb.objects.native import NODE_CLASSES, Base, Finalized, ReadSet
from objdb.objects.persistent import loads_under_way
from objdb.objects.workspace import Workspace
from objdb.storage.protocol import Snapshot, Storage
from objdb.storage.values import Oid

MAX_IDLE = 8  # for each thread, and for all the threads that are gone
MAX_PRELOADED_NODES = 256  # for each view, when its database is closed


class View(Cache):
    """A read-only cache that stays at one version, for the objects that a function returns."""

    __slots__ = ("reads", "written")

    reads: ReadSet  # of the transaction that it comes from
    written: list[Oid] | tuple[()]

    def close(self) -> None:
        """Load what the transaction had used, so that it stays readable as a kept object does."""
        nodes_left, written, tried = MAX_PRELOADED_NODES, set(self.written), set()
        while ghosts := [pair for pair in self.objects.items() if pair[0] not in tried]:
            for oid, obj in ghosts:
                tried.add(oid)
                is_node = type(obj) in NODE_CLASSES
                nodes_left -= is_node
                if oid in self.reads or oid in written or (is_node and nodes_left >= 0):
                    with suppress(Error):
                        Base._p_activate(obj)
        super().close()


def _is_called_from_load(cache: Cache) -> bool:
    with cache.lock:  # waits for another thread's load
        return bool(loads_under_way(cache))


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


class CachePool:
    def __init__(self, storage: Storage, classes: ClassTable, size: int, tracks: bool) -> None:
        self._storage = storage
        self._classes = classes
        self._options = size, bool(tracks)
        self._orphans: deque[Cache] = deque(maxlen=MAX_IDLE)
        self._per_thread = _PerThread(self._orphans)
        # Not a WeakSet, whose callback is Python code that could swallow an interrupt.
        self._caches: set[ref[Cache]] = set()
        self._generation: object = None
        self._closed = False

    def lend(
        self, handle: object, snapshot: Snapshot, writable: bool, of_the_past: bool
    ) -> Workspace:
        """Begin a transaction in this thread's cache, or in a new one."""
        if self._classes.has_rebound_names():
            self._classes = self._classes.renewed()
        cache = None if of_the_past else self._idle_cache(snapshot)
        if cache is None:
            cache = self._register(Cache(self._storage, self._classes, *self._options, snapshot))
            cache.reusable = not (of_the_past or cache.closed)
        cache.handle = handle
        cache.serve(workspace := Workspace(cache, writable), snapshot)
        if snapshot.generation != self._generation and not of_the_past:
            self.notice_compaction()
        return workspace

    def _idle_cache(self, snapshot: Snapshot) -> Cache | None:
        while True:
            idle = self._per_thread.idle or self._orphans
            try:
                cache = idle.pop()
            except IndexError:
                return None
            if loads_under_way(cache) and _is_called_from_load(cache):
                idle.append(cache)  # moved on now, it would be left with that object's old state
                return None
            is_usable = cache.reusable and cache.classes is self._classes
            if is_usable and (cache.snapshot is snapshot or cache.move_to(snapshot)):
                return cache

    def take_back(self, cache: Cache) -> None:
        if cache.reusable:
            cache.handle = None
            if (snapshot := cache.snapshot) and snapshot.generation != self._generation:
                self.notice_compaction()
            idle = self._per_thread.idle
            idle.append(cache)
            if len(idle) > MAX_IDLE:
                del idle[0]
        elif cache.closed:
            cache.close()

    def new_view(self, origin: Workspace) -> View:
        """An empty cache at the version where that transaction has ended."""
        cache = origin.cache
        view = View(self._storage, cache.classes, *self._options, cache.snapshot)
        view.is_view, view.handle, view.reads = True, cache.handle, origin.reads
        view.written = list(origin.staged) if origin.staged else ()
        self._register(view)
        return view

    def _register(self, cache: Cache) -> Cache:
        self._caches.add(ref(cache, self._caches.discard))
        if self._closed:
            cache.close()
        return cache

    def _live_caches(self) -> list[Cache]:
        return [cache for reference in self._caches.copy() if (cache := reference()) is not None]

    def notice_compaction(self) -> None:
        with suppress(Error):  # whoever needs the storage next will hear of it
            self._generation = self._storage.snapshot().generation
            self.release_snapshots(spared_generation=self._generation)

    def release_snapshots(self, spared_generation: object = None) -> None:
        """Keep the idle caches from holding on to old versions that nobody needs."""
        for cache in self._live_caches():
            snapshot = cache.snapshot
            if cache.handle is None and snapshot and snapshot.generation != spared_generation:
                cache.release_snapshot()

    def close(self) -> None:
        """End every open transaction, storing nothing."""
        self._closed = True
        for cache in self._live_caches():
            cache.close()
        self._per_thread = _PerThread(self._orphans)
        self._orphans.clear()
