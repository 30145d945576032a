"""Writing a new log, which gets its name only once it is whole and flushed."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial

from objdb._native import ffi, lib
from objdb.errors import FormatError, LockTimeoutError, StorageError
from objdb.storage import forks
from objdb.storage.greenlets import cooperative
from objdb.storage.log.file import LogFile
from objdb.storage.log.paths import DiskPaths, Paths, copy_access, directory_of
from objdb.storage.log.session import Session
from objdb.storage.log.status import check, disk_errors
from objdb.storage.values import MICROSECOND, NOTE_ENCODING, Commit, Contents, Record


@contextmanager
def draft(paths: Paths, suffix: str) -> Iterator[LogFile]:
    """A new log beside the real one, removed at the end unless it was renamed."""
    native, file = ffi.new("odb_log **"), None
    try:
        with disk_errors(paths.name), forks.postponed():
            paths.remove(suffix)
            fd = paths.create(suffix)
            status = lib.odb_build_begin(fd, int.from_bytes(os.urandom(8), "big"), native)
            if status:
                os.close(fd)
            check(status, paths.name)
            file = LogFile(native[0], paths.name)
        yield file
    finally:
        with suppress(OSError):
            if file is None or paths.holds(suffix, file.fd):
                paths.remove(suffix)
        if file and not file.adopted:
            file.close()


def build(paths: Paths, contents: Contents, replacing: int | None = None) -> None:
    """Create the log, or raise FileExistsError. It may be `replacing` an open, empty file."""
    suffix = f"-new-{os.urandom(6).hex()}"
    try:
        with (
            disk_errors(paths.name),
            draft(paths, suffix) as file,
            directory_of(paths, file.fd) as directory,
        ):
            if replacing is not None and not copy_access(replacing, file.fd):
                raise StorageError(
                    f"cannot make a database of the empty file {paths.name} and keep its owner "
                    "and group; do it as the owner or as root, or remove the file"
                )
            for entry in contents.entries:
                _put(file, entry)
            keep = contents.keep_history // MICROSECOND
            seal = cooperative(lib.odb_build_seal)
            check(seal(file.native, contents.next_oid, keep, 0), paths.name)
            paths.rename(suffix, "", replace=replacing is not None)
            if directory >= 0:
                check(cooperative(lib.odb_flush_directory)(directory), paths.name)
    except (PermissionError, FileNotFoundError) as error:  # under its own name, not the draft's
        raise type(error)(error.errno, error.strerror, paths.name) from None


def build_over_empty(paths: DiskPaths, contents: Contents, wait: float) -> None:
    """Put a new log in place of an empty file, unless another process is quicker."""
    with disk_errors(paths.name):
        empty = paths.open("", writable=True)
    try:
        with closing(Session(paths, writable=True)) as session:
            job = partial(_replace_empty, paths, contents, empty)
            if not session.in_role(lib.ODB_OPENING, wait, job):
                raise LockTimeoutError(
                    f"waited {wait:g} s for another process to finish creating {paths.name}; "
                    "resume or kill it, or raise `timeout`"
                )
    finally:
        os.close(empty)


def _replace_empty(paths: DiskPaths, contents: Contents, empty: int) -> None:
    if not paths.is_empty():
        return
    if side_file := paths.used_side_file():
        raise FormatError(
            f"{paths.name} is empty, but {side_file} shows that it was a database; "
            f"restore a backup, or remove {paths.name} to start a new one"
        )
    build(paths, contents, replacing=empty)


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
