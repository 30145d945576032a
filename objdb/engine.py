"""What the transactions of one Database share: the storage, the caches and the counters."""

import os
import threading
from collections.abc import Hashable
from functools import partial

from objdb.errors import LockTimeoutError
from objdb.objects.cache import Cache
from objdb.objects.classes import ClassTable
from objdb.objects.pool import CachePool
from objdb.storage.protocol import Storage
from objdb.storage.values import Ticket


class Hold(Ticket):
    """A ticket that knows who would have to go on for its lock to be released."""

    locked = False
    thread: int | None = None
    actor: object = None
    storage: Storage | None = None


# Across all handles of this process, by the identity of their storage.
_holds: dict[Hashable, Hold] = {}
os.register_at_fork(after_in_child=_holds.clear)


class Engine:
    def __init__(self, storage: Storage, classes: ClassTable, cache_size: int, track: bool) -> None:
        self.storage = storage
        self.pool = CachePool(partial(Cache, storage, classes, cache_size, track))
        self.commits = self.conflicts = self.prevalidated = 0

    def refuse_deadlock(self, hold: Hold | None = None, task: object = None) -> None:
        """Before a wait for the lock, on this thread or by this task."""
        holder = _holds.get(self.storage.identity) if _holds else None
        if holder is None or holder is hold:
            return
        if holder.actor is task if task else holder.thread == threading.get_ident():
            raise LockTimeoutError(
                f"the commit lock of {self.storage.name} is held by this very "
                f"{'task' if task else 'thread'} (pid {os.getpid()}), so a wait would never end; "
                "end its exclusive transaction first"
            )

    def lock(self, hold: Hold) -> None:
        if not hold.locked:
            self.refuse_deadlock(hold)
            hold.locked = True  # first, so that no interrupt leaves a lock that we do not know of
            self.storage.lock(hold)
            hold.thread, hold.storage = threading.get_ident(), self.storage
            _holds[self.storage.identity] = hold

    def unlock(self, hold: Hold) -> None:
        if hold.locked and _holds.get(self.storage.identity) is hold:
            _holds.pop(self.storage.identity, None)
        self.storage.unlock(hold)
        hold.locked = False

    def close(self) -> None:
        self.pool.close()
        holder = _holds.get(self.storage.identity)
        if holder and holder.storage is self.storage:
            self.unlock(holder)
        self.storage.close()


class HasEngine:
    """The base of Database, which modules below it cannot import."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine


def engine_of(database: object) -> Engine:
    if not isinstance(database, HasEngine):
        raise TypeError(f"expected an objdb.Database, not {type(database).__name__}")
    return database._engine
