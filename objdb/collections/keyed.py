"""The ledger of a Map or Set: buffered writes over a stored tree, and what was read of it."""

import heapq
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, partial
from operator import itemgetter
from typing import Any

from BTrees.OOBTree import OOBTree

from objdb.collections.entries import BOXES, same, stands_itself, unboxed
from objdb.collections.keys import SIMPLE_KEYS, UNORDERED, checked_key, lookup_key, unordered
from objdb.collections.ledger import Delta, Ledger
from objdb.collections.nodes import Tree
from objdb.collections.ranges import Range, walk
from objdb.collections.reads import KeyReads, Scan, key_text
from objdb.collections.values import LiveValues
from objdb.errors import InactiveTransactionError, UnstorableError
from objdb.objects.cache import Cache
from objdb.objects.diagnosis import Subject
from objdb.objects.native import Base
from objdb.storage.values import ROOT

ABSENT: Any = object()
GONE: Any = object()  # as a write: the key is deleted
LIVE: Any = object()  # as a write: the value is among the live ones, and not encoded yet

_NO_TREE = OOBTree()


class Buffered:
    """The part of a ledger that only writing needs."""

    def __init__(self) -> None:
        self.writes: dict[Any, Any] = {}
        self.added = OOBTree()  # written keys that the stored tree lacks or has under `hidden`
        self.added_count = 0
        self.hidden: set[Any] = set()  # stored keys that were deleted
        self.fresh: list[Any] = []  # written since the last settling
        self.unmeasured: list[Any] = []  # written since the length was last asked
        self.discarded: list[Any] = []  # deleted since emptiness was last asked
        self.passed: dict[Any, Any] = {}  # how far from a scan's start all stored keys are hidden


class KeyLedger(Ledger):
    tree: Any = _NO_TREE
    keys_read: set[Any] | None = None  # None where nothing is validated
    buffer: Buffered | None = None
    live: LiveValues | None = None
    version = 0  # grows whenever a key comes or goes

    @cached_property
    def reads(self) -> KeyReads:
        return KeyReads()

    def open(self, cache: Cache, nodes: dict[str, Any]) -> None:
        Ledger.open(self, cache, nodes)
        self.tree = nodes["_tree"]
        if self.turn.writable and not self.is_new:
            self.keys_read = set()

    def new_nodes(self) -> dict[str, Any]:
        return {**super().new_nodes(), "_tree": Tree()}

    def detach(self) -> None:
        # Without a cache nothing could be decoded later.
        if self.buffer and self.cache:
            writes = self.buffer.writes
            for key, entry in list(writes.items()):
                if entry is GONE:
                    del writes[key]
                elif type(entry) in BOXES:
                    value = self._value_of(key, entry, keep=False)
                    self._live().assign(key, value)
                    writes[key] = LIVE
        self.tree = _NO_TREE
        super().detach()

    def attach(self, cache: Cache) -> None:
        super().attach(cache)
        if self.buffer:
            self.buffer.fresh = list(self.buffer.writes)

    def _label(self, key: Any) -> str:
        name = "root" if self.owner._p_oid == ROOT else type(self.owner).__name__
        return f"{name}[{key_text(key)}]"

    # Reading

    def get(self, key: Any) -> Any:
        """The value, or ABSENT."""
        if type(key) not in SIMPLE_KEYS:
            key = lookup_key(key)
        if self.buffer and (entry := self.buffer.writes.get(key, ABSENT)) is not ABSENT:
            return ABSENT if entry is GONE else self._value_of(key, entry)
        if self.keys_read is not None:
            self.keys_read.add(key)
        try:
            entry = self.tree.get(key, ABSENT)
        except UNORDERED:
            return ABSENT
        return self._value_of(key, entry) if type(entry) in BOXES else entry

    def contains(self, key: Any) -> bool:
        key = lookup_key(key)
        if self.buffer and key in self.buffer.writes:
            return self.buffer.writes[key] is not GONE
        if self.keys_read is not None:
            self.reads.presence.add(key)
        try:
            return key in self.tree
        except UNORDERED:
            return False

    def _live(self) -> LiveValues:
        if self.live is None:
            self.live = LiveValues(self._label)
        return self.live

    def _value_of(self, key: Any, entry: Any, keep: bool = True) -> Any:
        if entry is not LIVE and type(entry) not in BOXES:
            return entry
        live, cache = self._live(), self.cache
        if holder := live.holders.get(key):
            return holder[0]
        assert cache
        value, size = live.decode(cache, key, entry)
        if size and keep:
            cache.changes.unsettled[self] = None
            cache.note_decoded(size)
        return value

    def length(self) -> int:
        buffer = self.buffer
        if self.keys_read is not None:
            self.reads.length = True
            if buffer:  # whether a write counted depends on whether its key was there
                self.reads.presence.update(buffer.unmeasured)
                buffer.unmeasured.clear()
        total: int = self.stored_total()
        return total + buffer.added_count - len(buffer.hidden) if buffer else total

    def is_empty(self) -> bool:
        buffer = self.buffer
        if buffer and buffer.added_count:
            return False
        floor = len(buffer.hidden) if buffer else 0
        if self.keys_read is not None:
            self.reads.floors.add(floor)
            if buffer:
                self.reads.presence.update(buffer.discarded)
                buffer.discarded.clear()
        return bool(self.stored_total() <= floor)

    def scan(self, within: Range, with_values: bool) -> Iterator[tuple[Any, Any]]:
        """Keys with their values, or with None. Only what is consumed counts as read."""
        scan, turn, version = Scan(within, with_values), self.turn, self.version
        if self.keys_read is not None:
            self.reads.scans.append(scan)
        items = self._items(within)
        while not turn.over and version == self.version:
            if (item := next(items, None)) is None:
                scan.reached = None
                return
            key, entry = item
            scan.reached = key
            if with_values and self.buffer:
                entry = self.buffer.writes.get(key, entry)
            yield key, self._value_of(key, entry) if with_values else None
        name = type(self.owner).__name__
        if turn.over:
            raise InactiveTransactionError(f"this iterator over a {name} outlived its transaction")
        raise RuntimeError(f"{name} changed size during iteration; iterate over list(...) of it")

    def _items(self, within: Range) -> Iterator[tuple[Any, Any]]:
        buffer = self.buffer
        if not buffer:
            return walk(self.tree, within)
        stored = self._unhidden(buffer, within) if buffer.hidden else walk(self.tree, within)
        if not buffer.added_count:
            return stored
        added = walk(buffer.added, within)
        return iter(heapq.merge(stored, added, key=itemgetter(0), reverse=within.reverse))

    def _unhidden(self, buffer: Buffered, within: Range) -> Iterator[tuple[Any, Any]]:
        if self._hides_all(buffer):
            return
        # Or draining a queue would step over everything it had taken, each time.
        start, leading = within.start(), True
        if start in buffer.passed:
            within = within.after(buffer.passed[start])
        for item in walk(self.tree, within):
            if item[0] not in buffer.hidden:
                leading = False
                yield item
            elif leading:
                buffer.passed[start] = item[0]

    def _hides_all(self, buffer: Buffered) -> bool:
        return bool(buffer.hidden) and len(buffer.hidden) == self.stored_total()

    # Writing

    def set(self, key: Any, value: Any) -> None:
        if type(key) not in SIMPLE_KEYS:
            key = checked_key(key)
        buffer = self._writable_buffer()
        earlier = buffer.writes.get(key, ABSENT)
        undo = self._undo_for(buffer, key)
        if earlier is ABSENT or earlier is GONE:
            try:
                is_stored = not self._hides_all(buffer) and key in self.tree
                if not is_stored or key in buffer.hidden:
                    buffer.added[key] = None
                    buffer.added_count += 1
                    self.version += 1
            except UNORDERED as error:
                raise unordered(key, error) from None
            if earlier is GONE:
                del buffer.writes[key]  # so that 1.0 can take the place of 1
        if stands_itself(value):
            if self.live:
                self.live.drop(key)
            self._record(buffer, key, value, undo)
        else:
            self._live().assign(key, value)
            self._record(buffer, key, LIVE, undo)

    def discard(self, key: Any) -> None:
        """Delete the key if it is there, without reading it."""
        key = lookup_key(key)
        buffer = self._writable_buffer()
        undo = self._undo_for(buffer, key)
        if _has(buffer.added, key):
            del buffer.added[key]
            buffer.added_count -= 1
            self.version += 1
        elif key not in buffer.hidden and _has(self.tree, key):
            buffer.hidden.add(key)
            self.version += 1
        if self.live:
            self.live.drop(key)
        if self.cache is None:
            buffer.writes.pop(key, None)
        else:
            buffer.discarded.append(key)
            self._record(buffer, key, GONE, undo)

    def _writable_buffer(self) -> Buffered:
        if self.cache:
            self.cache.check_writable(self.owner)
        if self.buffer is None:
            self.buffer = Buffered()
        return self.buffer

    def _undo_for(self, buffer: Buffered, key: Any) -> Any:
        if self.cache is None or self.cache.changes.undo is None:
            return None
        added = next(iter(buffer.added.keys(key, key))) if _has(buffer.added, key) else ABSENT
        entry = buffer.writes.get(key, ABSENT)
        return partial(self._restore, buffer, key, entry, added, key in buffer.hidden)

    def _record(self, buffer: Buffered, key: Any, entry: Any, undo: Any) -> None:
        buffer.writes[key] = entry
        if self.cache:
            buffer.fresh.append(key)
            buffer.unmeasured.append(key)
            self.cache.changes.unsettled[self] = None
            if undo and self.cache.changes.undo is not None:
                self.cache.changes.undo.append(undo)

    def _restore(self, buffer: Buffered, key: Any, entry: Any, added: Any, hidden: bool) -> None:
        if self.cache is None:
            return  # no longer stored, and like any such object it keeps its state
        if self.live:
            self.live.drop(key)
        is_added = _has(buffer.added, key)
        if (is_added, key in buffer.hidden) != (added is not ABSENT, hidden):
            self.version += 1
            buffer.passed.clear()
        if is_added:
            del buffer.added[key]
        buffer.writes.pop(key, None)
        if added is not ABSENT:
            key = added
            buffer.added[key] = None
        buffer.added_count += (added is not ABSENT) - is_added
        if not hidden:
            buffer.hidden.discard(key)
        if entry is not ABSENT:
            buffer.writes[key] = entry

    # As a Buffer of the cache

    @property
    def has_writes(self) -> bool:  # type: ignore[override]
        return bool(self.buffer and self.buffer.writes)

    @property
    def is_fresh(self) -> bool:  # type: ignore[override]
        return bool(self.buffer and self.buffer.fresh)

    def settle(self) -> None:
        cache, live = self.cache, self.live
        assert cache
        if live:
            for key in list(live.holders):
                self._encode(cache, live, key, adopt=True)
        if self.buffer:
            for key in self.buffer.fresh:
                self._adopt(cache, key, self.buffer.writes.get(key))
            self.buffer.fresh.clear()
        if not live or not live.holders:
            super().settle()

    def _encode(self, cache: Cache, live: LiveValues, key: Any, adopt: bool) -> None:
        if live.has_changed(cache, key):
            if not self.turn.writable:
                cache.changes.registered[self.owner._p_oid] = self.owner  # refused at the end
                live.drop(key)
                return
            buffer = self.buffer = self.buffer or Buffered()
            undo = None if live.is_assigned(key) else self._undo_for(buffer, key)
            self._record(buffer, key, live.encode(cache, key, adopt), undo)
        live.drop_unless_held(key)

    def _adopt(self, cache: Cache, key: Any, entry: Any) -> None:
        if type(entry) in BOXES and (references := unboxed(entry)[1]):
            cache.changes.adopt_all(references, lambda: Subject(self._label(key), references))
        if isinstance(entry, Base) and entry._p_jar is not cache:
            if entry._p_jar is None:
                cache.changes.adopt(entry)
            else:
                cache.changes.adopt_all((entry,), lambda: Subject(self._label(key), entry))

    def shed(self) -> None:
        cache, live = self.cache, self.live
        if cache and live:
            for key in list(live.holders):
                with suppress(UnstorableError):  # the program may still mend it
                    self._encode(cache, live, key, adopt=False)
            if not live.holders and not self.is_fresh:
                super().settle()

    def drop_changed_values(self) -> None:
        if self.cache and self.live:
            for key in list(self.live.holders):
                if self.live.has_changed(self.cache, key):
                    self.live.drop(key)

    # Validating and committing

    def key_collision(self, delta: Delta, serializable: bool) -> str | None:
        moved = [*delta.added, *delta.removed]
        if serializable:
            found = [*filter((self.keys_read or ()).__contains__, [*moved, *delta.changed])]
            found += [*filter(self.reads.presence.__contains__, moved), *self.reads.scanned(delta)]
        else:
            writes = self.buffer.writes if self.buffer else {}
            found = [*filter(writes.__contains__, [*moved, *delta.changed, *delta.rewritten])]
        return f"key {key_text(found[0])}" if found else None

    def total_collision(self, before: int, after: int) -> str | None:
        return self.reads.total_collision(before, after)

    def apply(self) -> Delta:
        assert self.buffer and self.head is not None
        tree, writes, hidden = self.tree, self.buffer.writes, self.buffer.hidden
        added, removed, changed, rewritten = groups = [], [], [], []  # type: ignore[var-annotated]
        replaced = set()
        # Deletions first: they may make room for keys of another type.
        for key, entry in writes.items():
            if entry is GONE or (hidden and key in hidden):
                if _has(tree, key):
                    del tree[key]
                    removed.append(key) if entry is GONE else replaced.add(key)
                elif entry is GONE and _is_storable(key):
                    rewritten.append(key)
        for key, entry in writes.items():
            if entry is GONE:
                continue
            try:
                if tree.insert(key, entry):
                    (changed if key in replaced else added).append(key)
                elif same(tree[key], entry):
                    rewritten.append(key)
                else:
                    tree[key] = entry
                    changed.append(key)
            except UNORDERED as error:
                raise unordered(key, error) from None
        before = self.head.total
        self.head.total = before + len(added) - len(removed)
        return Delta(before, self.head.total, *groups)


def _has(tree: Any, key: Any) -> bool:
    try:
        return key in tree
    except UNORDERED:
        return False


def _is_storable(key: Any) -> bool:
    try:
        checked_key(key)
    except UnstorableError:
        return False
    return True
