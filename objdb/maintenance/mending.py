"""Making a sound database of the newest readable version of every object.

Those versions come from different commits, so references may dangle and trees may be broken.
"""

from collections.abc import Generator, Iterable, Iterator
from contextlib import suppress
from heapq import merge
from itertools import chain, groupby
from operator import itemgetter
from typing import Any

from objdb.errors import MissingObjectError
from objdb.maintenance.checking import flaws_of
from objdb.maintenance.inert import Reference
from objdb.maintenance.lost import stand_in
from objdb.maintenance.nodes import (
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
from objdb.maintenance.planting import Entry, plant_map, plant_tree
from objdb.maintenance.repickling import RecordMaker
from objdb.maintenance.standard import sort_key
from objdb.maintenance.stored import Stored, kind_of
from objdb.maintenance.walking import Frontier
from objdb.storage.oidset import OidSet
from objdb.storage.protocol import Snapshot
from objdb.storage.values import ROOT, Oid, Record, oid_text

LOST_AND_FOUND = "lost+found"
# Where a database starts out with the root's tree.
FIRST_TREE = (2).to_bytes(8, "big")


class Mending:
    def __init__(
        self, source: Snapshot, maker: RecordMaker, late: OidSet, stale: OidSet, repairs: list[str]
    ) -> None:
        """The copy lacks the newest version of those in `late`; of those in `stale`, so do we."""
        self._source = source
        self._maker = maker
        self._late = late
        self._stale = stale
        self._repairs = repairs
        self._first_new = maker.next_oid.to_bytes(8, "big")
        self._frontier = Frontier()
        self._taken = OidSet()  # nodes that have found their tree
        self._rewritten = OidSet()

    def records(self, strays: Iterable[Oid]) -> Iterator[Record]:
        """What the copy still needs. Those of `strays` that nothing holds go to lost+found."""
        root, tree = self._root()
        is_sound = root is not None and not any(flaws_of(root))
        # The root comes last: what it holds must be known before the rest can be added to it.
        self._frontier.met.add(ROOT)
        leaves = self._gather(tree)
        for leaf in _leaves(tree, leaves):
            self._frontier.extend(_without_link(leaf))
        if root and root.head:
            self._rewritten.add(root.head.oid)
            self._rewritten.add(tree.top.oid)
            self._frontier.extend(root.record.references)
        yield from self._drain()
        found: list[Entry] = []
        if strays and self._has_str_keys(tree, leaves):
            found = yield from self._adopt(strays)
        if root and is_sound and not found:
            yield from self._unchanged(root)
            return
        entries: Iterable[Entry] = self._merged(tree, leaves)
        if found:
            taken = {key for key, _ in self._merged(tree, leaves) if key.startswith(LOST_AND_FOUND)}
            name = LOST_AND_FOUND
            while name in taken:
                name += "+"
            shelf = self._maker.new(MAP)
            yield from plant_map(self._maker, shelf, sorted(found, key=itemgetter(0)))
            entries = merge(entries, [(name, shelf)], key=itemgetter(0))
            self._repairs.append(f"root[{name!r}] has what nothing else holds: {len(found)} found")
        if not is_sound:
            self._repairs.append("the root was rebuilt from its readable entries")
        attributes = root.state if root and type(root.state) is dict else ()
        yield from plant_map(self._maker, Reference(ROOT, MAP), entries, attributes)

    def _root(self) -> tuple[Stored | None, Tree]:
        with suppress(MissingObjectError):
            if (root := Stored(self._source, ROOT)).tree:
                return root, root.tree
        has_first_tree = self._kind(FIRST_TREE) == TREE
        top = Reference(FIRST_TREE, TREE) if has_first_tree else self._maker.new(TREE)
        return None, Tree(self._source, top, LEAF)

    def _unchanged(self, root: Stored) -> Iterator[Record]:
        assert root.head and root.tree
        nodes = (node.record for node, _, _ in root.tree.nodes())
        for records in ([root.record, self._source.load(root.head.oid)], nodes):
            yield from (record for record in records if record.oid in self._late)

    def _kind(self, oid: Oid) -> str | None:
        try:
            return kind_of(self._source.load(oid))
        except MissingObjectError:
            return None

    def _drain(self) -> Iterator[Record]:
        for oid in self._frontier:
            if oid >= self._first_new or oid in self._rewritten:
                continue
            try:
                stored = Stored(self._source, oid)
            except MissingObjectError:
                yield stand_in(self._maker, oid, f"object {oid_text(oid)} was lost to damage")
                continue
            if stored.tree and oid not in self._taken and not is_leaf_kind(stored.kind):
                yield from self._followed(self._mend(stored, stored.tree))
                if oid in self._rewritten:
                    continue
            self._frontier.extend(stored.record.references)
            if oid in self._late:
                yield stored.record

    def _followed(self, records: Iterable[Record]) -> Iterator[Record]:
        for record in records:
            self._frontier.extend(record.references)
            yield record

    def _mend(self, stored: Stored, tree: Tree) -> Iterator[Record]:
        if not any(flaws_of(stored)):
            nodes = [node.record.oid for node, _, _ in tree.nodes()]
            if not any(oid in self._taken for oid in nodes):
                for oid in nodes:
                    self._taken.add(oid)
                return
        entries = self._merged(tree, self._gather(tree))
        self._rewritten.add(tree.top.oid)
        length = yield from plant_tree(self._maker, tree.top, tree.leaf_kind, entries)
        if stored.head:
            self._rewritten.add(stored.head.oid)
            yield self._maker.record(stored.head, length)
        self._repairs.append(f"{stored.label} was rebuilt from its {length} readable entries")

    def _gather(self, tree: Tree) -> list[Oid]:
        """The readable leaves: those found by descending, and then those that they link to."""
        leaves: list[Oid] = []
        pending, linked, seen = [tree.top.oid], list[Oid](), OidSet()
        while pending or linked:
            is_linked = not pending
            oid = (pending or linked).pop()
            if oid in seen or oid in self._taken:
                continue
            seen.add(oid)
            self._taken.add(oid)
            try:
                node = tree.node(oid)
            except (MissingObjectError, BrokenNodeError):
                continue
            if isinstance(node, Branch):
                pending += [child.oid for child in reversed(node.children)]
                linked += [node.first_leaf.oid] if node.first_leaf else []
                continue
            if not _has_order(node) and (is_linked or oid in self._stale):
                # Nobody here can tell where it belongs, or which of its keys have moved on.
                self._taken.discard(oid)
            elif node.keys:
                leaves.append(oid)
            linked += [node.next.oid] if node.next else []
        return leaves

    def _merged(self, tree: Tree, oids: list[Oid]) -> Iterator[Entry]:
        """The entries in key order. Where leaves overlap, the newer one's value wins."""
        try:
            spans = sorted(
                (sort_key(leaf.keys[0]), sort_key(leaf.keys[-1]), leaf.record.oid)
                for leaf in _leaves(tree, oids)
            )
        except (TypeError, ArithmeticError):
            for leaf in _leaves(tree, oids):
                yield from _entries(leaf)
            return
        for overlapping in _overlapping(spans):
            newest_first = sorted(_leaves(tree, overlapping), key=lambda x: -x.record.commit_id)
            entries = [entry for leaf in newest_first for entry in _entries(leaf)]
            if all(map(_has_order, newest_first)):
                entries.sort(key=_order)
                entries = [next(same) for _, same in groupby(entries, _order)]
            yield from entries

    def _has_str_keys(self, tree: Tree, leaves: list[Oid]) -> bool:
        if all(type(leaf.keys[0]) is str for leaf in _leaves(tree, leaves[:1])):
            return True
        self._repairs.append(f"the root's keys are not strings, so it has no {LOST_AND_FOUND!r}")
        return False

    def _adopt(self, strays: Iterable[Oid]) -> Generator[Record, None, list[Entry]]:
        """Collections first, so that their members are not listed one by one."""
        found: list[Entry] = []
        for turn in range(3):
            for oid in strays:
                if oid in self._frontier.met or oid in self._taken:
                    continue
                stored = Stored(self._source, oid)
                if stored.kind == HEAD or turn != _turn_of(stored):
                    continue
                if target := (yield from self._standing_alone(stored)):
                    found.append((oid_text(oid), target))
                yield from self._drain()
        return found

    def _standing_alone(self, stored: Stored) -> Generator[Record, None, Reference | None]:
        """A stray as a program can hold it: our nodes become a Map, and a bucket is unlinked."""
        tree = stored.tree
        if not (tree and (stored.kind == TREE or is_leaf_kind(stored.kind))):
            self._frontier.extend(stored.oid)
            return Reference(stored.oid, stored.kind)
        leaves = self._gather(tree) if stored.kind == TREE else [stored.oid]
        self._taken.add(stored.oid)
        if not any(leaf.keys for leaf in _leaves(tree, leaves)):
            return None
        if tree.leaf_kind == LEAF:
            target = self._maker.new(MAP)
            yield from self._followed(plant_map(self._maker, target, self._merged(tree, leaves)))
        else:
            target, flat = self._maker.new(stored.kind), chain(*self._merged(tree, leaves))
            yield from self._followed([self._maker.record(target, (tuple(flat),))])
        return target


def _turn_of(stored: Stored) -> int:
    if stored.head or (stored.tree and stored.kind != TREE and not is_leaf_kind(stored.kind)):
        return 0
    return 1 if stored.tree else 2


def _leaves(tree: Tree, oids: Iterable[Oid]) -> Iterator[Leaf]:
    return (node for node in map(tree.node, oids) if isinstance(node, Leaf))


def _without_link(leaf: Leaf) -> bytes:
    """What its keys and values refer to. The link to the next leaf stands last."""
    return leaf.record.references[: -len(ROOT) if leaf.next else None]


def _entries(leaf: Leaf) -> Iterator[Entry]:
    return zip(leaf.keys) if leaf.values is None else zip(leaf.keys, leaf.values, strict=True)


def _order(entry: Entry) -> Any:
    return sort_key(entry[0])


def _has_order(leaf: Leaf) -> bool:
    try:
        sorted(map(sort_key, leaf.keys))
    except (TypeError, ArithmeticError):
        return False
    return True


def _overlapping(spans: list[tuple[Any, Any, Oid]]) -> Iterator[list[Oid]]:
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
