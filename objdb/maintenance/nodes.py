"""The nodes of stored trees, ours and BTrees', read from their records."""

import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from objdb.errors import CorruptionError
from objdb.maintenance.inert import Opaque, Reference, load
from objdb.maintenance.standard import sort_key
from objdb.storage.oidset import OidSet
from objdb.storage.protocol import Snapshot
from objdb.storage.values import Oid, Record, oid_text

MAP, SET, COUNTER = "objdb:Map", "objdb:Set", "objdb:Counter"
HEAD, TREE, LEAF, OVERFLOW = "objdb:Head", "objdb:Tree", "objdb:Leaf", "objdb:Overflow"

_BTREES = re.compile(r"(BTrees\.\w+:\w\w)(BTree|Bucket|TreeSet|Set)(?:Py)?")
_LEAF_OF = {"BTree": "Bucket", "TreeSet": "Set", "Bucket": "Bucket", "Set": "Set"}

UNBOUNDED: Any = object()


class BrokenNodeError(CorruptionError):
    def __init__(self, oid: Oid, flaw: str) -> None:
        self.flaw = f"node {oid_text(oid)} {flaw}"
        super().__init__(f"{self.flaw}; copy what is left with `objdb salvage --all`")


@lru_cache(1024)
def leaf_kind_for(kind: str) -> str | None:
    """The class of the leaves under a node of this class; for a leaf, its own."""
    if kind in (TREE, LEAF):
        return LEAF
    match = _BTREES.fullmatch(kind)
    return match[1] + _LEAF_OF[match[2]] if match else None


def c_twin_of(kind: str) -> str:
    """A Python class of BTrees' is stored under the name of its C twin."""
    return kind.removesuffix("Py") if _BTREES.fullmatch(kind) else kind


def is_leaf_kind(kind: str) -> bool:
    return leaf_kind_for(kind) == c_twin_of(kind)


class Leaf(NamedTuple):
    record: Record
    keys: Sequence[Any]
    values: Sequence[Any] | None  # None in a set
    next: Reference | None


class Branch(NamedTuple):
    record: Record
    children: Sequence[Reference]
    separators: Sequence[Any]
    first_leaf: Reference | None


def is_branch_state(state: Any) -> bool:
    return (
        type(state) is tuple
        and len(state) == 2
        and type(state[0]) is tuple
        and len(state[0]) % 2 == 1
        and all(type(node) is Reference for node in (*state[0][::2], state[1]))
    )


class Tree(NamedTuple):
    """A tree, or a leaf that stands alone."""

    snapshot: Snapshot
    top: Reference
    leaf_kind: str

    @property
    def has_values(self) -> bool:
        return not self.leaf_kind.endswith("Set")

    def node(self, oid: Oid) -> Leaf | Branch:
        record = self.snapshot.load(oid)
        state = load(record.state, record.references)
        if type(state) is Opaque:
            raise BrokenNodeError(oid, f"cannot be read ({state.reason})")
        if is_leaf_kind(record.kind.decode(errors="replace")):
            return self._leaf(record, state)
        if state is None and oid == self.top.oid:
            return Branch(record, (), (), None)
        if is_branch_state(state):
            return Branch(record, state[0][::2], state[0][1::2], state[1])
        match state:
            case ((inline,),):  # how ZODB stores a node with one leaf
                return self._leaf(record, inline)
        raise BrokenNodeError(oid, "is not a node of a tree")

    def _leaf(self, record: Record, state: Any) -> Leaf:
        match state:
            case (tuple(flat),) | (tuple(flat), Reference()):
                following = state[1] if len(state) > 1 else None
                if not self.has_values:
                    return Leaf(record, flat, None, following)
                if len(flat) % 2 == 0:
                    return Leaf(record, flat[::2], flat[1::2], following)
        raise BrokenNodeError(record.oid, "is not a leaf of a tree")

    def nodes(self) -> Iterator[tuple[Leaf | Branch, Any, Any]]:
        """Parents first and in key order, each with the separators to its left and right."""
        seen = OidSet()
        pending = [(self.top.oid, UNBOUNDED, UNBOUNDED)]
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

    def leaves(self) -> Iterator[Leaf]:
        return (node for node, _, _ in self.nodes() if isinstance(node, Leaf))

    def leaf_for(self, key: Any) -> Leaf | None:
        """Where the key would be. TypeError if it does not compare with those on the way."""
        seen = set()
        node = self.node(self.top.oid)
        while isinstance(node, Branch):
            if not node.children:
                return None
            oid = node.children[bisect_right(node.separators, key, key=sort_key)].oid
            if oid in seen:
                raise BrokenNodeError(oid, "is in the tree twice")
            seen.add(oid)
            node = self.node(oid)
        return node
