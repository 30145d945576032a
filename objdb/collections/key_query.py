"""A query over a Map's own keys, and the scan that every query makes."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from objdb.collections.key_encoding import decode_key, encode_key
from objdb.collections.keys import UNORDERED, checked_key, unordered
from objdb.collections.ranges import Item, Range, prefix_bounds
from objdb.collections.selection import Row
from objdb.collections.skipping import IsClaimed, scan_unclaimed
from objdb.collections.views import BOTH, KEY, range_of, resuming_scan
from objdb.errors import BadKeyError
from objdb.objects.native import Base, call_tracker


class KeyQuery(NamedTuple):
    collection: Base
    within: Range

    @classmethod
    def of(cls, collection: Base, bounds: Range, prefix: object) -> "KeyQuery":
        within = range_of(*bounds)
        if prefix is not None:
            try:
                within = within.narrowed(*prefix_bounds(prefix))
            except BadKeyError:
                raise
            except UNORDERED as error:
                raise unordered(prefix, error) from None
        return cls(collection, within)

    @property
    def name(self) -> str:
        return ""

    def rows(self, with_values: bool, after: bytes | None = None, most: int = 0) -> Iterator[Row]:
        within = self.within if after is None else self._after(after)
        if not with_values:
            return ((None, key) for key in resuming_scan(self.collection, within, KEY))
        items: Iterator[Item] = resuming_scan(self.collection, within, BOTH)
        return ((None, key, value) for key, value in items)

    def unclaimed_keys(self, is_claimed: IsClaimed) -> Iterator[Any]:
        return scan_unclaimed(self.collection, self.within, KEY, is_claimed)

    def _after(self, position: bytes) -> Range:
        try:
            within = self.within.narrowed_after(key := decode_key(position))
            call_tracker(self.collection, "peek", key, key)
        except UNORDERED:
            raise ValueError("this cursor is not of a page of this selection") from None
        return within

    def position(self, row: Row) -> bytes:
        return encode_key(checked_key(row[1]))

    def includes(self, key: Any) -> bool:
        return bool(call_tracker(self.collection, "contains", key))

    def prepare(self) -> None:
        """A Map's own keys are always up to date."""

    @property
    def look_up(self) -> Callable[[Any], Any]:
        return partial(call_tracker, self.collection, "look_up")

    def redirected(self, find: Callable[[Any], Any]) -> "KeyQuery":
        return self._replace(collection=find(self.collection))
