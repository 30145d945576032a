"""The B-trees of objdb's collections and of the BTrees package, read from their records."""

import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from objdb.errors import CorruptionError
from objdb.maintenance.pickles.safe_unpickle import Reference, UnreadablePickle, safe_loads
from objdb.maintenance.pickles.standard_types import sort_key
from objdb.storage.oidset import OidSet
from objdb.storage.protocol import Version
from objdb.storage.values import Oid, Record, oid_text

MAP, SET, COUNTER = "objdb:Map", "objdb:Set", "objdb:Counter"
CATALOGUE, TABLE = "objdb:Catalogue", "objdb:Table"
HEAD, TREE, LEAF, OVERFLOW = "objdb:Head", "objdb:Tree", "objdb:Leaf", "objdb:Overflow"
LOST = "objdb.maintenance.lost:Lost"

_BTREES = re.compile(r"(BTrees\.\w+:\w\w)(BTree|Bucket|TreeSet|Set)(?:Py)?")
_LEAF_OF = {"BTree": "Bucket", "TreeSet": "Set", "Bucket": "Bucket", "Set": "Set"}

UNBOUNDED: Any = object()


class BrokenNodeError(CorruptionError):
    def __init__(self, oid: Oid, problem: str) -> None:
        self.problem = f"node {oid_text(oid)} {problem}"
        super().__init__(f"{self.problem}; copy what is left with `objdb salvage --all`")


@lru_cache(1024)
def leaf_kind_for(kind: str) -> str | None:
    """Return the leaf class of the tree that this node class is for, or None for other classes."""
    if kind in (TREE, LEAF):
        return LEAF
    match = _BTREES.fullmatch(kind)
    return match[1] + _LEAF_OF[match[2]] if match else None


def c_class_name(kind: str) -> str:
    """Return the name without the "Py" that marks BTrees' pure Python classes."""
    return kind.removesuffix("Py") if _BTREES.fullmatch(kind) else kind


@lru_cache(1024)
def is_leaf_kind(kind: str) -> bool:
    return leaf_kind_for(kind) == c_class_name(kind)


class Leaf(NamedTuple):
    record: Record
    keys: Sequence[Any]
    values: Sequence[Any] | None  # None in a set
    next: Reference | None

    @property
    def oid(self) -> Oid:
        return self.record.oid


class Branch(NamedTuple):
    record: Record
    children: Sequence[Reference]
    separators: Sequence[Any]
    first_leaf: Reference | None

    @property
    def oid(self) -> Oid:
        return self.record.oid


def is_branch_state(state: Any) -> bool:
    return (
        type(state) is tuple
        and len(state) == 2
        and type(state[0]) is tuple
        and len(state[0]) % 2 == 1
        and all(type(node) is Reference for node in (*state[0][::2], state[1]))
    )


class Tree(NamedTuple):
    """A B-tree in a snapshot. Its root node may be a leaf, as a BTrees bucket is."""

    snapshot: Version
    root_node: Reference
    leaf_kind: str

    @property
    def oid(self) -> Oid:
        return self.root_node.oid

    @property
    def is_single_leaf(self) -> bool:
        return is_leaf_kind(self.root_node.kind)

    @property
    def has_values(self) -> bool:
        return not self.leaf_kind.endswith("Set")

    def node(self, oid: Oid) -> Leaf | Branch:
        """Load and parse one node, or raise BrokenNodeError."""
        record = self.snapshot.load(oid)
        state = safe_loads(record.state, record.references)
        if type(state) is UnreadablePickle:
            raise BrokenNodeError(oid, f"cannot be read ({state.reason})")
        if is_leaf_kind(record.kind.decode(errors="replace")):
            return self._leaf(record, state)
        if state is None and oid == self.oid:
            return Branch(record, (), (), None)
        if is_branch_state(state):
            return Branch(record, state[0][::2], state[0][1::2], state[1])
        match state:
            case ((inline,),):  # how ZODB stores a node with one leaf
                return self._leaf(record, inline)
        raise BrokenNodeError(oid, "is not a node of a tree")

    def _leaf(self, record: Record, state: Any) -> Leaf:
        size = len(state) if type(state) in (tuple, list) else 0
        if (size == 1 or (size == 2 and type(state[1]) is Reference)) and type(state[0]) is tuple:
            flat, following = state[0], state[1] if size == 2 else None
            if not self.has_values:
                return Leaf(record, flat, None, following)
            if len(flat) % 2 == 0:
                return Leaf(record, flat[::2], flat[1::2], following)
        raise BrokenNodeError(record.oid, "is not a leaf of a tree")

    def nodes(self) -> Iterator[tuple[Leaf | Branch, Any, Any]]:
        """Yield each node with the bounds of its keys, parents first and in key order."""
        seen = OidSet()
        pending = [(self.oid, UNBOUNDED, UNBOUNDED)]
        while pending:
            oid, low, high = pending.pop()
            if oid in seen:
                raise BrokenNodeError(oid, "is in the tree twice")
            seen.add(oid)
            node = self.node(oid)
            yield node, low, high
            if isinstance(node, Branch):
                bounds = [low, *node.separators, high]
                for at in reversed(range(len(node.children))):
                    pending.append((node.children[at].oid, bounds[at], bounds[at + 1]))

    def leaf_for(self, key: Any) -> Leaf | None:
        """Return the leaf where the key belongs. Raise TypeError if the key does not compare."""
        seen = set()
        node = self.node(self.oid)
        while isinstance(node, Branch):
            if not node.children:
                return None
            oid = node.children[bisect_right(node.separators, key, key=sort_key)].oid
            if oid in seen:
                raise BrokenNodeError(oid, "is in the tree twice")
            seen.add(oid)
            node = self.node(oid)
        return node
