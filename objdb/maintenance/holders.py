"""Who holds an object: shortest paths from the root, and the places in a holder that refer to it.

A collection or a blob is one object with its nodes, so each step of a path is a program's too.
"""

from array import array
from bisect import bisect_right
from collections.abc import Container, Iterator
from typing import Any

from objdb.maintenance.pickles.safe_unpickle import Reference, safe_loads
from objdb.maintenance.pickles.stored_object import StoredObject
from objdb.maintenance.pickles.trees import OVERFLOW, Branch, Leaf, is_leaf_kind
from objdb.maintenance.progress import Progress, record_size
from objdb.maintenance.traversal import Traversal
from objdb.storage.oidset import OidSet
from objdb.storage.protocol import Version
from objdb.storage.values import Oid, Record, find_oid, split_oids

_OVERFLOW = OVERFLOW.encode()


# An object's record, its size with that of its nodes, whether it or one of those refers to the
# target, and the object itself if it may have nodes. A plain tuple, since there are millions.
Visit = tuple[Record, int, bool, StoredObject | None]


class Survey:
    """Visits the live objects breadth first, and can then tell a shortest path to any of them."""

    def __init__(self, snapshot: Version, progress: Progress) -> None:
        self._walk = Traversal(snapshot, progress, with_nodes=True)
        # For each object that was the first to reach others: its oid, its position, and the
        # position after the last of those.
        self._holders = bytearray()
        self._positions, self._ends = array("Q"), array("Q")

    @property
    def position(self) -> int:
        """Of the object that was visited last."""
        return self._walk.position

    def visits(self, target: Oid | None = None) -> Iterator[Visit]:
        walk, queued = self._walk, 1
        for record, stored in walk.records():
            oid, references, kind, state, _ = record
            size = len(references) + len(kind) + len(state)
            refers = bool(references) and _refers_to(record, target)
            for node in inner_records(stored) if stored else ():
                size += record_size(node)
                refers = refers or _refers_to(node, target)
            if references and walk.queued > queued:
                queued = walk.queued
                self._holders += oid
                self._positions.append(walk.position)
                self._ends.append(queued)
            yield record, size, refers, stored

    def holders_of(self, position: int) -> list[Oid]:
        """The objects on the way to the one that was visited there, from the root on."""
        path = []
        while position:
            at = bisect_right(self._ends, position)
            path.append(bytes(self._holders[8 * at : 8 * at + 8]))
            position = self._positions[at]
        return path[::-1]


def _refers_to(record: Record, target: Oid | None) -> bool:
    return target is not None and find_oid(record.references, target) >= 0


def inner_records(stored: StoredObject) -> Iterator[Record]:
    """A blob's nodes, or a collection's head, nodes and long values. Few leaves are unpickled."""
    snapshot, tree = stored.snapshot, stored.tree
    if stored.blob:
        yield from (node.record for node in stored.blob.nodes() if node.record)
    if stored.head:
        yield snapshot.load(stored.head.oid)
    if not tree or tree.is_single_leaf:
        return
    pending, seen = [tree.root_node], OidSet()
    while pending:
        if (node := pending.pop()).oid in seen:
            continue
        seen.add(node.oid)
        record = snapshot.load(node.oid)
        if node.oid != stored.oid:
            yield record
        if not is_leaf_kind(node.kind):
            if isinstance(branch := tree.node(node.oid), Branch):
                pending += reversed(branch.children)
        elif stored.head and _OVERFLOW in record.state:
            match safe_loads(record.state, record.references):
                case (tuple(flat), *_):
                    yield from (snapshot.load(each.oid) for each in flat if _is_overflow(each))


def _is_overflow(entry: object) -> bool:
    return type(entry) is Reference and entry.kind == OVERFLOW


def entries_with(stored: StoredObject, targets: Container[Oid]) -> Iterator[tuple[Any, Any]]:
    """A collection's entries from the leaves that may refer to one of the targets."""
    if not (tree := stored.tree):
        return
    for record in [stored.record] if tree.is_single_leaf else inner_records(stored):
        is_leaf = is_leaf_kind(record.kind.decode(errors="replace"))
        if is_leaf and (
            _OVERFLOW in record.state
            or any(map(targets.__contains__, split_oids(record.references)))
        ):
            leaf = tree.node(record.oid)
            assert isinstance(leaf, Leaf)
            yield from stored.entries_in(leaf)
    if not tree.is_single_leaf and isinstance(inline := tree.node(tree.oid), Leaf):
        yield from stored.entries_in(inline)
