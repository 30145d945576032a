"""Counting the objects and bytes of each class, and finding the largest objects."""

import heapq
from collections import Counter
from typing import NamedTuple

from objdb.maintenance.holders import Survey
from objdb.maintenance.pickles.stored_object import IndexDefinition, class_name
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
    objects: Counter[str] = Counter()
    sizes: Counter[str] = Counter()
    indexed = []
    heap: list[tuple[int, int, Oid]] = []  # among equals, the one nearer the root is the larger
    survey = Survey(snapshot, progress)
    for (stored, size, position), _ in survey.visits():
        if (kind := stored.kind) in (CATALOGUE, TABLE):
            sizes[OWN_TABLES] += size
        else:
            objects[kind] += 1
            sizes[kind] += size
        if stored.indexes:
            indexed.append(IndexedMap(stored.oid, class_name(kind), stored.indexes))
        if len(heap) < largest:
            heapq.heappush(heap, (size, -position, stored.oid))
        elif heap and size > heap[0][0]:
            heapq.heapreplace(heap, (size, -position, stored.oid))
    return Usage(
        [ClassUsage(class_name(kind), objects[kind], size) for kind, size in sizes.most_common()],
        indexed,
        [
            LargeObject(size, [*survey.holders_of(-position), oid])
            for size, position, oid in sorted(heap, reverse=True)
        ],
    )
