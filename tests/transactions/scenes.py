"""A database with two accounts, and ways to act on it from elsewhere."""

import subprocess
import sys
import textwrap
import threading
import time
from concurrent.futures import Future
from contextlib import contextmanager

import objdb
from objdb.transactions.locking.report import lock_report
from objdb.transactions.waiting.dispatcher import dispatcher_of
from tests.models import Thing

PATIENCE = 60  # seconds before a wait that should end is given up


def with_accounts(db):
    with db.transaction() as tx:
        tx.root["ann"] = Thing(balance=100, log=[])
        tx.root["bob"] = Thing(balance=0, log=[])
    return db


def balance(db, name="ann"):
    with db.snapshot() as tx:
        return tx.root[name].balance


def stored(db, key):
    with db.snapshot() as tx:
        return tx.root.get(key)


def deposit(db, amount=1, name="ann"):
    """In a transaction of its own, whatever block is open."""
    with db.transaction() as tx:
        tx.root[name].balance += amount
    return tx.id


def started(function, *args):
    """A future for the function, which runs on a new thread."""
    future = Future()

    def run():
        try:
            future.set_result(function(*args))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def on_another_thread(function, *args):
    return started(function, *args).result(PATIENCE)


def is_locked(location):
    def try_lock():
        with objdb.open(location, timeout=0) as db:
            try:
                with db.transaction(exclusive=True):
                    return False
            except objdb.LockTimeoutError:
                return True

    return on_another_thread(try_lock)


@contextmanager
def locked_elsewhere(db):
    """Yields an exclusive transaction that another thread has begun."""
    holder = db.transaction(exclusive=True)
    on_another_thread(lambda: holder.root)
    try:
        yield holder
    finally:
        holder.abort()


class Pause:
    """Stops the thread that calls it until another lets that go on."""

    def __init__(self):
        self.reached, self.resume = threading.Event(), threading.Event()

    def __call__(self):
        self.reached.set()
        assert self.resume.wait(PATIENCE)


def pause_in_storage(db, monkeypatch, after=False):
    """Holds up the next commit just before the storage gets it, or just after its flush."""
    storage, pause = db._handle.storage, Pause()
    commit = storage.commit

    def paused(*args):
        monkeypatch.setattr(storage, "commit", commit)
        if not after:
            pause()
        outcome = commit(*args)
        if after:
            pause()
        return outcome

    monkeypatch.setattr(storage, "commit", paused)
    return pause


def until(condition):
    """For what another thread or process shows in no other way."""
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def until_waiting(db, count=1):
    """Until so many transactions, of any process, stand in a queue for a lock."""
    storage = db._handle.storage
    until(lambda: sum(bool(row["waits_for"]) for row in lock_report(storage)) == count)


def until_asleep(db, count=1):
    """Until so many of this handle's callers sleep in wait, watch or follow."""
    until(lambda: len(dispatcher_of(db._handle)._sleepers) == count)


def begun_elsewhere(db, action):
    """An open transaction in which a thread that has since ended has called the action."""
    tx = db.transaction()
    on_another_thread(action, tx)
    return tx


@contextmanager
def child_process(code, *arguments):
    """Runs the code, with `db` open at the first argument. It is killed at the end."""
    prelude = "import objdb, sys, time\ndb = objdb.open(sys.argv[1])\n"
    command = [sys.executable, "-uc", prelude + textwrap.dedent(code), *map(str, arguments)]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as child:
        try:
            yield child
        finally:
            child.kill()


def end_connections(server):
    """All those of clients, as a restart or a failing network would."""
    server.sql(
        "SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity "
        "WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()"
    )


def calls_in(function, *args):
    """How many calls this thread makes meanwhile: a measure of work that no load can disturb."""
    count = 0

    def note(frame, event, argument):
        nonlocal count
        count += event in ("call", "c_call")

    sys.setprofile(note)
    try:
        function(*args)
    finally:
        sys.setprofile(None)
    return count
