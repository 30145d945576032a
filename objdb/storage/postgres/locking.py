"""Waiting for an advisory lock, in slices, so that the wait can be cancelled."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import TypeVar

from objdb.errors import Error, LockTimeoutError
from objdb.storage.postgres.connection import Connection, number
from objdb.storage.postgres.pool import Pool
from objdb.storage.postgres.schema import COMMIT_LOCK
from objdb.storage.values import LockRequest

T = TypeVar("T")

SLICE_MS = 100
SHORT_SLICE_MS = 2  # when the holder may need this very connection to read

_LOCK = "SELECT {s}.objdb_lock($1, $2)"
LOCKS_HERE = """
    pg_locks WHERE locktype = 'advisory' AND granted AND objsubid = 2 AND classid = {key}
    AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
"""
_HOLDER = f"""
    SELECT pid, application_name::text FROM pg_stat_activity
    WHERE pid IN (SELECT pid FROM {LOCKS_HERE} AND objid = {COMMIT_LOCK})
"""


class Wait:
    """One wait for the commit lock."""

    def __init__(self, pool: Pool, lock: LockRequest, timeout: float) -> None:
        self._pool = pool
        self._lock = lock
        self._timeout = timeout
        self._deadline = time.monotonic() + timeout

    def __iter__(self) -> Iterator[int]:
        """The milliseconds that each try may take. It ends only with LockTimeoutError."""
        while True:
            left = max(self._deadline - time.monotonic(), 0)
            yield math.ceil(min(1000 * left, SHORT_SLICE_MS if self._pool.is_tight else SLICE_MS))
            if self._lock.cancelled or time.monotonic() >= self._deadline:
                raise LockTimeoutError(
                    f"waited {self._timeout:g} s for the commit lock of {self._pool.name}, which "
                    f"{self._holder()} holds; end its exclusive transaction, resume or kill it, "
                    "or raise `timeout`"
                )

    def until(self, attempt: Callable[[int], T | None]) -> T:
        """Call `attempt(wait_ms)` in a writer's slot until it gives a result."""
        slices = iter(self)
        while True:
            wait_ms, slot = next(slices), self._pool.next_write_slot()
            try:
                if slot.acquire(timeout=wait_ms / 1000) and (result := attempt(wait_ms)):
                    return result
            finally:
                with suppress(RuntimeError):  # we did not get it
                    slot.release()

    def _holder(self) -> str:
        with suppress(Error):
            for backend, client in self._pool.rows(_HOLDER):
                name = client.decode(errors="replace") or "a client"
                return f"{name}, through server process {number(backend)},"
        return "another client"


def try_lock(connection: Connection, which: int, wait_ms: int) -> bool:
    """It is held until the connection's transaction ends."""
    return bool(number(connection.rows(_LOCK, which, wait_ms)[0][0]))
