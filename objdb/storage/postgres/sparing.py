"""Asks every compaction to keep the commits after one, for as long as this client lives."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from objdb.errors import Error
from objdb.storage import forks, greenlets
from objdb.storage.postgres.connection import Connection
from objdb.storage.postgres.locking import LOCKS_HERE
from objdb.storage.postgres.pool import Pool
from objdb.storage.postgres.schema import SPARING
from objdb.storage.values import CommitId

# One lock says that a session spares, and another says since when. No other key is negative.
_SPARE = f"""
    SELECT pg_advisory_xact_lock_shared(-$1::bigint),
        pg_advisory_xact_lock_shared({{key}}, {SPARING})
"""
SPARED_SINCE = f"""
    SELECT min(-(classid::bigint << 32 | objid::bigint)) FROM pg_locks
    WHERE locktype = 'advisory' AND objsubid = 1 AND classid::integer < 0
        AND pid IN (SELECT pid FROM {LOCKS_HERE} AND objid = ({SPARING})::oid)
"""


class Sparing:
    """One connection speaks for all of a handle's threads, by naming their oldest commit."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._wanted: list[CommitId] = []
        self._connection: Connection | None = None
        self._spared: CommitId | None = None
        self._changing = greenlets.ReentrantLock()
        self._forks = forks.postponed()  # another object in a child

    @contextmanager
    def since(self, commit_id: CommitId) -> Iterator[None]:
        self._wanted.append(commit_id)
        try:
            self._tell_server()
            yield
        finally:
            self._wanted.remove(commit_id)
            if self._forks is forks.postponed():
                with suppress(Error):  # then more is spared, until the next change
                    self._tell_server()

    def _tell_server(self) -> None:
        with self._changing():
            oldest, former = min(self._wanted, default=None), self._connection
            if oldest == self._spared and former and former.is_alive():
                return
            connection = None if oldest is None else self._pool.keep(_SPARE, oldest)
            self._connection, self._spared = connection, oldest
            if former:
                self._pool.give_back(former)
