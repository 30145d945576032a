"""Scenarios in which C code forks, so that none of Python's hooks runs."""

import ctypes
import os
import resource
import signal
import sys
from contextlib import suppress

import objdb
from tests.storage.log import tally

fork = ctypes.PyDLL(None).fork


def opened(location):
    db = objdb.open(location, timeout=10)
    tally.create(db)
    return db


def await_success(pid):
    assert os.waitpid(pid, 0)[1] == 0


def refused(action):
    try:
        action()
    except objdb.InactiveTransactionError:
        return True
    return False


def idle_child_of_a_killed_parent(location, descriptors):
    done, still_needed = os.pipe()
    if not (parent := os.fork()):
        os.close(still_needed)
        tally.stage(tx := opened(location).transaction(exclusive=True))
        if descriptors == "used up":
            resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))
            with suppress(OSError):
                while True:
                    os.dup(done)
        if not fork():
            os.read(done, 1)
            os._exit(0)
        os.kill(os.getpid(), signal.SIGKILL)
        del tx
    assert os.waitpid(parent, 0)[1] == signal.SIGKILL
    with objdb.open(location, timeout=10) as db:
        assert tally.advance(db) == 1


def open_transaction(location, kind):
    db = opened(location)
    tally.stage(tx := db.transaction(exclusive=kind == "exclusive"))
    if not (child := fork()):
        assert refused(tx.commit)
        assert tally.count(db) == 0
        sys.exit()
    await_success(child)
    tx.commit()
    assert tally.count(db) == 1


def child_that_only_exits(location):
    db = opened(location)
    tally.stage(tx := db.transaction(exclusive=True))
    if not (child := fork()):
        sys.exit()
    await_success(child)
    if location != ":memory:":
        with objdb.open(location, timeout=0.05) as other, suppress(objdb.LockTimeoutError):
            tally.advance(other)
            raise AssertionError("the child has freed its parent's lock")
    tx.commit()
    assert tally.advance(db) == 2 and db.check() == []


def copy_in_memory():
    db = opened(":memory:")
    wait, go = os.pipe()
    if not (child := fork()):
        os.read(wait, 1)
        assert tally.advance(db, times=2) == 2 and db.check() == []
        sys.exit()
    tally.advance(db, times=5)
    db.compact()
    os.write(go, b"!")
    await_success(child)
    assert tally.count(db) == 5
