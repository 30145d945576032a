"""How many commits each container refuses when transactions overlap, in objdb and in ZODB.

One thread opens a wave of transactions, lets each do its work, and then commits them in turn.
Nothing is retried. With seeded choices, the rates are the same on every machine.
"""

import random
import tempfile
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import transaction
import ZODB
from BTrees.Length import Length
from BTrees.OOBTree import OOBTree
from ZODB.FileStorage import FileStorage
from ZODB.POSException import ConflictError as ZodbConflictError

import objdb
from tests.benchmarks.measuring import expect, print_table

OVERLAP = 8
ENTRIES = 10_000
SPACING = 100  # between the keys that are there at the start
BOOKING = 10  # how much of the line of keys one booking takes


class ObjdbCollections:
    name = "objdb `Map`, `Counter`"
    mapping, counter, conflict = objdb.Map, objdb.Counter, objdb.ConflictError

    def __init__(self, path):
        self.db = objdb.open(path, sync=False)

    def begin(self, slot):
        """Returns the root, and what has commit() and abort()."""
        tx = self.db.transaction()
        return tx.root, tx


class ObjdbBTrees(ObjdbCollections):
    name = "objdb `OOBTree`, `Length`"
    mapping, counter = OOBTree, Length


class Zodb:
    """On a FileStorage, so that BTrees and Length resolve the conflicts that they can."""

    name = "ZODB `OOBTree`, `Length`"
    mapping, counter, conflict = OOBTree, Length, ZodbConflictError

    def __init__(self, path):
        self.db = ZODB.DB(FileStorage(str(path)), pool_size=OVERLAP)
        self.connections = [self.db.open(transaction.TransactionManager()) for _ in range(OVERLAP)]

    def begin(self, slot):
        connection = self.connections[slot]
        connection.transaction_manager.begin()
        return connection.root(), connection.transaction_manager


STORES = (ObjdbCollections, ObjdbBTrees, Zodb)


def append(root, number, rng):
    root["entries"][ENTRIES * SPACING + number] = 1


def insert_anywhere(root, number, rng):
    root["entries"][rng.randrange(ENTRIES) * SPACING + (number + 1) / 1e6] = 1


def increment_anywhere(root, number, rng):
    root["entries"][rng.randrange(ENTRIES) * SPACING] += 1


def increment_busy_entry(root, number, rng):
    root["entries"][rng.randrange(100) * SPACING] += 1


def count(root, number, rng):
    counter = root["counter"]
    counter.add(1) if isinstance(counter, objdb.Counter) else counter.change(1)


def book(root, number, rng):
    """Everyone in a wave wants a part of the same day, which is free so far."""
    start = ENTRIES * SPACING + number // OVERLAP * 1000 + rng.randrange(500)
    if not root["entries"].keys(start - BOOKING + 1, start + BOOKING - 1):
        root["entries"][start] = 1


class Workload(NamedTuple):
    title: str
    run: Callable
    is_booking: bool = False


WORKLOADS = [
    Workload("insert ascending keys", append),
    Workload("insert random keys", insert_anywhere),
    Workload("add 1 to a random entry", increment_anywhere),
    Workload("add 1 to one of 100 neighbouring entries", increment_busy_entry),
    Workload("add 1 to one counter", count),
    Workload("book a range if it is free", book, is_booking=True),
]


def run_wave(store, workload, first_number, rng):
    """Returns how many of its transactions committed."""
    opened = [store.begin(slot) for slot in range(OVERLAP)]
    for slot, (root, _) in enumerate(opened):
        workload.run(root, first_number + slot, rng)
    committed = 0
    for _, tx in opened:
        try:
            tx.commit()
            committed += 1
        except store.conflict:
            tx.abort()
    return committed


def measure(kind, workload, waves):
    """The share of commits refused, and the number of bookings that overlap."""
    with tempfile.TemporaryDirectory() as folder:
        store, rng = kind(Path(folder) / "rates.db"), random.Random(1)
        try:
            root, tx = store.begin(0)
            root["entries"] = store.mapping({key * SPACING: 0 for key in range(ENTRIES)})
            root["counter"] = store.counter()
            tx.commit()
            committed = sum(run_wave(store, workload, wave * OVERLAP, rng) for wave in range(waves))
            root, tx = store.begin(0)
            total = sum(root["entries"].values()) + root["counter"].value
            keys = list(root["entries"].keys())
            tx.abort()
        finally:
            store.db.close()
    expect(total, committed, f"{kind.name}, {workload.title}: each commit adds 1")
    overlaps = sum(b - a < BOOKING for a, b in pairwise(keys)) if workload.is_booking else 0
    return 1 - committed / (waves * OVERLAP), overlaps


def cell(rate, overlaps):
    return f"{rate:.1%}" + (f", and {overlaps} double bookings" if overlaps else "")


def study(effort):
    waves = effort.waves
    print_table(
        f"Commits refused, of {waves * OVERLAP:,} in waves of {OVERLAP}, on {ENTRIES:,} entries",
        ["each transaction", *(kind.name for kind in STORES)],
        (
            [workload.title, *(cell(*measure(kind, workload, waves)) for kind in STORES)]
            for workload in WORKLOADS
        ),
    )
