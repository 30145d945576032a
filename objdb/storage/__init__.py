"""Where records are kept: the Storage protocol, and the choice of back end for a location."""

import os
import re
from collections.abc import Callable

from objdb.storage import forks
from objdb.storage.protocol import Storage
from objdb.storage.values import Contents

Location = str | os.PathLike[str]

# Wider than what libpq takes: as a path, such a URL would show its password in an error.
_POSTGRESQL = re.compile(r"\s*postgres(ql)?(\+\w+)?:/", re.IGNORECASE)


def is_url(location: Location) -> bool:
    return bool(_POSTGRESQL.match(os.fsdecode(location)))


def _url_of(location: Location) -> str | None:
    """The location if it is on PostgreSQL, whose driver is imported only then."""
    if not is_url(location):
        return None
    try:
        import psycopg  # noqa: F401
    except ImportError as error:
        raise ImportError(
            "a postgresql:// location needs psycopg 3: pip install 'objdb[postgresql]'"
        ) from error
    return os.fsdecode(location)


def open_storage(
    location: Location,
    *,
    read_only: bool = False,
    sync: bool = True,
    timeout: float = 30.0,
    initial_commit: Callable[[], Contents] | None = None,
) -> Storage:
    """Open a database. A missing one is made from `initial_commit`, or is a FileNotFoundError."""
    if url := _url_of(location):
        from objdb.storage.postgres import open_postgres

        return open_postgres(url, read_only, sync, timeout, initial_commit)
    with forks.postponed():
        from objdb.storage.log import open_log
    return open_log(location, read_only, sync, timeout, initial_commit)


def create_storage(location: Location, contents: Contents) -> None:
    """Create a database that appears whole and durable, or not at all; or FileExistsError."""
    if url := _url_of(location):
        from objdb.storage.postgres import create_postgres

        create_postgres(url, contents)
    else:
        with forks.postponed():
            from objdb.storage.log import create_log
        create_log(location, contents)
