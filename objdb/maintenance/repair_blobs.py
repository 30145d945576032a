"""What salvage needs to know of damaged blobs."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

from objdb.collections.blobs.nodes import CHUNK_SIZE, FAN_OUT
from objdb.errors import MissingObjectError
from objdb.maintenance.pickles.blobs import CHUNK, PAGE, StoredBlob, range_text
from objdb.maintenance.pickles.safe_unpickle import Reference
from objdb.maintenance.pickles.stored_object import kind_of
from objdb.maintenance.pickles.trees import BrokenNodeError
from objdb.storage.log.native import OidQueue
from objdb.storage.oidset import OidSet
from objdb.storage.protocol import Version
from objdb.storage.values import Oid, split_oids

_MAX_HEIGHT = 6  # of the largest blob


def losses_of(blob: StoredBlob) -> str:
    """Describe the ranges whose nodes are missing, or return "" if none is."""
    ranges: list[tuple[int, int]] = []
    for node in blob.nodes():
        if node.record is None:
            is_adjacent = ranges and ranges[-1][1] == node.start
            ranges.append((ranges.pop()[0] if is_adjacent else node.start, node.end))
    return ", ".join(range_text(*each) for each in ranges)


def orphaned_blobs(
    source: Version, orphans: Iterable[Oid], taken: OidQueue
) -> Iterator[tuple[Reference, int]]:
    """Yield the root and the size of each whole tree that no blob has.

    One that shares a node with what is `taken` is an earlier version of that, and is left out.
    """
    nodes, held = OidSet(), OidSet()
    for oid in orphans:
        if oid not in taken and kind_of(record := source.load(oid)) in (PAGE, CHUNK):
            nodes.add(oid)
            for child in split_oids(record.references):
                held.add(child)
    for oid in sorted((oid for oid in nodes if oid not in held), reverse=True):  # newest first
        with suppress(BrokenNodeError, MissingObjectError):
            root, height = Reference(oid, kind_of(source.load(oid))), _height_of(source, oid)
            size = 0
            for node in StoredBlob(source, CHUNK_SIZE * FAN_OUT**height, root).nodes():
                if node.is_lost or node.oid in taken:
                    break
                size = node.start + len(node.data) if node.data else size
            else:
                # With less than this, it would be read as a lower tree.
                yield root, max(size, CHUNK_SIZE * FAN_OUT ** (height - 1) + 1 if height else 0)


def _height_of(source: Version, oid: Oid) -> int:
    for height in range(_MAX_HEIGHT + 1):
        if not (children := split_oids(source.load(oid).references)):
            return height
        oid = children[0]
    raise BrokenNodeError(oid, "is too deep in its tree")
