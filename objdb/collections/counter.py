"""objdb.Counter."""

from decimal import Decimal
from functools import partial
from typing import Any

from objdb.collections.base import Collection
from objdb.collections.ledger import Delta, Ledger
from objdb.errors import BadKeyError, Error
from objdb.objects.classes import stored_as


class SumLedger(Ledger):
    added: Any = 0
    was_read = False

    def value(self) -> Any:
        self.was_read = True
        return self.stored_total() + self.added

    def add(self, amount: Any) -> None:
        if type(amount) not in (int, bool, float, Decimal):
            raise TypeError(f"a Counter adds an int, float or Decimal, not {type(amount).__name__}")
        cache = self.cache
        if cache:
            cache.check_writable(self.owner)
        added = self.added + amount
        self.stored_total() + added  # a float and a Decimal fail here, not at the commit
        if cache and cache.changes.undo is not None:
            cache.changes.undo.append(partial(self._restore, self.added))
        self._take(added)

    def _take(self, added: Any) -> None:
        self.added = added
        self.has_writes = bool(added) or (self.head is None and type(added) is not int)

    def _restore(self, added: Any) -> None:
        if self.cache:
            self._take(added)

    def total_collision(self, before: Any, after: Any) -> str | None:
        changed = before != after or type(before) is not type(after)
        return "the value" if self.was_read and changed else None

    def apply(self) -> Delta:
        assert self.head is not None
        before = self.head.total
        try:
            self.head.total = before + self.added
        except TypeError as error:
            raise BadKeyError(f"{self.added!r} cannot be added to {before!r}") from error
        return Delta(before, self.head.total)


@stored_as("objdb:Counter")
class Counter(Collection[SumLedger]):
    """A sum. Adding never conflicts with adding; reading `value` does."""

    __module__ = "objdb"
    _ledger_class = SumLedger

    def __init__(self, value: float | Decimal = 0) -> None:
        self._ledger().add(value)

    def add(self, n: float | Decimal = 1) -> None:
        self._ledger().add(n)

    @property
    def value(self) -> Any:
        return self._ledger().value()

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (type(self), self.value), self._own_attributes()

    def __repr__(self) -> str:
        try:
            return f"{type(self).__name__}({self.value!r})"
        except Error as error:
            return f"<{type(self).__name__} that cannot be read here: {type(error).__name__}>"


def _rebuilt(cls: type[Counter], value: Any) -> Counter:
    rebuilt = cls.__new__(cls)
    rebuilt.add(value)
    return rebuilt
