"""A transaction's writes to one Map or Set, and the stored tree as it looks through them."""

import heapq
from collections.abc import Iterator
from functools import cached_property
from itertools import chain
from operator import itemgetter
from typing import Any

from BTrees.OOBTree import OOBTree

from objdb.collections.key_types import EnumKey
from objdb.collections.keys import UNORDERED, has_key, unordered
from objdb.collections.nodes import Head
from objdb.collections.ranges import Range, has_key_in, walk
from objdb.collections.tracking.gaps import Gaps
from objdb.objects.native import WriteBufferBase

GONE: Any = object()  # as an entry: the key is deleted
LIVE: Any = object()  # as an entry: the value is among the live ones, and not encoded yet

# The key as it was written (1 or 1.0), its entry, and whether it was deleted before that.
Write = tuple[Any, Any, bool]

SHORTEST_GAP = 8  # fewer deleted keys in a row are as quickly stepped over


class WriteBuffer(WriteBufferBase):
    """`writes` has each write by its key, and `_added` the keys that the tree lacks or hides.

    native/objects/keys.c has the common case of `put`.
    """

    def __init__(self, tree: Any, head: Head | None) -> None:
        self.tree, self.head = tree, head
        self.version = 0  # grows whenever a key comes or goes
        self.growth = 0  # of the length
        self._hidden: set[Any] = set()  # stored keys that were deleted
        self._has_enums = False  # comparing with those runs Python code, which settling must not
        self._replace({}, OOBTree())

    # These three and `get` leave the pending keys as they are.

    @property
    def is_empty(self) -> bool:
        return not (self._settled or self._pending)

    def written_keys(self) -> dict[Any, None]:
        return dict.fromkeys(chain(self._settled, self._pending))

    def changes(self) -> tuple[list[Write], dict[Any, Any]]:
        """The writes that begin with a deletion, and the entry that each key is left with."""
        writes = self._settled.values()
        entries = {key: entry for key, entry, _ in writes if entry is not GONE}
        entries.update(self._pending)
        return [write for write in writes if write[2]], entries

    @cached_property
    def _gaps(self) -> Gaps:
        return Gaps()

    def put(self, key: Any, entry: Any) -> None:
        writes = self.writes
        self._has_enums |= type(key) is EnumKey
        earlier = writes.get(key)
        if earlier and earlier[1] is not GONE:
            writes[key] = earlier[0], entry, earlier[2]
            return
        try:
            if earlier or (self._hidden and self._hides_all()) or key not in self.tree:
                if earlier and not self._hides_all():
                    self.tree.get(key)  # only to see that it compares
                self._added[key] = None
                self.growth += 1
                self.version += 1
                self._pending_type = None if self._has_enums else type(key)
        except UNORDERED as error:
            raise unordered(key, error) from None
        writes[key] = key, entry, earlier is not None

    def delete(self, key: Any) -> None:
        if has_key(self._added, key):
            del self._added[key]
            self.growth -= 1
            self.version += 1
        elif key not in self._hidden and has_key(self.tree, key):
            self._hidden.add(key)
            self.growth -= 1
            self.version += 1
        if self.head is None:
            self.writes.pop(key, None)
        else:  # also if it is not there: by the time of the commit it may be
            self.writes[key] = key, GONE, True

    def restore(self, key: Any, write: Write | None) -> None:
        """Go back to an earlier write, or to none."""
        if write is None:
            self.writes.pop(key, None)
        else:
            self.writes[key] = write
        self.version += self._place(key)

    def reset(self, writes: dict[Any, Write]) -> None:
        """Have just these, over a stored tree that may be quite another."""
        added, hidden = OOBTree(), set[Any]()
        self.growth, self._hidden = 0, hidden
        self._replace(writes, added)
        self.__dict__.pop("_gaps", None)
        for key in writes:
            self._place(key)

    def rebase(self, keys: list[Any]) -> None:
        """Other commits may have added these keys to the stored tree, or removed them."""
        if "_gaps" in self.__dict__:
            self._gaps.split_at(keys)
        for key in filter(self.writes.__contains__, keys):
            self._place(key)

    def _place(self, key: Any) -> bool:
        """Sort a key among the added and the hidden, by its write. Returns whether it moved."""
        write, is_stored = self.writes.get(key), has_key(self.tree, key)
        hides = bool(write and write[2] and is_stored)
        adds = bool(write and write[1] is not GONE and (hides or not is_stored))
        added, hid = has_key(self._added, key), key in self._hidden
        self.growth += (adds - added) - (hides - hid)
        # Only if need be: a scan may be under way, and would miss keys that change buckets.
        if added and not adds:
            del self._added[key]
        elif write and adds and not added:
            self._added[write[0]] = None
        if hid and not hides:
            self._hidden.remove(key)
            self._gaps.split(key)
        elif hides:
            self._hidden.add(key)
        return (adds, hides) != (added, hid)

    def items(self, within: Range) -> Iterator[tuple[Any, Any]]:
        """The keys in a range, each with its stored entry if it has one."""
        if self._hides_all():  # and then the added keys need not compare with the stored
            return walk(self._added, within)
        stored = self._unhidden(within) if self._hidden else walk(self.tree, within)
        if not self._added:
            return stored
        added = walk(self._added, within)
        return iter(heapq.merge(stored, added, key=itemgetter(0), reverse=within.reverse))

    @property
    def has_deletions(self) -> bool:
        return bool(self._hidden)

    def adds_in(self, low: Any, high: Any) -> bool:
        return has_key_in(self._added, low, high)

    def first_added(self, within: Range) -> Any:
        return next((key for key, _ in walk(self._added, within)), None)

    def _hides_all(self) -> bool:
        return bool(self._hidden and self.head and len(self._hidden) == self.head.total)

    def _unhidden(self, within: Range) -> Iterator[tuple[Any, Any]]:
        items, passed = walk(self.tree, within), []
        while True:
            item = next(items, None)
            if item and item[0] in self._hidden:
                passed.append(item[0])
                if (far_end := self._gaps.far_end(item[0], within.reverse)) is not None:
                    items = walk(self.tree, within.starting_at(far_end))
                continue
            if len(passed) >= SHORTEST_GAP:
                self._gaps.add(*sorted((passed[0], passed[-1])))
            if item is None:
                return
            passed.clear()
            yield item
