"""Databases to work on, and ways to damage them."""

import threading
from contextlib import contextmanager
from random import Random

import objdb
from objdb.maintenance.pickles.repickle import RecordBuilder
from objdb.maintenance.pickles.safe_unpickle import (
    Reference,
    safe_loads,
)
from objdb.storage import create_storage, open_storage
from objdb.storage.values import Record
from tests.models import Account
from tests.storage.log.children import Child

NAMES = ("ann", "bob", "cy")
TOTAL = 100 * len(NAMES)


def put(db, note=None, **entries):
    """Store the entries in the root, and return the commit's id."""
    with db.transaction(note=note) as tx:
        tx.root.update(entries)
    return tx.id


def oid(obj):
    """Return the oid as the commands print it."""
    return hex(int.from_bytes(obj._p_oid, "big"))


def open_bank(db):
    return put(db, "open", accounts=objdb.Map({name: Account(100) for name in NAMES}))


def transfer(db, source, target, amount, note=None):
    with db.transaction(note=note, exclusive=True) as tx:
        tx.root["accounts"][source].balance -= amount
        tx.root["accounts"][target].balance += amount
    return tx.id


def balances(location, at=None):
    with objdb.open(location, read_only=True) as db, db.snapshot(at=at) as tx:
        assert db.check() == []
        return {name: account.balance for name, account in tx.root["accounts"].items()}


@contextmanager
def busy(db):
    """Run transfers and compactions on another thread for as long as the block lasts."""
    stop, started = threading.Event(), threading.Event()

    def work():
        rng = Random(1)
        while not stop.wait(0.002):
            transfer(db, *rng.sample(NAMES, 2), rng.randrange(1, 50))
            if rng.random() < 0.1:
                db.compact()
                started.set()

    thread = threading.Thread(target=work)
    thread.start()
    try:
        assert started.wait(60)
        yield
    finally:
        stop.set()
        thread.join()


@contextmanager
def child(function, *arguments):
    """A forked process that does not outlive the block."""
    process = Child(function, *arguments)
    try:
        yield process
    finally:
        process.kill()


def flip(path, where):
    """Invert one byte, at an offset or at the only place that has these bytes."""
    data = bytearray(path.read_bytes())
    if isinstance(where, bytes):
        assert data.count(where) == 1
        where = data.index(where)
    with path.open("r+b") as file:
        file.seek(where)
        file.write(bytes([data[where] ^ 0xFF]))


def tampered(source, destination, victim, change):
    """Write a copy with sound checksums, in which `change` has rewritten one object's state."""

    def entries(contents):
        for entry in contents.entries:
            if isinstance(entry, Record) and entry.oid == victim:
                state = change(safe_loads(entry.state, entry.references))
                target = Reference(victim, entry.kind.decode())
                entry = RecordBuilder(entry.commit_id, 0).record(target, state)
            yield entry

    storage = open_storage(source, read_only=True)
    contents = storage.contents()
    create_storage(destination, contents._replace(entries=entries(contents)))
    storage.close()
    return destination
