"""The index as a disposable file beside the log, so that opening replays only the rest."""

import os
from contextlib import suppress
from typing import Any

from objdb._native import ffi, lib
from objdb.storage.deferred import logger
from objdb.storage.greenlets import cooperative
from objdb.storage.log.file import LogFile
from objdb.storage.log.paths import Paths
from objdb.storage.log.side_files import CHECKPOINT, CHECKPOINT_DRAFT
from objdb.storage.log.status import check, disk_errors


def open_indexed(paths: Paths, writable: bool) -> LogFile:
    """Open the log, starting from its checkpoint if there is one that fits."""
    file = LogFile.open(paths, writable)
    try:
        fd = paths.open(CHECKPOINT, writable=False)
    except OSError:
        return file
    status = lib.odb_checkpoint_load(file.native, fd)
    if status:
        os.close(fd)
        why = "is not of this log" if status == lib.ODB_STALE else "is damaged or ahead of the log"
        logger.info("%s%s %s; replaying the whole log", paths.name, CHECKPOINT, why)
    return file


def draft_checkpoint(paths: Paths, file: LogFile) -> Any:
    """Returns the tip that it covers. The caller has the checkpointing role."""
    tip, image, size = ffi.new("odb_tip *"), ffi.new("char **"), ffi.new("size_t *")
    try:
        file.check(cooperative(lib.odb_checkpoint_take)(file.native, tip, image, size))
        with disk_errors(paths.name):
            paths.remove(CHECKPOINT_DRAFT)
            fd = paths.create(CHECKPOINT_DRAFT)
            try:
                check(cooperative(lib.odb_write)(fd, image[0], size[0], 0), paths.name)
            finally:
                os.close(fd)
    finally:
        lib.odb_checkpoint_free(image[0])
    return tip


def discard_checkpoint_draft(paths: Paths) -> None:
    with suppress(OSError):
        paths.remove(CHECKPOINT_DRAFT)


def install_checkpoint(paths: Paths) -> None:
    with disk_errors(paths.name):
        # Renaming over a file makes ext4 write the new one out at once, which we can spare.
        paths.remove(CHECKPOINT)
        paths.rename(CHECKPOINT_DRAFT, CHECKPOINT, replace=True)
