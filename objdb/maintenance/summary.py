"""What a database holds, in numbers."""

from collections import Counter
from typing import NamedTuple

from objdb.maintenance.nodes import MAP, OVERFLOW
from objdb.maintenance.progress import Progress
from objdb.maintenance.stored import class_name
from objdb.maintenance.walking import Walk
from objdb.storage.protocol import Snapshot


class Usage(NamedTuple):
    name: str
    objects: int
    size: int


def usage_by_class(snapshot: Snapshot, progress: Progress) -> list[Usage]:
    """Of the live objects, largest first. A collection counts once, with its nodes' bytes."""
    objects: Counter[str] = Counter()
    sizes: Counter[str] = Counter()
    walk, counted = Walk(snapshot, progress), 0
    for stored in walk:
        if stored.head:
            stored.total()
        if stored.tree:
            for _ in stored.tree.nodes():
                pass
        is_value = stored.kind == OVERFLOW
        objects[stored.kind] += not is_value
        sizes[MAP if is_value else stored.kind] += walk.bytes_read - counted
        counted = walk.bytes_read
    return [Usage(class_name(kind), objects[kind], size) for kind, size in sizes.most_common()]
