"""A query over one index. It reads the index's table, or scans the Map if that is not built."""

import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, dropwhile
from operator import itemgetter
from typing import Any, NamedTuple

from objdb.collections.indexes import tables
from objdb.collections.indexes.extraction import (
    ExtractionError,
    encoded_keys,
    keys_of,
    stored_form,
)
from objdb.collections.indexes.indexer import indexer_of
from objdb.collections.indexes.refusals import cannot_index
from objdb.collections.indexes.stored import END, Definition, StoredIndex, label
from objdb.collections.key_encoding import encode_key, prefix_range
from objdb.collections.keys import checked_key
from objdb.collections.ranges import Range
from objdb.collections.selection import Row
from objdb.collections.skipping import IsClaimed, scan_unclaimed
from objdb.collections.text import short
from objdb.collections.tracking.keys import INDEXES_PART
from objdb.collections.views import BOTH, resuming_scan, scan
from objdb.errors import BadKeyError
from objdb.objects.native import Base, MapBase, call_tracker, tracker_of
from objdb.storage.values import Oid

# Not `collection[key]`, which a subclass may have overridden.
look_up: Callable[[Base, Any], Any] = vars(MapBase)["__getitem__"]

_warned: set[tuple[object, Oid, Definition]] = set()


def built_index(collection: Base, definition: Definition) -> StoredIndex | None:
    """The stored index, brought up to date; None if the Map has to be scanned instead."""
    collection._p_activate()
    cache, tracker = collection._p_jar, tracker_of(collection)
    if cache is None or cache.lock.is_interrupted():  # a finalizer cannot update the index
        return None
    if tracker is None or tracker.head is None:
        if not cache.may_write():
            return None
        cache.run_busy(collection._p_store_now, cache.workspace)  # type: ignore[attr-defined]
        tracker = tracker_of(collection)
    for stored in tracker.parts.get(INDEXES_PART, ()):
        if stored[:3] == definition and stored[3]:
            if cache.may_write():
                indexer_of(cache.workspace).update_for_query(collection, stored[4])
            return tuple.__new__(StoredIndex, stored)
    if (which := (cache.storage.name, collection._p_oid, definition)) not in _warned:
        _warned.add(which)
        warnings.warn(
            f"{label(collection, definition)} is not built, so its queries scan the whole Map; "
            "call db.reindex(collection) once",
            stacklevel=_level_of_program(),
        )
    return None


def _level_of_program() -> int:
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("objdb."):
        frame, level = frame.f_back, level + 1
    return level


def has_duplicates(collection: Base, index: StoredIndex) -> bool:
    workspace = collection._p_jar.workspace
    return bool(workspace and workspace.observer and indexer_of(workspace).has_duplicates(index))


def identity_in(collection: Base) -> Callable[[Base], Oid]:
    """Gives an object's oid, or for one that is not stored here, bytes that no oid equals."""

    def oid_of(obj: Base) -> Oid:
        ours, its = (getattr(each._p_jar, "storage", None) for each in (collection, obj))
        if ours is not None and its is not None and ours.identity == its.identity:
            return bytes(obj._p_oid)
        return (id(obj) | 0xFE << 56).to_bytes(8, "big")

    return oid_of


def query_key(collection: Base, definition: Definition, key: Any, is_whole: bool) -> Any:
    """The stored form of what the program asks for, or an error that names the index."""
    width = len(definition.attributes)
    try:
        if width > 1 and not (
            isinstance(key, tuple) and (len(key) == width if is_whole else len(key) <= width)
        ):
            raise BadKeyError(
                f"its keys are tuples of ({', '.join(definition.attributes)}); for the first "
                "alone, write select(prefix=(value,))"
            )
        return stored_form(key, identity_in(collection))
    except BadKeyError as error:
        raise BadKeyError(
            f"{label(collection, definition)} cannot be asked for {short(key)}: {error}"
        ) from None


class IndexQuery(NamedTuple):
    """The keys are kept as the program gave them, since an object may get its oid later."""

    collection: Base
    definition: Definition
    bounds: Range
    prefix: Any = None
    is_exact: bool = False  # for the one key `bounds.min`, which may be None

    @property
    def name(self) -> str:
        return f"{self.definition.name}{self.definition.attributes}"

    def checked(self) -> "IndexQuery":
        """Raise now for a key that is wrong."""
        self._encoded_range(None)
        return self

    def _encoded_range(self, index: StoredIndex | None) -> tuple[bytes, bytes]:
        bounds, low, high = self.bounds, b"\1", END
        if self.is_exact:
            low = encode_key(self._bound(index, bounds.min))
            return low, low + END
        if bounds.min is not None:
            low = encode_key(self._bound(index, bounds.min)) + (END if bounds.excludemin else b"")
        if bounds.max is not None:
            high = encode_key(self._bound(index, bounds.max)) + (b"" if bounds.excludemax else END)
        if self.prefix is not None:
            if not isinstance(self.prefix, str | bytes | tuple):
                self._refuse(self.prefix, "a prefix is a str, bytes or tuple")
            start, end = prefix_range(self._bound(index, self.prefix))
            low, high = max(low, start), min(high, end)
        return low, high

    def _bound(self, index: StoredIndex | None, key: Any) -> Any:
        stored = query_key(self.collection, self.definition, key, self.is_exact)
        if index and tables.types_of(stored) not in (known := tables.checked_types(index)):
            if not tables.fits_in(index, stored, is_entry=False):
                self._refuse(key, "it does not compare with the keys that are there")
            if index.table.peek(*_same_start(stored)):
                known.add(tables.types_of(stored))
        return stored

    def _refuse(self, key: Any, why: str) -> None:
        name = label(self.collection, self.definition)
        raise BadKeyError(f"{name} cannot be asked for {short(key)}: {why}")

    def _must_scan(self, index: StoredIndex | None) -> bool:
        return index is None or (index.is_unique and has_duplicates(self.collection, index))

    def _entries(
        self, after: bytes | None, most: int = 0, is_claimed: IsClaimed | None = None
    ) -> Iterator[tuple[bytes, Any]]:
        """Each position in the index, with its key of the Map. It may leave out claimed ones."""
        index = built_index(self.collection, self.definition)
        within = Range(*self._encoded_range(index), False, True, self.bounds.reverse)
        if after is not None:
            within = within.narrowed_after(after)
        if index is None or self._must_scan(index):
            entries = self._scan_the_map()
            found = entries[within.slice_of([position for position, _ in entries])]
            return iter(found[::-1] if within.reverse else found)
        cache = self.collection._p_jar
        if is_claimed and not index.is_unique:  # there an entry can come to lead to another key
            rows = self._without_moved(index, scan_unclaimed(index.table, within, BOTH, is_claimed))
        elif cache.may_write():
            rows = self._without_moved(index, resuming_scan(index.table, within, BOTH))
        elif most and not (cache.workspace and cache.workspace.records_keys):
            rows = iter(call_tracker(index.table, "first_items", within, most + 1))
        else:
            rows = scan(index.table, within, BOTH)
        if after is not None and index.is_unique and within.reverse:  # a scan may have given it
            return dropwhile(lambda row: row[0] + encode_key(checked_key(row[1])) == after, rows)
        return rows

    def _without_moved(
        self, index: StoredIndex, rows: Iterator[Any]
    ) -> Iterator[tuple[bytes, Any]]:
        """The program may change values as it goes. One that it moves ahead is not met again."""
        cache, given = self.collection._p_jar, set()
        indexer = indexer_of(cache.workspace)
        is_added = indexer.begin_iteration()
        for position, key in rows:
            if key in given and is_added(position):
                continue
            is_updated = cache.may_write() and indexer.update_for_row(self.collection, key)
            if is_updated and index.table.get(position) != key:
                continue
            given.add(key)
            yield position, key

    def _scan_the_map(self) -> list[tuple[bytes, Any]]:
        entries, oid_of = [], identity_in(self.collection)
        for key, value in scan(self.collection, Range(), BOTH):
            try:
                found = encoded_keys(value, self.definition.attributes, oid_of)
            except ExtractionError as error:
                refusal = cannot_index(self.collection, self.definition, key, value, error)
                raise refusal from error.__cause__
            encoded_key = encode_key(checked_key(key))
            entries += [(encoded + encoded_key, key) for encoded in found]
        return sorted(entries, key=itemgetter(0))

    def rows(self, with_values: bool, after: bytes | None = None, most: int = 0) -> Iterator[Row]:
        # It begins at the first row, so one that a function returns unused reads its result.
        entries = chain.from_iterable(map(self._entries, [after], [most]))
        if not with_values:
            return entries
        value = self.look_up
        return ((position, key, value(key)) for position, key in entries)

    def unclaimed_keys(self, is_claimed: IsClaimed) -> Iterator[Any]:
        return (key for _, key in self._entries(None, 0, is_claimed) if not is_claimed(key))

    def distinct_keys(self) -> Iterator[Any]:
        """The index keys in the range. Each is taken from its first value, as that has it."""
        oid_of = identity_in(self.collection)
        is_scanning = self._must_scan(built_index(self.collection, self.definition))
        entries, last = self._entries(None), b"\xff"
        while entry := next(entries, None):
            position, key = entry
            if last <= position < last + END:
                continue
            for index_key in self._keys_unread(key):
                encoded = encode_key(stored_form(index_key, oid_of))
                if encoded <= position < encoded + END:
                    yield index_key
                    last, after = encoded, encoded if self.bounds.reverse else encoded + END
                    entries = entries if is_scanning else self._entries(after)
                    break

    def _keys_unread(self, key: Any) -> list[Any]:
        """The value's index keys. A change to its other attributes must not be a conflict."""
        value, cache = self.look_up(key), self.collection._p_jar
        if cache is None or not issubclass(type(value), Base):
            return keys_of(value, self.definition.attributes)
        return list(cache.run_unread(value, partial(keys_of, value, self.definition.attributes)))

    def position(self, row: Row) -> bytes:
        """A Unique's table leaves out the Map's key, but a cursor must suit a scan too."""
        position: bytes = row[0]
        if self.definition.is_unique and not self.bounds.reverse:
            return position + encode_key(checked_key(row[1]))
        return position

    def includes(self, key: Any) -> bool:
        if not call_tracker(self.collection, "contains", key):
            return False
        low, high = self._encoded_range(None)
        found = encoded_keys(
            self.look_up(key), self.definition.attributes, identity_in(self.collection)
        )
        return any(low <= encoded < high for encoded in found)

    def prepare(self) -> None:
        built_index(self.collection, self.definition)

    @property
    def look_up(self) -> Callable[[Any], Any]:
        return look_up.__get__(self.collection)  # type: ignore[no-any-return]

    def redirected(self, find: Callable[[Any], Any]) -> "IndexQuery":
        bounds = Range(*find(tuple(self.bounds)))
        return self._replace(
            collection=find(self.collection), bounds=bounds, prefix=find(self.prefix)
        )


def _same_start(stored: Any) -> tuple[bytes, bytes]:
    """The range of the entries that show that a key of these types fits."""
    if type(stored) is tuple:
        return prefix_range(stored)
    tag = encode_key(stored)[0]
    return bytes([tag]), bytes([tag + 1])
