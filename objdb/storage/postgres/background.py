"""Runs compactions and sweeps: on request, and on a thread when a commit finds them due."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from objdb.errors import ClosedError, Error, LockTimeoutError
from objdb.storage.deferred import logger
from objdb.storage.postgres import committing
from objdb.storage.postgres.compaction import Compaction, sweep
from objdb.storage.postgres.connection import Connection, number
from objdb.storage.postgres.locking import Wait, try_lock
from objdb.storage.postgres.pool import Pool
from objdb.storage.postgres.publishing import allow_updates
from objdb.storage.postgres.schema import BE_DURABLE, COMPACTION_LOCK
from objdb.storage.postgres.snapshots import Leases
from objdb.storage.scheduler import CompactionScheduler
from objdb.storage.values import LockRequest

# Seconds until the next try, when another client is compacting and after a failure.
PAUSE_IF_TAKEN, PAUSE_IF_FAILED = 1.0, 60.0

_IS_DUE = """
    SELECT (SELECT position FROM {s}.objdb_commits ORDER BY id DESC LIMIT 1) - surveyed
        >= greatest($1, kept) FROM {s}.objdb_meta
"""
# Autovacuum's workers have no user.
_SESSIONS = """
    SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND usesysid IS NOT NULL
"""


class BackgroundWork:
    def __init__(self, pool: Pool, leases: Leases, timeout: float) -> None:
        self._pool = pool
        self._leases = leases
        self._timeout = timeout
        self._lock = LockRequest()
        self._scheduler = CompactionScheduler()

    @contextmanager
    def _compaction_lock(self, wait: float) -> Iterator[Connection]:
        allow_updates(self._pool, wait)
        with self._pool.transaction() as connection:
            connection.mark()
            if not try_lock(connection, COMPACTION_LOCK, int(min(1000 * wait, 2**31 - 1))):
                raise _TakenError(
                    f"waited {wait:g} s for another compaction of {self._pool.name} to end"
                )
            yield connection
            connection.script(f"SELECT {BE_DURABLE}; COMMIT")

    def _compact(self, connection: Connection) -> None:
        wait = Wait(self._pool, self._lock, self._timeout)
        kept = Compaction(connection, self._pool.name).run(wait)
        logger.info("%s: compacted to %d bytes", self._pool.name, kept)

    def compact(self) -> None:
        wait = max(self._timeout, 1.0)
        with self._compaction_lock(wait) as connection:
            self._compact(connection)
        with suppress(_TakenError), self._compaction_lock(wait) as connection:
            sessions = {number(pid) for (pid,) in connection.rows(_SESSIONS)}
            is_alone = sessions <= self._pool.backend_pids()
            sweep(connection, self._leases.generations(), at_once=is_alone)

    def start(self) -> None:
        self._scheduler.start(self._do_what_is_due)

    def _do_what_is_due(self) -> None:
        try:
            with self._compaction_lock(0) as connection:
                if number(connection.rows(_IS_DUE, committing.COMPACTION_STEP)[0][0]):
                    self._compact(connection)
            with self._compaction_lock(0) as connection:
                sweep(connection, self._leases.generations(), at_once=False)
        except _TakenError:
            self._scheduler.pause(PAUSE_IF_TAKEN)
        except ClosedError:
            pass  # the handle was closed before this thread had started
        except Error as error:
            self._scheduler.pause(PAUSE_IF_FAILED)
            logger.warning("compaction failed, and will be tried again: %s", error)

    def finish(self) -> None:
        """Let a running compaction end, but not wait long for the commit lock."""
        self._lock.cancelled = True
        self._scheduler.stop()


class _TakenError(LockTimeoutError):
    """Another compaction is running."""
