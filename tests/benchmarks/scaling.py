"""Work whose cost for each unit must not grow with the number of units."""

import asyncio
import time

import objdb
from tests.benchmarks.effort import scratch
from tests.benchmarks.measuring import duration, expect, print_table
from tests.models import Account

FACTORS = 1, 4, 16


def _in_tasks(db, count, step):
    """All begin before the first commits, so each has most of the others to validate against."""

    @db.transactional
    async def task(tx, number):
        step(tx.root, number)
        await asyncio.sleep(0.01)

    async def run_all():
        await asyncio.gather(*map(task, range(count)))

    with db.transaction() as tx:
        tx.root.update(hits=objdb.Counter(), entries=objdb.Map())
    started = time.perf_counter()
    asyncio.run(run_all())
    elapsed = time.perf_counter() - started
    root = db.snapshot().root
    expect(root["hits"].value + sum(root["entries"].values()), count, "the tasks' sum")
    return duration(elapsed / count)


def adding_tasks(db, count):
    return _in_tasks(db, count, lambda root, number: root["hits"].add(1))


def reading_tasks(db, count):
    def step(root, number):
        root["entries"][number] = root["entries"].get(number, 0) + 1

    return _in_tasks(db, count, step) if count <= 2000 else ""


def past_versions(db, count):
    with db.transaction() as tx:
        tx.root["account"] = account = Account(0)
    for balance in range(1, count):
        with db.transaction() as tx:
            tx.root["account"].balance = balance
    started = time.perf_counter()
    balances = [db.snapshot(at=c.id).root["account"].balance for c in db.history(account)]
    elapsed = time.perf_counter() - started
    expect(balances, [*reversed(range(count))], "the balances of the past")
    return duration(elapsed / count)


def changed_value(db, count):
    def size():
        return db._handle.storage.current()[0].shared.end

    with db.transaction() as tx:
        tx.root["entries"] = objdb.Map({n: f"{n:1000}" for n in range(count)})
    db.compact()
    before = size()
    with db.transaction() as tx:
        tx.root["entries"][count // 2] = "x" * 1000
    return f"{size() - before:,} B"


ROWS = {
    "a task that adds to one `Counter` and sleeps, among so many": adding_tasks,
    "a task that reads and writes its own key of one `Map`, likewise": reading_tasks,
    "a snapshot of one of so many versions of an object": past_versions,
    "bytes stored to change a value of 1,000 bytes, in a `Map` of so many": changed_value,
}


def study(effort):
    counts = [effort.transfers // 2 * factor for factor in FACTORS]

    def measure(work, count):
        with scratch(tmpfs=True) as new_path, objdb.open(new_path()) as db:
            return work(db, count)

    rows = ((title, *(measure(work, n) for n in counts)) for title, work in ROWS.items())
    print_table("On tmpfs, each measured once", ["work", *(f"{n:,}" for n in counts)], rows)
