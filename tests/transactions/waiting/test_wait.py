"""tx.wait."""

import asyncio
import os
import random
import signal
import threading
import time
import weakref

import pytest

import objdb
from tests.effort import rounds
from tests.models import Thing
from tests.transactions.scenes import (
    PATIENCE,
    begun_elsewhere,
    child_process,
    end_connections,
    started,
    until,
    until_asleep,
)


def put(db, key, value):
    with db.transaction() as tx:
        tx.root[key] = value


def value_of(tx, key, runs=None, **options):
    if runs is not None:
        runs.append(tx.attempt)
    return tx.root[key] if key in tx.root else tx.wait(**options)


@pytest.mark.parametrize("read_only", [False, True])
def test_it_runs_again_only_once_what_it_read_has_changed(any_db, read_only):
    runs = []
    waiter = started(any_db.transactional(read_only=read_only)(value_of), "a", runs)
    until_asleep(any_db)
    runs.clear()
    put(any_db, "b", 1)
    put(any_db, "a", 2)
    assert waiter.result(PATIENCE) == 2 and runs == [1]


def test_it_sleeps_on_a_read_only_handle_whatever_the_decorator_says(db, path):
    with objdb.open(path, read_only=True) as reader:
        runs = []

        @reader.transactional
        def wait_for(tx):
            assert len(runs) < 3
            return value_of(tx, "a", runs)

        waiter = started(wait_for)
        until(lambda: len(runs) == 2)
        put(db, "a", 1)
        assert waiter.result(PATIENCE) == 1


def test_a_commit_while_the_connections_are_down_wakes_it(postgresql_url, postgresql_server):
    with objdb.open(postgresql_url) as db, objdb.open(postgresql_url) as other:
        waiter = started(db.transactional(value_of), "a")
        until_asleep(db)
        end_connections(postgresql_server)
        put(other, "a", 1)
        assert waiter.result(PATIENCE) == 1


def test_the_attempt_is_given_up_with_its_writes_locks_and_callbacks(any_db):
    called = []

    @any_db.transactional
    def work(tx):
        tx.lock(tx.root, "a")
        tx.root["early"] = "a" not in tx.root
        tx.after_commit(called.append, "done")
        try:
            return value_of(tx, "a")
        except BaseException:
            return "swallowed"

    waiter = started(work)
    until_asleep(any_db)
    assert "early" not in any_db.snapshot().root
    put(any_db, "a", 1)
    assert waiter.result(PATIENCE) == 1 and called == ["done"]


def test_timeout_counts_all_waits_and_recheck_runs_it_again(any_db):
    runs, wait_for = [], any_db.transactional(value_of)
    with pytest.raises(TimeoutError, match="value_of"):
        wait_for("a", runs, timeout=0.05, recheck=0.01)
    assert 1 < len(runs) <= 6
    with pytest.raises(TimeoutError):
        wait_for("a", timeout=0)
    with pytest.raises(TypeError):
        wait_for("a", timeout="1")


def test_outside_a_decorated_call_it_is_an_error(db):
    with db.transaction() as tx:
        for wait in tx.wait, lambda: db.transactional(value_of)("a"):
            with pytest.raises(RuntimeError, match="transactional"):
                wait()


def take(tx):
    key, _ = tx.claim(tx.root["jobs"].select().where(lambda job: job.is_due)) or tx.wait()
    del tx.root["jobs"][key]
    return key


@pytest.mark.parametrize("event", ["added", "changed", "freed", "all freed"])
def test_a_claim_is_woken_by_its_range_and_by_what_it_passed_over(any_db, event):
    put(any_db, "jobs", objdb.Map({1: Thing(is_due=True), 2: Thing(is_due=False)}))
    key = [] if event == "all freed" else [1]
    holder = begun_elsewhere(any_db, lambda tx: tx.lock(tx.root["jobs"], *key))
    waiter = started(any_db.transactional(take))
    until_asleep(any_db)
    with any_db.transaction() as tx:
        if event == "added":
            tx.root["jobs"][3] = Thing(is_due=True)
        elif event == "changed":
            tx.root["jobs"][2].is_due = True
        else:
            holder.abort()
    assert waiter.result(PATIENCE) == {"changed": 2, "added": 3}.get(event, 1)
    holder.abort()


def test_no_wake_up_is_lost_in_races_with_commits_and_compactions(shared_location, rng):
    """Each side sleeps until the other has moved, so one lost wake-up stops both."""

    def play(db, parity, seed):
        dice = random.Random(seed)

        @db.transactional
        def move(tx, number):
            is_due = tx.root["turn"] == number
            time.sleep(dice.choice([0, 0, 0.0001, 0.001]))
            if not is_due:
                tx.wait()
            tx.root["turn"] += 1

        for number in range(parity, turns, 2):
            move(number)
            if dice.random() < 0.05:
                db.compact()

    turns = rounds(120, 5000)
    with objdb.open(shared_location) as first, objdb.open(shared_location) as second:
        put(first, "turn", 0)
        players = [started(play, db, n, rng.random()) for n, db in enumerate([first, second])]
        for player in players:
            player.result(10 * PATIENCE)
        assert first.snapshot().root["turn"] == turns


KILLED_BEFORE_THE_FLUSH = """
    import os
    from objdb._native import ffi, lib

    @ffi.callback("int(*)(odb_io_call *)")
    def die(call):
        return os.kill(os.getpid(), 9) if call.op == lib.ODB_FLUSH else 0

    with db.transaction() as tx:
        tx.root["a"] = 1
        lib.odb_io_hook = die
"""


def test_a_commit_whose_writer_is_killed_before_it_tells_anyone_wakes_it(db, path):
    waiter = started(db.transactional(value_of), "a")
    until_asleep(db)
    with child_process(KILLED_BEFORE_THE_FLUSH, path) as child:
        assert child.wait() == -signal.SIGKILL
    assert waiter.result(PATIENCE) == 1


def test_a_sleeper_keeps_no_old_file_alive(db, path):
    put(db, "thing", Thing(number=1))

    @db.transactional
    def work(tx):
        thing, keys = tx.root["thing"], iter(tx.root)
        return next(keys) if thing.number == 2 else tx.wait()

    waiter = started(work)
    until_asleep(db)
    old = weakref.ref(db._handle.storage.current()[1])
    with objdb.open(path) as other:
        other.compact()
    until(lambda: old() is None)
    with db.transaction() as tx:
        tx.root["thing"].number = 2
    assert waiter.result(PATIENCE) == "thing"


def test_close_and_ctrl_c_end_it(any_db, any_location):
    interrupt = threading.Thread(
        target=lambda: (until_asleep(any_db), os.kill(os.getpid(), signal.SIGINT))
    )
    with pytest.raises(KeyboardInterrupt):
        interrupt.start()
        any_db.transactional(value_of)("a")
    until_asleep(any_db, 0)
    closing = objdb.open(any_location)
    waiter = started(closing.transactional(value_of), "a")
    until_asleep(closing)
    closing.close()
    assert isinstance(waiter.exception(PATIENCE), objdb.InactiveTransactionError)


def test_tasks_wait_on_one_thread_and_can_be_cancelled(any_db):
    @any_db.transactional
    async def wait_for(tx, key):
        return value_of(tx, key)

    async def main():
        tasks = [asyncio.create_task(wait_for(key)) for key in range(50)]
        await asyncio.to_thread(until_asleep, any_db, 50)
        tasks.pop().cancel()
        await asyncio.to_thread(until_asleep, any_db, 49)
        async with any_db.transaction() as tx:
            tx.root.update({key: -key for key in range(50)})
        return await asyncio.gather(*tasks)

    assert asyncio.run(main()) == [-key for key in range(49)]
