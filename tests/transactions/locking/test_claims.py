"""tx.claim."""

import asyncio

import pytest

import objdb
from objdb.transactions.locking import claims
from objdb.transactions.locking.report import lock_report
from tests.models import Thing
from tests.transactions.scenes import (
    PATIENCE,
    begun_elsewhere,
    locked_elsewhere,
    started,
    until_waiting,
)


class Jobs(objdb.Map):
    by_state = objdb.Index("state")


@pytest.fixture
def queue(any_db):
    with any_db.transaction() as tx:
        tx.root["jobs"] = Jobs({key: Thing(state="new", runs=0, log=[]) for key in range(4)})
    return any_db


SELECTIONS = {
    "keys": lambda jobs: jobs.select(),
    "index": lambda jobs: jobs.by_state["new"],
    "predicate": lambda jobs: jobs.select().where(lambda job: job.state == "new"),
}


def claim(tx, how="keys"):
    found = tx.claim(SELECTIONS[how](tx.root["jobs"]))
    return found and found[0]


@pytest.mark.parametrize("how", SELECTIONS)
def test_workers_run_each_job_once_with_no_conflict(queue, how):
    with queue.transaction() as tx:
        tx.root["jobs"].update({key: Thing(state="new", runs=0, log=[]) for key in range(50)})

    def work():
        while True:
            with queue.transaction() as tx:
                if (key := claim(tx, how)) is None:
                    return
                runs.append(key)
                tx.root["jobs"][key].state = "done"
                if how == "keys":
                    del tx.root["jobs"][key]

    runs = []
    for worker in [started(work) for _ in range(4)]:
        worker.result(PATIENCE)
    assert sorted(runs) == list(range(50)) and queue.stats().conflicts == 0


def test_it_passes_over_held_keys_held_values_and_its_own_claims(queue):
    holder = begun_elsewhere(queue, lambda tx: (claim(tx), tx.lock(tx.root["jobs"][2])))
    with queue.transaction() as tx:
        assert [claim(tx), claim(tx), claim(tx)] == [1, 3, None]
    holder.abort()


def test_it_never_waits(queue):
    holder = begun_elsewhere(queue, lambda tx: tx.lock(tx.root["jobs"], shared=True))
    with queue.transaction() as tx:
        assert claim(tx) is None
    holder.abort()
    with locked_elsewhere(queue), queue.transaction() as tx:
        assert claim(tx) is None
    with queue.transaction(exclusive=True) as tx:
        assert [claim(tx), claim(tx)] == [0, 1]


@pytest.mark.parametrize("how", SELECTIONS)
def test_it_looks_at_the_newest_version_and_lets_go_of_what_no_longer_fits(queue, how):
    with queue.transaction() as tx:
        with queue.transaction() as other:
            del other.root["jobs"][0]
            other.root["jobs"][1] = Thing(state="done" if how != "keys" else "new", runs=5)
        key, job = tx.claim(SELECTIONS[how](tx.root["jobs"]))
        assert (key, job.runs) == ((1, 5) if how == "keys" else (2, 0))
        with queue.transaction() as other:
            other.lock(other.root["jobs"], 0)


def test_what_it_passed_over_is_not_validated_but_what_it_claimed_is(queue):
    with queue.transaction() as tx:
        tx.root["jobs"][0].state = "done"
    with queue.transaction() as tx:
        assert claim(tx, "predicate") == 1
        with queue.transaction() as other:
            other.root["jobs"][0].runs = 9
            other.root["jobs"][-1] = Thing(state="new")
        assert tx.root["jobs"][1]._p_oid in tx.read_set
        tx.root["jobs"][1].runs += 1


def test_a_plain_value_that_it_passed_over_is_not_served_stale(any_db):
    with any_db.transaction() as tx:
        tx.root["jobs"] = objdb.Map({0: {"due": False}, 1: {"due": True}})
    with any_db.transaction() as tx:
        with any_db.transaction() as other:
            other.root["jobs"][0]["extra"] = 1
        key, job = tx.claim(tx.root["jobs"].select().where(lambda job: job["due"]))
        job["due"] = False
        assert (key, tx.root["jobs"][0]) == (1, {"due": False, "extra": 1})
    assert any_db.snapshot().root["jobs"][1] == {"due": False}


def test_wrong_arguments_are_named(queue):
    with queue.transaction() as tx:
        with pytest.raises(TypeError, match=r"select\(\)"):
            tx.claim(tx.root["jobs"])
        assert tx.claim(objdb.Map({1: "new"}).select()) == (1, "new")
        tx.abort()
    with queue.snapshot() as tx, pytest.raises(objdb.ReadOnlyError):
        claim(tx)


def test_a_locked_collection_is_not_scanned(queue, monkeypatch):
    holder = begun_elsewhere(queue, lambda tx: tx.lock(tx.root["jobs"]))
    looked_at, key_resource = [], claims.key_resource
    monkeypatch.setattr(claims, "key_resource", lambda *a: looked_at.append(a) or key_resource(*a))
    with queue.transaction() as tx:
        assert claim(tx) is None and len(looked_at) == 1
        holder.abort()
        assert [claim(tx) for _ in range(5)] == [0, 1, 2, 3, None] and len(looked_at) == 5


def test_letting_go_of_an_entry_keeps_a_lock_that_was_asked_for(queue):
    job = queue.snapshot().root["jobs"][0]
    with queue.transaction() as tx:
        tx.lock(job, shared=True)
        with queue.transaction() as other:
            del other.root["jobs"][0]
        assert claim(tx) == 1
        assert "(shared)" in lock_report(queue._handle.storage)[0]["holds"][0]


def test_a_task_claims_on_while_an_exclusive_one_waits_for_it(queue):
    async def exclusively():
        async with queue.transaction(exclusive=True) as tx:
            return len(tx.root["jobs"])

    async def main():
        async with queue.transaction() as tx:
            del tx.root["jobs"][claim(tx)]
            exclusive = asyncio.create_task(exclusively())
            await asyncio.to_thread(until_waiting, queue)
            del tx.root["jobs"][claim(tx)]
        assert await exclusive == 2

    asyncio.run(main())
