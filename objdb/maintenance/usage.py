"""Counting the objects and bytes of each class."""

from collections import Counter
from typing import NamedTuple

from objdb.maintenance.pickles.stored_object import class_name
from objdb.maintenance.pickles.trees import MAP, OVERFLOW
from objdb.maintenance.progress import Progress
from objdb.maintenance.traversal import Traversal
from objdb.storage.protocol import Version


class Usage(NamedTuple):
    name: str
    objects: int
    size: int


def usage_by_class(snapshot: Version, progress: Progress) -> list[Usage]:
    """Return the live objects' usage, largest first. A collection's includes its nodes' bytes."""
    objects: Counter[str] = Counter()
    sizes: Counter[str] = Counter()
    walk, counted = Traversal(snapshot, progress), 0
    for stored in walk:
        stored.load_head()
        for _ in stored.nodes():
            pass  # loading a node adds its size to bytes_read
        is_value = stored.kind == OVERFLOW
        objects[stored.kind] += not is_value
        sizes[MAP if is_value else stored.kind] += walk.bytes_read - counted
        counted = walk.bytes_read
    return [Usage(class_name(kind), objects[kind], size) for kind, size in sizes.most_common()]
