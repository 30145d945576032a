"""Blobs, and transactions that are larger than memory. Each row runs in a process of its own."""

import multiprocessing
import os
import sqlite3
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing

import objdb
from tests.benchmarks.effort import scratch
from tests.benchmarks.measuring import duration, expect, print_table, race, timed
from tests.benchmarks.reindexing import PAUSE, peak_memory
from tests.models import Thing

PIECE = 1 << 20
PROCESSES = multiprocessing.get_context("spawn")


def apart(function, *arguments):
    with ProcessPoolExecutor(1, PROCESSES) as pool:
        return pool.submit(function, *arguments).result()


def measured(path, work, argument, options):
    with objdb.open(path, **options) as db:
        return peak_memory(lambda: work(db, argument))


def measure(path, work, argument, **options):
    """How far the memory rises, and the seconds."""
    return apart(measured, path, work, argument, options)


def mebibytes(size):
    return f"{size >> 20} MiB"


# Blobs


def write_pieces(file, pieces):
    piece = os.urandom(PIECE)
    for _ in range(pieces):
        file.write(piece)


def read_pieces(file, pieces):
    expect(sum(map(len, iter(lambda: file.read(PIECE), b""))), pieces * PIECE, "the size")


def write_blob(db, pieces):
    with (blob := objdb.Blob()).open("wb") as file:
        write_pieces(file, pieces)
    with db.transaction() as tx:
        tx.root["blob"] = blob


def read_blob(db, pieces):
    with db.snapshot() as tx, tx.root["blob"].open() as file:
        read_pieces(file, pieces)


def through_blob(db, pieces):
    write_blob(db, pieces)
    read_blob(db, pieces)


def through_file(path, pieces):
    with open(path, "wb") as file:
        write_pieces(file, pieces)
        file.flush()
        os.fsync(file.fileno())
    with open(path, "rb") as file:
        read_pieces(file, pieces)


def through_sqlite(path, pieces):
    """In two rows, since one cannot hold a gibibyte."""
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA journal_mode=WAL")
        db.execute("PRAGMA synchronous=FULL")
        db.execute("CREATE TABLE blobs (data)")
        with db:
            for row in 1, 2:
                db.execute("INSERT INTO blobs VALUES (zeroblob(?))", [pieces // 2 * PIECE])
                with db.blobopen("blobs", "data", row) as file:
                    write_pieces(file, pieces // 2)
        for row in 1, 2:
            with db.blobopen("blobs", "data", row, readonly=True) as file:
                read_pieces(file, pieces // 2)


def commit_often(path, pipe):
    waits = []
    with objdb.open(path) as db:
        commit = db.transactional(lambda tx: tx.root.__setitem__("count", len(waits)))
        pipe.send("ready")
        while not pipe.poll(PAUSE):
            waits.append(timed(commit))
    pipe.send(waits)


def blob_rows(pieces, rounds):
    peaks = []

    def on_new_path(run):
        with scratch() as new_path:
            return run(new_path())

    def ours(path):
        memory, seconds = measure(path, through_blob, pieces)
        peaks.append(memory)
        return seconds

    contenders = {
        "objdb": lambda: on_new_path(ours),
        "a plain file": lambda: on_new_path(lambda path: timed(through_file, path, pieces)),
    }
    if hasattr(sqlite3, "Blob"):
        contenders["SQLite"] = lambda: on_new_path(lambda path: timed(through_sqlite, path, pieces))
    times = ", ".join(f"{name} {samples}" for name, samples in race(contenders, rounds).items())
    yield f"write and read a blob of {pieces:,} MiB", mebibytes(max(peaks)), times

    with scratch() as new_path, objdb.open(path := new_path()) as db:
        pipe, theirs = PROCESSES.Pipe()
        writer = PROCESSES.Process(target=commit_often, args=(path, theirs), daemon=True)
        writer.start()
        theirs.close()
        pipe.recv()
        write_blob(db, pieces)
        time.sleep(0.5)
        pipe.send("stop")
        waits = pipe.recv()
        writer.join()
        yield "another writer meanwhile", "", f"the worst of {len(waits):,}: {duration(max(waits))}"

        with db.transaction() as tx, tx.root["blob"].open("r+b") as file:
            file.seek(pieces * PIECE // 3)
            file.write(b"0123456789")
        entries = db._handle.storage.contents().entries
        records = [each for each in entries if getattr(each, "commit_id", 0) == tx.id]
        size = sum(len(record.state) + len(record.references) for record in records)
        yield "change 10 bytes in it", "", f"stores {size >> 10} KiB"


# Transactions


def insert(db, count):
    with db.transaction() as tx:
        things = tx.root["things"] = objdb.Map()
        for number in range(count):
            things[number] = Thing(name=f"thing {number}", size=1)


def change(db, count):
    with db.transaction() as tx:
        for thing in tx.root["things"].values():
            thing.size += 1


def scan(db, count):
    with db.transaction() as tx:
        tx.root["total"] = sum(thing.size for thing in tx.root["things"].values())
        expect(tx.root["total"], 2 * count, "the sum")


def look_up(db, count):
    with db.transaction() as tx:
        things = tx.root["things"]
        tx.root["total"] = sum(things[number].size for number in range(count))
        expect(tx.root["total"], 2 * count, "the sum")


def insert_maps(db, count):
    with db.transaction() as tx:
        maps = tx.root["maps"] = objdb.Map()
        for number in range(count):
            maps[number] = objdb.Map(dict.fromkeys("abcde", 1))


def scan_maps(db, count):
    with db.transaction() as tx:
        tx.root["total"] = sum(sum(each.values()) for each in tx.root["maps"].values())
        expect(tx.root["total"], 5 * count, "the sum")


def transaction_rows(count, maps):
    def row(title, path, work, count, **options):
        memory, seconds = measure(path, work, count, **options)
        return title, mebibytes(memory), f"{duration(seconds)}, {duration(seconds / count)} each"

    with scratch() as new_path:
        yield row(f"insert {count // 4:,} objects", new_path(), insert, count // 4)
        yield row(f"insert {count:,} objects", path := new_path(), insert, count)
        yield row("change them all", path, change, count)
        yield row("scan them, in a transaction that writes", path, scan, count)
        yield row("look each up, likewise", path, look_up, count)
        small = {"cache_size": 4 << 20}
        yield row(
            f"insert {maps:,} Maps of 5, 4 MiB cache",
            path := new_path(),
            insert_maps,
            maps,
            **small,
        )
        yield row("scan them, in a transaction that writes", path, scan_maps, maps, **small)


def study(effort):
    header = ["work", "memory", "result"]
    pieces = effort.million * 1024 // 1_000_000
    print_table("A large blob", header, blob_rows(pieces, min(effort.long_rounds, 3)))
    print_table("One large transaction", header, transaction_rows(2 * effort.million, effort.bulk))
