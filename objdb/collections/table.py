"""The Map that objdb keeps its own tables in. Programs never see one."""

from collections.abc import Iterator
from itertools import islice
from operator import itemgetter
from typing import TYPE_CHECKING, Any

from objdb.collections.base import Collection
from objdb.collections.entries import BOXES
from objdb.collections.key_encoding import decode_keys
from objdb.collections.keys import public_key
from objdb.collections.ranges import Item, Range, walk
from objdb.collections.tracking.keys import KeyTracker
from objdb.collections.views import BOTH, scan
from objdb.errors import Error
from objdb.objects.classes import stored_as
from objdb.objects.native import MapBase, call_tracker


class TableTracker(KeyTracker):
    """Names a conflict in the program's terms, and reads a page quickly."""

    __slots__ = ()

    @property
    def title(self) -> str | None:
        return getattr(self.collection, "title", None)

    def first_items(self, within: Range, count: int) -> list[Item]:
        """A short scan in one step, where nothing is validated and so nothing was written."""
        low, high, excludemin, excludemax, reverse = within
        if reverse or low >= high:
            found = walk(self.tree, within)
        else:
            found = self.tree.iteritems(low, high, excludemin, excludemax)
        items = list(islice(found, count))
        if set(map(type, map(itemgetter(1), items))).isdisjoint(BOXES):
            return items
        return [(key, self._value_of(key, entry)) for key, entry in items]

    def describe_key(self, key: Any) -> str:
        try:
            return super().describe_key(public_key(decode_keys(key)[0]))
        except (ValueError, TypeError, Error):
            return "an entry"


@stored_as("objdb:Table")
class Table(Collection, MapBase):
    _p_tracker_class = TableTracker

    def __init__(self, title: str = "a table of objdb's own") -> None:
        self.title = title

    if TYPE_CHECKING:

        def __getitem__(self, key: Any) -> Any: ...

    def get(self, key: Any) -> Any:
        return call_tracker(self, "get", key, None)

    def put(self, key: Any, value: Any) -> None:
        call_tracker(self, "set", key, value)

    def discard(self, key: Any) -> None:
        call_tracker(self, "discard", key)

    def items(self, low: Any = None, high: Any = None) -> Iterator[Item]:
        """From `low` up to, but not including, `high`."""
        return scan(self, Range(low, high, excludemax=True), BOTH)

    def peek(self, low: Any, high: Any) -> bool:
        """Whether there is a key in that range. This is no read, so it never conflicts."""
        return bool(call_tracker(self, "peek", low, high))

    def validate_reads(self) -> None:
        """Have this transaction's reads here validated under snapshot isolation too."""
        call_tracker(self, "validate_reads")
