"""One stored object as a person thinks of it: a collection has entries, and no nodes."""

from collections.abc import Iterator
from typing import Any

from objdb.maintenance.inert import Opaque, Reference, load
from objdb.maintenance.nodes import (
    HEAD,
    LEAF,
    OVERFLOW,
    SET,
    TREE,
    BrokenNodeError,
    Leaf,
    Tree,
    is_branch_state,
    leaf_kind_for,
)
from objdb.objects.shapes import WITH_ARGUMENTS
from objdb.storage.protocol import Snapshot
from objdb.storage.values import Oid, Record, oid_text

_NOT_READ: Any = object()


def kind_of(record: Record) -> str:
    return record.kind.removesuffix(WITH_ARGUMENTS).decode(errors="replace")


def class_name(kind: str) -> str:
    return kind.replace(":", ".")


class Stored:
    """Subclasses of collections are known by the shape of their state, since we import nothing."""

    head: Reference | None = None  # of a Map, Set or Counter
    tree: Tree | None = None
    arguments: Any = None  # (args, kwargs) for __new__, once the state is read
    _state = _NOT_READ

    def __init__(self, snapshot: Snapshot, oid: Oid) -> None:
        self.snapshot = snapshot
        self.oid = oid
        self.record = record = snapshot.load(oid)
        self.kind = kind_of(record)
        if leaf_kind := leaf_kind_for(self.kind):
            self._take_tree(leaf_kind)
        elif b"objdb:Head" in record.state:
            self._take_nodes()
        elif b"BTrees." in record.state and is_branch_state(self.state):
            first_leaf = self.state[1].kind
            if leaf_kind_for(first_leaf) == first_leaf:
                self._take_tree(first_leaf)

    def _take_tree(self, leaf_kind: str) -> None:
        self.tree = Tree(self.snapshot, Reference(self.oid, self.kind), leaf_kind)
        self._state = None

    def _take_nodes(self) -> None:
        state = self.state
        attributes = state[0] if type(state) is tuple and state else state
        if type(attributes) is dict and _refers_to(attributes.get("_head"), HEAD):
            self.head = attributes.pop("_head")
            if _refers_to(attributes.get("_tree"), TREE):
                self.tree = Tree(self.snapshot, attributes.pop("_tree"), LEAF)
            self._state = state or None

    @property
    def state(self) -> Any:
        """Of a collection, only what a subclass has added."""
        if self._state is _NOT_READ:
            self._state = load(self.record.state, self.record.references)
            if self.record.kind.endswith(WITH_ARGUMENTS):
                match self._state:
                    case (tuple(args), dict(kwargs), state):
                        self.arguments, self._state = (args, kwargs), state
        return self._state

    @property
    def label(self) -> str:
        return f"{class_name(self.kind)} {oid_text(self.oid)}"

    @property
    def is_set(self) -> bool:
        return self.kind == SET or (self.tree is not None and not self.tree.has_values)

    def total(self) -> Any:
        """The stored length of a Map or Set, or the value of a Counter."""
        assert self.head
        record = self.snapshot.load(self.head.oid)
        if kind_of(record) != HEAD:
            return Reference(record.oid, kind_of(record))
        return load(record.state, record.references)

    def entries_in(self, leaf: Leaf) -> Iterator[tuple[Any, Any]]:
        """Keys and values; a set's values are None."""
        if leaf.values is None:
            return ((key, None) for key in leaf.keys)
        values = map(self._unboxed, leaf.values) if self.head else leaf.values
        return zip(leaf.keys, values, strict=True)

    def _unboxed(self, entry: Any) -> Any:
        if _refers_to(entry, OVERFLOW):
            record = self.snapshot.load(entry.oid)
            if kind_of(record) != OVERFLOW:
                return Reference(record.oid, kind_of(record))
            entry = load(record.state, record.references)
        if type(entry) is not tuple:
            return entry
        match entry:
            case (bytes(data), tuple(references)) if all(type(r) is Reference for r in references):
                value = load(data, b"".join([reference.oid for reference in references]))
                if type(value) is Opaque:
                    value.references = list(references)
                return value
        raise BrokenNodeError(self.oid, "has a value that is not stored as one")


def _refers_to(value: object, kind: str) -> bool:
    return type(value) is Reference and value.kind == kind
