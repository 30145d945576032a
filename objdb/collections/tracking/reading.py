"""Reading a Map or Set through a transaction's writes, and noting what was read."""

from contextlib import suppress
from typing import Any

from objdb.collections.entries import BOXES
from objdb.collections.keys import (
    SIMPLE_KEYS,
    UNORDERED,
    has_key,
    lookup_key,
    unordered,
)
from objdb.collections.ranges import Item, Range, has_key_in, leaves
from objdb.collections.tracking.gaps import Gaps
from objdb.collections.tracking.lengths import Lengths
from objdb.collections.tracking.reads import KeyReads
from objdb.collections.tracking.scans import Scan
from objdb.collections.tracking.tracker import Tracker
from objdb.collections.tracking.values import LiveValues
from objdb.collections.tracking.writes import GONE, LIVE, WriteBuffer
from objdb.errors import InactiveTransactionError
from objdb.objects.digest import Whole
from objdb.objects.workspace import Workspace
from objdb.storage.weak import WeakMembers

ABSENT: Any = object()


class KeyReader(Tracker):
    """native/objects/keys.c has the common case of `get`."""

    __slots__ = ("_claimed", "_early_scans", "buffer")

    # Each part is made when it is first needed: most transactions only look up a key or two.
    buffer: WriteBuffer | None
    overlay: WriteBuffer | None  # the buffer, until its writes are in the nodes
    _reads: KeyReads | None
    _claimed: Gaps | None  # where this transaction has claimed every stored key
    _live: LiveValues | None
    _early_scans: WeakMembers[Scan] | None  # begun before it was stored, so they are no reads

    def _key_reads(self) -> KeyReads | None:
        if self._reads is None and self.read_keys is not None:
            self._reads, self.has_state = KeyReads(self.read_keys), True
        return self._reads

    def _live_values(self) -> LiveValues:
        if self._live is None:
            self._live, self.has_state = LiveValues(self.collection), True
        return self._live

    def look_up(self, key: Any) -> Any:
        if (value := self.get(key)) is ABSENT:
            raise KeyError(key)
        return value

    def get(self, key: Any, default: Any = ABSENT) -> Any:
        if not (is_simple := type(key) in SIMPLE_KEYS):
            key = lookup_key(key)
        if self.overlay and (write := self.overlay.get(key)):
            return default if write[1] is GONE else self._value_of(write[0], write[1])
        if self.read_keys is not None:
            self.read_keys.add(key)
        is_memorable = is_simple and self.cache is not None and not self.is_new
        if is_memorable and (entry := self.found.get(key, ABSENT)) is not ABSENT:
            return entry
        try:
            entry = self.tree.get(key, ABSENT)
        except UNORDERED:
            return default
        if entry is ABSENT:
            return default
        if type(entry) in BOXES:
            # A change in place will write this key, so it must be one that can be stored.
            return self._value_of(key if is_simple else self.tree.minKey(key), entry)
        if is_memorable and self.cache is not None:
            self.cache.lookups[self.head_oid] = self.found
            self.found[key] = entry
        return entry

    def get_entry(self, key: Any) -> Any:
        """A stored key's entry, or ABSENT, with no value decoded. Stage first."""
        if self.overlay and (write := self.overlay.get(key)):
            return ABSENT if write[1] is GONE else write[1]
        if self.read_keys is not None:
            self.read_keys.add(key)
        return self.tree[key] if has_key(self.tree, key) else ABSENT

    def contains(self, key: Any) -> bool:
        key = lookup_key(key)
        if self.overlay and (write := self.overlay.get(key)):
            return write[1] is not GONE
        if reads := self._key_reads():
            reads.presence.add(key)
        return has_key(self.tree, key)

    def length(self, exact: bool) -> int:
        """Without `exact`, the caller uses no more of it than whether it is zero."""
        overlay = self.overlay
        length: int = self.stored_total() + (overlay.growth if overlay else 0)
        workspace = self.workspace
        if workspace and workspace.spill is not None and self._has_spilled(workspace):
            if self.head_oid in workspace.spill.redo_logs:  # it no longer knows what it has written
                workspace.get_digest().add_whole(self.head_oid, Whole.KEYS)
        elif overlay is self.buffer and (reads := self._key_reads()):
            written = overlay.writes if overlay else {}
            if reads.lengths is None:
                reads.lengths = Lengths(written)
            reads.lengths.note(length, exact, written)
        return length

    def _has_spilled(self, workspace: Workspace) -> bool:
        return self.head_oid in workspace.spill.redo_logs or bool(workspace.spill.is_new(self.oid))

    def peek(self, low: Any, high: Any) -> bool:
        """Whether there is a key from `low` up to `high`. This is no read."""
        overlay = self.overlay
        if overlay and overlay.has_deletions:
            return next(overlay.items(Range(low, high, excludemax=True)), None) is not None
        return has_key_in(self.tree, low, high) or bool(overlay and overlay.adds_in(low, high))

    def start_scan(self, within: Range, with_values: bool) -> tuple["KeyReader", Scan]:
        if self.cache is not None:
            return self, Scan(within, with_values, self.cache.epoch)
        self._early_scans = self._early_scans or WeakMembers()
        self._early_scans.add(scan := Scan(within, with_values, None))
        return self, scan

    def next_batch(self, scan: Scan) -> list[Item] | None:
        """The next keys with their stored entries; None at the end of the range."""
        if scan.batches is None:
            scan.buffer, scan.version = self.buffer, self.buffer.version if self.buffer else 0
        self._check_scan(scan)
        within = scan.within
        if self.cache is not None and scan.spills != self.cache.spills:
            scan.spills = self.cache.spills
            scan.interrupt()
        try:
            if scan.batches is None and (reads := self._key_reads()):
                reads.scans.append(scan)
            if scan.batches is None or scan.resume_after is not None:
                if self.overlay:
                    scan.batches = ([item] for item in self.overlay.items(scan.rest()))
                else:
                    scan.batches = leaves(self.tree, scan.rest())
            batch = next(scan.batches, None)
        except UNORDERED as error:
            raise unordered(within.max if within.min is None else within.min, error) from None
        if batch is None:
            scan.reached = None
        return batch

    def visit(self, scan: Scan, item: Item) -> Item | None:
        """The key with its value as the transaction sees it now, if the scan wants that.

        None if the batch is from before the transaction moved to a later version.
        """
        self._check_scan(scan)
        if scan.resume_after is not None:
            scan.reached = scan.resume_after
            return None
        key, entry = item
        if self.cache is not None and scan.spills != self.cache.spills:
            scan.interrupt()  # it goes on after this key, whose entry may have moved
            if (entry := self._entry_now(key)) is GONE:
                return None
        if not scan.saw_values:
            return item
        if self.overlay and (write := self.overlay.get(key)):
            entry = write[1]
        return key, self._value_of(key, entry)

    def note_claimed(self, low: Any, high: Any) -> None:
        self._claimed, self.has_state = self._claimed or Gaps(), True
        try:
            self._claimed.add(low, high)
        except UNORDERED:  # the transaction has replaced all keys with ones of another type
            self._claimed = None

    def skip_claimed(self, key: Any, reverse: bool, with_values: bool) -> Any:
        """Where a scan can go on from this claimed key, or None for the next. It reads that far."""
        with suppress(*UNORDERED):
            if self._claimed and (far_end := self._claimed.far_end(key, reverse)) is not None:
                low, high = sorted((key, far_end))
                skipped = Range(low, high, True, True, reverse)
                if reads := self._key_reads():
                    reads.scans.append(Scan(skipped, with_values, None))
                added = self.overlay.first_added(skipped) if self.overlay else None
                return far_end if added is None else added
        return None

    def _entry_now(self, key: Any) -> Any:
        """Or GONE. This is no read."""
        if self.overlay and (write := self.overlay.get(key)):
            return write[1]
        return self._stored_entry(key)

    def _stored_entry(self, key: Any) -> Any:
        return self.tree[key] if has_key(self.tree, key) else GONE

    def _check_scan(self, scan: Scan) -> None:
        cache, name = self.cache, type(self.collection).__name__
        if cache is not None and scan.epoch is None and scan.buffer is self.buffer:
            scan.epoch = cache.epoch  # the collection was first stored during the scan
        if cache is not None and scan.epoch != cache.epoch:
            if scan.batches is not None or cache.workspace is not None:
                raise InactiveTransactionError(
                    f"this iterator over a {name} outlived its transaction; "
                    "make a list of it there, or iterate again"
                )
            scan.epoch = cache.epoch  # it has not begun, so it can read the version that was left
        if self.buffer and scan.version != self.buffer.version:
            raise RuntimeError(
                f"{name} changed size during iteration; iterate over list(...) of it"
            )

    def _value_of(self, key: Any, entry: Any, keep: bool = True) -> Any:
        if entry is not LIVE and type(entry) not in BOXES:
            return entry
        live, cache = self._live_values(), self.cache
        if holder := live.holders.get(key):
            return holder[0]
        if cache is None:  # a trial load
            raise RuntimeError("a trial load cannot use other persistent objects")
        value, size = live.decode(cache, key, entry)
        if size and keep and (workspace := cache.workspace):
            self.enlist(workspace)
            # Or values that the program keeps would all be compared again for every few more.
            if len(live.holders) > 2 * live.held:
                workspace.note_decoded(size)
        return value
