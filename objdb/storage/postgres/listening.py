"""Sleeping until the server announces a change, or for a short while where it cannot."""

import threading
import time

from objdb.errors import Error
from objdb.storage import forks
from objdb.storage.postgres.connection import Connection, number
from objdb.storage.postgres.functions import channel
from objdb.storage.postgres.pool import Pool
from objdb.storage.postgres.upgrade import is_current

# All in seconds.
POLL_INTERVAL = 0.05
RETRY_INTERVAL = 1.0  # until the next try to listen
LINGER = 1.0  # then an unused connection is closed, or writers would go on notifying it

_IS_STANDBY = "SELECT pg_is_in_recovery()"


class Listener:
    """Listens on a connection of its own, for as long as someone keeps waiting."""

    def __init__(self, pool: Pool, listeners: int) -> None:
        self._pool = pool
        self._listen = pool.address.qualify(
            f"LISTEN {channel(listeners)}; SELECT pg_advisory_lock_shared({{key}}, {listeners})"
        )
        self.after_fork()
        forks.register(self)

    def after_fork(self) -> None:
        self._connection: Connection | None = None
        self._in_use = threading.RLock()
        self._was_used = False
        self._next_try = 0.0

    def wait(self, seconds: float) -> None:
        """Returns at once if something may have changed since the call before."""
        self._pool.check_open()
        if not self._in_use.acquire(blocking=False):
            time.sleep(min(seconds, POLL_INTERVAL))
            return
        try:
            self._was_used = True
            if self._pool.is_server_full:  # others need the connection more
                self._stop()
                time.sleep(min(seconds, POLL_INTERVAL))
            elif self._connection:
                self._connection.wait_for_notification(seconds)
            elif time.monotonic() >= self._next_try:
                self._start()
            else:
                time.sleep(min(seconds, POLL_INTERVAL))
        except Error:
            self._connection = None  # the caller meets the failure when it looks for the change
        finally:
            self._in_use.release()

    def _start(self) -> None:
        pool = self._pool
        self._next_try = time.monotonic() + RETRY_INTERVAL
        # Nothing is announced in format 1.
        if pool.is_pooled or not is_current(pool, pool.address.schema):
            return
        if number(pool.rows(_IS_STANDBY)[0][0]):
            return
        connection = pool.connect()  # a full server refuses it, and then we poll
        connection.is_apart = True
        connection.keep_session()
        connection.script(self._listen)
        self._connection, self._next_try = connection, 0.0
        threading.Thread(
            target=self._close_when_unused, args=[connection], name="objdb-listener", daemon=True
        ).start()

    def _stop(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            connection.close()

    def _close_when_unused(self, connection: Connection) -> None:
        while not self._pool.closing.wait(LINGER) and self._connection is connection:
            if self._in_use.acquire(blocking=False):
                try:
                    if not self._was_used:
                        self._stop()
                    self._was_used = False
                finally:
                    self._in_use.release()
