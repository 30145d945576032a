"""A database with two accounts, and ways to act on it from elsewhere."""

import threading
from concurrent.futures import Future
from contextlib import contextmanager

import objdb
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
