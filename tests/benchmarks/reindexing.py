"""Building three indexes over a large Map, while another process writes to it."""

import multiprocessing
import random
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing

import objdb
from tests.benchmarks.effort import scratch
from tests.benchmarks.indexes import BATCH, Objdb, Users
from tests.benchmarks.measuring import duration, expect, print_table, timed

PAUSE = 0.002  # between the other process's commits


class Unindexed(objdb.Map):
    pass


def anonymous_memory():
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) << 10 for line in status if line.startswith("RssAnon"))


def fill(path, count):
    with closing(Objdb(path, Unindexed)) as store:
        for start in range(0, count, BATCH):
            store.insert(range(start, min(start + BATCH, count)))


def write(path, count, pipe):
    def grow_older(tx, number):
        tx.root["users"][number].age += 1

    rng, waits = random.Random(1), []
    with objdb.open(path) as db:
        commit = db.transactional(grow_older)
        commit(0)
        pipe.send("ready")
        while not pipe.poll(PAUSE):
            waits.append(timed(commit, rng.randrange(count)))
    pipe.send(sorted(waits))


def peak_memory(work):
    """How far the process's memory rises while it does the work, and how long that takes."""
    before = peak = anonymous_memory()
    started = time.perf_counter()
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(work)
        while not wait([running], 0.1).done:
            peak = max(peak, anonymous_memory())
        running.result()
    return peak - before, time.perf_counter() - started


def row(count):
    processes = multiprocessing.get_context("spawn")
    with scratch() as new_path:
        filler = processes.Process(target=fill, args=(path := new_path(), count))
        filler.start()
        filler.join()
        ours, theirs = processes.Pipe()
        writer = processes.Process(target=write, args=(path, count, theirs), daemon=True)
        writer.start()
        theirs.close()
        ours.recv()
        with objdb.open(path, renames={f"{__name__}.Unindexed": Users}) as db:
            oid = db.snapshot().root["users"]._p_oid
            memory, seconds = peak_memory(lambda: db.reindex(oid))
            ours.send("stop")
            waits = ours.recv()
            writer.join()
            expect(len(db.snapshot().root["users"].by_place.select()), count, "the new index")
    cells = f"{count:,}", duration(seconds / count), f"{memory >> 20} MiB", f"{len(waits):,}"
    percentiles = waits[len(waits) // 2], waits[len(waits) * 99 // 100], waits[-1]
    return *cells, *map(duration, percentiles)


def study(effort):
    header = ["objects", "each", "memory", "other commits", "median", "99th percentile", "worst"]
    print_table("Reindexing beside a writer", header, map(row, [effort.bulk, effort.million]))
