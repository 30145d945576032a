"""Building a sound database from the newest readable version of every object.

Those versions come from different commits, so references may dangle and trees may be broken.
"""

from collections.abc import Generator, Iterable, Iterator
from contextlib import suppress
from enum import Enum, auto
from heapq import merge
from itertools import chain, groupby
from operator import itemgetter
from typing import Any

from objdb.collections.catalogue import PART as CATALOGUE_PART
from objdb.errors import MissingObjectError
from objdb.maintenance.bulk_load import Entry, blob_record, build_map, build_tree, unused_key
from objdb.maintenance.check import collection_problems
from objdb.maintenance.lost import placeholder_record
from objdb.maintenance.pickles.blobs import BLOB, CHUNK, PAGE
from objdb.maintenance.pickles.repickle import RecordBuilder
from objdb.maintenance.pickles.safe_unpickle import Reference
from objdb.maintenance.pickles.standard_types import sort_key
from objdb.maintenance.pickles.stored_object import StoredObject, kind_of
from objdb.maintenance.pickles.trees import (
    HEAD,
    LEAF,
    MAP,
    TREE,
    Branch,
    BrokenNodeError,
    Leaf,
    Tree,
    is_leaf_kind,
)
from objdb.maintenance.repair_blobs import losses_of, orphaned_blobs
from objdb.storage.log.native import OidQueue
from objdb.storage.oidset import OidSet
from objdb.storage.protocol import Version
from objdb.storage.values import ROOT, Oid, Record, oid_text, split_oids

LOST_AND_FOUND = "lost+found"
# The oid that the root's tree has in a new database.
FIRST_TREE = (2).to_bytes(8, "big")


class _Priority(Enum):
    """The order in which orphans are adopted, so that holders come before what they hold."""

    COLLECTION = auto()
    NODE = auto()
    OTHER = auto()


class Repair:
    """Produces the records that turn the copy at the consistent point into the repaired one.

    `source` has the newest readable version of each object. `to_copy` holds the objects written
    after the consistent point, and `stale` those whose newest version is unreadable. A line is
    appended to `repairs` for each repair.
    """

    def __init__(
        self,
        source: Version,
        builder: RecordBuilder,
        to_copy: OidSet,
        stale: OidSet,
        repairs: list[str],
    ) -> None:
        self._source = source
        self._builder = builder
        self._to_copy = to_copy
        self._stale = stale
        self._repairs = repairs
        self._first_new_oid = builder.peek_oid()
        self._queue = OidQueue()
        self._claimed = OidSet()  # nodes that already belong to a tree
        self._rewritten = OidSet()

    def leave_out(self, oid: Oid) -> None:
        """Neither copy this object nor put it in lost+found."""
        self._queue.exclude(oid)

    def take_entries(self, tree: Tree) -> Iterator[Entry]:
        """Return a tree's readable entries, and leave out its nodes and what they refer to."""
        leaves = self._readable_leaves(tree)
        for leaf in _leaves(tree, leaves):
            for oid in split_oids(_entry_references(leaf)):
                self.leave_out(oid)
        return self._merged_entries(tree, leaves)

    def records(
        self, orphans: Iterable[Oid], catalogue: Reference | None, also: Iterable[Oid]
    ) -> Iterator[Record]:
        """Yield the records to add. Those of `orphans` that nothing refers to go to lost+found.

        The root gets this `catalogue`. The objects in `also` are copied even if nothing holds them.
        """
        root, tree = self._load_root()
        is_sound = root is not None and not any(collection_problems(root))
        # The root is written last, because it gains an entry if any orphans are found.
        self._queue.exclude(ROOT)
        leaves = self._readable_leaves(tree)
        for leaf in _leaves(tree, leaves):
            self._queue.extend(_entry_references(leaf))
        if root and root.head:
            self._rewritten.add(root.head.oid)
            self._rewritten.add(tree.oid)
            self._queue.extend(root.record.references)
        yield from self._copy_queued()
        found: list[Entry] = []
        if orphans and self._has_str_keys(tree, leaves):
            found = yield from self._adopt_orphans(orphans)
        self._queue.extend(b"".join(also))
        yield from self._copy_queued()
        if root and is_sound and not found and _oid_of(root.catalogue) == _oid_of(catalogue):
            yield from self._copy_root(root)
            return
        entries: Iterable[Entry] = self._merged_entries(tree, leaves)
        if found:
            keys = (key for key, _ in self._merged_entries(tree, leaves))
            taken = {key for key in keys if key.startswith(LOST_AND_FOUND)}
            name = unused_key(LOST_AND_FOUND, taken)
            lost_and_found = self._builder.allocate(MAP)
            yield from build_map(self._builder, lost_and_found, sorted(found, key=itemgetter(0)))
            entries = merge(entries, [(name, lost_and_found)], key=itemgetter(0))
            self._repairs.append(f"root[{name!r}] has what nothing else holds: {len(found)} found")
        if not is_sound:
            self._repairs.append("the root was rebuilt from its readable entries")
        attributes = dict(root.state) if root and type(root.state) is dict else {}
        if catalogue:
            attributes[CATALOGUE_PART] = catalogue
        yield from build_map(self._builder, Reference(ROOT, MAP), entries, attributes)

    def _load_root(self) -> tuple[StoredObject | None, Tree]:
        """Return the root and its tree, or None and the likeliest tree if the root is lost."""
        with suppress(MissingObjectError):
            if (root := StoredObject(self._source, ROOT)).tree:
                return root, root.tree
        has_first_tree = self._kind(FIRST_TREE) == TREE
        root_node = Reference(FIRST_TREE, TREE) if has_first_tree else self._builder.allocate(TREE)
        return None, Tree(self._source, root_node, LEAF)

    def _copy_root(self, root: StoredObject) -> Iterator[Record]:
        """Yield the records of a sound root that the copy lacks."""
        assert root.head
        nodes = (node.record for node in root.nodes())
        for records in ([root.record, self._source.load(root.head.oid)], nodes):
            yield from (record for record in records if record.oid in self._to_copy)

    def _kind(self, oid: Oid) -> str | None:
        try:
            return kind_of(self._source.load(oid))
        except MissingObjectError:
            return None

    def _copy_queued(self) -> Iterator[Record]:
        """Yield the records that the queued objects need, and queue what they refer to."""
        for oid in self._queue:
            if oid >= self._first_new_oid or oid in self._rewritten:
                continue
            try:
                stored = StoredObject(self._source, oid)
            except MissingObjectError:
                yield placeholder_record(
                    self._builder, oid, f"object {oid_text(oid)} was lost to damage"
                )
                continue
            if (stored.blob or stored.kind == BLOB) and not self._is_usable_blob(stored):
                yield placeholder_record(self._builder, oid, f"{stored.label} was lost to damage")
                continue
            if stored.tree and oid not in self._claimed and not is_leaf_kind(stored.kind):
                yield from self._queue_references(self._repair_collection(stored, stored.tree))
                if oid in self._rewritten:
                    continue
            self._queue.extend(stored.record.references)
            if oid in self._to_copy:
                yield stored.record

    def _is_usable_blob(self, stored: StoredObject) -> bool:
        """Report what it has lost. Placeholders will stand for those nodes, and never zeros."""
        with suppress(BrokenNodeError):
            if stored.blob:
                if lost := losses_of(stored.blob):
                    self._repairs.append(
                        f"{stored.label} has lost {lost}; reading those raises MissingObjectError"
                    )
                return True
        self._repairs.append(f"{stored.label} is lost, since its tree is broken")
        return False

    def _queue_references(self, records: Iterable[Record]) -> Iterator[Record]:
        for record in records:
            self._queue.extend(record.references)
            yield record

    def _repair_collection(self, stored: StoredObject, tree: Tree) -> Iterator[Record]:
        """Claim the nodes of a sound collection, or else yield the records of a rebuilt one."""
        if not any(collection_problems(stored)):
            nodes = [node.oid for node in stored.nodes()]
            if not any(oid in self._claimed for oid in nodes):
                for oid in nodes:
                    self._claimed.add(oid)
                return
        entries = self._merged_entries(tree, self._readable_leaves(tree))
        self._rewritten.add(tree.oid)
        length = yield from build_tree(self._builder, tree.root_node, tree.leaf_kind, entries)
        if stored.head:
            self._rewritten.add(stored.head.oid)
            yield self._builder.record(stored.head, length)
        self._repairs.append(f"{stored.label} was rebuilt from its {length} readable entries")

    def _readable_leaves(self, tree: Tree) -> list[Oid]:
        """Claim and return the leaves found by descending, then those found by following links."""
        leaves: list[Oid] = []
        pending, linked, seen = [tree.oid], list[Oid](), OidSet()
        while pending or linked:
            is_linked = not pending
            oid = (pending or linked).pop()
            if oid in seen or oid in self._claimed:
                continue
            seen.add(oid)
            self._claimed.add(oid)
            try:
                node = tree.node(oid)
            except (MissingObjectError, BrokenNodeError):
                continue
            if isinstance(node, Branch):
                pending += [child.oid for child in reversed(node.children)]
                linked += [node.first_leaf.oid] if node.first_leaf else []
                continue
            if not _is_sortable(node) and (is_linked or oid in self._stale):
                # Without an order for its keys, we cannot place it or drop its duplicates.
                self._claimed.discard(oid)
            elif node.keys:
                leaves.append(oid)
            linked += [node.next.oid] if node.next else []
        return leaves

    def _merged_entries(self, tree: Tree, oids: list[Oid]) -> Iterator[Entry]:
        """Yield the leaves' entries in key order. Of two with one key, the newer wins."""
        try:
            spans = sorted(
                (sort_key(leaf.keys[0]), sort_key(leaf.keys[-1]), leaf.oid)
                for leaf in _leaves(tree, oids)
            )
        except (TypeError, ArithmeticError):
            for leaf in _leaves(tree, oids):
                yield from _entries(leaf)
            return
        for overlapping in _group_overlapping(spans):
            newest_first = sorted(
                _leaves(tree, overlapping), key=lambda leaf: -leaf.record.commit_id
            )
            entries = [entry for leaf in newest_first for entry in _entries(leaf)]
            if all(map(_is_sortable, newest_first)):
                entries.sort(key=_entry_key)
                entries = [next(same) for _, same in groupby(entries, _entry_key)]
            yield from entries

    def _has_str_keys(self, tree: Tree, leaves: list[Oid]) -> bool:
        """Tell whether the root can take the key "lost+found", and report it if not."""
        if all(type(leaf.keys[0]) is str for leaf in _leaves(tree, leaves[:1])):
            return True
        self._repairs.append(f"the root's keys are not strings, so it has no {LOST_AND_FOUND!r}")
        return False

    def _adopt_orphans(self, orphans: Iterable[Oid]) -> Generator[Record, None, list[Entry]]:
        """Yield the records that the orphans need, and return the entries of lost+found."""
        found: list[Entry] = []
        for priority in _Priority:
            for oid in orphans:
                if oid in self._queue or oid in self._claimed:
                    continue
                stored = StoredObject(self._source, oid)
                if stored.kind in (HEAD, PAGE, CHUNK) or priority != _priority_of(stored):
                    continue
                if target := (yield from self._make_standalone(stored)):
                    found.append((oid_text(oid), target))
                yield from self._copy_queued()
        for root, size in orphaned_blobs(self._source, orphans, self._queue):
            found.append((oid_text(root.oid), blob := self._builder.allocate(BLOB)))
            yield from self._queue_references([blob_record(self._builder, blob, size, root)])
            yield from self._copy_queued()
        return found

    def _make_standalone(self, stored: StoredObject) -> Generator[Record, None, Reference | None]:
        """Return a reference that a program can use, or None for a node with no entries.

        A node of a Map is copied into a new Map, and a BTrees bucket into one with no link.
        """
        tree = stored.tree
        if not (tree and (stored.kind == TREE or is_leaf_kind(stored.kind))):
            self._queue.extend(stored.oid)
            return Reference(stored.oid, stored.kind)
        leaves = self._readable_leaves(tree) if stored.kind == TREE else [stored.oid]
        self._claimed.add(stored.oid)
        if not any(leaf.keys for leaf in _leaves(tree, leaves)):
            return None
        if tree.leaf_kind == LEAF:
            target = self._builder.allocate(MAP)
            yield from self._queue_references(
                build_map(self._builder, target, self._merged_entries(tree, leaves))
            )
        else:
            target = self._builder.allocate(stored.kind)
            flat = chain(*self._merged_entries(tree, leaves))
            yield from self._queue_references([self._builder.record(target, (tuple(flat),))])
        return target


def _oid_of(reference: Reference | None) -> Oid | None:
    return reference.oid if reference else None


def _priority_of(stored: StoredObject) -> _Priority:
    if stored.head or (stored.tree and stored.kind != TREE and not is_leaf_kind(stored.kind)):
        return _Priority.COLLECTION
    return _Priority.NODE if stored.tree else _Priority.OTHER


def _leaves(tree: Tree, oids: Iterable[Oid]) -> Iterator[Leaf]:
    return (node for node in map(tree.node, oids) if isinstance(node, Leaf))


def _entry_references(leaf: Leaf) -> bytes:
    """Return the oids that a leaf's entries refer to, without its link, which comes last."""
    return leaf.record.references[: -len(ROOT) if leaf.next else None]


def _entries(leaf: Leaf) -> Iterator[Entry]:
    return zip(leaf.keys) if leaf.values is None else zip(leaf.keys, leaf.values, strict=True)


def _entry_key(entry: Entry) -> Any:
    return sort_key(entry[0])


def _is_sortable(leaf: Leaf) -> bool:
    try:
        sorted(map(sort_key, leaf.keys))
    except (TypeError, ArithmeticError):
        return False
    return True


def _group_overlapping(spans: list[tuple[Any, Any, Oid]]) -> Iterator[list[Oid]]:
    """Group the leaves whose key ranges overlap, given sorted (first key, last key, oid)."""
    group: list[Oid] = []
    end: Any = None
    for first, last, oid in spans:
        if group and first > end:
            yield group
            group = []
        end = max(end, last) if group else last
        group.append(oid)
    if group:
        yield group
