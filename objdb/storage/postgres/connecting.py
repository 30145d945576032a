"""Opening a connection, and waiting on its socket.

psycopg chooses how to wait when it is imported, which may be before gevent's monkey patch. So
all waits are made here, with whatever `select.poll` is at that moment.
"""

import math
import os
import re
import select
import socket
import time
from contextlib import suppress
from types import BuiltinFunctionType
from typing import Any

import psycopg
from psycopg import pq
from psycopg.conninfo import conninfo_attempts, make_conninfo, timeout_from_conninfo
from psycopg.pq import ConnStatus, PollingStatus
from psycopg.pq.abc import PGconn

from objdb.errors import StorageError
from objdb.storage.postgres.address import MAX_NAME_BYTES, Address

# A peer that has vanished is given up after about 25 seconds.
DEFAULTS = {
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "25000",
}
CONNECT_SECONDS = 10.0  # for each host, unless `timeout` leaves less
_MAX_POLL_MS = 2**31 - 1
# libpq gives no SQLSTATE here. The last is PgBouncer's.
_FULL = re.compile("too many (clients|connections)|connection slots are|no more connections")


class ServerFullError(StorageError):
    """The server, the database or the role has all the connections that it may have."""


class UnreachableError(StorageError):
    """No host said anything at all."""


def is_ready(descriptor: int, events: int, seconds: float = math.inf) -> bool:
    """Wait for one of the events, and say whether it came in time."""
    poll = select.poll()
    poll.register(descriptor, events)
    return bool(poll.poll(None if 1000 * seconds > _MAX_POLL_MS else max(1000 * seconds, 0)))


def waits_are_cooperative() -> bool:
    """Whether a monkey patch lets other greenlets run during `is_ready`."""
    return not isinstance(select.poll, BuiltinFunctionType)


def connect(address: Address, seconds: float) -> PGconn:
    """Connect to the first of the address's hosts that will have us."""
    parameters: dict[str, Any] = {
        **DEFAULTS,
        "fallback_application_name": _client_name(),
        **address.parameters,
        "client_encoding": "UTF8",
    }
    failures, kind = [], StorageError
    try:
        attempts = conninfo_attempts(parameters)
        if "connect_timeout" in parameters or "PGCONNECT_TIMEOUT" in os.environ:
            seconds = timeout_from_conninfo(parameters)
        else:
            seconds = min(CONNECT_SECONDS, seconds / len(attempts))
        was_heard = False
        for attempt in attempts:
            wire = pq.PGconn.connect_start(make_conninfo("", **attempt).encode())
            try:
                failure, is_heard = _shake_hands(wire, time.monotonic() + seconds)
            except BaseException:
                wire.finish()
                raise
            if failure is None:
                return wire
            wire.finish()
            failures.append(failure)
            was_heard |= is_heard
        if not was_heard:
            kind = UnreachableError
        elif any(map(_FULL.search, failures)):
            kind = ServerFullError
    except (psycopg.Error, UnicodeError) as error:
        failures.append(str(error))
    # Raised out here, since psycopg's error may hold the password.
    raise kind(f"cannot connect to {address.name}: {' '.join('; '.join(failures).split())}")


def _shake_hands(wire: PGconn, deadline: float) -> tuple[str | None, bool]:
    """Returns why it failed, if it did, and whether the host said anything."""
    step: int = PollingStatus.WRITING
    is_heard = False
    while step != PollingStatus.OK:
        if step == PollingStatus.FAILED or wire.status == ConnStatus.BAD:
            return wire.error_message.decode(errors="replace").strip(), is_heard
        event = select.POLLIN if step == PollingStatus.READING else select.POLLOUT
        if not is_ready(wire.socket, event, deadline - time.monotonic()):
            return f"connection timeout expired for {wire.host.decode(errors='replace')}", is_heard
        is_heard |= event == select.POLLIN
        step = wire.connect_poll()
    return None, True


def _client_name() -> str:
    """Names this process to others. Containers may share a pid and a host, but not a namespace."""
    before, host, after = f"pid {os.getpid()} on ", socket.gethostname(), " (objdb)"
    with suppress(OSError):
        after += f" {os.readlink('/proc/self/ns/pid')}"
    # The server would cut off the end, which is where the names of replicas differ.
    room = MAX_NAME_BYTES - len(before + after)
    if len(host) > room:
        half = (room - 2) // 2
        host = f"{host[:half]}..{host[-half:]}"
    return before + host + after
