"""A blob's tree of pages and chunks, read from its records, one chunk at a time."""

from collections.abc import Iterator
from heapq import merge
from itertools import groupby
from typing import Any, NamedTuple

from objdb.collections.blobs import nodes
from objdb.collections.blobs.file import MAX_SIZE
from objdb.errors import MissingObjectError
from objdb.maintenance.pickles.safe_unpickle import Reference, safe_loads
from objdb.maintenance.pickles.trees import LOST, BrokenNodeError
from objdb.storage.oidset import OidSet
from objdb.storage.protocol import Version
from objdb.storage.values import Oid, Record, oid_text

BLOB, PAGE, CHUNK = "objdb:Blob", "objdb:Page", "objdb:Chunk"


class BlobNode(NamedTuple):
    oid: Oid
    start: int
    end: int  # of the part of the blob that it covers
    record: Record | None  # None if it is missing
    data: bytes | None = None  # of a chunk

    @property
    def is_lost(self) -> bool:
        """Whether it is missing, or salvage has put a placeholder there."""
        return self.record is None or self.record.kind == LOST.encode()


class StoredBlob(NamedTuple):
    snapshot: Version
    size: int
    root: Reference | None

    @staticmethod
    def of(snapshot: Version, part: Any) -> "StoredBlob | None":
        """Return None unless this is how a blob's record has its size and root."""
        match part:
            case tuple((size, None | Reference() as root)) if type(size) is int:
                return StoredBlob(snapshot, size, root) if 0 <= size <= MAX_SIZE else None
        return None

    def nodes(self) -> Iterator[BlobNode]:
        """Yield each node, parents first and in order, or raise BrokenNodeError."""
        pending = [(self.root.oid, 0, nodes.height_for(self.size))] if self.root else []
        seen = OidSet()
        while pending:
            oid, start, height = pending.pop()
            if oid in seen:
                raise BrokenNodeError(oid, "is in the tree twice")
            seen.add(oid)
            span = nodes.CHUNK_SIZE * nodes.FAN_OUT**height
            node = BlobNode(oid, start, min(start + span, self.size), self._load(oid))
            if node.record is None or node.is_lost:
                yield node
            elif height:
                children = [*enumerate(_children(node.record))]
                step = span // nodes.FAN_OUT
                pending += [(c.oid, start + n * step, height - 1) for n, c in children[::-1] if c]
                yield node
            else:
                yield node._replace(data=_data(node.record, node.end - start))

    def _load(self, oid: Oid) -> Record | None:
        try:
            return self.snapshot.load(oid)
        except MissingObjectError:
            return None

    def _chunks(self) -> Iterator[tuple[int, bytes]]:
        for node in self.nodes():
            if node.is_lost:
                raise MissingObjectError(
                    f"{range_text(node.start, node.end)} of this blob were lost to damage, "
                    f"with node {oid_text(node.oid)}"
                )
            if node.data:
                yield node.start, node.data

    def pieces(self) -> Iterator[bytes]:
        """Yield all its bytes. At a lost node it raises MissingObjectError."""
        position = 0
        for start, data in self._chunks():
            yield from _zeros(start - position)
            yield data
            position = start + len(data)
        yield from _zeros(self.size - position)

    def first_difference(self, other: "StoredBlob", length: int) -> tuple[int, bytes, bytes] | None:
        """Within the size of both: its offset, and up to `length` bytes of each from there."""
        if (self.root and self.root.oid) == (other.root and other.root.oid):
            return None
        ours = ((start, 0, data) for start, data in self._chunks())
        theirs = ((start, 1, data) for start, data in other._chunks())
        for start, found in groupby(merge(ours, theirs), lambda each: each[0]):
            if (size := min(self.size - start, other.size - start, nodes.CHUNK_SIZE)) <= 0:
                break
            sides = {side: data for _, side, data in found}
            first, second = (sides.get(side, b"")[:size].ljust(size, b"\0") for side in (0, 1))
            if first != second:
                at = next(at for at in range(size) if first[at] != second[at])
                return start + at, first[at : at + length], second[at : at + length]
        return None


def range_text(start: int, end: int) -> str:
    return f"bytes {start:,} to {end - 1:,}"


def _children(record: Record) -> tuple[Reference | None, ...]:
    state = safe_loads(record.state, record.references) if record.kind == PAGE.encode() else None
    is_page = type(state) is tuple and 0 < len(state) <= nodes.FAN_OUT
    if not (is_page and all(each is None or type(each) is Reference for each in state or ())):
        raise BrokenNodeError(record.oid, "is not a page of a blob")
    return state  # type: ignore[return-value]


def _data(record: Record, room: int) -> bytes:
    state = safe_loads(record.state, record.references) if record.kind == CHUNK.encode() else None
    if type(state) is not bytes:
        raise BrokenNodeError(record.oid, "is not a chunk of a blob")
    if len(state) > room:
        raise BrokenNodeError(record.oid, "reaches past its place in the blob")
    return state


def _zeros(count: int) -> Iterator[bytes]:
    return (bytes(min(nodes.CHUNK_SIZE, count - at)) for at in range(0, count, nodes.CHUNK_SIZE))
