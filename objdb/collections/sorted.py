"""What Map and Set share: keys, in order."""

from collections.abc import Iterator
from typing import Any, Generic, TypeVar

from objdb.collections.base import Collection
from objdb.collections.keyed import KeyLedger
from objdb.collections.views import Keys, range_of

K = TypeVar("K")


class SortedCollection(Collection[KeyLedger], Generic[K]):
    _ledger_class = KeyLedger

    def __contains__(self, key: object) -> bool:
        return self._ledger().contains(key)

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
        """The keys from `min` to `max`, both included unless excluded; None is no bound."""
        return Keys(self._ledger, range_of(min, max, excludemin, excludemax, reverse))

    def clear(self) -> None:
        ledger = self._ledger()
        for key in list(iter(self)):
            ledger.discard(key)
