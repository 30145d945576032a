"""objdb.Set."""

from collections.abc import Iterable, MutableSet
from collections.abc import Set as AbstractSet
from typing import TypeVar

from objdb.collections.sorted import SortedCollection
from objdb.collections.text import preview, short
from objdb.objects.classes import stored_as
from objdb.objects.native import call_tracker

K = TypeVar("K")
T = TypeVar("T")


@stored_as("objdb:Set")
class Set(SortedCollection[K], MutableSet[K]):
    """A sorted set. Transactions conflict only over the members and ranges they read."""

    __module__ = "objdb"

    def __init__(self, members: Iterable[K] = (), /) -> None:
        self.update(members)

    def add(self, value: K) -> None:
        call_tracker(self, "set", value, None)

    def update(self, *groups: Iterable[K]) -> None:
        for members in groups:
            for member in members:
                self.add(member)

    def discard(self, value: K) -> None:
        call_tracker(self, "discard", value)

    @classmethod
    def _from_iterable(cls, members: Iterable[T]) -> "Set[T]":
        """Makes the result of an operator. A subclass's __init__ may want other arguments."""
        return Set(members)

    def __rsub__(self, other: AbstractSet[T]) -> set[T]:  # type: ignore[misc]
        # What is left of another set need not be fit to be keys.
        return {member for member in other if member not in self}

    def _p_contents(self) -> list[K]:
        return list(Set.keys(self))

    def _p_fill(self, contents: list[K]) -> None:
        for member in contents:
            Set.add(self, member)

    def __repr__(self) -> str:
        return preview(self, lambda: map(short, self))
