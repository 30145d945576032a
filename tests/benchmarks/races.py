"""The work that every store does, and how far ahead objdb means to be."""

import multiprocessing
import os
import random
import shutil
import signal
import time
import zlib
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from typing import NamedTuple

from objdb._native import lib
from tests.benchmarks import graphs
from tests.benchmarks.bank import race_transfers
from tests.benchmarks.effort import bytes_beside, scratch
from tests.benchmarks.mappers import ALONE, Alchemy
from tests.benchmarks.measuring import expect, race, timed
from tests.benchmarks.stores import OPENING_BALANCE, STORES, Lmdb, Objdb, Sqlite, Zodb

FLOOR = "flush"
TRANSFER_BYTES = 256  # about what objdb appends for one
BATCH = 10_000
ALL = [*STORES, *ALONE]
SHARED = [*STORES, Alchemy]  # those whose threads have transactions of their own


def _bare_flushes(path, count):
    """The floor: a write into preallocated room, and fdatasync."""
    data = os.urandom(TRANSFER_BYTES)
    with open(path, "wb", buffering=0) as file:
        fd = file.fileno()
        for _ in range(count * TRANSFER_BYTES // 4096 + 1):
            file.write(bytes(4096))
        os.fsync(fd)
        started = time.perf_counter()
        for number in range(count):
            os.pwrite(fd, data, number * TRANSFER_BYTES)
            os.fdatasync(fd)
        return (time.perf_counter() - started) / count


def transfers(effort, kinds=ALL, tmpfs=False, floor=False, share=1.0, **arrangement):
    count = int(effort.transfers * share)
    with scratch(tmpfs) as new_path:
        others = {FLOOR: partial(_bare_flushes, new_path(), count)} if floor else {}
        locations = {kind: new_path() for kind in kinds}
        results = race_transfers(
            locations, count, effort.rounds, others, accounts=effort.accounts, **arrangement
        )
    return with_caveats(results, kinds)


def with_caveats(results, kinds=ALL):
    """Say in its cell where a peer gives less isolation, or why it does not take part."""
    for kind in ALL:
        if kind not in kinds:
            results[kind.name] = kind.why_absent
        elif hasattr(kind, "caveat"):
            results[kind.name].remark = kind.caveat
    return results


def warm_reads(effort):
    rng = random.Random(1)
    groups = [rng.sample(range(effort.accounts), 10) for _ in range(effort.transfers)]

    def read(client):
        started = time.perf_counter()
        totals = [client.total(numbers) for numbers in groups]
        elapsed = time.perf_counter() - started
        expect(set(totals), {10 * OPENING_BALANCE}, "the sum of ten accounts")
        return elapsed / len(groups)

    with scratch() as new_path, ExitStack() as stack:
        contenders = {}
        for kind in ALL:
            store = stack.enter_context(closing(kind(new_path())))
            store.insert(range(effort.accounts))
            client = store.client()
            client.total(range(effort.accounts))
            contenders[kind.name] = partial(read, client)
        return with_caveats(race(contenders, effort.rounds))


def cold_loads(effort):
    def load(kind, path):
        with closing(kind(path)) as store:
            started = time.perf_counter()
            balances = store.balances()
            elapsed = time.perf_counter() - started
        expect(balances, [OPENING_BALANCE] * effort.accounts, f"a load from {kind.name}")
        return elapsed / effort.accounts

    with scratch() as new_path:
        paths = {kind: new_path() for kind in ALL}
        for kind, path in paths.items():
            with closing(kind(path)) as store:
                store.insert(range(effort.accounts))
        contenders = {kind.name: partial(load, kind, path) for kind, path in paths.items()}
        return race(contenders, effort.rounds)


def bulk_inserts(effort):
    sizes = {}

    def insert(kind, path):
        with closing(kind(path)) as store:
            elapsed = timed(store.insert, range(effort.bulk))
        sizes[kind.name] = bytes_beside(path) / effort.bulk
        with closing(kind(path)) as store:
            expect(store.balances(), [OPENING_BALANCE] * effort.bulk, f"a bulk in {kind.name}")
        return elapsed / effort.bulk

    with scratch() as new_path:
        contenders = {kind.name: lambda kind=kind: insert(kind, new_path()) for kind in ALL}
        results = race(contenders, effort.long_rounds)
    for name, size in sizes.items():
        results[name].remark = f"{size:.0f} B"
    return results


def fill(store, count):
    for first in range(0, count, BATCH):
        store.insert(range(first, min(first + BATCH, count)))


def _fill_and_die(kind, path, count):
    store = kind(path)
    fill(store, count)
    client = store.client()
    for number in range(count // 1000):
        client.transfer(0, number + 1)
    os.kill(os.getpid(), signal.SIGKILL)


def crashed(kind, path, count):
    """Leave a store of that many accounts as SIGKILL does."""
    spawn = multiprocessing.get_context("spawn")
    process = spawn.Process(target=_fill_and_die, args=(kind, path, count))
    process.start()
    process.join()
    expect(process.exitcode, -signal.SIGKILL, f"filling {kind.name}")
    return path


def reopen(kind, original, count, without=()):
    """Seconds to open a copy of a crashed store and read from it; recovery changes the files."""
    folder = original.parent.with_name("reopened")
    shutil.copytree(original.parent, folder, ignore=shutil.ignore_patterns(*without))
    os.sync()
    started = time.perf_counter()
    with closing(kind(folder / original.name)) as store:
        balance = store.client().total([0])
        elapsed = time.perf_counter() - started
    expect(balance, OPENING_BALANCE - count // 1000, f"{kind.name} after a crash")
    shutil.rmtree(folder)
    return elapsed


def reopenings(effort):
    count = effort.million
    with scratch() as new_path:
        contenders = {
            kind.name: partial(reopen, kind, crashed(kind, new_path(), count), count)
            for kind in STORES
        }
        return race(contenders, effort.long_rounds)


def checksums(effort):
    pages = [os.urandom(4096) for _ in range(64)] * 100
    crc32c, crc32 = lib.odb_crc32c, zlib.crc32
    expect(crc32c(0, pages[0], 4096), lib.odb_crc32c_portable(0, pages[0], 4096), "a checksum")
    contenders = {
        Objdb.name: lambda: timed(lambda: [crc32c(0, page, 4096) for page in pages]) / len(pages),
        "zlib": lambda: timed(lambda: [crc32(page) for page in pages]) / len(pages),
    }
    return race(contenders, effort.rounds)


class Race(NamedTuple):
    key: str
    title: str
    run: Callable
    targets: dict[str, float]  # each peer's time over objdb's is to be at least this


RACES = [
    Race(
        "transfer",
        "durable transfer, 1 thread",
        partial(transfers, floor=True),
        {Zodb.name: 2, Sqlite.name: 1.3, Lmdb.name: 1.2, FLOOR: 1 / 1.4},
    ),
    Race(
        "threads",
        "durable transfer, 8 threads",
        partial(transfers, kinds=SHARED, clients=8),
        {Zodb.name: 4, Sqlite.name: 2},
    ),
    Race(
        "processes",
        "durable transfer, 4 processes",  # a FileStorage refuses a second process
        partial(transfers, kinds=[Objdb, Sqlite, Lmdb, Alchemy], clients=4, processes=True),
        {Sqlite.name: 1.7},
    ),
    Race(
        "tmpfs",
        "transfer on tmpfs",
        partial(transfers, tmpfs=True),
        {Zodb.name: 6, Sqlite.name: 2, Lmdb.name: 1},
    ),
    Race("read", "warm read of 10 objects", warm_reads, {Zodb.name: 2.5, Sqlite.name: 6}),
    Race("lists", "warm read of 10 that hold lists", graphs.ten_with_lists, {Zodb.name: 1}),
    Race("returned", "a read that returns the object", graphs.returned_objects, {"field": 1 / 3}),
    Race("walk", "warm walk of a graph", partial(graphs.warm, "walk"), {Zodb.name: 1 / 1.5}),
    Race("walk", "cold walk of a graph", partial(graphs.cold, "walk"), {Zodb.name: 2.5}),
    Race("report", "warm report over orders", partial(graphs.warm, "report"), {Zodb.name: 1 / 1.5}),
    Race("report", "cold report over orders", partial(graphs.cold, "report"), {Zodb.name: 1.3}),
    Race("title", "title beside 1,000 children", partial(graphs.title, "children"), {Zodb.name: 1}),
    Race("title", "title beside a dict of 10,000", partial(graphs.title, "dict"), {Zodb.name: 1}),
    Race("title", "title beside 10,000 lists", partial(graphs.title, "lists"), {}),
    Race("memory", "memory of a warm node", partial(graphs.memory, "walk"), {Zodb.name: 1 / 1.5}),
    Race(
        "memory", "memory of a warm order", partial(graphs.memory, "report"), {Zodb.name: 1 / 1.5}
    ),
    Race("load", "cold load, per object", cold_loads, {Zodb.name: 3, Sqlite.name: 1}),
    Race("bulk", "bulk insert, per object", bulk_inserts, {Zodb.name: 1.5, Sqlite.name: 1}),
    Race(
        "hot",
        "8 threads on 10 hot accounts",
        partial(transfers, kinds=SHARED, clients=8, hot=10, share=0.8),
        {Zodb.name: 2, Sqlite.name: 1.3},
    ),
    Race("open", "opening a million after SIGKILL", reopenings, {Zodb.name: 10}),
    Race("checksum", "checksum of a 4 KiB page", checksums, {"zlib": 2}),
]
