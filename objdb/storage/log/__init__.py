"""The back end that keeps a database in one append-only file."""

import errno
import os
from collections.abc import Callable
from contextlib import suppress

from objdb.storage.log.building import build, build_over_empty
from objdb.storage.log.paths import DiskPaths, MemoryPaths, Paths
from objdb.storage.log.reader import ReadOnlyLog
from objdb.storage.log.shared_log import MIN_PATIENCE
from objdb.storage.log.upgrade import upgrade_log
from objdb.storage.log.writer import WritableLog
from objdb.storage.protocol import Storage
from objdb.storage.values import Contents

MEMORY = ":memory:"


def open_log(
    location: str | os.PathLike[str],
    read_only: bool,
    sync: bool,
    timeout: float,
    initial_commit: Callable[[], Contents] | None,
) -> Storage:
    paths: Paths = MemoryPaths() if location == MEMORY else DiskPaths(location)
    if isinstance(paths, DiskPaths) and not read_only:
        paths.check_name_clashes()
    if not paths.exists():
        if initial_commit is None:
            raise FileNotFoundError(errno.ENOENT, "no such objdb database", paths.name)
        with suppress(FileExistsError):  # another process was quicker
            build(paths, initial_commit())
    elif initial_commit and isinstance(paths, DiskPaths) and paths.is_empty():
        build_over_empty(paths, initial_commit(), max(timeout, MIN_PATIENCE))
    if read_only:
        return ReadOnlyLog(paths)
    upgrade_log(paths, timeout)
    return WritableLog(paths, sync, timeout)


def create_log(location: str | os.PathLike[str], contents: Contents) -> None:
    if location == MEMORY:
        raise ValueError(f"nobody could open a copy in {MEMORY!r}; give a path")
    paths = DiskPaths(location)
    if paths.exists():
        raise FileExistsError(errno.EEXIST, "refusing to overwrite", paths.name)
    paths.check_name_clashes()
    build(paths, contents)
