"""One connection. It speaks through psycopg's libpq layer, in binary, with every value bound."""

import os
import select
import socket
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import psycopg
from psycopg.pq import ConnStatus, DiagnosticField, ExecStatus, Format, TransactionStatus
from psycopg.pq.abc import PGresult

from objdb._native import lib
from objdb.errors import CorruptionError, Error, LockTimeoutError, StorageError
from objdb.storage.postgres.address import Address

Value = bytes | int | None  # an int is sent as a bigint
Row = list[Any]  # of bytes, or None for NULL

# A peer that has vanished is given up after about 25 seconds.
DEFAULTS = {
    "connect_timeout": "10",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "25000",
}
_BEGIN = """
    BEGIN ISOLATION LEVEL READ COMMITTED;
    SET LOCAL statement_timeout = 0; SET LOCAL lock_timeout = 0; SET LOCAL jit = off;
    SET LOCAL tcp_keepalives_idle = 10; SET LOCAL tcp_keepalives_interval = 5;
    SET LOCAL tcp_keepalives_count = 3
"""
_SESSION = "SELECT current_setting('default_transaction_isolation'), pg_backend_pid()"
_ERRORS: dict[bytes | None, type[Error]] = {
    b"XX001": CorruptionError,
    b"XX002": CorruptionError,
    b"55P03": LockTimeoutError,
}


class DisconnectedError(StorageError):
    """A connection was lost. What was sent on it may or may not have run."""


def number(value: bytes) -> int:
    return int.from_bytes(value, "big", signed=True)


class _Link(psycopg.Connection[Any]):
    def __del__(self, *arguments: object) -> None:
        """No warning: an interrupt may drop one, and libpq's own object then closes it."""


class Connection:
    """For one thread at a time. Whatever breaks off an exchange closes it."""

    def __init__(self, address: Address, statements: dict[str, bytes]) -> None:
        self._address = address
        self._statements = statements
        self._link = _connect(address)
        self._wire = self._link.pgconn
        lib.odb_make_private(self._wire.socket)  # a child's copy would keep a dead parent's locks
        self._readable = select.poll()
        self._readable.register(self._wire.socket, select.POLLIN)
        self.backend_pid = self._wire.backend_pid
        self.closed = False
        self.token = 0  # marks its transaction, while that holds the commit lock
        self._use_read_committed()

    def _use_read_committed(self) -> None:
        """Or a commit would see the tables as they were before it had the lock."""
        ((isolation, backend_pid),) = self.rows(_SESSION)
        if isolation == b"read committed":
            return
        if number(backend_pid) != self.backend_pid:
            self.close()  # a setting of ours would pass to the pooler's other clients
            raise StorageError(
                f"{self._address.name} is reached through a pooler, so its role needs "
                "default_transaction_isolation = 'read committed'; set that with ALTER ROLE"
            )
        self.script("SET default_transaction_isolation = 'read committed'")

    @property
    def is_idle(self) -> bool:
        return not self.closed and self._wire.transaction_status == TransactionStatus.IDLE

    def is_alive(self) -> bool:
        """Between statements, the server speaks only to say goodbye."""
        if not self.closed and self._readable.poll(0):
            self.close()
        return not self.closed

    def begin(self) -> None:
        self.script(_BEGIN)

    def script(self, text: str) -> None:
        """Statements that take no values and return nothing."""
        for _ in self._exchange(text.encode(), None):
            pass

    def rows(self, statement: str, *values: Value) -> list[Row]:
        """One round trip. It returns only once the server has ended an implicit transaction."""
        (result,) = self._exchange(self._qualified(statement), values)
        get, columns = result.get_value, range(result.nfields)
        return [[get(row, column) for column in columns] for row in range(result.ntuples)]

    def stream(self, statement: str, *values: Value) -> Iterator[Row]:
        """One round trip too, with one row in memory at a time."""
        for result in self._exchange(self._qualified(statement), values, row_by_row=True):
            if result.ntuples:
                yield [result.get_value(0, column) for column in range(result.nfields)]

    def _qualified(self, statement: str) -> bytes:
        if (text := self._statements.get(statement)) is None:
            text = self._statements[statement] = self._address.qualify(statement).encode()
        return text

    def _exchange(
        self, text: bytes, values: Sequence[Value] | None, row_by_row: bool = False
    ) -> Iterator[PGresult]:
        wire, failure = self._wire, None
        if self.closed:
            raise self._lost("it was closed")
        try:
            self._send(text, values, row_by_row)
            while True:
                while wire.is_busy():
                    self._readable.poll()
                    wire.consume_input()
                if (result := wire.get_result()) is None:
                    break
                if result.status == ExecStatus.FATAL_ERROR:
                    failure = failure or result
                else:
                    yield result
        except psycopg.Error as error:
            self.close()
            raise self._lost(str(error)) from None
        except BaseException:
            self.close()
            raise
        if failure:
            raise self._error_for(failure)

    def _send(self, text: bytes, values: Sequence[Value] | None, row_by_row: bool) -> None:
        wire = self._wire
        if values is None:
            wire.send_query(text)
        else:
            packed = [
                value.to_bytes(8, "big", signed=True) if isinstance(value, int) else value
                for value in values
            ]
            wire.send_query_params(text, packed, None, [1] * len(packed), Format.BINARY)
        if row_by_row:
            wire.set_single_row_mode()

    def _error_for(self, result: PGresult) -> Error:
        text = result.error_field(DiagnosticField.MESSAGE_PRIMARY) or result.error_message
        message = text.decode(errors="replace")
        code = result.error_field(DiagnosticField.SQLSTATE)
        severity = result.error_field(DiagnosticField.SEVERITY_NONLOCALIZED)
        is_broken = self._wire.status != ConnStatus.OK
        # Only a plain ERROR from the server itself proves that the statement was rolled back.
        if severity != b"ERROR" or not code or code[:2] == b"08" or is_broken:
            self.close()
            return self._lost(message)
        return _ERRORS.get(code, StorageError)(f"{self._address.name}: {message}")

    def _lost(self, why: str) -> DisconnectedError:
        return DisconnectedError(
            f"lost the connection to {self._address.name}: {' '.join(why.split())}"
        )

    def close(self) -> None:
        if not self.closed:
            self.closed = True
            self._wire.finish()

    def abandon(self) -> None:
        """In a forked child: let go of the socket, and say nothing on it."""
        if not self.closed:
            self.closed = True
            with suppress(OSError, psycopg.Error):
                os.close(self._wire.socket)


def _connect(address: Address) -> _Link:
    parameters: dict[str, Any] = {
        **DEFAULTS,
        "fallback_application_name": f"pid {os.getpid()} on {socket.gethostname()} (objdb)",
        **address.parameters,
        "client_encoding": "UTF8",
    }
    if "PGCONNECT_TIMEOUT" in os.environ and "connect_timeout" not in address.parameters:
        del parameters["connect_timeout"]
    try:
        link = _Link.connect(autocommit=True, **parameters)
    except (psycopg.Error, UnicodeError) as error:
        why = " ".join(str(error).split())
    else:
        # Or libpq would move all that is unsent after each piece, which is quadratic.
        link.pgconn.nonblocking = 0
        return link
    # Raised out here, since psycopg's error holds the connection, and that the password.
    raise StorageError(f"cannot connect to {address.name}: {why}")
