"""Turns the statuses of the C code into errors."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager

from objdb._native import ffi, lib
from objdb.errors import (
    ClosedError,
    CommitUnknownError,
    CorruptionError,
    Error,
    FormatError,
    StorageError,
)


def check(status: int, name: str) -> None:
    if status:
        raise error_for(status, name)


def error_for(status: int, name: str) -> Error:
    if status < 0:
        return _disk_error(OSError(-status, os.strerror(-status)), name)
    if status == lib.ODB_DAMAGED:
        return CorruptionError(
            f"{name} is damaged at offset {lib.odb_damage_offset()}; restore a backup, "
            "or copy what is left with `objdb salvage`"
        )
    if status == lib.ODB_FOREIGN:
        return FormatError(f"{name} is not an objdb database")
    if status == lib.ODB_NEWER:
        return FormatError(
            f"{name} has a format newer than version {lib.ODB_FORMAT_VERSION}; upgrade objdb"
        )
    if status == lib.ODB_UNKNOWN:
        return CommitUnknownError(
            f"flushing {name} failed ({os.strerror(ffi.errno)}), so the commit may or may not "
            "have happened; open the database again and look"
        )
    if status == lib.ODB_STOPPED:
        return StorageError(
            f"a flush of {name} failed, so writing has stopped; check the disk, "
            "then open the database again"
        )
    if status == lib.ODB_MOVED:
        return StorageError(
            f"{name} was moved or removed, or overwritten, while it was open, so nothing more is "
            "stored; backup() saves what this handle can still read. Then close every handle"
        )
    if status == lib.ODB_MOVED_LATE:
        return CommitUnknownError(
            f"{name} was moved or removed during the commit, which is only in the old file; "
            "backup() saves that. Then close every handle"
        )
    if status == lib.ODB_CLOSED:
        return ClosedError(f"{name} is closed")
    return StorageError(f"{name} changed unexpectedly (status {status}); open it again")


def check_rename(status: int, name: str) -> None:
    """For a rename over the log."""
    if status == -errno.EBUSY:
        raise StorageError(
            f"cannot put a new file in place of {name}, which is mounted as a single file; "
            "mount the folder that holds it instead"
        )
    check_without_commit(status, name)


def check_without_commit(status: int, name: str) -> None:
    """For work that commits nothing, where no failure leaves an outcome in doubt."""
    check(lib.ODB_STOPPED if status == lib.ODB_UNKNOWN else status, name)


@contextmanager
def disk_errors(name: str) -> Iterator[None]:
    """Raise StorageError for a failing disk; a wrong path or permission stays an OSError."""
    try:
        yield
    except (FileNotFoundError, FileExistsError, NotADirectoryError, PermissionError):
        raise
    except OSError as error:
        raise _disk_error(error, name) from error


def _disk_error(cause: OSError, name: str) -> StorageError:
    error = StorageError(f"cannot use {name}: {cause.strerror}; nothing was changed")
    error.__cause__ = cause
    return error
