"""Counting the objects and bytes of each class, and finding the largest objects."""

import heapq
from collections import Counter, defaultdict
from typing import NamedTuple

from objdb.maintenance.holders import Survey
from objdb.maintenance.pickles.stored_object import IndexDefinition, class_name, kind_named
from objdb.maintenance.pickles.trees import CATALOGUE, TABLE
from objdb.maintenance.progress import Progress
from objdb.storage.protocol import Version
from objdb.storage.values import Oid

OWN_TABLES = "(indexes and migrations)"  # in place of a class


class ClassUsage(NamedTuple):
    name: str
    objects: int
    size: int


class IndexedMap(NamedTuple):
    oid: Oid
    class_name: str
    indexes: tuple[IndexDefinition, ...]


class LargeObject(NamedTuple):
    size: int
    path: list[Oid]  # from the root to the object itself


class Usage(NamedTuple):
    """Both lists of sizes have the largest first. A collection's size includes its nodes."""

    classes: list[ClassUsage]
    indexed: list[IndexedMap]
    largest: list[LargeObject]


def usage_of(snapshot: Version, progress: Progress, largest: int = 0) -> Usage:
    by_kind: defaultdict[bytes, list[int]] = defaultdict(lambda: [0, 0])  # objects and bytes
    indexed = []
    heap: list[tuple[int, int, Oid]] = []  # among equals, the one nearer the root is the larger
    survey = Survey(snapshot, progress)
    for record, size, _, stored in survey.visits():
        sums = by_kind[record.kind]
        sums[0] += 1
        sums[1] += size
        if stored and stored.indexes:
            indexed.append(IndexedMap(stored.oid, class_name(stored.kind), stored.indexes))
        if len(heap) < largest:
            heapq.heappush(heap, (size, -survey.position, record.oid))
        elif heap and size > heap[0][0]:
            heapq.heapreplace(heap, (size, -survey.position, record.oid))
    objects: Counter[str] = Counter()
    sizes: Counter[str] = Counter()
    for label, (count, size) in by_kind.items():
        if (kind := kind_named(label)) in (CATALOGUE, TABLE):
            sizes[OWN_TABLES] += size
        else:
            objects[kind] += count
            sizes[kind] += size
    return Usage(
        [ClassUsage(class_name(kind), objects[kind], size) for kind, size in sizes.most_common()],
        indexed,
        [
            LargeObject(size, [*survey.holders_of(-position), oid])
            for size, position, oid in sorted(heap, reverse=True)
        ],
    )
