"""What the transactions of one Database share: the storage, the caches and the counters."""

import os
import threading
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial

from objdb.errors import LockTimeoutError
from objdb.objects.actors import current_actor
from objdb.objects.cache import Cache
from objdb.objects.classes import ClassTable
from objdb.objects.pool import CachePool
from objdb.storage import forks
from objdb.storage.protocol import Storage
from objdb.storage.values import Ticket

_END_IT = "end its exclusive transaction first"


class Hold(Ticket):
    """A ticket that knows who would have to go on for its lock to be released."""

    def __init__(self) -> None:
        self.locked = False
        self.storing = False  # its thread may be inside the critical section
        self.thread: int | None = None
        self.task: object = None

    def claim(self) -> None:
        """From now on the lock is released only if the caller goes on."""
        actor = current_actor()
        self.thread = threading.get_ident()
        self.task = actor if hasattr(actor, "get_loop") else None
        if self not in (claimed := _claimed.get()):
            _claimed.set((self, *(hold for hold in claimed if hold.locked)))

    def disclaim(self) -> None:
        self.thread = self.task = None

    def needs_this_thread(self) -> bool:
        # A web framework's thread has moved on to another request if its context is another.
        return self.thread == threading.get_ident() and bool(self.task or self in _claimed.get())


_claimed: ContextVar[tuple[Hold, ...]] = ContextVar("objdb.claimed", default=())
# Across all handles of this process. One stays here while it flushes, so a lock may have several.
_holders: dict[Hold, Storage] = {}
# How many tasks are about to hold a lock, by its storage's identity and the thread of their loop.
_awaiting: dict[tuple[Hashable, int], int] = {}


class Engine:
    def __init__(self, storage: Storage, classes: ClassTable, cache_size: int, track: bool) -> None:
        self.storage = storage
        self.pool = CachePool(partial(Cache, storage, classes, cache_size, track))
        self.commits = self.conflicts = self.prevalidated = self.validated_in_lock = 0
        self.waiters: object = None  # the threads that wait in place of tasks, once there are any
        forks.register(self)

    def after_fork(self) -> None:
        _holders.clear()
        _awaiting.clear()

    def refuse_deadlock(self, hold: Hold | None = None) -> None:
        """Before a wait for the lock that blocks this thread."""
        if not (_holders or _awaiting) or (hold and hold.locked):
            return
        holder = next(filter(Hold.needs_this_thread, self._holders()), None)
        if holder and (not holder.task or holder.task is current_actor()):
            raise self._deadlock("held by this very thread", _END_IT)
        if holder or (self.storage.identity, threading.get_ident()) in _awaiting:
            raise self._deadlock(
                "held or awaited by another task on this thread",
                "on an event loop use `async with db.transaction()` or a decorated `async def`",
            )

    def refuse_task_deadlock(self, hold: Hold) -> None:
        """Before a wait for the lock that suspends this task."""
        if any(each is not hold and each.task is current_actor() for each in self._holders()):
            raise self._deadlock("held by this very task", _END_IT)

    def _holders(self) -> list[Hold]:
        identity = self.storage.identity
        return [hold for hold, storage in _holders.copy().items() if storage.identity == identity]

    def _deadlock(self, held: str, remedy: str) -> LockTimeoutError:
        return LockTimeoutError(
            f"the commit lock of {self.storage.name} is {held} (pid {os.getpid()}), "
            f"so a wait would never end; {remedy}"
        )

    @contextmanager
    def awaiting_lock(self) -> Iterator[None]:
        """While another thread takes the lock for a task, which only this one can resume."""
        key = self.storage.identity, threading.get_ident()
        _awaiting[key] = _awaiting.get(key, 0) + 1
        try:
            yield
        finally:
            if (others := _awaiting.pop(key, 0) - 1) > 0:
                _awaiting[key] = others

    def lock(self, hold: Hold) -> None:
        if not hold.locked:
            self.refuse_deadlock(hold)
            self.lock_unclaimed(hold)
            hold.claim()

    def lock_unclaimed(self, hold: Hold) -> None:
        hold.locked = True  # first, so that no interrupt leaves a lock that we do not know of
        self.storage.lock(hold)
        _holders[hold] = self.storage

    def unlock(self, hold: Hold) -> None:
        _holders.pop(hold, None)
        hold.disclaim()
        self.storage.unlock(hold)
        hold.locked = False

    def close(self) -> None:
        forks.notice()
        self.pool.close()  # first: from here on no transaction begins to store
        for hold, storage in _holders.copy().items():
            # Taking the lock from one that is storing would let a second writer in beside it.
            if storage is self.storage and not hold.storing:
                self.unlock(hold)
        self.storage.close()
        self.waiters = None


class HasEngine:
    """The base of Database, which modules below it cannot import."""

    def __init__(self, engine: Engine) -> None:
        self._opened = engine

    @property
    def _engine(self) -> Engine:
        forks.notice()
        return self._opened


def engine_of(database: object) -> Engine:
    if not isinstance(database, HasEngine):
        raise TypeError(f"expected an objdb.Database, not {type(database).__name__}")
    return database._engine
