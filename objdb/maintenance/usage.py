"""Counting the objects and bytes of each class."""

from collections import Counter
from typing import NamedTuple

from objdb.maintenance.pickles.stored_object import IndexDefinition, class_name
from objdb.maintenance.pickles.trees import CATALOGUE, MAP, OVERFLOW, TABLE, Leaf
from objdb.maintenance.progress import Progress
from objdb.maintenance.traversal import Traversal
from objdb.storage.protocol import Version
from objdb.storage.values import Oid

OWN_TABLES = "(indexes and migrations)"  # in place of a class


class Usage(NamedTuple):
    name: str
    objects: int
    size: int


class IndexedMap(NamedTuple):
    oid: Oid
    class_name: str
    indexes: tuple[IndexDefinition, ...]


def usage_by_class(snapshot: Version, progress: Progress) -> tuple[list[Usage], list[IndexedMap]]:
    """Return the live objects' usage, largest first, and the Maps among them that have indexes.

    A collection's usage includes its nodes' bytes.
    """
    objects: Counter[str] = Counter()
    sizes: Counter[str] = Counter()
    indexed = []
    walk, counted = Traversal(snapshot, progress, with_tables=True), 0
    for stored in walk:
        stored.load_head()
        for node in stored.nodes():  # loading a node adds its size to bytes_read
            if stored.kind == TABLE and isinstance(node, Leaf):
                list(stored.entries_in(node))  # or its long values would count as a Map's
        row = {OVERFLOW: MAP, CATALOGUE: OWN_TABLES, TABLE: OWN_TABLES}.get(stored.kind)
        objects[stored.kind] += row is None
        sizes[row or stored.kind] += walk.bytes_read - counted
        counted = walk.bytes_read
        if stored.indexes:
            indexed.append(IndexedMap(stored.oid, class_name(stored.kind), stored.indexes))
    usage = [Usage(class_name(kind), objects[kind], size) for kind, size in sizes.most_common()]
    return usage, indexed
