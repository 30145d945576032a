"""The back end that keeps a database in a schema of a PostgreSQL server."""

import errno
from collections.abc import Callable
from contextlib import closing, suppress

from objdb.storage.postgres.address import parse_url
from objdb.storage.postgres.building import build, identify
from objdb.storage.postgres.pool import Pool
from objdb.storage.postgres.reader import ReadOnlyPostgres
from objdb.storage.postgres.upgrade import upgrade_schema
from objdb.storage.postgres.writer import WritablePostgres
from objdb.storage.protocol import Storage
from objdb.storage.values import Contents

CREATION_TIMEOUT = 30.0


def open_postgres(
    url: str,
    read_only: bool,
    sync: bool,
    timeout: float,
    initial_commit: Callable[[], Contents] | None,
) -> Storage:
    pool = Pool(parse_url(url), timeout, is_writer=not read_only)
    try:
        while (identity := identify(pool)) is None:
            if initial_commit is None:
                raise FileNotFoundError(errno.ENOENT, "no such objdb database", pool.name)
            with suppress(FileExistsError):  # another client was quicker
                build(pool, initial_commit(), max(timeout, CREATION_TIMEOUT))
        if read_only:
            return ReadOnlyPostgres(pool, identity)
        upgrade_schema(pool, timeout)
        return WritablePostgres(pool, identity, sync, timeout)
    except BaseException:
        pool.close()
        raise


def create_postgres(url: str, contents: Contents) -> None:
    with closing(Pool(parse_url(url), CREATION_TIMEOUT)) as pool:
        build(pool, contents, CREATION_TIMEOUT)
