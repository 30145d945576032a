"""The tracker of a Map or Set. To its reader it adds writing, validating and spilling."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import Any

from BTrees.OOBTree import OOBTree

from objdb.collections.entries import BOXES, same, stands_itself, unboxed
from objdb.collections.key_encoding import encode_key
from objdb.collections.keys import (
    SIMPLE_KEYS,
    is_key,
    lookup_key,
    storable_key,
)
from objdb.collections.nodes import Overflow, Tree
from objdb.collections.ranges import Range, walk
from objdb.collections.tracking.reading import ABSENT, KeyReader
from objdb.collections.tracking.reads import FinalReads, KeyReads
from objdb.collections.tracking.redo import in_batches, redo, redo_batch
from objdb.collections.tracking.values import LiveValues, adopt_entries, adopt_what_can_be
from objdb.collections.tracking.writes import GONE, LIVE, Write, WriteBuffer
from objdb.errors import LoadError, UnstorableError
from objdb.objects.cache import Cache
from objdb.objects.digest import Digest
from objdb.objects.native import Base
from objdb.objects.participant import Delta, Reads
from objdb.objects.pickling import Codec
from objdb.objects.workspace import Workspace
from objdb.storage.values import Oid

INDEXES_PART = "objdb:indexes"
PLAIN: Oid = bytes(7) + b"\1"  # in a link, for a value with no oid; this is the root's head

_NO_TREE = OOBTree()


class KeyTracker(KeyReader):
    """native/objects/keys.c has the common case of `set`."""

    __slots__ = ()

    _unprepared: dict[Any, None] | None  # the keys written since `prepare`
    # The keys whose index entries are due, each with the start of its link if it had a value.
    index_backlog: dict[Any, Oid | None] | None

    def __init__(self, collection: Base) -> None:
        super().__init__(collection)
        self.tree: Any = _NO_TREE
        self._claimed = None

    def nodes(self) -> dict[str, Any]:
        return {**super().nodes(), "_tree": self.tree}

    def new_nodes(self) -> dict[str, Any]:
        return {**super().new_nodes(), "_tree": Tree()}

    def open(self, cache: Cache, nodes: dict[str, Any]) -> None:
        super().open(cache, nodes)
        self.tree = nodes["_tree"]
        self.found = {}  # a hash is far quicker than the tree

    def attach(self, workspace: Workspace) -> None:
        super().attach(workspace)
        if buffer := self.buffer:
            buffer.tree, buffer.head = self.tree, self.head
            self._unprepared = buffer.written_keys()

    def detach(self) -> None:
        self.tree = _NO_TREE
        self.found = self._unprepared = self.index_backlog = self._claimed = None
        if buffer := self.buffer:
            self.overlay, buffer.tree, buffer.head = buffer, _NO_TREE, None
            for key, entry, _ in list(buffer.writes.values()):
                if entry is GONE:
                    buffer.delete(key)
                elif type(entry) in BOXES:  # without a cache it could not be decoded later
                    self._live_values().assign(key, self._value_of(key, entry, keep=False))
                    buffer.put(key, LIVE)
        super().detach()

    def end(self) -> None:
        self.buffer = self.overlay = self._reads = self._live = None
        self._unprepared = self.index_backlog = self._claimed = None
        super().end()

    # Writing

    def set(self, key: Any, value: Any) -> None:
        if type(key) not in SIMPLE_KEYS:
            key = storable_key(key)
        if self.cache is not None and not self.cache.may_write():
            self.cache.refuse_write(self.collection)
        if stands_itself(value):
            self._write(key, value)
            if self._live:
                self._live.drop(key)
        else:
            self._write(key, LIVE)
            self._live_values().assign(key, value)

    def set_entry(self, key: Any, entry: Any) -> None:
        self.check_writable()
        self._write(key, entry)
        if self._live:
            self._live.drop(key)

    def store_as_it_is(self, key: Any) -> None:
        """A plain value that may differ from its entry, though the program has not changed it."""
        workspace, live = self.workspace, self._live
        if workspace and live and key in live.holders:
            entry = live.encode(workspace, key, adopt=False)
            write = self.overlay.get(key) if self.overlay else None
            if not same(write[1] if write else self.tree.get(key), entry):
                self._write(key, entry)

    def discard(self, key: Any) -> None:
        """Delete the key if it is there, without reading it."""
        self.set_entry(lookup_key(key), GONE)

    def _write(self, key: Any, entry: Any) -> None:
        buffer, workspace = self.buffer, self.workspace
        if buffer is None:
            self.has_state = True
            buffer = self.buffer = self.overlay = WriteBuffer(self.tree, self.head)
        if self.parts and INDEXES_PART in self.parts:
            self.note_for_indexes(key)
        if workspace and workspace.undo_log is not None:
            workspace.undo_log.append(partial(self._restore, key, buffer.get(key)))
        if entry is GONE:
            buffer.delete(key)
        else:
            buffer.put(key, entry)
        if self._reads and self._reads.lengths:
            self._reads.lengths.touched.add(key)
        if workspace:
            if self._unprepared is None:
                self._unprepared = {}
            self._unprepared[key] = None
            workspace.unprepared[self] = None

    def note_for_indexes(self, key: Any) -> None:
        """Before the key is written. This reads it, since the entries of its value must go."""
        assert self.workspace and self.read_keys is not None
        if self.index_backlog is None:
            self.index_backlog, self.has_state = {}, True
        self.workspace.watched_changes[self.oid] = self.collection
        if key in self.index_backlog:
            return
        entry = self.get_entry(key)
        is_object = isinstance(entry, Base) and type(entry) not in BOXES
        self.index_backlog[key] = entry._p_oid if is_object else None if entry is ABSENT else PLAIN

    def note_all_for_indexes(self) -> None:
        """The collection is new, so none of its keys has entries yet."""
        assert self.workspace
        self.index_backlog = dict.fromkeys(self.buffer.written_keys() if self.buffer else ())
        self.workspace.watched_changes[self.oid] = self.collection

    def _restore(self, key: Any, write: Write | None) -> None:
        if self.cache is None or self.buffer is None:
            return  # no longer stored, and like any such object it keeps its state
        self.buffer.restore(key, write)
        self._claimed = None
        if self.index_backlog:
            self.index_backlog.pop(key, None)
        if self._live:
            self._live.drop(key)
        if self._reads and self._reads.lengths:
            self._reads.lengths.touched.add(key)

    # Preparing

    @property
    def has_writes(self) -> bool:
        return self.buffer is not None and not self.buffer.is_empty

    @property
    def has_unprepared_writes(self) -> bool:
        return bool(self._unprepared)

    def prepare(self) -> None:
        workspace, live = self.workspace, self._live
        assert workspace
        if live:
            for key in list(live.holders):
                self._encode(workspace, live, key, adopt=True)
        if self.buffer and self._unprepared:
            writes = filter(None, map(self.buffer.get, self._unprepared))
            adopt_entries(workspace, self.collection, writes)
            self._unprepared = None
        self._tidy()

    def release_values(self) -> None:
        workspace, live = self.workspace, self._live
        if workspace and live:
            for key in live.unsettled():
                with suppress(UnstorableError):  # the program may still mend it
                    self._encode(workspace, live, key, adopt=False)
            self._tidy()

    def release_value(self, key: Any) -> None:
        if self.workspace and self._live and key in self._live.holders:
            with suppress(UnstorableError):
                self._encode(self.workspace, self._live, key, adopt=False)

    def _tidy(self) -> None:
        if self._live and self._live.holders:
            self._live.held = len(self._live.holders)
        else:
            self._live = None
            if not self._unprepared:
                super().prepare()

    def _encode(self, workspace: Workspace, live: LiveValues, key: Any, adopt: bool) -> None:
        if live.has_changed(workspace.cache, key):
            if not workspace.writable:
                workspace.registered[self.oid] = self.collection  # refused at the end
                live.drop(key)
                return
            self._write(key, live.encode(workspace, key, adopt))
        live.drop_unless_held(key)

    def drop_changed_values(self) -> None:
        if self.cache is not None and self._live:
            for key in list(self._live.holders):
                if self._live.has_changed(self.cache, key):
                    self._live.drop(key)

    # Validating and committing

    def key_conflict(self, delta: Delta, serializable: bool) -> list[Any]:
        found = []
        if (serializable or self.validates_reads) and (reads := self._key_reads()):
            found = reads.final().conflicts(delta)
        if not serializable and self.buffer:
            found += filter(self.buffer.writes.__contains__, delta.written())
        return found

    def total_conflict(self, delta: Delta) -> str | None:
        lengths = self._reads and self._reads.lengths
        return lengths.follow(delta) if lengths else None

    def lock_for(self, key: Any) -> tuple[bytes, bool]:
        is_written = self.buffer is not None and key in self.buffer.writes
        reads = self._key_reads()
        if is_written or (reads and (key in reads.values or key in reads.presence)):
            return encode_key(key), is_written
        return super().lock_for(key)  # it lay in a range, where any other may come next time

    def encoded_keys(self) -> Iterable[bytes]:
        return map(encode_key, filter(is_key, self.buffer.writes if self.buffer else ()))

    def reads(self) -> Reads:
        return FinalReads(self._key_reads() or KeyReads(set()))

    def swap_reads(self, reads: KeyReads | None) -> KeyReads | None:
        earlier = self._key_reads()
        if not self.validates_reads:  # the links, which an index's own writes rest on
            self._reads, self.read_keys = reads, reads.values if reads else set()
        return earlier

    def rebase(self, keys: list[Any]) -> None:
        if self._reads:
            self._reads.resume()
        if self.buffer:
            self.buffer.rebase(keys)
        if self._claimed:
            self._claimed.split_at(keys)
        for key in keys if self._live else ():  # a claim may have decoded it, with no read
            live, is_written = self._live, self.buffer and key in self.buffer.writes
            # An entry that it came from is one that this transaction has spilled, or is as good.
            is_outdated = live and key in live.holders and not is_written
            if live and is_outdated and not live.came_from(key, self._entry_now(key)):
                live.drop(key)

    def entries_used(self, most: int) -> dict[Any, Any] | None:
        reads, buffer = self._key_reads() or KeyReads(set()), self.buffer
        if reads.scans or reads.lengths or self._claimed or (buffer and buffer.has_deletions):
            return None
        used: list[Any] = [reads.values, reads.presence, buffer.writes if buffer else ()]
        used.append(self._live.holders if self._live else ())
        if sum(map(len, used)) > most:
            return None
        return {key: self._stored_entry(key) for key in chain(*used)}

    def still_has(self, entries: dict[Any, Any]) -> bool:
        if self.buffer:  # no `rebase` may follow, and any key may have come into one of its gaps
            self.buffer.reset(self.buffer.writes.copy())
        pairs = ((old, self._stored_entry(key)) for key, old in entries.items())
        # A long value that was replaced may have been collected, so it is not loaded to compare.
        return all(
            old is new or (type(old) is not Overflow and same(old, new)) for old, new in pairs
        )

    def apply(self) -> Delta:
        assert self.buffer and self.head is not None
        self.found.clear()
        delta = redo(*self.buffer.changes(), self.tree, self.head)
        self.overlay = None  # or a read would count the writes twice
        return delta

    # For a transaction that is larger than its cache

    def prepare_to_spill(self) -> None:
        workspace, live = self.workspace, self._live
        assert workspace
        for key in list(live.holders) if live else ():
            # Without tracking, only a pickle at the commit has what the program has yet to change.
            if live and (workspace.cache.tracks_mutations or not live.is_mutable(key)):
                with suppress(UnstorableError, LoadError):
                    self._encode(workspace, live, key, adopt=True)
        if self.buffer and self._unprepared:
            writes = filter(None, map(self.buffer.get, self._unprepared))
            self._unprepared = dict.fromkeys(adopt_what_can_be(workspace, self.collection, writes))
        self._tidy()

    def spill(self, store: Callable[[Any, list[Any]], None], is_last: bool) -> None:
        buffer, waiting = self.buffer, self._unprepared or {}
        assert buffer and self.workspace
        if not self.can_spill():
            return
        if self._reads:
            self._reads.digest_length(self.workspace.get_digest(), self.head_oid)
        self.found.clear()
        self._claimed = None
        writes = buffer.writes
        for deleted, stored in in_batches(w for key, w in writes.items() if key not in waiting):
            store((self.tree, self.head, deleted, stored), deleted or [w[0] for w in stored])
        buffer.reset({key: writes[key] for key in waiting if key in writes})

    @staticmethod
    def redo(batch: Any) -> Delta:
        return redo_batch(batch)

    def save_writes(self) -> Any:
        return (self.buffer.writes.copy(), self.buffer.version) if self.buffer else None

    def restore_writes(self, saved: Any) -> None:
        self.found.clear()
        self._unprepared = self.index_backlog = self._claimed = None
        for scan in self._reads.scans if self._reads else ():
            scan.interrupt()
        if buffer := self.buffer:
            writes, version = saved or ({}, 0)
            if self._reads and self._reads.lengths:
                self._reads.lengths.touched.update(buffer.writes, writes)
            buffer.reset(writes)
            buffer.version += buffer.version != version
        for key in list(self._live.holders) if self._live else ():
            if self._live and not self._live.came_from(key, self._entry_now(key)):
                self._live.drop(key)

    def count_reads(self) -> int:
        reads = self._reads
        return len(self.read_keys or ()) + (
            len(reads.presence) + 8 * len(reads.scans) if reads else 0
        )

    def digest_reads(self, digest: Digest, most_ranges: int) -> None:
        if (self._reads or self.read_keys) and (reads := self._key_reads()) and self.can_spill():
            reads.digest_keys(digest, self.head_oid)
            if len(reads.scans) > most_ranges:
                reads.digest_scans(digest, self.head_oid)

    def retire(self, digest: Digest) -> bool:
        if not self.is_idle() or self.index_backlog or not self.can_spill():
            return False
        if self._early_scans and self._early_scans.alive():
            return False
        if reads := self._reads:
            reads.digest_scans(digest, self.head_oid)
            if reads.scans:
                return False
            reads.digest_length(digest, self.head_oid)
        self.digest_reads(digest, 0)
        self.end()
        return True

    def refill(self, codec: Codec, successor: Any) -> None:
        writes = self.buffer.writes if self.buffer else {}
        holders = self._live.holders if self._live else {}
        stored = (item for item in walk(self.tree, Range()) if item[0] not in writes)
        for key, entry, *_ in chain(stored, writes.values()):
            if key in holders:
                successor.set(key, holders[key][0])
            elif entry is not GONE:
                successor.set(key, codec.load(unboxed(entry)) if type(entry) in BOXES else entry)
