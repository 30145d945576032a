"""Scenarios under gevent's monkey patch. objdb is imported late, so that the patch can be first."""

import errno
import os
import threading
import time
from contextlib import contextmanager

import gevent
from gevent import monkey


def opened(location, patch):
    if patch == "before":
        monkey.patch_all()
    import objdb
    from tests.storage.log import tally

    db = objdb.open(location, timeout=20)
    tally.create(db)
    if patch == "after a fork" and (child := os.fork()):
        os._exit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
    if patch != "before":
        monkey.patch_all(ssl=False)
    return db, tally


def contention(location, patch):
    db, tally = opened(location, patch)

    @db.transactional
    def slowly(tx):
        count = tally.stage(tx)
        time.sleep(0.001)
        return count

    def exclusively():
        with db.transaction(exclusive=True) as tx:
            count = tally.stage(tx)
            time.sleep(0.001)
        return count

    jobs = [gevent.spawn(job) for job in [slowly, slowly, exclusively] * 12]
    compactions = [gevent.spawn(db.compact) for _ in range(2)]
    gevent.joinall(jobs + compactions, raise_error=True)
    assert sorted(job.value for job in jobs) == list(range(1, 37))
    assert tally.count(db) == 36 and db.check() == []
    db.close()


@contextmanager
def stalled(operation, suffix):
    """The first such I/O call goes on only after the block. Yields a function to wait for it."""
    from tests.storage.log.hooks import once

    arrived, gate = [], monkey.get_original("_thread", "allocate_lock")()

    def stall():
        arrived.append(True)
        assert gate.acquire(timeout=20), "no other greenlet could run"

    def await_arrival():
        while not arrived:
            time.sleep(0.001)

    gate.acquire()
    with once(operation, suffix, stall):
        try:
            yield await_arrival
        finally:
            gate.release()


def slow_disk(location, patch):
    db, tally = opened(location, patch)
    for job, operation, suffix in [
        (lambda: tally.advance(db), "flush", ".db"),
        (db.compact, "flush", "-compact-draft"),
        (db.compact, "flush directory", ""),
        (lambda: db.backup(f"{location}.copy"), "flush", ""),
        (lambda: tally.advance(db), "write", ".db"),
        (db.close, "flush", ".db"),
    ]:
        with stalled(operation, suffix) as await_arrival:
            greenlet = gevent.spawn(job)
            await_arrival()
            assert not greenlet.dead
        greenlet.get()
    assert tally.count_at(location) == 2


def killed_in_a_flush(location, patch):
    db, tally = opened(location, patch)
    transactions = []

    def commit():
        with db.transaction() as tx:
            transactions.append(tx)
            tally.stage(tx)

    with stalled("flush", ".db") as await_arrival:
        greenlet = gevent.spawn(commit)
        await_arrival()
        for _ in range(2):
            greenlet.kill(block=False)
            time.sleep(0.001)
        assert not greenlet.dead
    assert isinstance(greenlet.get(), gevent.GreenletExit)
    assert transactions[0].id == db.history()[0].id
    assert tally.advance(db) == 2


def timed_out_at_the_lock(location, patch):
    db, tally = opened(location, patch)
    locked, released = threading.Event(), threading.Event()

    def hold():
        with db.transaction(exclusive=True):
            locked.set()
            released.wait()

    holder = gevent.spawn(hold)
    locked.wait()
    tally.stage(tx := db.transaction())
    with gevent.Timeout(0.02, False):
        tx.commit()
    released.set()
    holder.get()
    stored = tx.id is not None
    assert tally.advance(db) == stored + 1


def failed_flush(location, patch):
    db, tally = opened(location, patch)
    from objdb import CommitUnknownError
    from tests.storage.log.hooks import failing

    with failing("flush", errno.EROFS):
        try:
            tally.advance(db)
        except CommitUnknownError as error:
            print(error, flush=True)
            os._exit(0)
