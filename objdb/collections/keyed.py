"""The ledger of a Map or Set. It sends each operation to the writes, the reads and the values."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from BTrees.OOBTree import OOBTree

from objdb.collections.counts import Counts
from objdb.collections.entries import BOXES, stands_itself
from objdb.collections.keys import (
    SIMPLE_KEYS,
    UNORDERED,
    checked_key,
    has_key,
    lookup_key,
    unordered,
)
from objdb.collections.ledger import Delta, Ledger
from objdb.collections.nodes import Tree
from objdb.collections.ranges import Range, walk
from objdb.collections.reads import KeyReads
from objdb.collections.redo import redo
from objdb.collections.scans import Scan
from objdb.collections.text import short
from objdb.collections.values import LiveValues, adopt_entries
from objdb.collections.writes import GONE, LIVE, KeyState, WriteBuffer
from objdb.errors import InactiveTransactionError, UnstorableError
from objdb.objects.cache import Cache, Turn
from objdb.objects.native import Base

ABSENT: Any = object()

_NO_TREE = OOBTree()


class KeyLedger(Ledger):
    def __init__(self, owner: Base) -> None:
        super().__init__(owner)
        self.tree: Any = _NO_TREE
        self.found: dict[Any, Any] = {}  # earlier look-ups: a hash is far quicker than the tree
        # Each part is made when it is first needed: most transactions only look up a key or two.
        self.reads: KeyReads | None = None  # None where nothing is validated
        self.counts: Counts | None = None
        self.buffer: WriteBuffer | None = None
        self.live: LiveValues | None = None
        self.fresh: dict[Any, None] | None = None  # the keys written since the last settling

    def open(self, cache: Cache, nodes: dict[str, Any]) -> None:
        Ledger.open(self, cache, nodes)
        self.tree = nodes["_tree"]
        if self.turn.writable and not self.is_new:
            self.reads = KeyReads()

    def renew(self) -> bool:
        cache = self.cache
        if self.buffer or self.live or self.is_new or cache is None:
            return False
        self.counts = None
        if cache.turn.writable:
            self.reads = self.reads or KeyReads()
            cache.ledgers[self.oid] = self
        else:
            self.reads = None
        self.turn = cache.turn
        return True

    def end(self) -> None:
        reads = self.reads
        if reads and not (reads.presence or reads.scans):
            reads.values.clear()  # kept, since making another costs more than most use it
        else:
            self.reads = None

    def new_nodes(self) -> dict[str, Any]:
        return {**super().new_nodes(), "_tree": Tree()}

    def attach(self, cache: Cache) -> None:
        super().attach(cache)
        if buffer := self.buffer:
            buffer.tree, buffer.head = self.tree, self.head
            self.fresh = dict.fromkeys(buffer.writes)

    def detach(self) -> None:
        self.tree, self.fresh = _NO_TREE, None
        if buffer := self.buffer:
            buffer.tree, buffer.head = _NO_TREE, None
            for key, entry, _ in list(buffer.writes.values()):
                if entry is GONE:
                    buffer.delete(key)
                elif type(entry) in BOXES:  # without a cache it could not be decoded later
                    self._live().assign(key, self._value_of(key, entry, keep=False))
                    buffer.put(key, LIVE)
        super().detach()

    # Reading

    def get(self, key: Any) -> Any:
        """The value, or ABSENT."""
        if not (is_simple := type(key) in SIMPLE_KEYS):
            key = lookup_key(key)
        if self.buffer and (write := self.buffer.writes.get(key)):
            return ABSENT if write[1] is GONE else self._value_of(write[0], write[1])
        if self.reads:
            self.reads.values.add(key)
        if is_simple and (entry := self.found.get(key, ABSENT)) is not ABSENT:
            return entry
        try:
            entry = self.tree.get(key, ABSENT)
        except UNORDERED:
            return ABSENT
        if type(entry) in BOXES:
            # A change in place will write this key, so it must be one that can be stored.
            return self._value_of(key if is_simple else self.tree.minKey(key), entry)
        if is_simple and entry is not ABSENT and self.cache:
            self.cache.shelf.shortcuts[self.head_oid] = self.found
            self.found[key] = entry
        return entry

    def contains(self, key: Any) -> bool:
        key = lookup_key(key)
        if self.buffer and (write := self.buffer.writes.get(key)):
            return write[1] is not GONE
        if self.reads:
            self.reads.presence.add(key)
        return has_key(self.tree, key)

    def length(self, exact: bool = True) -> int:
        """Without `exact`, the caller uses no more of it than whether it is zero."""
        buffer = self.buffer
        length: int = self.stored_total() + (buffer.growth if buffer else 0)
        if self.reads:
            written = buffer.writes if buffer else {}
            if self.counts is None:
                self.counts = Counts(written)
            self.counts.note(length, exact, written)
        return length

    def scan(self, within: Range, with_values: bool) -> Iterator[tuple[Any, Any]]:
        """Keys with their values, or with None. Only what is consumed counts as read."""
        return self._scan(self.turn, within, with_values)

    def _scan(self, turn: Turn, within: Range, with_values: bool) -> Iterator[tuple[Any, Any]]:
        scan = Scan(within, with_values)
        if self.reads and not turn.over:
            self.reads.scans.append(scan)
        version = self.buffer.version if self.buffer else 0
        items = None
        # The ledger may get another turn: a later one by renewal, or its first on being stored.
        while not (turn.over or self.turn.over):
            if self.buffer and version != self.buffer.version:
                name = type(self.owner).__name__
                raise RuntimeError(
                    f"{name} changed size during iteration; iterate over list(...) of it"
                )
            try:
                if items is None:
                    items = self.buffer.items(within) if self.buffer else walk(self.tree, within)
                item = next(items, None)
            except UNORDERED as error:
                raise unordered(within.max if within.min is None else within.min, error) from None
            if item is None:
                scan.reached = None
                return
            key, entry = item
            scan.reached = key
            if with_values and self.buffer and (write := self.buffer.writes.get(key)):
                entry = write[1]
            if not with_values:
                yield key, None
            elif entry is LIVE or type(entry) in BOXES:
                yield key, self._value_of(key, entry)
            else:
                yield key, entry
        name = type(self.owner).__name__
        raise InactiveTransactionError(f"this iterator over a {name} outlived its transaction")

    def _live(self) -> LiveValues:
        if self.live is None:
            self.live = LiveValues(self.owner)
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
            # Or values that the program keeps would all be compared again for every few more.
            if len(live.holders) > 2 * live.held:
                cache.note_decoded(size)
        return value

    # Writing

    def set(self, key: Any, value: Any) -> None:
        if type(key) not in SIMPLE_KEYS:
            key = checked_key(key)
        if self.cache:
            self.cache.check_writable(self.owner)
        if stands_itself(value):
            self._write(key, value)
            if self.live:
                self.live.drop(key)
        else:
            self._write(key, LIVE)
            self._live().assign(key, value)

    def discard(self, key: Any) -> None:
        """Delete the key if it is there, without reading it."""
        key = lookup_key(key)
        if self.cache:
            self.cache.check_writable(self.owner)
        self._write(key, GONE)
        if self.live:
            self.live.drop(key)

    def _write(self, key: Any, entry: Any) -> None:
        buffer, cache = self.buffer, self.cache
        if buffer is None:
            buffer = self.buffer = WriteBuffer(self.tree, self.head)
        if cache and cache.changes.undo is not None:
            cache.changes.undo.append(partial(self._restore, key, buffer.state_of(key)))
        if entry is GONE:
            buffer.delete(key)
        else:
            buffer.put(key, entry)
        if self.counts:
            self.counts.touched.add(key)
        if cache:
            if self.fresh is None:
                self.fresh = {}
            self.fresh[key] = None
            cache.changes.unsettled[self] = None

    def _restore(self, key: Any, state: KeyState) -> None:
        if self.cache is None or self.buffer is None:
            return  # no longer stored, and like any such object it keeps its state
        self.buffer.restore(key, state)
        if self.live:
            self.live.drop(key)
        if self.counts:
            self.counts.touched.add(key)

    # As a Buffer of the cache

    @property
    def has_writes(self) -> bool:  # type: ignore[override]
        return bool(self.buffer and self.buffer.writes)

    @property
    def is_fresh(self) -> bool:  # type: ignore[override]
        return bool(self.fresh)

    def settle(self) -> None:
        cache, live = self.cache, self.live
        assert cache
        if live:
            for key in list(live.holders):
                self._encode(cache, live, key, adopt=True)
        if self.buffer and self.fresh:
            writes = filter(None, map(self.buffer.writes.get, self.fresh))
            adopt_entries(cache, self.owner, writes)
            self.fresh = None
        self._tidy()

    def shed(self) -> None:
        cache, live = self.cache, self.live
        if cache and live:
            for key in list(live.holders):
                with suppress(UnstorableError):  # the program may still mend it
                    self._encode(cache, live, key, adopt=False)
            self._tidy()

    def _tidy(self) -> None:
        if self.live and self.live.holders:
            self.live.held = len(self.live.holders)
        else:
            self.live = None
            if not self.fresh:
                super().settle()

    def _encode(self, cache: Cache, live: LiveValues, key: Any, adopt: bool) -> None:
        if live.has_changed(cache, key):
            if not self.turn.writable:
                cache.changes.registered[self.owner._p_oid] = self.owner  # refused at the end
                live.drop(key)
                return
            self._write(key, live.encode(cache, key, adopt))
        live.drop_unless_held(key)

    def drop_changed_values(self) -> None:
        if self.cache and self.live:
            for key in list(self.live.holders):
                if self.live.has_changed(self.cache, key):
                    self.live.drop(key)

    # Validating and committing

    def key_collision(self, delta: Delta, serializable: bool) -> str | None:
        if serializable:
            found = self.reads.collisions(delta) if self.reads else []
        else:
            written = self.buffer.writes if self.buffer else {}
            found = [key for key in delta.written() if key in written]
        return f"key {short(found[0])}" if found else None

    def total_collision(self, delta: Delta) -> str | None:
        return self.counts.follow(delta) if self.counts else None

    def reload(self) -> None:
        super().reload()
        if self.reads:
            self.reads.repeat(self.tree)

    def apply(self) -> Delta:
        assert self.buffer and self.head is not None
        return redo(self.buffer.writes.values(), self.tree, self.head)
