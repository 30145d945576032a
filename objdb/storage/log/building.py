"""Writing a new log, which gets its name only once it is whole and flushed."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from objdb._native import ffi, lib
from objdb.storage import forks
from objdb.storage.log.file import LogFile
from objdb.storage.log.places import Place, directory_of
from objdb.storage.log.status import check, disk_errors
from objdb.storage.values import MICROSECOND, NOTE_ENCODING, Commit, Contents, Record


@contextmanager
def draft(place: Place, suffix: str) -> Iterator[LogFile]:
    """A new log beside the real one, removed at the end unless it was renamed."""
    native, file = ffi.new("odb_log **"), None
    try:
        with disk_errors(place.name), forks.postponed():
            place.remove(suffix)
            fd = place.create(suffix)
            status = lib.odb_build_begin(fd, int.from_bytes(os.urandom(8), "big"), native)
            if status:
                os.close(fd)
            check(status, place.name)
            file = LogFile(native[0], place.name)
        yield file
    finally:
        with suppress(OSError):
            if file is None or place.holds(suffix, file.native.fd):
                place.remove(suffix)


def build(place: Place, contents: Contents) -> None:
    """Create the log, or raise FileExistsError."""
    suffix = f"-new-{os.urandom(6).hex()}"
    try:
        with (
            disk_errors(place.name),
            directory_of(place) as directory,
            draft(place, suffix) as file,
        ):
            for entry in contents.entries:
                _put(file, entry)
            keep = contents.keep_history // MICROSECOND
            check(lib.odb_build_seal(file.native, contents.next_oid, keep, 0), place.name)
            place.rename(suffix, "", replace=False)
            if directory >= 0:
                check(lib.odb_flush_directory(directory), place.name)
    except (PermissionError, FileNotFoundError) as error:  # under its own name, not the draft's
        raise type(error)(error.errno, error.strerror, place.name) from None


def _put(file: LogFile, entry: Record | Commit) -> None:
    if isinstance(entry, Record):
        head = (lib.ODB_RECORD, entry.commit_id, int.from_bytes(entry.oid, "big"))
        first, second, third = entry.references, entry.kind, entry.state
    else:
        head = (lib.ODB_COMMIT, entry.id, 0)
        first, second, third = (
            entry.written,
            (entry.note or "").encode(*NOTE_ENCODING),
            entry.detail,
        )
    status = lib.odb_build_put(
        file.native, *head, first, len(first), second, len(second), third, len(third)
    )
    check(status, file.name)
