"""A weak set that cannot swallow a KeyboardInterrupt."""

from typing import Generic, TypeVar
from weakref import ref

T = TypeVar("T")


class WeakMembers(Generic[T]):
    """Unlike a WeakSet, it runs no Python code when a member dies.

    A signal handler can run in any Python code, and what it raises in a callback is discarded.
    """

    def __init__(self) -> None:
        self._references: set[ref[T]] = set()

    def add(self, member: T) -> None:
        self._references.add(ref(member, self._references.discard))

    def alive(self) -> list[T]:
        members = [reference() for reference in self._references.copy()]
        return [member for member in members if member is not None]
