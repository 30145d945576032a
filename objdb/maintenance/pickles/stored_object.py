"""A stored object with its state, and for a collection its entries."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from objdb.collections.blobs.blob import PART as BLOB_PART
from objdb.collections.catalogue import PART as CATALOGUE_PART
from objdb.collections.tracking.keys import INDEXES_PART
from objdb.maintenance.pickles.blobs import StoredBlob
from objdb.maintenance.pickles.safe_unpickle import Reference, UnreadablePickle, safe_loads
from objdb.maintenance.pickles.trees import (
    CATALOGUE,
    HEAD,
    LEAF,
    OVERFLOW,
    SET,
    TABLE,
    TREE,
    Branch,
    BrokenNodeError,
    Leaf,
    Tree,
    is_branch_state,
    leaf_kind_for,
)
from objdb.objects.layouts import WITH_ARGUMENTS
from objdb.storage.protocol import Version
from objdb.storage.values import Oid, Record, oid_text

_NOT_READ: Any = object()
# In the pickle of a collection, a blob and a BTree, whatever its class is called.
_HEAD_MARK, _BLOB_MARK, _BTREES_MARK = HEAD.encode(), BLOB_PART.encode(), b"BTrees."


def kind_of(record: Record) -> str:
    """Return the stored name of a record's class, as "module:Name"."""
    return kind_named(record.kind)


def kind_named(label: bytes) -> str:
    return label.removesuffix(WITH_ARGUMENTS).decode(errors="replace")


def may_have_nodes(record: Record) -> bool:
    """Tell quickly whether it may be a subclass of a collection, a blob or a BTree."""
    find = record.state.find
    return max(find(_HEAD_MARK), find(_BLOB_MARK), find(_BTREES_MARK)) >= 0


def class_name(kind: str) -> str:
    return kind.replace(":", ".")


def object_label(kind: str, oid: Oid) -> str:
    return f"{class_name(kind)} {oid_text(oid)}"


class IndexDefinition(NamedTuple):
    """An index as the record of its Map has it."""

    name: str
    attributes: tuple[str, ...]
    is_unique: bool
    is_built: bool
    table: Reference

    def fields(self) -> dict[str, Any]:
        """Return what an export or a report says of it."""
        return {
            "name": self.name,
            "attributes": list(self.attributes),
            "unique": self.is_unique,
            "built": self.is_built,
        }


class StoredObject:
    """A persistent object, read from its record.

    Its class is not imported, so a subclass of a collection or a blob is recognized by the shape
    of its state.
    """

    head: Reference | None = None  # of a Map, Set or Counter
    tree: Tree | None = None
    blob: StoredBlob | None = None
    catalogue: Reference | None = None  # of the root
    indexes: tuple[IndexDefinition, ...] = ()
    has_malformed_part = False  # the catalogue or the indexes are not stored as such
    arguments: Any = None  # (args, kwargs) for __new__; set when `state` is first read
    _state = _NOT_READ

    def __init__(self, snapshot: Version, oid: Oid) -> None:
        self.snapshot = snapshot
        self.oid = oid
        self.record = record = snapshot.load(oid)
        self.kind = kind_of(record)
        if leaf_kind := leaf_kind_for(self.kind):
            self._recognize_btree(leaf_kind)
        elif _HEAD_MARK in record.state or _BLOB_MARK in record.state:
            self._recognize_collection_or_blob()
        if not self.tree and _BTREES_MARK in record.state and is_branch_state(self.state):
            first_leaf = self.state[1].kind
            if leaf_kind_for(first_leaf) == first_leaf:
                self._recognize_btree(first_leaf)

    def _recognize_btree(self, leaf_kind: str) -> None:
        self.tree = Tree(self.snapshot, Reference(self.oid, self.kind), leaf_kind)
        self._state = None

    def _recognize_collection_or_blob(self) -> None:
        state = self.state
        attributes = state[0] if type(state) is tuple and state else state
        if type(attributes) is not dict:
            return
        if blob := StoredBlob.of(self.snapshot, attributes.get(BLOB_PART)):
            del attributes[BLOB_PART]
            self.blob, self._state = blob, state or None
        elif _refers_to(attributes.get("_head"), HEAD):
            self.head = attributes.pop("_head")
            if _refers_to(attributes.get("_tree"), TREE):
                self.tree = Tree(self.snapshot, attributes.pop("_tree"), LEAF)
            self._take_parts(attributes)
            self._state = state or None

    def _take_parts(self, attributes: dict[Any, Any]) -> None:
        catalogue, indexes = attributes.pop(CATALOGUE_PART, None), attributes.pop(INDEXES_PART, ())
        if _refers_to(catalogue, CATALOGUE):
            self.catalogue = catalogue
        elif catalogue is not None:
            self.has_malformed_part = True
        if type(indexes) is tuple and all(map(_is_index, indexes)):
            self.indexes = tuple(map(IndexDefinition._make, indexes))
        else:
            self.has_malformed_part = True

    @property
    def state(self) -> Any:
        """Return the unpickled state. Of a collection or a blob, only what a subclass added."""
        if self._state is _NOT_READ:
            self._state = safe_loads(self.record.state, self.record.references)
            if self.record.kind.endswith(WITH_ARGUMENTS):
                match self._state:
                    case (tuple(args), dict(kwargs), state):
                        self.arguments, self._state = (args, kwargs), state
        return self._state

    @property
    def label(self) -> str:
        return object_label(self.kind, self.oid)

    @property
    def is_set(self) -> bool:
        return self.kind == SET or (self.tree is not None and not self.tree.has_values)

    def load_head(self) -> None:
        """Load a collection's head, so that a traversal counts it as part of this object."""
        if self.head:
            self.snapshot.load(self.head.oid)

    def nodes(self) -> Iterator[Leaf | Branch]:
        """Yield the nodes of a collection's tree, parents first. Other objects have none."""
        if self.tree:
            yield from (node for node, _, _ in self.tree.nodes())

    def leaves(self) -> Iterator[Leaf]:
        return (node for node in self.nodes() if isinstance(node, Leaf))

    def leaf_for(self, key: Any) -> Leaf | None:
        return self.tree.leaf_for(key) if self.tree else None

    def head_value(self) -> Any:
        """Return the stored length of a Map or Set, or the value of a Counter."""
        assert self.head
        record = self.snapshot.load(self.head.oid)
        if kind_of(record) != HEAD:
            return Reference(record.oid, kind_of(record))
        return safe_loads(record.state, record.references)

    def entries_in(self, leaf: Leaf) -> Iterator[tuple[Any, Any]]:
        """Return a leaf's keys with their decoded values, which in a set are None."""
        if leaf.values is None:
            return ((key, None) for key in leaf.keys)
        values = map(self.decode_value, leaf.values) if self.head else leaf.values
        return zip(leaf.keys, values, strict=True)

    def entries(self) -> Iterator[tuple[Any, Any]]:
        for leaf in self.leaves():
            yield from self.entries_in(leaf)

    def decode_value(self, entry: Any) -> Any:
        """Decode a Map's value, which is stored as itself, as a pickle or in an overflow record."""
        if _refers_to(entry, OVERFLOW):
            record = self.snapshot.load(entry.oid)
            if kind_of(record) != OVERFLOW:
                return Reference(record.oid, kind_of(record))
            entry = safe_loads(record.state, record.references)
        if type(entry) is not tuple:
            return entry
        match entry:
            case (bytes(data), tuple(references)) if all(type(r) is Reference for r in references):
                value = safe_loads(data, b"".join([reference.oid for reference in references]))
                if type(value) is UnreadablePickle:
                    value.references = list(references)
                return value
        raise BrokenNodeError(self.oid, "has a value that is not stored as one")


def _is_index(value: object) -> bool:
    match value:
        case (str(), tuple(attributes), bool(), bool(), table):
            return _refers_to(table, TABLE) and all(type(each) is str for each in attributes)
    return False


def _refers_to(value: object, kind: str) -> bool:
    return type(value) is Reference and value.kind == kind
