"""objdb.Counter."""

from decimal import Decimal
from typing import Any

from objdb.collections.base import Collection
from objdb.collections.text import preview, short
from objdb.collections.tracking.sums import SumTracker
from objdb.objects.classes import stored_as
from objdb.objects.native import call_tracker


@stored_as("objdb:Counter")
class Counter(Collection):
    """A sum. Adding never conflicts with adding; reading `value` does."""

    __module__ = "objdb"
    _p_tracker_class = SumTracker

    def __init__(self, value: float | Decimal = 0) -> None:
        call_tracker(self, "add", value)

    def add(self, n: float | Decimal = 1) -> None:
        call_tracker(self, "add", n)

    @property
    def value(self) -> Any:
        return call_tracker(self, "value")

    def _p_contents(self) -> Any:
        return call_tracker(self, "value")

    def _p_fill(self, contents: Any) -> None:
        call_tracker(self, "add", contents)

    def __repr__(self) -> str:
        return preview(self, lambda: [short(self.value)], brackets="")
