"""The back end that keeps a database in one append-only file."""

import errno
import os
from collections.abc import Callable
from contextlib import suppress

from objdb.storage.log.attachment import MIN_PATIENCE
from objdb.storage.log.building import build, build_over_empty
from objdb.storage.log.places import DiskPlace, MemoryPlace, Place
from objdb.storage.log.reader import ReadOnlyLog
from objdb.storage.log.writer import WritableLog
from objdb.storage.protocol import Storage
from objdb.storage.values import Contents

MEMORY = ":memory:"


def open_log(
    location: str | os.PathLike[str],
    read_only: bool,
    sync: bool,
    timeout: float,
    genesis: Callable[[], Contents] | None,
) -> Storage:
    place: Place = MemoryPlace() if location == MEMORY else DiskPlace(location)
    if isinstance(place, DiskPlace) and not read_only:
        place.check_neighbours()
    if not place.exists():
        if genesis is None:
            raise FileNotFoundError(errno.ENOENT, "no such objdb database", place.name)
        with suppress(FileExistsError):  # another process was quicker
            build(place, genesis())
    elif genesis and isinstance(place, DiskPlace) and place.is_empty():
        build_over_empty(place, genesis(), max(timeout, MIN_PATIENCE))
    return ReadOnlyLog(place) if read_only else WritableLog(place, sync, timeout)


def create_log(location: str | os.PathLike[str], contents: Contents) -> None:
    if location == MEMORY:
        raise ValueError(f"nobody could open a copy in {MEMORY!r}; give a path")
    place = DiskPlace(location)
    if place.exists():
        raise FileExistsError(errno.EEXIST, "refusing to overwrite", place.name)
    place.check_neighbours()
    build(place, contents)
