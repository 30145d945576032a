"""objdb.Counter."""

from decimal import Context, Decimal
from functools import partial
from typing import Any

from objdb.collections.base import Collection
from objdb.collections.keys import indistinguishable
from objdb.collections.ledger import Delta, Ledger
from objdb.collections.text import preview, short
from objdb.errors import BadKeyError
from objdb.objects.classes import stored_as

# Not the program's own, which may be another where the commit adds than where `add` was called.
_DECIMALS = Context(prec=1000)


def _sum(first: Any, second: Any) -> Any:
    if type(first) is Decimal or type(second) is Decimal:
        return _DECIMALS.add(first, second)
    return first + second


class SumLedger(Ledger):
    added: Any = 0
    seen: Any = None  # the stored total, if the transaction has read it

    def value(self) -> Any:
        self.seen = self.stored_total()
        return _sum(self.seen, self.added)

    def add(self, amount: Any) -> None:
        if type(amount) not in (int, bool, float, Decimal):
            raise TypeError(f"a Counter adds an int, float or Decimal, not {type(amount).__name__}")
        cache = self.cache
        if cache:
            cache.check_writable(self.owner)
        added = _sum(self.added, amount)
        _sum(self.stored_total(), added)  # a float and a Decimal fail here, not at the commit
        if cache and cache.changes.undo is not None:
            cache.changes.undo.append(partial(self._restore, self.added))
        self._take(added)

    def _take(self, added: Any) -> None:
        self.added = added
        # Counter(Decimal("0.00")) must be stored as that, and not as the int that a head begins at.
        is_first = self.is_new or self.head is None
        self.has_writes = bool(added) or (is_first and type(added) is not int)

    def _restore(self, added: Any) -> None:
        if self.cache:
            self._take(added)

    def total_collision(self, delta: Delta) -> str | None:
        is_valid = self.seen is None or indistinguishable(self.seen, delta.after)
        return None if is_valid else "the value"

    def apply(self) -> Delta:
        assert self.head is not None
        before = self.head.total
        try:
            self.head.total = _sum(before, self.added)
        except (TypeError, ArithmeticError) as error:
            raise BadKeyError(f"{short(self.added)} cannot be added to {short(before)}") from error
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

    def _p_contents(self) -> Any:
        return self._ledger().value()

    def _p_fill(self, contents: Any) -> None:
        self._ledger().add(contents)

    def __repr__(self) -> str:
        return preview(self, lambda: [short(self.value)], brackets="")
