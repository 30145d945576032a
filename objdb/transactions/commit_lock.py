"""Holding the commit lock for longer than one append, and refusing waits that could never end."""

import os
import threading
from collections.abc import Hashable, Iterator
from contextlib import contextmanager

from objdb.errors import SelfWaitError
from objdb.storage.protocol import Storage
from objdb.storage.values import LockRequest
from objdb.transactions.assignment import Assigned

_END_IT = "end its exclusive transaction first"


class CommitLock(LockRequest, Assigned):
    """One transaction's use of the lock. It knows who would have to go on for it to be released."""

    is_held = False
    is_storing = False  # its thread may be inside the critical section

    def __init__(self, storage: Storage) -> None:
        self.storage = storage

    def acquire(self) -> None:
        if not self.is_held:
            refuse_thread_deadlock(self.storage)
            self.acquire_for_task()
            self.assign_to_caller()

    def acquire_for_task(self) -> None:
        """Take it on a thread that will hand it over."""
        self.is_held = True  # first, so that no interrupt leaves a lock that we do not know of
        self.storage.lock(self)
        _held[self] = None

    def release(self) -> None:
        _held.pop(self, None)
        self.unassign()
        self.storage.unlock(self)
        self.is_held = False


# Across all handles of this process. One stays here while it flushes, so a lock may have several.
_held: dict[CommitLock, None] = {}
# How many tasks are about to hold a lock, by its storage's identity and the thread of their loop.
_awaited: dict[tuple[Hashable, int], int] = {}


def refuse_thread_deadlock(storage: Storage, has_locks: bool = False) -> None:
    """Call this before a wait for the lock that blocks this thread.

    While the caller `has_locks` on objects, an exclusive task that waits cannot get ahead of it.
    """
    if not (_held or _awaited):
        return
    holder = next(filter(CommitLock.needs_this_thread, _holders(storage)), None)
    if holder and not holder.needs_another_task():
        raise _deadlock(storage, "held by this very thread", _END_IT)
    if holder or (not has_locks and (storage.identity, threading.get_ident()) in _awaited):
        raise _deadlock(
            storage,
            "held or awaited by another task on this thread",
            "on an event loop use `async with db.transaction()` or a decorated `async def`",
        )


def refuse_task_deadlock(lock: CommitLock) -> None:
    """Call this before a wait for the lock that suspends this task."""
    if any(other is not lock and other.needs_this_task() for other in _holders(lock.storage)):
        raise _deadlock(lock.storage, "held by this very task", _END_IT)


@contextmanager
def awaiting_lock(storage: Storage) -> Iterator[None]:
    """While another thread takes the lock for a task, which only this thread can resume."""
    key = storage.identity, threading.get_ident()
    _awaited[key] = _awaited.get(key, 0) + 1
    try:
        yield
    finally:
        if (others := _awaited.pop(key, 0) - 1) > 0:
            _awaited[key] = others


def release_all(storage: Storage) -> None:
    for lock in _held.copy():
        # Taking the lock from one that is storing would let a second writer in beside it.
        if lock.storage is storage and not lock.is_storing:
            lock.release()


def forget_all() -> None:
    """In a forked child, where the locks are the parent's."""
    _held.clear()
    _awaited.clear()


def _holders(storage: Storage) -> list[CommitLock]:
    return [lock for lock in _held.copy() if lock.storage.identity == storage.identity]


def _deadlock(storage: Storage, held: str, remedy: str) -> SelfWaitError:
    return SelfWaitError(
        f"the commit lock of {storage.name} is {held} (pid {os.getpid()}), "
        f"so a wait would never end; {remedy}"
    )
