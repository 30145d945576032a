"""The files beside a log, and how to tell them from other people's files of the same names."""

import os
import stat
from functools import partial

from objdb._native import ffi, lib

LOCK, CHECKPOINT, CHECKPOINT_DRAFT = "-lock", "-index", "-index-new"
# What a crash leaves of this one looks like a database, so only its name sets it apart.
LOG_DRAFT = "-compact-draft"
SUFFIXES = LOCK, CHECKPOINT, CHECKPOINT_DRAFT, LOG_DRAFT


def is_foreign(path: str, suffix: str) -> bool:
    """Whether something has this name that objdb cannot be shown to have made."""
    try:
        if not stat.S_ISREG(os.lstat(path).st_mode):
            return True
    except OSError:
        return False
    try:
        with open(path, "rb", buffering=0) as file:
            start = file.read(lib.ODB_PAGE_SIZE)
            if _is_marked(start, suffix):
                return False
            if suffix == LOCK and len(start) > ffi.sizeof("odb_shared"):
                return True
            # A crash can leave a file empty, and a power cut can leave it all zeros.
            if any(start) or len(start) < lib.ODB_PAGE_SIZE:
                return any(start)  # reading on could meet what its maker has written since
            return any(chunk.strip(b"\0") for chunk in iter(partial(file.read, 1 << 20), b""))
    except FileNotFoundError:
        return False
    except OSError:
        return suffix != LOCK  # others may be using that one, and opening it says what is wrong


def _is_marked(start: bytes, suffix: str) -> bool:
    if suffix == LOCK:
        return bool(lib.odb_is_lock_file(start, len(start)))
    if suffix == LOG_DRAFT:
        return bool(lib.odb_is_log(start, len(start)))
    return bool(lib.odb_is_checkpoint(start, len(start)))


def is_database(path: str) -> bool:
    if not os.path.isfile(path):
        return False
    try:
        with open(path, "rb", buffering=0) as file:
            salts, version = ffi.new("uint64_t[2]"), ffi.new("uint32_t *")
            status = lib.odb_header_read(file.fileno(), salts, version)
    except OSError:
        return False
    return status in (lib.ODB_OK, lib.ODB_DAMAGED, lib.ODB_NEWER)
