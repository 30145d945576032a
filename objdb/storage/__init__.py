"""Where records are kept: the Storage protocol, and the choice of back end for a location."""

import os
from collections.abc import Callable

from objdb.storage import log
from objdb.storage.protocol import Storage
from objdb.storage.values import Contents

Location = str | os.PathLike[str]


def open_storage(
    location: Location,
    *,
    read_only: bool = False,
    sync: bool = True,
    timeout: float = 30.0,
    genesis: Callable[[], Contents] | None = None,
) -> Storage:
    """Open a database. A missing one is created from `genesis`, or is a FileNotFoundError."""
    return log.open_log(location, read_only, sync, timeout, genesis)


def create_storage(location: Location, contents: Contents) -> None:
    """Create a database that appears whole and durable, or not at all; or FileExistsError."""
    log.create_log(location, contents)
