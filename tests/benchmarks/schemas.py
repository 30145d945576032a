"""Rewriting a large database beside a writer, searching it from the command line, and cloning."""

import multiprocessing
import subprocess
import sys
from contextlib import closing

import objdb
from objdb.storage.values import oid_text
from tests.benchmarks.effort import scratch
from tests.benchmarks.indexes import Objdb, User
from tests.benchmarks.measuring import duration, expect, print_table, race, timed
from tests.benchmarks.reindexing import Unindexed, fill, peak_memory, write

CACHE_SIZE = 16 << 20
CLONED = 10_000
# A child starts out with its parent's peak, so the parent must be small.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss >> 10)
"""

processes = multiprocessing.get_context("spawn")


def count_visit(user):
    user.visits += 1


def rewrite_row(path, count, *arguments):
    ours, theirs = processes.Pipe()
    writer = processes.Process(target=write, args=(path, count, theirs), daemon=True)
    writer.start()
    theirs.close()
    ours.recv()
    with objdb.open(path, cache_size=CACHE_SIZE) as db:
        done = []
        memory, seconds = peak_memory(lambda: done.append(db.rewrite(*arguments)))
        ours.send("stop")
        waits = ours.recv()
        writer.join()
    expect(done, [count if arguments else count + 2], "the objects that were rewritten")
    call = "rewrite(cls, function)" if arguments else "rewrite()"
    cells = f"{count:,}", duration(seconds / count), f"{memory >> 20} MiB", f"{len(waits):,}"
    percentiles = waits[len(waits) // 2], waits[len(waits) * 99 // 100], waits[-1]
    return call, *cells, *map(duration, percentiles)


def command_rows(path, count):
    with objdb.open(path, read_only=True) as db:
        last = oid_text(db.snapshot().root["users"][count - 1]._p_oid)
    for command, *rest in ["check"], ["why", last], ["info", "--largest"]:
        words = [sys.executable, "-m", "objdb", command, path, *rest]
        printed = subprocess.check_output([sys.executable, "-I", "-S", "-c", MEASURE, *words])
        seconds, mebibytes = printed.split()
        yield " ".join([command, *rest]), duration(float(seconds)), f"{int(mebibytes)} MiB"


def clone_row(location, rounds):
    def create():
        with closing(Objdb(":memory:", Unindexed)) as store:
            return timed(store.insert, range(CLONED))

    with closing(Objdb(location, Unindexed)) as seeded:
        seeded.insert(range(CLONED))
        results = race({"create": create, "clone": lambda: timed(clone, seeded.db)}, rounds)
    share = results["clone"].median / results["create"].median
    return ":memory:" if location == ":memory:" else "a file", *results.values(), f"{share:.1%}"


def clone(db):
    with db.clone() as copy:
        expect(len(copy.snapshot().root["users"]), CLONED, "the clone")


def rewrite_rows(paths):
    for count, path in paths.items():
        yield rewrite_row(path, count, User, count_visit)
        yield rewrite_row(path, count)


def study(effort):
    with scratch() as new_path:
        paths = {count: new_path() for count in (effort.bulk, effort.million)}
        for count, path in paths.items():
            (filler := processes.Process(target=fill, args=(path, count))).start()
            filler.join()
        rows = command_rows(paths[effort.million], effort.million)
        print_table(f"Commands on {effort.million:,} objects", ["", "CPU time", "memory"], rows)
        header = ["", "objects", "each", "memory", "other commits", "median", "99th", "worst"]
        print_table("Rewriting beside a writer", header, rewrite_rows(paths))
        rows = (clone_row(location, effort.rounds) for location in (":memory:", new_path()))
        print_table(f"Cloning {CLONED:,} objects", ["from", "create", "clone", "share"], rows)
