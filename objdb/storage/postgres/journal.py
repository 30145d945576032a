"""The lock journal, in a table that is never flushed, and the sessions that stand for members."""

import struct
from collections.abc import Iterable
from contextlib import suppress

from objdb.errors import Error, LocksUnavailableError, ReadOnlyError
from objdb.storage import forks, greenlets
from objdb.storage.postgres.connection import Connection, Row, new_token, number
from objdb.storage.postgres.listening import Listener
from objdb.storage.postgres.pool import Pool
from objdb.storage.postgres.schema import JOURNAL_LISTENERS
from objdb.storage.postgres.upgrade import is_current
from objdb.storage.values import JournalPart

LEAVING_PATIENCE = 1.0  # seconds

_READ = "SELECT * FROM {s}.objdb_journal_read($1)"
_APPEND = "SELECT * FROM {s}.objdb_journal_append($1, $2)"
_REPLACE = "SELECT {s}.objdb_journal_write($1, $2)"
_JOIN = "SELECT pg_advisory_lock($1::bigint)"
_LEAVE = "SELECT pg_advisory_unlock_all()"
_DEAD = """
    SELECT one FROM {s}.objdb_split($1) AS one
    WHERE pg_try_advisory_xact_lock_shared(('x' || encode(one, 'hex'))::bit(64)::bigint)
"""


class PostgresJournal:
    def __init__(self, pool: Pool, read_only: bool) -> None:
        self._pool = pool
        self._read_only = read_only
        self._exists = not read_only  # format 1 has none
        self._listener = Listener(pool, JOURNAL_LISTENERS)
        self.after_fork()
        forks.register(self)

    def after_fork(self) -> None:
        self._session: Connection | None = None  # holds an advisory lock on the member's number
        self._member = 0
        self._joining = greenlets.ReentrantLock()

    def member(self) -> int:
        self._check_writable()
        with self._joining():
            if not (self._session and self._session.is_alive()):
                self._join()
            return self._member

    def _join(self) -> None:
        if self._pool.is_pooled:
            raise LocksUnavailableError(
                f"{self._pool.name} is reached through a pooler, so the server could not tell "
                "when a holder of locks has died; connect to the server directly to use locks"
            )
        session, member = self._pool.take(), new_token()
        session.is_apart = True
        session.keep_session()
        session.rows(_JOIN, member)
        self._member, self._session = member, session

    def leave(self) -> None:
        """Closing the session would do, but the server takes a moment to notice that."""
        forks.notice()
        session, self._session = self._session, None
        if session and session.is_alive():
            session.patience = LEAVING_PATIENCE
            with suppress(Error):
                session.rows(_LEAVE)
            session.close()

    def dead(self, members: list[int]) -> list[int]:
        packed = struct.pack(f">{len(members)}q", *members)
        return [number(one) for (one,) in self._pool.rows(_DEAD, packed)] if members else []

    def read(self, after: int) -> JournalPart:
        self._exists = self._exists or is_current(self._pool, self._pool.address.schema)
        if not self._exists:
            return JournalPart(0, is_whole=True)
        return _part_of(self._pool.rows(_READ, after))

    def append(self, after: int, entries: bytes) -> JournalPart:
        self._check_writable()
        if not entries:
            return self.read(after)
        return _part_of(self._pool.rows_once(_APPEND, after, entries))

    def replace(self, position: int, entries: bytes) -> int | None:
        self._check_writable()
        ((replaced,),) = self._pool.rows_once(_REPLACE, entries, position)
        return None if replaced is None else number(replaced)

    def wait(self, position: int, seconds: float, for_alert: bool = False) -> None:
        self._listener.wait(seconds)

    def alert(self, members: Iterable[int]) -> None:
        """The server has told everyone of the move."""

    def _check_writable(self) -> None:
        self._pool.check_open()
        if self._read_only:
            raise ReadOnlyError(f"{self._pool.name} was opened with read_only=True")


def _part_of(rows: list[Row]) -> JournalPart:
    ((position, entries, is_whole),) = rows
    return JournalPart(number(position), entries, bool(number(is_whole)))
