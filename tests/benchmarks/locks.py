"""Hot spots and job queues among processes: with locks, with retries alone, and on SQLite."""

import multiprocessing
import sqlite3
import time
from contextlib import closing
from functools import partial

import objdb
from objdb.transactions import attempts
from tests.benchmarks.effort import scratch
from tests.benchmarks.measuring import duration, expect, print_table, race, timed

WORK, SLOW, JOB = 0.001, 0.2, 0.005  # seconds of sleep in an update, the slow function and a job
HOT, COLD = 0, 1


class Cell(objdb.Persistent):
    def __init__(self):
        self.count = 0


class Automatic:
    """The decorator as it is. Each kind counts the runs of its functions."""

    name = "decorator"

    def __init__(self, path):
        self.db, self.runs = objdb.open(path), 0
        self.update = self.db.transactional(self._update)
        self.take_job = self.db.transactional(self._take_job)
        self.close = self.db.close

    def create(self, jobs):
        with self.db.transaction() as tx:
            tx.root.update({HOT: Cell(), COLD: Cell()})
        with self.db.transaction() as tx:
            tx.lock(tx.root)  # so that the workers do not each import the code of locks
            tx.root[-1] = objdb.Map(dict.fromkeys(range(jobs), "job"))

    def count(self):
        return self.db.snapshot().root[HOT].count

    def _cell(self, tx, key):
        return tx.root[key]

    def _update(self, tx, key, seconds):
        cell, self.runs = self._cell(tx, key), self.runs + 1
        count = cell.count
        time.sleep(seconds)
        cell.count = count + 1

    def _next_job(self, tx, jobs):
        return next(iter(jobs.items()), None)

    def _take_job(self, tx, seconds):
        if (found := self._next_job(tx, jobs := tx.root[-1])) is None:
            return None
        self.runs += 1
        time.sleep(seconds)
        del jobs[found[0]]
        return found[0]


class Retrying(Automatic):
    """As release 1 does it: retries, and then an exclusive attempt."""

    name = "retries alone"

    def __init__(self, path):
        super().__init__(path)
        if multiprocessing.current_process().daemon:  # a worker, where it affects no other kind
            attempts.MAX_AUTOMATIC_LOCKS = 0


class Locking(Automatic):
    name = "lock or claim"

    def _cell(self, tx, key):
        tx.lock(cell := tx.root[key])
        return cell

    def _next_job(self, tx, jobs):
        return tx.claim(jobs.select())


class Sqlite:
    """WAL with synchronous=FULL. Its one lock is held from the read to the write."""

    name = "SQLite"

    def __init__(self, path):
        connection = sqlite3.connect(path, timeout=600, isolation_level=None)
        self.execute, self.close, self.runs = connection.execute, connection.close, 0
        self.execute("PRAGMA synchronous=FULL")

    def create(self, jobs):
        self.execute("PRAGMA journal_mode=WAL")
        self.execute("BEGIN")
        self.execute("CREATE TABLE cells (key INTEGER PRIMARY KEY, count)")
        self.execute("CREATE TABLE jobs (key INTEGER PRIMARY KEY, job)")
        self.execute("INSERT INTO cells VALUES (?, 0), (?, 0)", (HOT, COLD))
        for key in range(jobs):
            self.execute("INSERT INTO jobs VALUES (?, 'job')", (key,))
        self.execute("COMMIT")

    def count(self, key=HOT):
        return self.execute("SELECT count FROM cells WHERE key = ?", (key,)).fetchone()[0]

    def update(self, key, seconds):
        self.execute("BEGIN IMMEDIATE")
        count, self.runs = self.count(key), self.runs + 1
        time.sleep(seconds)
        self.execute("UPDATE cells SET count = ? WHERE key = ?", (count + 1, key))
        self.execute("COMMIT")

    def take_job(self, seconds):
        self.execute("BEGIN IMMEDIATE")
        if found := self.execute("SELECT key, job FROM jobs ORDER BY key LIMIT 1").fetchone():
            self.runs += 1
            time.sleep(seconds)
            self.execute("DELETE FROM jobs WHERE key = ?", found[:1])
        self.execute("COMMIT")
        return found and found[0]


FORK = multiprocessing.get_context("fork")


def _work(kind, path, task, start, pipe):
    with closing(kind(path)) as store:
        store.update(COLD, 0)  # to warm it up
        store.runs = 0
        start.wait()
        began, cpu = time.monotonic(), time.process_time()
        result = task(store)
        pipe.send((began, time.monotonic(), time.process_time() - cpu, store.runs, result))


class Run:
    """Each task in a process of its own, all at once, on a new database."""

    def __init__(self, kind, tasks, jobs=0):
        with scratch() as new_path:
            with closing(kind(path := new_path())) as store:
                store.create(jobs)
            start, workers = FORK.Barrier(len(tasks)), {}
            for task in tasks:
                ours, theirs = FORK.Pipe()
                arguments = kind, path, task, start, theirs
                workers[ours] = FORK.Process(target=_work, args=arguments, daemon=True)
                workers[ours].start()
                theirs.close()
            began, ended, cpu, self.runs, self.results = zip(
                *(pipe.recv() for pipe in workers), strict=True
            )
            for worker in workers.values():
                worker.join()
            with closing(kind(path)) as store:
                self.count = store.count()
        self.seconds, self.cpu = max(ended) - min(began), sum(cpu)


def verdict(text, is_met):
    return text if is_met else f"{text}, missed"


def hot_object(effort):
    updates, last = effort.transfers // 60 * 8, {}

    def run(name, kind, workers):
        def task(store):
            for _ in range(updates // workers):
                store.update(HOT, WORK)

        last[name] = done = Run(kind, [task] * workers)
        expect(done.count, updates, f"the count with {name}")
        return done.seconds / updates

    kinds = {kind.name: (kind, 8) for kind in (Locking, Automatic, Retrying, Sqlite)}
    contenders = {"one worker": (Automatic, 1), **kinds}
    rounds = (effort.long_rounds + 1) // 2
    results = race({name: partial(run, name, *how) for name, how in contenders.items()}, rounds)
    for name, samples in results.items():
        ratio, retries = samples.median / results["one worker"].median, sum(last[name].runs)
        retries -= updates
        target = verdict("1.3, no retry", ratio <= 1.3 and not retries)
        cells = samples, duration(last[name].cpu / updates), f"{retries / updates:.2f}"
        yield name, *cells, f"{ratio:.2f}", target if name == Locking.name else ""


def slow_function(effort):
    seconds = SLOW * min(1, effort.transfers / 1000)

    def write(key, is_done, store):
        waits = []
        while not is_done.wait(WORK):
            waits.append(timed(store.update, key, 0))
        return waits

    def slow(is_done, store):
        try:
            time.sleep(10 * WORK)  # the others are under way by then
            return timed(store.update, HOT, seconds)
        finally:
            is_done.set()

    for kind in Automatic, Retrying, Sqlite:
        is_done = FORK.Event()
        writers = [partial(write, key, is_done) for key in (COLD, HOT, HOT)]
        done = Run(kind, [partial(slow, is_done), *writers])
        took, cold, *hot = done.results
        expect(done.count, 1 + sum(map(len, hot)), f"the count with {kind.name}")
        target = verdict("100 ms", max(cold) < 0.1) if kind is Automatic else ""
        yield kind.name, done.runs[0], duration(took), duration(max(cold)), target


def drain(kind, workers, jobs, seconds):
    def task(store):
        return list(iter(partial(store.take_job, seconds), None))

    done = Run(kind, [task] * workers, jobs)
    expect(sorted(key for keys in done.results for key in keys), [*range(jobs)], "the jobs done")
    return done


def queues(effort):
    for seconds, most in (0, effort.bulk // 10), (JOB, effort.transfers // 5):
        alone = None
        for kind, workers in (Locking, 1), (Locking, 4), (Retrying, 4), (Sqlite, 4):
            is_main = (kind, workers) == (Locking, 4)
            jobs = most if is_main else most // 8
            done = drain(kind, workers, jobs, seconds)
            each, runs = done.seconds / jobs, sum(done.runs) / jobs
            alone = alone or each
            target = verdict("each once", runs == 1)
            if seconds:
                target = verdict("each once, 3.5", runs == 1 and alone / each >= 3.5)
            work = f"{jobs:,} of {seconds * 1000:g} ms", f"{kind.name}, {workers}"
            cells = duration(each), duration(done.cpu / jobs), f"{runs:.2f}", f"{alone / each:.2f}"
            yield *work, *cells, target if is_main else ""


def claim_costs(effort):
    claims = effort.transfers // 4

    def task(store):
        for _ in range(claims):
            store.take_job(0)

    for jobs in effort.transfers // 2, effort.bulk:
        done = Run(Locking, [task], jobs)
        yield f"{jobs:,}", duration(done.seconds / claims), duration(done.cpu / claims)


def study(effort):
    header = ["way", "an update", "its CPU time", "its retries", "/ one worker", "target"]
    print_table("8 workers update one object, working 1 ms on each", header, hot_object(effort))
    header = ["way", "attempts", "committed after", "worst wait of another's writer", "target"]
    print_table("A slow function beside two writers of its object", header, slow_function(effort))
    header = ["jobs", "way, workers", "a job", "its CPU time", "its runs", "speed-up", "target"]
    print_table("Draining a queue", header, queues(effort))
    header = ["jobs in the queue", "a claim and its commit", "their CPU time"]
    print_table("The cost of a claim", header, claim_costs(effort))
