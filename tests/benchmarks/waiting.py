"""How soon a sleeper wakes, what idle watchers cost, and whether a follower keeps up."""

import asyncio
import multiprocessing
import threading
import time
from contextlib import contextmanager
from functools import partial

import objdb
from tests.benchmarks.effort import scratch
from tests.benchmarks.locks import verdict
from tests.benchmarks.measuring import Samples, duration, expect, print_table, race
from tests.benchmarks.reindexing import anonymous_memory
from tests.storage.postgres.server import running_server, what_is_missing

PAUSE = 0.005  # before a commit whose wake-up is timed, so that the waiter is asleep
POLL = 0.01  # what a program might do without waiting


def put(db, key, value):
    with db.transaction() as tx:
        tx.root[key] = value


def _serve(function, location, options, pipe):
    with objdb.open(location, **options) as db:
        function(db, pipe)


@contextmanager
def elsewhere(function, location, **options):
    """Yields a pipe to `function(db, pipe)` in another process, which is killed at the end."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(function, location, options, theirs))
    process.start()
    theirs.close()
    try:
        yield ours
    finally:
        process.kill()
        process.join()


def by_wait(db, pipe):
    @db.transactional
    def after(tx, last):
        return tx.root[0] if tx.root[0] != last else tx.wait()

    last = None
    while True:
        last = after(last)
        pipe.send(time.monotonic())


def by_watch(db, pipe):
    for _ in db.watch(lambda tx: tx.root[0]):
        pipe.send(time.monotonic())


def by_watch_in_a_task(db, pipe):
    async def watch():
        async for _ in db.watch(lambda tx: tx.root[0]):
            pipe.send(time.monotonic())

    asyncio.run(watch())


def by_polling(db, pipe):
    last = None
    while True:
        if last != (last := db.snapshot().root[0]):
            pipe.send(time.monotonic())
        time.sleep(POLL)


WAYS = {
    "wait": by_wait,
    "watch": by_watch,
    "watch in a task": by_watch_in_a_task,
    "polling every 10 ms": by_polling,
}


def wake_ups(name, location, target, effort):
    with objdb.open(location) as db:
        for way, waiter in WAYS.items():
            put(db, 0, -1)
            delays = Samples()
            with elsewhere(waiter, location) as pipe:
                pipe.recv()
                for number in range(effort.transfers // 12):
                    time.sleep(PAUSE * (1 + number % 7 / 7))
                    put(db, 0, number)
                    returned = time.monotonic()
                    delays.append(max(pipe.recv() - returned, 1e-6))
            slow = sorted(delays)[len(delays) * 99 // 100]
            met = "" if waiter is by_polling else verdict(duration(target), delays.median < target)
            yield name, way, duration(delays.median), duration(slow), met


def latencies(effort):
    with scratch() as new_path:
        yield from wake_ups("a file", new_path(), 0.001, effort)
    if missing := what_is_missing():
        yield "PostgreSQL", f"skipped: {missing}", "", "", ""
        return
    with running_server(durable=True) as server:
        yield from wake_ups("PostgreSQL", server.new_url(), 0.005, effort)


def many_watchers(count, db, pipe):
    """Answers each request with its CPU time, its threads, and who has run since the last."""
    runs = []

    def look(tx, key):
        runs.append(key)
        return tx.root.get(key)

    async def watch(key):
        async for _ in db.watch(look, key):
            pass

    def answer():
        pipe.recv()
        pipe.send((time.process_time(), threading.active_count(), set(runs)))
        runs.clear()

    async def main():
        watchers = asyncio.gather(*map(watch, range(count)))
        while len(runs) < count:
            await asyncio.sleep(0.01)
        await asyncio.sleep(0.01)
        asyncio.get_running_loop().add_reader(pipe.fileno(), answer)
        await watchers

    asyncio.run(main())


def watchers(effort):
    count, commits, seconds = effort.transfers // 2, effort.transfers // 16, effort.transfers / 1000

    def ask():
        pipe.send(None)
        return pipe.recv()

    def write(db):
        began = time.perf_counter()
        for _ in range(commits):
            put(db, 7, time.monotonic_ns())
        return (time.perf_counter() - began) / commits

    with (
        scratch() as new_path,
        objdb.open(path := new_path()) as watched,
        objdb.open(new_path()) as unwatched,
        elsewhere(partial(many_watchers, count), path) as pipe,
    ):
        before, *_ = ask()
        time.sleep(seconds)
        idle, threads, ran = ask()
        expect(ran, set(), "the watchers that ran with no commit")
        share = (idle - before) / seconds
        yield f"CPU while {count:,} are idle", f"{share:.2%}", verdict("none", share < 0.005)
        yield "threads of their process", threads, verdict("none for each", threads <= 2)
        writers = {"watched": partial(write, watched), "usual": partial(write, unwatched)}
        results = race(writers, effort.rounds)
        busy, _, ran = ask()
    yield "watchers that run for commits to one key", len(ran), verdict("1", ran == {7})
    yield "their CPU time for each commit", duration((busy - idle) / commits / effort.rounds), ""
    ratio = results["watched"].median / results["usual"].median
    times = f"{results['watched']} / {results['usual']} = {ratio:.2f}"
    yield "the writer's time, watched / usual", times, verdict("1.1", ratio <= 1.1)


def follow(count, db, pipe):
    with db.follow() as commits:
        pipe.send("ready")
        worst, cpu = 0, time.process_time()
        for number, commit in zip(range(count), commits, strict=False):
            (change,) = commit.changes()
            expect(change.key, number % 1000, "the order of the commits")
            worst = max(worst, time.time() - commit.id / 1e6)
            if number == count // 4:
                memory = anonymous_memory()
    pipe.send((time.monotonic(), worst, time.process_time() - cpu, anonymous_memory() - memory))


def followers(effort):
    for sync, count in (True, effort.transfers), (False, effort.bulk // 2):
        with (
            scratch() as new_path,
            objdb.open(path := new_path(), sync=sync) as db,
            elsewhere(partial(follow, count), path) as pipe,
        ):
            pipe.recv()
            began, writers_cpu = time.monotonic(), time.process_time()
            for number in range(count):
                put(db, number % 1000, number)
            ended, writers_cpu = time.monotonic(), time.process_time() - writers_cpu
            caught_up, worst, cpu, growth = pipe.recv()
        is_met = caught_up - ended < 0.1 and growth < 4 << 20
        writer = f"{count:,} with sync={sync}", f"{count / (ended - began):,.0f}"
        lags = duration(worst), duration(max(caught_up - ended, 1e-6))
        costs = f"{duration(cpu / count)} / {duration(writers_cpu / count)}", f"{growth >> 10} KiB"
        yield *writer, *lags, *costs, verdict("keeps up", is_met)


def study(effort):
    header = ["on", "way", "median", "99th percentile", "target"]
    print_table("From a commit to a waiter in another process", header, latencies(effort))
    print_table("Watchers in one asyncio process", ["what", "found", "target"], watchers(effort))
    header = ["commits", "a second", "worst lag", "lag at the end", "CPU, follower / writer"]
    header += ["growth of its memory", "target"]
    print_table("Following a writer at full speed", header, followers(effort))
