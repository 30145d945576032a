"""What a transaction has moved out of memory: records, and the writes that made its nodes."""

import copy
import struct
from array import array
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple
from zlib import crc32

from objdb.objects import detail
from objdb.objects.participant import Delta
from objdb.objects.spill_index import FLAG_BITS, INTERNAL, NEW, NODE, SpillIndex
from objdb.storage.scratch import ScratchFile
from objdb.storage.values import CommitId, Oid, Record

BUFFER_BYTES = 1 << 20
READ_BYTES = 8 << 10

_HEADER = struct.Struct("<4I")  # the checksum of a frame's three parts, and their sizes
_FATES = [
    detail.INTERNAL if flags & INTERNAL else detail.ADDED if flags & NEW else detail.CHANGED
    for flags in range(1 << FLAG_BITS)
]


class Frames:
    """A temporary file of checksummed frames, each with three parts as a record has."""

    def __init__(self, folder: str | None) -> None:
        self._file = ScratchFile(folder)
        self._buffer, self._buffer_at = bytearray(b"\0"), 0  # no frame is at offset 0
        self._window = 0, b""  # what was read last, and from where

    def append(self, references: bytes, kind: bytes, state: bytes) -> int:
        buffer, body = self._buffer, references + kind + state
        offset = self._buffer_at + len(buffer)
        buffer += _HEADER.pack(crc32(body, offset), len(references), len(kind), len(state))
        buffer += body
        if len(buffer) >= BUFFER_BYTES:
            self._file.append(bytes(buffer))
            self._buffer, self._buffer_at = bytearray(), self._buffer_at + len(buffer)
        return offset

    def read(self, offset: int) -> tuple[bytes, bytes, bytes]:
        checksum, first, second, third = _HEADER.unpack(self._bytes(offset, _HEADER.size))
        body = self._bytes(offset + _HEADER.size, first + second + third)
        if crc32(body, offset) != checksum:
            raise self._file.damaged()
        return body[:first], body[first : first + second], body[first + second :]

    def _bytes(self, offset: int, size: int) -> bytes:
        start, window = self._window
        if start <= offset <= start + len(window) - size:
            return window[offset - start : offset - start + size]
        if (at := offset - self._buffer_at) >= 0:
            return bytes(self._buffer[at : at + size])
        if offset + size > self._buffer_at:
            raise self._file.damaged()
        window = self._file.read(offset, min(max(size, READ_BYTES), self._buffer_at - offset))
        if len(window) < size:
            raise self._file.damaged()
        if size <= READ_BYTES:
            self._window = offset, window
        return window[:size]


class RedoLog(NamedTuple):
    """The spilled writes to one collection that others may write to as well."""

    oid: Oid
    is_public: bool
    redo: Callable[[Any], Delta]
    batches: tuple[int, ...] = ()  # the frame of each
    results: tuple[int, ...] = ()  # for each, a frame with the nodes that it wrote, and its delta


class SpillFile:
    """A Version that has only the spilled records, and the Records of their commit."""

    def __init__(self, folder: str | None, version: CommitId) -> None:
        self.frames = Frames(folder)
        self.id = version  # the one that the nodes here were made from
        self.index = SpillIndex()
        self.redo_logs: dict[Oid, RedoLog] = {}  # by the oid of the head
        self.new_results = array("Q")  # the frames with the deltas of new collections

    def copy(self) -> "SpillFile":
        """One that stays as this is now. They share the file, which is only appended to."""
        twin = copy.copy(self)
        twin.index, twin.redo_logs = self.index.copy(), self.redo_logs.copy()
        twin.new_results = self.new_results[:]
        return twin

    def put(self, oid: Oid, references: bytes, kind: bytes, state: bytes, flags: int) -> None:
        self.index.put(oid, self.frames.append(references, kind, state) << FLAG_BITS | flags)

    def has(self, oid: Oid) -> bool:
        return self.index.get(oid) != 0

    def is_new(self, oid: Oid) -> bool:
        return bool(self.index.get(oid) & NEW)

    def load(self, oid: Oid) -> Record:
        """Its commit id is 0, as for all that is not committed."""
        return Record(oid, *self.frames.read(self.index.get(oid) >> FLAG_BITS), 0)

    def __len__(self) -> int:
        return self.index.count

    def __iter__(self) -> Iterator[Record]:
        read, new = self.frames.read, tuple.__new__
        for oid, entry in self.index.items():
            yield new(Record, (oid, *read(entry >> FLAG_BITS), ~entry & NEW))

    def changed(self) -> Iterator[Oid]:
        """The objects that were there before. Nodes are validated by key."""
        return (oid for oid, entry in self.index.items() if not entry & (NEW | NODE))

    def has_changed(self, oid: Oid) -> bool:
        return bool(entry := self.index.get(oid)) and not entry & (NEW | NODE)

    def write_set(self) -> "SpilledWrites":
        return SpilledWrites(self.index, [log.oid for log in self.redo_logs.values()])

    def detail(self) -> bytes:
        fates = bytes(_FATES[entry % len(_FATES)] for entry in self.index.entries())
        results = [offset for log in self.redo_logs.values() for offset in log.results]
        pickles = [self.frames.read(offset)[2] for offset in (*self.new_results, *results)]
        return detail.encode_in_parts(fates, pickles)


class SpilledWrites:
    """The write set, in which a collection stands for its nodes. It does not keep the file open."""

    def __init__(self, index: SpillIndex, collections: list[Oid]) -> None:
        self._index, self._collections = index, collections

    def __bool__(self) -> bool:
        return self._index.count > 0

    def __iter__(self) -> Iterator[Oid]:
        yield from (oid for oid, entry in self._index.items() if not entry & NODE)
        yield from self._collections
