"""Opening a connection, and waiting on its socket.

psycopg chooses how to wait when it is imported, which may be before gevent's monkey patch. So
all waits are made here, with whatever `select.poll` is at that moment.
"""

import math
import os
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
    "connect_timeout": "10",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "25000",
}
_MAX_POLL_MS = 2**31 - 1


def is_ready(descriptor: int, events: int, seconds: float = math.inf) -> bool:
    """Wait for one of the events, and say whether it came in time."""
    poll = select.poll()
    poll.register(descriptor, events)
    return bool(poll.poll(None if 1000 * seconds > _MAX_POLL_MS else max(1000 * seconds, 0)))


def waits_are_cooperative() -> bool:
    """Whether a monkey patch lets other greenlets run during `is_ready`."""
    return not isinstance(select.poll, BuiltinFunctionType)


def connect(address: Address) -> PGconn:
    """Connect to the first of the address's hosts that will have us."""
    parameters: dict[str, Any] = {
        **DEFAULTS,
        "fallback_application_name": _client_name(),
        **address.parameters,
        "client_encoding": "UTF8",
    }
    if "PGCONNECT_TIMEOUT" in os.environ and "connect_timeout" not in address.parameters:
        del parameters["connect_timeout"]
    failures = []
    try:
        timeout = timeout_from_conninfo(parameters)
        for attempt in conninfo_attempts(parameters):
            wire = pq.PGconn.connect_start(make_conninfo("", **attempt).encode())
            try:
                failure = _shake_hands(wire, time.monotonic() + timeout)
            except BaseException:
                wire.finish()
                raise
            if failure is None:
                return wire
            wire.finish()
            failures.append(failure)
    except (psycopg.Error, UnicodeError) as error:
        failures.append(str(error))
    # Raised out here, since psycopg's error may hold the password.
    raise StorageError(f"cannot connect to {address.name}: {' '.join('; '.join(failures).split())}")


def _shake_hands(wire: PGconn, deadline: float) -> str | None:
    """Returns why it failed, if it did."""
    step: int = PollingStatus.WRITING
    while step != PollingStatus.OK:
        if step == PollingStatus.FAILED or wire.status == ConnStatus.BAD:
            return wire.error_message.decode(errors="replace").strip()
        event = select.POLLIN if step == PollingStatus.READING else select.POLLOUT
        if not is_ready(wire.socket, event, deadline - time.monotonic()):
            return f"connection timeout expired for {wire.host.decode(errors='replace')}"
        step = wire.connect_poll()
    return None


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
