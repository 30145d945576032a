"""objdb.Set."""

from collections.abc import Iterable, Iterator, MutableSet
from collections.abc import Set as AbstractSet
from typing import Any, TypeVar

from objdb.collections.base import Collection
from objdb.collections.keyed import KeyLedger
from objdb.collections.text import preview, short
from objdb.collections.views import Keys, range_of
from objdb.objects.classes import stored_as

K = TypeVar("K")
T = TypeVar("T")


@stored_as("objdb:Set")
class Set(Collection[KeyLedger], MutableSet[K]):
    """A sorted set. Transactions conflict only over the members and ranges they read."""

    __module__ = "objdb"
    _ledger_class = KeyLedger

    def __init__(self, members: Iterable[K] = (), /) -> None:
        self.update(members)

    def __contains__(self, member: object) -> bool:
        return self._ledger().contains(member)

    def add(self, value: K) -> None:
        self._ledger().set(value, None)

    def update(self, *groups: Iterable[K]) -> None:
        for members in groups:
            for member in members:
                self.add(member)

    def discard(self, value: K) -> None:
        self._ledger().discard(value)

    def clear(self) -> None:
        for member in list(iter(self)):
            self.discard(member)

    def __len__(self) -> int:
        return self._ledger().length()

    def __bool__(self) -> bool:
        return self._ledger().length(exact=False) > 0

    def __iter__(self) -> Iterator[K]:
        return iter(self.keys())

    def __reversed__(self) -> Iterator[K]:
        return iter(self.keys(reverse=True))

    def keys(
        self,
        min: Any = None,
        max: Any = None,
        excludemin: bool = False,
        excludemax: bool = False,
        *,
        reverse: bool = False,
    ) -> Keys[K]:
        """The members from `min` to `max`, both included unless excluded; None is no bound."""
        return Keys(self._ledger, range_of(min, max, excludemin, excludemax, reverse))

    @classmethod
    def _from_iterable(cls, members: Iterable[T]) -> "Set[T]":
        """Makes the result of an operator. A subclass's __init__ may want other arguments."""
        return Set(members)

    def __rsub__(self, other: AbstractSet[T]) -> set[T]:
        # What is left of another set need not be fit to be keys.
        return {member for member in other if member not in self}

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (type(self), list(self)), self._own_attributes()

    def __repr__(self) -> str:
        return preview(self, lambda: map(short, self))


def _rebuilt(cls: type[Set[K]], members: list[K]) -> Set[K]:
    rebuilt = cls.__new__(cls)
    rebuilt.update(members)
    return rebuilt
