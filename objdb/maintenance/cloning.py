"""Copying a database into memory."""

import os

from objdb._native import lib
from objdb.errors import CorruptionError
from objdb.storage.log.building import build
from objdb.storage.log.file import LogSnapshot
from objdb.storage.log.paths import MemoryPaths
from objdb.storage.log.reader import ReadOnlyLog
from objdb.storage.log.status import check, disk_errors
from objdb.storage.log.writer import WritableLog
from objdb.storage.protocol import Storage

_CHUNK = 1 << 18


def clone(source: Storage, sync: bool, timeout: float) -> Storage:
    paths, snapshot, contents = MemoryPaths(), source.snapshot(), source.contents()
    if isinstance(snapshot, LogSnapshot) and snapshot.file.format_version == lib.ODB_FORMAT_VERSION:
        _copy_bytes(source, snapshot, paths)
    else:
        build(paths, contents)
    copy: Storage = ReadOnlyLog(paths) if source.read_only else WritableLog(paths, sync, timeout)
    if copy.snapshot().id < snapshot.id:  # it took damage near the end for a torn tail
        copy.close()
        raise CorruptionError(f"{source.name} is damaged near its end; see `objdb check`")
    if not source.read_only:
        copy.keep_history(contents.keep_history)  # it may have changed since the last commit
    return copy


def _copy_bytes(source: Storage, snapshot: LogSnapshot, paths: MemoryPaths) -> None:
    """A log never changes before its end, and opening the copy verifies every checksum."""
    file, tip = snapshot.file, snapshot.file.tip()
    source.wait_visible(tip.id)
    target = paths.create("")
    try:
        with disk_errors(source.name):
            for at in range(0, tip.end, _CHUNK):
                chunk = os.pread(file.fd, min(_CHUNK, tip.end - at), at)
                check(lib.odb_write(target, chunk, len(chunk), at), paths.name)
    finally:
        os.close(target)
