"""Writing a new log, which gets its name only once it is whole and flushed."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial

from objdb._native import ffi, lib
from objdb.errors import FormatError, LockTimeoutError, StorageError
from objdb.storage import forks
from objdb.storage.log.file import LogFile
from objdb.storage.log.greenlets import cooperative
from objdb.storage.log.places import DiskPlace, Place, copy_access, directory_of
from objdb.storage.log.session import Session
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
        if file and not file.adopted:
            file.close()


def build(place: Place, contents: Contents, replacing: int | None = None) -> None:
    """Create the log, or raise FileExistsError. It may be `replacing` an open, empty file."""
    suffix = f"-new-{os.urandom(6).hex()}"
    try:
        with (
            disk_errors(place.name),
            draft(place, suffix) as file,
            directory_of(place, file.native.fd) as directory,
        ):
            if replacing is not None and not copy_access(replacing, file.native.fd):
                raise StorageError(
                    f"cannot make a database of the empty file {place.name} and keep its owner "
                    "and group; do it as the owner or as root, or remove the file"
                )
            for entry in contents.entries:
                _put(file, entry)
            keep = contents.keep_history // MICROSECOND
            seal = cooperative(lib.odb_build_seal)
            check(seal(file.native, contents.next_oid, keep, 0), place.name)
            place.rename(suffix, "", replace=replacing is not None)
            if directory >= 0:
                check(cooperative(lib.odb_flush_directory)(directory), place.name)
    except (PermissionError, FileNotFoundError) as error:  # under its own name, not the draft's
        raise type(error)(error.errno, error.strerror, place.name) from None


def build_over_empty(place: DiskPlace, contents: Contents, wait: float) -> None:
    """Put a new log in place of an empty file, unless another process is quicker."""
    with disk_errors(place.name):
        empty = place.open("", writable=True)
    try:
        with closing(Session(place, writable=True)) as session:
            job = partial(_replace_empty, place, contents, empty)
            if not session.in_role(lib.ODB_OPENING, wait, job):
                raise LockTimeoutError(
                    f"waited {wait:g} s for another process to finish creating {place.name}; "
                    "resume or kill it, or raise `timeout`"
                )
    finally:
        os.close(empty)


def _replace_empty(place: DiskPlace, contents: Contents, empty: int) -> None:
    if not place.is_empty():
        return
    if witness := place.used_side_file():
        raise FormatError(
            f"{place.name} is empty, but {witness} shows that it was a database; "
            f"restore a backup, or remove {place.name} to start a new one"
        )
    build(place, contents, replacing=empty)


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
