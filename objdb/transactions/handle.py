"""What the transactions of one Database share: the storage, the caches and the counters."""

from collections.abc import Callable
from typing import Protocol
from weakref import ref

from objdb.collections import stored_classes  # noqa: F401
from objdb.objects.classes import ClassTable
from objdb.objects.native import Finalized
from objdb.objects.pool import CachePool
from objdb.storage import at_exit, forks
from objdb.storage.protocol import Storage
from objdb.transactions import commit_lock
from objdb.transactions.backoff import Backoff


class Counters:
    """docs/reference.md says what each counts."""

    def __init__(self) -> None:
        self.commits = self.conflicts = self.prevalidated = self.validated_in_lock = 0
        self.lock_waits = self.deadlocks = 0


class Part(Protocol):
    """Something of a handle's that most programs never need, such as its lock table."""

    def close(self) -> None: ...


class Handle(Finalized):
    """Whatever refers to it keeps the database open, as a transaction or a view does."""

    def __init__(
        self, storage: Storage, classes: ClassTable, cache_size: int, tracks: bool, timeout: float
    ) -> None:
        self.storage = storage
        _storages.add(storage)
        self.needs_finalizing = True
        self.pool = CachePool(storage, classes, cache_size, tracks)
        self.counters = Counters()
        self.backoff = Backoff()
        self.timeout = timeout
        self.is_closed = False
        self.parts: dict[str, Part] = {}
        self.waiting_threads: object = None  # see asynchronous.py
        _handles.add(ref(self, _handles.discard))
        forks.register(self)

    def after_fork(self) -> None:
        commit_lock.forget_all()
        self.waiting_threads = None
        self.parts = {}

    def part(self, name: str, make: Callable[[Storage], Part]) -> Part:
        forks.notice()
        if (part := self.parts.get(name)) is None:
            part = self.parts.setdefault(name, make(self.storage))
            if self.is_closed:
                part.close()
        return part

    def compact(self) -> None:
        commit_lock.refuse_thread_deadlock(self.storage)
        if self.storage.is_remote:  # on a server even a current cache's lease holds rows back
            self.pool.release_snapshots()
        else:  # unloading a current cache would only stall its thread
            self.pool.release_snapshots(spared_from=self.storage.snapshot().id)
        self.storage.compact()
        self.pool.notice_compaction()

    def close(self) -> None:
        forks.notice()
        try:
            self.is_closed = True
            self.pool.close()  # first: from here on no transaction begins to store
            for part in [*self.parts.values()]:
                part.close()
        finally:
            commit_lock.release_all(self.storage)
            self.storage.close()
            self.waiting_threads = None

    def _finalize(self) -> None:
        try:
            self.storage.close()
        finally:
            _storages.discard(self.storage)


_handles: set[ref[Handle]] = set()
# The collector finalizes a cycle in any order, and would free a storage's C memory before its
# handle has closed it. So a storage stays reachable from here until then.
_storages: set[Storage] = set()


@at_exit.register
def _close_storages() -> None:
    for reference in _handles.copy():
        if handle := reference():
            handle.needs_finalizing = False
            handle.storage.close()


class HasHandle:
    """The base of Database, which the modules here cannot import."""

    def __init__(self, handle: Handle) -> None:
        self._opened = handle

    @property
    def _handle(self) -> Handle:
        forks.notice()
        return self._opened


def handle_of(database: object) -> Handle:
    if not isinstance(database, HasHandle):
        raise TypeError(f"expected an objdb.Database, not {type(database).__name__}")
    return database._handle
