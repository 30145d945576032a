"""Lets go of what a forked child has inherited, whether Python or C code made the fork.

native/platform/forks.c counts every fork and takes the locks from the child at once. The rest
happens here: at the fork if Python knows of it, and otherwise when the child first calls `notice`.
"""

import os
import threading
from typing import Protocol

from objdb._native import ffi, lib
from objdb.storage.weak import WeakMembers


class Inheritable(Protocol):
    def after_fork(self) -> None:
        """Drop what belongs to the parent. It is called once in the child, before any other use."""


_forks = ffi.addressof(lib, "odb_forks")
_noticed: int = _forks[0]
_inheritable: WeakMembers[Inheritable] = WeakMembers()
# A lock for each generation, since a thread of the parent may have held the one before.
_locks = {_noticed: threading.RLock()}
_pending: dict[int, list[Inheritable]] = {}


def postponed() -> threading.RLock:
    """Hold this from opening a descriptor until it is private, so that os.fork waits for that."""
    return _locks.get(_forks[0]) or _locks.setdefault(_forks[0], threading.RLock())


def register(inheritable: Inheritable) -> None:
    notice()
    with postponed():
        _inheritable.add(inheritable)


def notice() -> None:
    """Call this before using anything that a parent process may have opened."""
    global _noticed
    if _noticed == _forks[0]:
        return
    with postponed():
        if _noticed != _forks[0]:
            # A finalizer can come in here a second time, and then goes on with the same list.
            pending = _pending.setdefault(_forks[0], _inheritable.alive())
            while pending:
                pending.pop().after_fork()
            _noticed = _forks[0]


os.register_at_fork(
    before=lambda: postponed().acquire(),
    after_in_parent=lambda: postponed().release(),
    after_in_child=notice,
)
