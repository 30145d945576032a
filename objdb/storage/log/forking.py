"""A forked child lets go of what it inherited: the locks would outlive a killed parent."""

import os
import threading
from typing import Protocol
from weakref import WeakSet


class Inheritable(Protocol):
    def abandon(self) -> None:
        """Called in the child, which has no other thread yet."""


_inheritable: WeakSet[Inheritable] = WeakSet()

# Held from opening a descriptor until it is registered, so that no child inherits it unseen.
postponed = threading.RLock()


def register(inheritable: Inheritable) -> None:
    with postponed:
        _inheritable.add(inheritable)


def _abandon_all() -> None:
    postponed.release()
    for inheritable in list(_inheritable):
        inheritable.abandon()


os.register_at_fork(
    before=postponed.acquire, after_in_parent=postponed.release, after_in_child=_abandon_all
)
