"""New records that wait in a temporary file from the start, since there may be gigabytes of them.

They refer to nothing and never change, so they can be appended ahead of their transaction's commit.
"""

import os
from collections.abc import Iterator
from typing import NamedTuple
from weakref import ref

from objdb.objects.native import Base
from objdb.storage.scratch import ScratchFile, checksum
from objdb.storage.values import Oid, Record, Records
from objdb.storage.weak import WeakMembers

# A file is shared until it has this size, or a quarter of that of all. So a million blobs need few
# descriptors, and one that the program keeps holds little room that others have given up.
SHARED_BYTES = 64 << 20


class Extent(NamedTuple):
    file: ScratchFile
    offset: int
    size: int
    checksum: int

    def read(self) -> bytes:
        data = self.file.read(self.offset, self.size)
        if len(data) != self.size or checksum(data) != self.checksum:
            raise self.file.damaged()
        return data


class Bulky(Base):
    """A node whose pickled state may be in an extent. It is then never staged or loaded."""

    __slots__ = ("_p_extent",)  # with this prefix it survives unloading

    _p_extent: Extent | None


def extent_of(obj: Base) -> Extent | None:
    return getattr(obj, "_p_extent", None) if issubclass(type(obj), Bulky) else None


class RecordsWithBulk:
    """Records, of which some get their states from extents."""

    def __init__(self, records: Records, extents: dict[Oid, Extent]) -> None:
        self._records, self._extents = records, extents

    def __len__(self) -> int:
        return len(self._records)

    def __iter__(self) -> Iterator[Record]:
        for record in self._records:
            extent = self._extents.get(record.oid)
            yield record._replace(state=extent.read()) if extent else record


_files: WeakMembers[ScratchFile] = WeakMembers()
# By folder: the file in use, the process that may append to it, and up to what size.
_current: dict[str | None, tuple[ref[ScratchFile], int, int]] = {}


def new_extent(state: bytes, folder: str | None) -> Extent:
    reference, pid, limit = _current.get(folder, (None, 0, 0))
    file = reference() if reference else None
    if file is None or pid != os.getpid() or file.size >= limit:
        limit = max(SHARED_BYTES, sum(each.size for each in _files.alive()) // 4)
        _files.add(file := ScratchFile(folder))
        _current[folder] = ref(file), os.getpid(), limit
    return Extent(file, file.append(state), len(state), checksum(state))
