"""One handle's connections. A transaction holds none, unless it holds the commit lock."""

import itertools
import math
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress

from objdb._native import lib
from objdb.errors import ClosedError, Error
from objdb.storage import forks
from objdb.storage.postgres.address import Address
from objdb.storage.postgres.connection import Connection, DisconnectedError, Row, Value
from objdb.storage.uncopyable import Uncopyable
from objdb.storage.weak import WeakMembers

# How many of a handle's threads may be at the server at once. Writers have slots of their own,
# so that those who wait for the commit lock never keep its holder from reading.
READ_SLOTS, WRITE_SLOTS = 8, 4
ORPHAN_PATIENCE = 2.0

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


class Pool(Uncopyable):
    def __init__(self, address: Address, patience: float = math.inf) -> None:
        self.address = address
        self.name = address.name
        self.closed = False
        self.is_pooled = False  # whether a pooler stands before the server
        self.losses = 0  # grows whenever the server may have been restarted
        self._statements: dict[str, bytes] = {}
        self._patience = patience
        self._all: WeakMembers[Connection] = WeakMembers()
        self._read_slots, self._write_slots = Slots(READ_SLOTS), Slots(WRITE_SLOTS)
        self.next_write_slot = self._write_slots.next
        self._start()
        forks.register(self)

    def _start(self) -> None:
        self._idle: list[Connection] = []
        self._registering = threading.RLock()
        self.closing = threading.Event()

    def after_fork(self) -> None:
        for connection in self._all.alive():
            connection.abandon()
        self._read_slots.after_fork()
        self._write_slots.after_fork()
        self._start()

    def check_open(self) -> None:
        forks.notice()
        if self.closed:
            raise ClosedError(f"{self.name} is closed")

    def take(self) -> Connection:
        self.check_open()
        with suppress(IndexError):
            while True:
                if (connection := self._idle.pop()).is_alive():
                    return connection
                self.losses += 1
        return self.connect()

    def connect(self) -> Connection:
        """A new connection, which is closed along with the pool."""
        self.check_open()
        while True:
            forks_before = lib.odb_forks_made
            connection = Connection(self.address, self._statements, self._patience)
            self.is_pooled = connection.is_pooled
            with self._registering:
                self._all.add(connection)
            if forks_before == lib.odb_forks_made and not self.closed:
                return connection
            connection.close()  # a child has its socket and does not know, or `close` missed it
            self.check_open()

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
        if len(self._idle) >= READ_SLOTS + WRITE_SLOTS:
            connection.close()
            return
        self._idle.append(connection)
        if self.closed:
            self.drop_idle()

    def end_orphan(self, token: int) -> None:
        """End the session with this token, if it waits for a client that it thinks is there."""
        # This pool may be closed, and its idle connections as dead as the lost one.
        with suppress(Error), closing(Pool(self.address, ORPHAN_PATIENCE)) as pool:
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

    def rows(self, statement: str, *values: Value) -> list[Row]:
        """Run a statement that may safely run twice."""
        with self._read_slots.next():
            return self.run(statement, *values)

    def run(self, statement: str, *values: Value) -> list[Row]:
        """The same, for a caller that has a slot."""
        connection = self.take()
        try:
            return connection.rows(statement, *values)
        except DisconnectedError:
            self.drop_idle()
            connection = self.take()
            with self._unless_closed():
                return connection.rows(statement, *values)
        finally:
            self.give_back(connection)

    def rows_once(self, statement: str, *values: Value) -> list[Row]:
        """Run a statement that must not be sent again if its answer is lost."""
        with self._read_slots.next():
            connection = self.take()
            try:
                with self._unless_closed():
                    return connection.rows(statement, *values)
            except DisconnectedError:
                self.drop_idle()
                raise
            finally:
                self.give_back(connection)

    def begin(self) -> Connection:
        """A connection with a transaction open, which the caller must give back."""
        connection = self.take()
        try:
            connection.begin()
        except DisconnectedError:
            self.drop_idle()
            connection = self.take()
            with self._unless_closed():
                connection.begin()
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
        with self._registering:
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
