"""Small steps that many of these tests take."""

import threading
import time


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
    wait_until(
        lambda: server.sql("SELECT 1 FROM pg_locks WHERE locktype = 'advisory' AND NOT granted")
    )


def finish_upkeep():
    for thread in threading.enumerate():
        if thread.name == "objdb":
            thread.join()
