"""One connection. It speaks through psycopg's libpq layer, in binary, with every value bound."""

import math
import os
import re
import select
import socket
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import psycopg
from psycopg.adapt import Transformer
from psycopg.pq import ConnStatus, DiagnosticField, ExecStatus, Format, TransactionStatus
from psycopg.pq.abc import PGresult

from objdb._native import lib
from objdb.errors import (
    ClosedError,
    CorruptionError,
    Error,
    FormatError,
    LockTimeoutError,
    StorageError,
)
from objdb.storage import forks
from objdb.storage.postgres.address import Address
from objdb.storage.postgres.connecting import (
    UnreachableError,
    connect,
    is_ready,
    waits_are_cooperative,
)
from objdb.storage.postgres.schema import DECLARE_FORMAT, HEAR_WARNINGS
from objdb.storage.uncopyable import Uncopyable

Value = bytes | int | None  # an int is sent as a bigint
Row = Sequence[Any]  # of bytes, or None for NULL

# Shares of `timeout`: after so much silence, a new connection has so long to reach the server.
SILENCE, PROBE = 0.25, 0.5
MAX_TIMEOUT = 60.0  # for that, however long the handle would wait for a lock
# Sending without blocking takes time that grows with the square of the size.
MAX_NONBLOCKING_BYTES = 10 << 20

# A server before version 17 lacks the last. idle_session_timeout never ends a transaction.
_TIMEOUTS = """
    unnest(ARRAY['statement_timeout', 'lock_timeout', 'idle_in_transaction_session_timeout',
        'transaction_timeout']) AS timeout WHERE current_setting(timeout, true) IS NOT NULL
"""
_BEGIN = f"""
    BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL jit = off; SELECT {DECLARE_FORMAT};
    SELECT set_config(timeout, '0', true), {HEAR_WARNINGS} FROM {_TIMEOUTS};
    SET LOCAL tcp_keepalives_idle = 10; SET LOCAL tcp_keepalives_interval = 5;
    SET LOCAL tcp_keepalives_count = 3
"""
# A pooler gives out a process id of its own. There a setting would pass to its other clients.
_SESSION = f"""
    SELECT current_setting('default_transaction_isolation'), pg_backend_pid(), ARRAY(
        SELECT set_config(timeout, '0', false) FROM {_TIMEOUTS} AND pg_backend_pid() = $1::bigint)
"""
_KEEP_SESSION = """
    SELECT set_config(name, value, false) FROM (VALUES ('idle_session_timeout', '0'),
        ('tcp_keepalives_idle', '5'), ('tcp_keepalives_interval', '2'),
        ('tcp_keepalives_count', '3'), ('tcp_user_timeout', '11000')) AS wanted (name, value)
    WHERE current_setting(name, true) IS NOT NULL
"""
_IS_AT_WORK = """
    SELECT FROM pg_stat_activity WHERE pid = $1::bigint AND (state LIKE 'idle%') IS NOT TRUE
"""
_MARK = "SELECT pg_advisory_xact_lock($1::bigint)"
_UNDEFINED = b"42883", b"42P01"  # a function, and a table
_OF_FORMAT_2 = re.compile(r"\.objdb_(commit\(|visible|settle|publish|adopt|journal)")
_ERRORS: dict[bytes | None, type[Error]] = {
    b"XX001": CorruptionError,
    b"XX002": CorruptionError,
    b"55P03": LockTimeoutError,
}


class DisconnectedError(StorageError):
    """A connection was lost. What was sent on it may or may not have run, or be durable."""


class SilentError(DisconnectedError):
    """Its host answers on no connection, and most of `timeout` has gone by in finding that out."""


class Failure(NamedTuple):
    sqlstate: bytes
    context: bytes  # names the functions that were running


def number(value: bytes) -> int:
    return int.from_bytes(value, "big", signed=True)


def new_token() -> int:
    return int.from_bytes(os.urandom(8), "big") >> 1


class Connection(Uncopyable):
    """For one thread at a time, but for `interrupt`. Whatever breaks off an exchange closes it."""

    def __init__(
        self, address: Address, statements: dict[str, bytes], timeout: float, patience: float
    ) -> None:
        self._address = address
        self.qualify = address.qualify
        self._statements = statements
        self._transformer = Transformer()
        self.patience = patience  # the seconds that the server has for each answer
        self._timeout = min(timeout, MAX_TIMEOUT)  # and to show that it is there
        self.closed = self.is_lost = False
        self.is_pooled = True  # behind a pooler, until the server says otherwise
        self.is_apart = False  # kept for one purpose, and not counted in its pool's size
        self.used_at = 0.0
        self.is_committing = False  # then closing its pool lets it finish
        self.token = 0  # marks its transaction, while that holds a lock
        self.failure = Failure(b"", b"")  # the last statement's that the server refused
        self._is_busy = self._is_interrupted = self._is_inherited = False
        self._closing = threading.RLock()
        self._cancelled_waits: list[bool] = []
        self._wire = connect(address, timeout)
        try:
            self._socket = self._wire.socket
            lib.odb_make_private(self._socket)  # a child's copy would keep a dead parent's locks
            self._socket_stat = os.fstat(self._socket)
            # Not a method: a cycle would keep a dropped connection open until the next collection.
            self._wire.notice_handler = partial(_note_cancelled_wait, self._cancelled_waits)
            self.backend_pid = self._wire.backend_pid
            self._set_up_session()
        except BaseException:
            self.close()
            raise

    def _set_up_session(self) -> None:
        """Only in read committed does a commit see the tables as they are once it has the lock."""
        ((isolation, backend_pid, _),) = self.rows(_SESSION, self.backend_pid)
        self.is_pooled = number(backend_pid) != self.backend_pid
        if isolation == b"read committed":
            return
        if self.is_pooled:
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
        if not self.closed and is_ready(self._socket, select.POLLIN, 0):
            self.close()
        return not self.closed

    def begin(self) -> None:
        """Begin a transaction that none of the server's timeouts can end."""
        self.script(_BEGIN)

    def keep_session(self) -> None:
        """Have the server keep this session however idle it is, but not once we have vanished."""
        self.script(_KEEP_SESSION)

    def wait_for_notification(self, seconds: float) -> None:
        """Takes in all that have come."""
        try:
            self._enter()
            if not self._wire.notifies() and is_ready(self._socket, select.POLLIN, seconds):
                self._check_usable()
                self._wire.consume_input()
            while self._wire.notifies():
                pass
            self._leave()
        except psycopg.Error as error:
            raise self.lose(str(error)) from None
        except BaseException:
            self.close()
            raise

    def mark(self) -> None:
        """Give the transaction a token, by which it can be ended if this connection is lost."""
        self.token = new_token()
        self.rows(_MARK, self.token)

    def script(self, text: str) -> None:
        """Statements that take no values and return nothing."""
        for _ in self._exchange(text.encode(), None):
            pass

    def rows(self, statement: str, *values: Value, typed: bool = False) -> list[Row]:
        """One round trip. It returns only once the server has ended an implicit transaction.

        With `typed`, psycopg makes ints of the numbers, which is quicker for many rows.
        """
        (result,) = self._exchange(self._qualified(statement), values)
        if typed:
            self._transformer.set_pgresult(result)
            rows = self._transformer.load_rows(0, result.ntuples, tuple)
            self._transformer.set_pgresult(None)
            return list(rows)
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
        failure, deadline = None, time.monotonic() + self.patience
        try:
            self._enter()
            self._send(text, values, row_by_row)
            while self._wire.flush():
                self._wait(select.POLLIN | select.POLLOUT, deadline)
            while result := self._next_result(deadline):
                if result.status == ExecStatus.FATAL_ERROR:
                    failure = failure or result
                else:
                    self._leave()
                    yield result
                    self._enter()
            self._leave()
        except psycopg.Error as error:
            raise self.lose(str(error)) from None
        except BaseException:
            self.close()
            raise
        if failure:
            raise self._error_for(failure)
        if self._cancelled_waits:
            raise self.lose("the server gave up waiting for its synchronous standby")

    def _enter(self) -> None:
        """Call this before using libpq: either `interrupt` sees the flag, or we see its own."""
        self._is_busy = True
        self._check_usable()

    def _leave(self) -> None:
        self._is_busy = False
        if self._is_interrupted:
            self.close()

    def _check_usable(self) -> None:
        forks.notice()
        if self.closed or self._is_interrupted:
            raise self.lose("it was closed")

    def _next_result(self, deadline: float) -> PGresult | None:
        while self._wire.is_busy():
            self._wait(select.POLLIN, deadline)
        return self._wire.get_result()

    def _wait(self, events: int, deadline: float) -> None:
        if self.patience == math.inf:
            self._wait_while_server_lives(events)
        elif not is_ready(self._socket, events, deadline - time.monotonic()):
            raise UnreachableError(f"{self._address.name} gave no answer in {self.patience:g} s")
        self._check_usable()
        self._wire.consume_input()

    def _wait_while_server_lives(self, events: int) -> None:
        """A statement may take any time, and TCP cannot tell that from a frozen server or proxy."""
        was_forgotten = False
        while not is_ready(self._socket, events, SILENCE * self._timeout):
            try:
                is_forgotten = not self._probe()
            except UnreachableError:
                if is_ready(self._socket, events, 0):
                    return
                self.close()
                raise SilentError(f"{self._address.name} has stopped answering") from None
            if is_forgotten and was_forgotten:  # twice, since the answer may be on its way
                raise self.lose("the server is there, but nothing arrives")
            was_forgotten = is_forgotten

    def _probe(self) -> bool:
        """Ask on a new connection whether the server may still be working for this one."""
        wire, seconds = self._wire, PROBE * self._timeout
        place = {"host": wire.host, "hostaddr": wire.hostaddr, "port": wire.port}
        parameters = self._address.parameters | {key: os.fsdecode(at) for key, at in place.items()}
        parameters.pop("connect_timeout", None)
        address = replace(self._address, parameters=parameters)
        try:
            with closing(Connection(address, {}, seconds, seconds)) as probe:
                return self.is_pooled or bool(probe.rows(_IS_AT_WORK, self.backend_pid))
        except UnreachableError:
            raise
        except Error:  # even a refusal shows that it is there
            return True

    def _send(self, text: bytes, values: Sequence[Value] | None, row_by_row: bool) -> None:
        wire = self._wire
        if values is None:
            wire.nonblocking = True
            wire.send_query(text)
        else:
            packed = [
                value.to_bytes(8, "big", signed=True) if isinstance(value, int) else value
                for value in values
            ]
            size = sum(map(len, filter(None, packed)))
            wire.nonblocking = size < MAX_NONBLOCKING_BYTES or waits_are_cooperative()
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
            return self.lose(message)
        self.failure = Failure(code, result.error_field(DiagnosticField.CONTEXT) or b"")
        if code in _UNDEFINED and _OF_FORMAT_2.search(message):
            return FormatError(
                f"{self._address.name} has gone back to format 1, as after a restore; "
                "open it again to upgrade it"
            )
        return _ERRORS.get(code, StorageError)(f"{self._address.name}: {message}")

    def lose(self, why: str) -> Error:
        self.close()
        if self._is_inherited:  # not a DisconnectedError, or the child too would send it again
            return ClosedError(f"the process forked during a request to {self._address.name}")
        self.is_lost = True
        return DisconnectedError(
            f"lost the connection to {self._address.name}: {' '.join(why.split())}"
        )

    def close(self) -> None:
        forks.notice()
        if not self.closed:
            with self._closing:
                self.closed = True
                self._wire.finish()

    def interrupt(self) -> None:
        """Close it from any thread. One that is using it is woken, and does the closing."""
        self._is_interrupted = True
        if not self._is_busy:
            self.close()
        elif not self.closed:
            with self._closing, suppress(OSError):
                if not self.closed:
                    with socket.socket(fileno=os.dup(self._socket)) as duplicate:
                        duplicate.shutdown(socket.SHUT_RDWR)

    def abandon(self) -> None:
        """In a forked child: let go of the socket, and say nothing on it."""
        self._is_inherited = True
        if not self.closed:
            self.closed = True
            # The fork has put the root folder in its place. But a daemon may since have closed
            # all that it inherited, and opened a file of its own under the same number.
            with suppress(OSError):
                found, ours = os.fstat(self._socket), (os.stat("/"), self._socket_stat)
                # On macOS no TCP socket has an inode, so they all look alike.
                if found.st_ino and any(os.path.samestat(found, each) for each in ours):
                    os.close(self._socket)


def _note_cancelled_wait(waits: list[bool], notice: PGresult) -> None:
    # Its text may be translated, and its SQLSTATE is that of any warning.
    source = notice.error_field(DiagnosticField.SOURCE_FUNCTION)
    severity = notice.error_field(DiagnosticField.SEVERITY_NONLOCALIZED)
    if (source, severity) == (b"SyncRepWaitForLSN", b"WARNING"):
        waits.append(True)
