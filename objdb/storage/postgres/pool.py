"""One handle's connections. A transaction holds none, unless it holds the commit lock."""

import itertools
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from weakref import WeakSet

from objdb._native import lib
from objdb.errors import ClosedError, Error
from objdb.storage import forks
from objdb.storage.postgres.address import Address
from objdb.storage.postgres.connection import Connection, DisconnectedError, Row, Value

# How many of a handle's threads may be at the server at once. Writers have lanes of their own,
# so that those who wait for the commit lock never keep its holder from reading.
READ_LANES, WRITE_LANES = 8, 4


class Lanes:
    """Like a semaphore, but an interrupt cannot leak a place, and a finalizer may come in twice."""

    def __init__(self, count: int) -> None:
        self.next = itertools.cycle([threading.RLock() for _ in range(count)]).__next__


class Pool:
    def __init__(self, address: Address) -> None:
        self.address = address
        self.name = address.name
        self.closed = False
        self.losses = 0  # grows whenever the server may have been restarted
        self._statements: dict[str, bytes] = {}
        self._all: WeakSet[Connection] = WeakSet()
        self._start()
        forks.register(self)

    def _start(self) -> None:
        self._idle: list[Connection] = []
        self._read_lanes, self.write_lanes = Lanes(READ_LANES), Lanes(WRITE_LANES)
        self._registering = threading.RLock()

    def after_fork(self) -> None:
        for connection in list(self._all):
            connection.abandon()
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
        while True:
            forks_before = lib.odb_forks_made
            connection = Connection(self.address, self._statements)
            with self._registering:
                self._all.add(connection)
            if forks_before == lib.odb_forks_made:
                return connection
            connection.close()  # a child has its socket, and does not know

    def give_back(self, connection: Connection) -> None:
        """Roll back whatever is open on it."""
        if not connection.is_idle:
            with suppress(Error):
                connection.script("ROLLBACK")
        if connection.closed:
            return
        connection.token = 0
        if len(self._idle) >= READ_LANES + WRITE_LANES:
            connection.close()
            return
        self._idle.append(connection)
        if self.closed:
            self.drop_idle()

    def drop_idle(self) -> None:
        """After one connection was lost, the others are probably dead too."""
        self.losses += 1
        with suppress(IndexError):
            while True:
                self._idle.pop().close()

    def rows(self, statement: str, *values: Value) -> list[Row]:
        """Run a statement that may safely run twice."""
        with self._read_lanes.next():
            connection = self.take()
            try:
                return connection.rows(statement, *values)
            except DisconnectedError:
                self.drop_idle()
                connection = self.take()
                return connection.rows(statement, *values)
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
            connection.begin()
        return connection

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        """Rolled back, unless the caller commits."""
        connection = self.begin()
        try:
            yield connection
        except BaseException:
            connection.close()  # it may be in the middle of a stream
            raise
        finally:
            self.give_back(connection)

    def backend_pids(self) -> set[int]:
        with self._registering:
            return {connection.backend_pid for connection in self._all}

    def close(self) -> None:
        forks.notice()
        self.closed = True
        self.drop_idle()
