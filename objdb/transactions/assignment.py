"""Knowing which thread or task has to go on for a lock to be released."""

import threading
from contextvars import ContextVar

from objdb.objects.native import current_actor


class Assigned:
    _thread: int | None = None
    _task: object = None

    def assign_to_caller(self) -> None:
        """From now on the lock is released only if the calling thread or task goes on."""
        actor = current_actor()
        self._thread = threading.get_ident()
        self._task = actor if hasattr(actor, "get_loop") else None
        if self not in (assigned := _assigned.get()):
            _assigned.set((self, *(each for each in assigned if each._thread is not None)))

    def unassign(self) -> None:
        self._thread = self._task = None

    def needs_this_thread(self) -> bool:
        # A web framework's thread has moved on to another request if its context is another.
        return self._thread == threading.get_ident() and bool(self._task or self in _assigned.get())

    def needs_this_task(self) -> bool:
        return self._task is current_actor()

    def needs_caller(self, blocks: bool) -> bool:
        """`blocks` says that the caller's thread does nothing else while it waits."""
        return self.needs_this_thread() if blocks else self.needs_this_task()

    def needs_another_task(self) -> bool:
        return self._task is not None and not self.needs_this_task()

    def may_share_caller(self, blocks: bool) -> bool:
        """A quick test of whether any other lock can need the caller."""
        if blocks and hasattr(current_actor(), "get_loop"):
            return True
        return any(each is not self and each.needs_caller(blocks) for each in _assigned.get())


_assigned: ContextVar[tuple[Assigned, ...]] = ContextVar("objdb.locks", default=())
