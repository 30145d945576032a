"""What Map and Set share: keys, in order."""

from collections.abc import Iterator
from typing import Any, Generic, TypeVar

from objdb.collections.base import Collection
from objdb.collections.tracking.keys import KeyTracker
from objdb.collections.views import Keys, range_of
from objdb.objects.native import call_tracker

K = TypeVar("K")


class SortedCollection(Collection, Generic[K]):
    _p_tracker_class = KeyTracker

    def __contains__(self, key: object) -> bool:
        return bool(call_tracker(self, "contains", key))

    def __len__(self) -> int:
        return int(call_tracker(self, "length", True))

    def __bool__(self) -> bool:
        return bool(call_tracker(self, "length", False))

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
        return Keys(self, range_of(min, max, excludemin, excludemax, reverse))

    def clear(self) -> None:
        for key in list(iter(self)):
            call_tracker(self, "discard", key)
