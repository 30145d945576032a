"""Small steps that many of these tests take."""

import os
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from objdb.storage.postgres.schema import JOURNAL_LISTENERS


def put(db, **values):
    with db.transaction() as tx:
        tx.root.update(values)
    return tx.id


def get(db, key):
    with db.snapshot() as tx:
        return tx.root.get(key)


def increment(db, **options):
    with db.transaction(**options) as tx:
        tx.root["count"] = tx.root.get("count", 0) + 1
    return tx.id


def wait_until(condition):
    """pytest's own timeout ends a wait that would go on for ever."""
    while not condition():
        time.sleep(0.01)


def wait_for_a_waiter(server):
    """For the commit lock; or, as an exclusive transaction does first, in the lock journal."""
    waiting = """
        SELECT 1 FROM pg_locks WHERE locktype = 'advisory'
            AND (NOT granted OR mode = 'ShareLock' AND objid = (%s::integer)::oid)"""
    wait_until(lambda: server.sql(waiting, JOURNAL_LISTENERS))


@contextmanager
def tables_locked(server, schema):
    """Yields a function that waits until so many statements are held up by that."""

    def wait_for(count):
        waiting = "SELECT DISTINCT pid FROM pg_locks WHERE NOT granted"
        wait_until(lambda: len(server.sql(waiting)) >= count)

    with server.connect() as connection, connection.transaction():
        connection.execute(f"LOCK {schema}.objdb_commits, {schema}.objdb_records")
        yield wait_for


def open_sockets():
    found = set()
    for entry in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            if (target := os.readlink(entry)).startswith("socket:"):
                found.add(target)
    return found


def finish_background_work():
    for thread in threading.enumerate():
        if thread.name == "objdb":
            thread.join()
