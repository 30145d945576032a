"""The records of a commit that is too large for memory, in the form that odb_commit reads."""

from collections.abc import Iterable

from objdb._native import ffi
from objdb.storage.log.native import pack_changes
from objdb.storage.scratch import ScratchFile, checksum, folder_beside
from objdb.storage.values import Record

BATCH_BYTES = 1 << 20
RECORD_BYTES = 200  # what one takes in memory, beyond its parts


def pack_into_file(records: Iterable[Record], database: str) -> ScratchFile:
    """It is done before the lock is taken, under which no Python code may run."""
    file, batch, size = ScratchFile(folder_beside(database)), [], 0
    for record in records:
        batch.append(record)
        size += RECORD_BYTES + len(record[1]) + len(record[3])
        if size >= BATCH_BYTES:
            _append(file, batch)
            batch, size = [], 0
    _append(file, batch)
    return file


def _append(file: ScratchFile, batch: list[Record]) -> None:
    packed = pack_changes(batch)
    file.append(ffi.buffer(ffi.new("odb_batch *", (len(packed), checksum(packed))))[:])
    file.append(packed)
