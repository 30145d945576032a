"""One handle's connections. A transaction holds none, unless it holds the commit lock."""

import itertools
import math
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress

from objdb._native import lib
from objdb.errors import ClosedError, Error, StorageError
from objdb.storage import forks
from objdb.storage.postgres.address import Address
from objdb.storage.postgres.connecting import ServerFullError
from objdb.storage.postgres.connection import Connection, DisconnectedError, Row, SilentError, Value
from objdb.storage.uncopyable import Uncopyable
from objdb.storage.weak import WeakMembers

# All in seconds.
MIN_TIMEOUT = 2.0  # however little a handle would wait for a lock
ORPHAN_PATIENCE = 2.0
RETRY_INTERVAL = 0.1  # while the server is full
MAX_IDLE = 10.0  # after which a spare connection is closed, to leave room for other clients

# `objdb restore` refuses while any session has this lock.
_MARK_WRITER = "SELECT pg_try_advisory_lock_shared({key}::bigint << 32)"
_END_ORPHAN = """
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE usename = session_user AND wait_event IN ('ClientRead', 'ClientWrite') AND pid IN (
        SELECT pid FROM pg_locks WHERE locktype = 'advisory' AND objsubid = 1 AND granted
            AND (classid::bigint << 32 | objid::bigint) = $1::bigint)
"""


class Slots:
    """Like a semaphore, but an interrupt cannot leak a slot, and a finalizer may come in twice."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._lock_type: object = None

    def next(self) -> threading.RLock:
        forks.notice()
        # A monkey patch changes the type. A lock from before it takes all greenlets for one.
        if self._lock_type is not threading.Lock:
            self._locks = itertools.cycle([threading.RLock() for _ in range(self._count)])
            self._lock_type = threading.Lock
        return next(self._locks)

    def after_fork(self) -> None:
        self._lock_type = None


class _Attempt:
    """A thread that is connecting. Held weakly, so that an interrupt cannot use up a place."""

    is_on = True


class _Waiter:
    """A thread that needs a connection. One that is given back goes to the first of them."""

    def __init__(self) -> None:
        self.given: list[Connection] = []
        self.bell = threading.Lock()
        self.bell.acquire()


class Pool(Uncopyable):
    """Not psycopg's pool, whose worker threads and connections do not survive a fork."""

    def __init__(
        self, address: Address, timeout: float, patience: float = math.inf, is_writer: bool = False
    ) -> None:
        self._is_writer = is_writer
        self.address = address
        self.name = address.name
        self.closed = False
        self.is_pooled = False  # whether a pooler stands before the server
        self.losses = 0  # grows whenever the server may have been restarted
        self._statements: dict[str, bytes] = {}
        self._timeout = min(max(timeout, MIN_TIMEOUT), patience)
        self._patience = patience
        self._all: WeakMembers[Connection] = WeakMembers()
        # Those who wait for the commit lock leave some connections for its holder to read with.
        self._write_slots = Slots(2 * address.pool_size // 3)
        self.next_write_slot = self._write_slots.next
        self._start()
        forks.register(self)

    def _start(self) -> None:
        self._idle: deque[Connection] = deque()
        self._waiters: deque[_Waiter] = deque()
        self._connecting: WeakMembers[_Attempt] = WeakMembers()
        self._full_until, self._refusal = -math.inf, ""
        self.closing = threading.Event()

    def after_fork(self) -> None:
        for connection in self._all.alive():
            connection.abandon()
        self._write_slots.after_fork()
        self._start()

    def check_open(self) -> None:
        forks.notice()
        if self.closed:
            raise ClosedError(f"{self.name} is closed")

    @property
    def is_server_full(self) -> bool:
        """Whether it has refused a connection for want of room, and not long ago."""
        return time.monotonic() < self._full_until + MAX_IDLE

    @property
    def is_tight(self) -> bool:
        """Whether those who wait for the commit lock could take all that its holder leaves."""
        return self.is_server_full or self.address.pool_size < 4

    def take(self) -> Connection:
        """Wait for one if the pool or the server has no room for another."""
        self.check_open()
        return self._take_idle() or self._connect_if_room() or self._wait_for_one()

    def _take_idle(self) -> Connection | None:
        try:
            while not (connection := self._idle.pop()).is_alive():
                self.losses += 1
        except IndexError:
            return None
        return connection

    def _connect_if_room(self) -> Connection | None:
        if time.monotonic() < self._full_until:
            return None
        # Counted before counting, so two threads never both take the last place.
        self._connecting.add(attempt := _Attempt())
        try:
            taken = sum(other.is_on for other in self._connecting.alive())
            taken += sum(not connection.is_apart for connection in self._connections())
            if taken > self.address.pool_size:
                return None
            connection = self.connect()
            self._refusal = ""
            return connection
        except ServerFullError as error:
            self._full_until, self._refusal = time.monotonic() + RETRY_INTERVAL, str(error)
            return None
        finally:
            attempt.is_on = False

    def _wait_for_one(self) -> Connection:
        deadline, waiter = time.monotonic() + self._timeout, _Waiter()
        waiters = self._waiters
        try:
            waiters.append(waiter)
            while True:
                self._hand_over()
                if waiter.bell.acquire(timeout=RETRY_INTERVAL):
                    return waiter.given.pop()
                self.check_open()
                if connection := self._connect_if_room():
                    return connection
                if time.monotonic() >= deadline:
                    why = self._refusal or (
                        f"all {self.address.pool_size} to {self.name} are in use; "
                        "raise pool_size in its URL"
                    )
                    raise StorageError(f"waited {self._timeout:g} s for a connection: {why}")
        finally:
            with suppress(ValueError):
                waiters.remove(waiter)
            for unused in waiter.given:
                self.give_back(unused)

    def _hand_over(self) -> None:
        while self._waiters and (connection := self._take_idle()):
            try:
                waiter = self._waiters.popleft()
            except IndexError:
                self._idle.append(connection)
            else:
                waiter.given.append(connection)
                waiter.bell.release()

    def connect(self) -> Connection:
        """A new connection, which is closed along with the pool."""
        while True:
            self.check_open()
            forks_before = lib.odb_forks_made
            connection = Connection(self.address, self._statements, self._timeout, self._patience)
            self.is_pooled = connection.is_pooled
            self._all.add(connection)
            if self._is_writer and not connection.is_pooled:
                connection.rows(_MARK_WRITER)
            if forks_before == lib.odb_forks_made and not self.closed:
                return connection
            connection.close()  # a child has its socket and does not know, or `close` missed it

    def give_back(self, connection: Connection) -> None:
        """Roll back whatever is open on it."""
        forks.notice()
        if not (connection.is_idle or connection.closed):
            with suppress(Error):
                connection.script("ROLLBACK")
        if connection.is_lost and connection.token:
            self.end_orphan(connection.token)
        if connection.closed:
            return
        connection.token, connection.is_committing = 0, False
        if connection.is_apart:
            connection.close()
            return
        now = connection.used_at = time.monotonic()
        self._idle.append(connection)
        if self.closed:
            self.drop_idle()
        elif self._waiters:
            self._hand_over()
        elif len(self._idle) > 1:
            with suppress(IndexError):
                if self._idle[0].used_at < now - MAX_IDLE:
                    self._idle.popleft().close()

    def end_orphan(self, token: int) -> None:
        """End the session with this token, if it waits for a client that it thinks is there."""
        # This pool may be closed, and its idle connections as dead as the lost one.
        with suppress(Error), closing(Pool(self.address, ORPHAN_PATIENCE, ORPHAN_PATIENCE)) as pool:
            connection = pool.begin()
            # Only the role that logged in may see and end its sessions, not one that it became.
            connection.script("SET LOCAL ROLE NONE")
            connection.rows(_END_ORPHAN, token)
            pool.give_back(connection)

    def drop_idle(self) -> None:
        """After one connection was lost, the others are probably dead too."""
        self.losses += 1
        with suppress(IndexError):
            while True:
                self._idle.pop().close()

    def rows(self, statement: str, *values: Value, typed: bool = False) -> list[Row]:
        """Run a statement that may safely run twice."""
        try:
            return self.rows_once(statement, *values, typed=typed)
        except SilentError:
            raise
        except DisconnectedError:
            return self.rows_once(statement, *values, typed=typed)

    def rows_once(self, statement: str, *values: Value, typed: bool = False) -> list[Row]:
        connection = self.take()
        try:
            return connection.rows(statement, *values, typed=typed)
        except DisconnectedError:
            self.drop_idle()
            self.check_open()  # `close` may have cut it, and then the server has not failed
            raise
        finally:
            self.give_back(connection)

    def begin(self) -> Connection:
        """A connection with a transaction open, which the caller must give back."""
        connection = self.take()
        try:
            connection.begin()
        except DisconnectedError as error:
            self.drop_idle()
            if isinstance(error, SilentError):
                raise
            connection = self.take()
            with self._unless_closed():
                connection.begin()
        return connection

    def keep(self, statement: str, *values: Value) -> Connection:
        """A connection that holds this statement's locks, until it is given back or dropped."""
        connection = self.begin()
        connection.is_apart = True
        try:
            connection.rows(statement, *values)
            # This ends the statement before, whose snapshot would hold up autovacuum.
            connection.script("SELECT")
        except BaseException:
            connection.close()
            raise
        return connection

    @contextmanager
    def _unless_closed(self) -> Iterator[None]:
        """Report a connection that `close` has cut as that, and not as a failure of the server."""
        try:
            yield
        except DisconnectedError:
            self.check_open()
            raise

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        """Rolled back, unless the caller commits."""
        connection = self.begin()
        try:
            with self._unless_closed():
                yield connection
        except BaseException:
            connection.close()  # it may be in the middle of a stream
            raise
        finally:
            self.give_back(connection)

    def _connections(self) -> list[Connection]:
        return [connection for connection in self._all.alive() if not connection.closed]

    def backend_pids(self) -> set[int]:
        return {connection.backend_pid for connection in self._connections()}

    def close(self) -> None:
        """Close every connection. One with a commit on its way closes when it has the answer."""
        forks.notice()
        self.closed = True
        self.closing.set()
        self.drop_idle()
        for connection in self._connections():
            if not connection.is_committing:
                connection.interrupt()
