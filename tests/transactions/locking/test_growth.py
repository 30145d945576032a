"""A lock or a claim costs no more after thousands, and the short cuts for that miss nothing."""

import asyncio
import random
from collections import Counter

import pytest

import objdb
from objdb.collections.tracking.keys import KeyTracker
from objdb.objects.native import ReadSet
from objdb.storage.values import split_oids
from objdb.transactions.validation import Validation
from objdb.transactions.written_part import written_part
from tests.effort import rounds
from tests.models import Thing
from tests.transactions.scenes import PATIENCE, calls_in, started, until_asleep


class Jobs(objdb.Map):
    by_rank = objdb.Index("rank")
    by_number = objdb.Unique("number")


def job(key, rank=None):
    return Thing(rank=key if rank is None else rank, number=key, runs=0, log=[])


def fill(db, keys):
    with db.transaction() as tx:
        tx.root.update(jobs=Jobs({key: job(key) for key in keys}), hot=Thing(runs=0))


def claim_and_keep(tx, jobs, step):
    tx.claim(jobs.select(min=0))[1].log.append(step)


def claim_by_index(tx, jobs, step):
    tx.claim(jobs.by_rank.select(min=0))[1].log.append(step)


def claim_backwards(tx, jobs, step):
    tx.claim(jobs.select(reverse=True))[1].runs += 1


def claim_and_delete(tx, jobs, step):
    del jobs[tx.claim(jobs.select(min=0))[0]]


def lock_and_change(tx, jobs, step):
    tx.lock(jobs, step)
    jobs[step].runs += 1


@pytest.mark.parametrize(
    "action", [claim_and_keep, claim_by_index, claim_backwards, claim_and_delete, lock_and_change]
)
def test_each_step_beside_another_writer_costs_the_same(action):
    with objdb.open(":memory:") as db:
        fill(db, range(400))
        work = []
        with db.transaction() as tx:
            for step in range(400):
                with db.transaction() as other:
                    other.root["jobs"][-1] = job(-1, rank=-1 - step)
                work.append(calls_in(action, tx, tx.root["jobs"], step))
    assert min(work[-20:]) < 1.1 * min(work[80:100])


@pytest.mark.parametrize("writes_root", [False, True])
def test_a_task_in_a_long_queue_does_not_read_the_commits_of_all_before_it(
    monkeypatch, writes_root
):
    async def visit(tx, number):
        await tx.alock(hot := tx.root["hot"])
        hot.runs += 1
        if writes_root:
            tx.root["last"] = number
        await asyncio.sleep(0)

    async def main():
        await asyncio.gather(*map(db.transactional(visit), range(1000)))

    checked, overlap = Counter(), Validation._overlap
    monkeypatch.setattr(Validation, "_overlap", lambda v, c: checked.update([v]) or overlap(v, c))
    with objdb.open(":memory:", timeout=10 * PATIENCE) as db:
        fill(db, ())
        asyncio.run(main())
        assert db.snapshot().root["hot"].runs == 1000 and db.stats().conflicts == 0
    assert max(checked.values(), default=0) < 600


LONG = "x" * 2000
USES = {
    "a value": (lambda m: m["number"], {"number"}),
    "a list": (lambda m: m["list"].append(2), {"list"}),
    "a long value": (lambda m: m["long"], {"long"}),
    "an object": (lambda m: m["object"], {"object"}),
    "an absent key": (lambda m: "absent" in m, {"absent"}),
    "a range": (lambda m: list(m.keys("a", "b")), {"absent"}),
    "the length": (len, {"absent"}),
    "a blind write": (lambda m: m.update(absent=0), set()),
}
CHANGES = {
    "number": 1.0,
    "list": [1.0],
    "long": LONG + "y",
    "object": None,
    "absent": 1,
    "other": 2,
}


def play_far_behind(db, changed):
    """Returns the uses whose transactions have lost."""
    with db.transaction() as tx:
        tx.root["m"] = objdb.Map(number=1, list=[1], long=LONG, object=Thing(), other=0)
    waiting, lost = {name: db.transaction() for name in USES}, set()
    for name, tx in waiting.items():
        USES[name][0](tx.root["m"])
    for step in range(600):
        with db.transaction() as tx:
            tx.root["m"].update({changed: CHANGES[changed]} if step == 300 else {"other": step})
    for name, tx in waiting.items():
        try:
            tx.lock(tx.root, "anything")
            assert tx.root["m"]["other"] == 599
            assert len(tx.root["m"]) == len(list(tx.root["m"]))
        except objdb.ConflictError as error:
            assert "changed" in str(error)
            lost.add(name)
        tx.abort()
    return lost


@pytest.mark.parametrize("changed", CHANGES)
def test_one_that_is_far_behind_loses_exactly_if_what_it_read_has_changed(any_db, changed):
    expected = {name for name, (_, keys) in USES.items() if changed in keys}
    assert play_far_behind(any_db, changed) == expected


def test_that_notices_a_comparison_that_passes_everything(monkeypatch):
    monkeypatch.setattr(KeyTracker, "still_has", lambda *_: True)
    with objdb.open(":memory:") as db:
        assert play_far_behind(db, "number") == set()


def test_the_written_part_is_all_that_a_whole_validation_would_find(db):
    fill(db, range(10))
    with db.transaction() as tx:
        jobs = tx.root["jobs"]
        jobs[0].rank += 1
        tx.savepoint()
        jobs[1].runs += jobs[2].runs
        tx.root["new"] = objdb.Counter()
        workspace = tx.use()
        workspace.cache.collect(False)
        workspace.reads.swap(reads := ReadSet())  # so that each of the other sources must tell
        workspace.reads.add(jobs[2]._p_oid)
        written = b"".join(commit.written for commit in db._handle.storage.history())
        whole = Validation.of_open(workspace, True, None)._reads.intersection(written)
        assert {*split_oids(written_part(workspace, written)[0].joined())} == whole
        assert {jobs[n]._p_oid for n in range(3)} < whole
        workspace.reads.update(reads)


ORDERS = {
    "keys": (lambda jobs: jobs.select(), lambda key, rank: key),
    "backwards": (lambda jobs: jobs.select(reverse=True), lambda key, rank: -key),
    "index": (lambda jobs: jobs.by_rank.select(), lambda key, rank: (rank, key)),
    "unique": (lambda jobs: jobs.by_number.select(), lambda key, rank: key),
}


def play_claims(rng):
    """Each claim must get the first entry that it has not got, whoever has put that there."""
    with objdb.open(":memory:") as db:
        fill(db, ranks := {key: key for key in range(0, 600, 10)})
        select, order = ORDERS[rng.choice([*ORDERS])]
        claimed, theirs, saved, unused = set(), {}, None, [k for k in range(600) if k % 10]
        rng.shuffle(unused)
        with db.transaction() as tx:
            jobs = tx.root["jobs"]
            for _ in range(120):
                action = rng.random()
                if action < 0.1:
                    key = unused.pop()
                    with db.transaction() as other:
                        other.root["jobs"][key] = job(key)
                    theirs[key] = key
                elif action < 0.2:
                    jobs[key] = job(key := unused.pop())
                    ranks[key] = key
                elif action < 0.3:
                    del jobs[key := rng.choice([*ranks])], ranks[key]
                elif action < 0.35:
                    key = rng.choice([*ranks])
                    jobs[key].rank = ranks[key] = rng.randrange(600)
                elif action < 0.38:
                    saved = tx.savepoint(), dict(ranks)
                elif action < 0.41 and saved:
                    saved[0].rollback()
                    ranks = dict(saved[1])
                else:
                    tx.lock(tx.root, rng.random())  # which moves it to the newest version
                    free = [item for item in (ranks | theirs).items() if item[0] not in claimed]
                    first = min(free, key=lambda item: order(*item), default=None)
                    found = tx.claim(select(jobs))
                    assert (found and found[0]) == (first and first[0])
                    claimed.add(first and first[0])


def test_claims_come_in_order_whatever_arrives_among_the_claimed(rng):
    for _ in range(rounds(25)):
        play_claims(random.Random(rng.random()))


@pytest.mark.parametrize(
    "bug",
    ["tracking.gaps.Gaps.split_at", "tracking.writes.WriteBuffer.first_added"],
)
def test_that_notices_a_claim_that_jumps_over_a_new_entry(monkeypatch, bug):
    monkeypatch.setattr(f"objdb.collections.{bug}", lambda *_: None)
    with pytest.raises(AssertionError):
        for seed in range(20):
            play_claims(random.Random(seed))


def test_a_new_entry_among_the_claimed_wakes_a_wait(db):
    @db.transactional
    def claim_all(tx):
        keys = [key for key, _ in iter(lambda: tx.claim(tx.root["jobs"].select()), None)]
        return keys if 55 in keys else tx.wait()

    fill(db, range(0, 200, 10))
    worker = started(claim_all)
    until_asleep(db)
    with db.transaction() as tx:
        tx.root["jobs"][55] = job(55)
    assert len(worker.result(PATIENCE)) == 21


def fall_far_behind(db, **entries):
    for step in range(600):
        with db.transaction() as other:
            other.root["m"].update(entries, step=step)


def test_one_that_is_far_behind_sees_a_new_key_among_deletions_that_it_took_back(any_db):
    with any_db.transaction() as tx:
        tx.root["m"] = objdb.Map(dict.fromkeys("abcdefghijkl"))
    with any_db.transaction() as tx:
        m, savepoint = tx.root["m"], tx.savepoint()
        for key in "abcdefghijk":
            del m[key]
        assert tx.claim(m.select())[0] == "l"
        savepoint.rollback()
        fall_far_behind(any_db, aa=None)
        tx.lock(tx.root, "anything")
        del m["a"]
        assert list(m) == ["aa", *"bcdefghijkl", "step"]


def test_one_that_is_far_behind_may_first_spill_while_it_looks_its_keys_up_again():
    with objdb.open(":memory:", cache_size=1 << 20) as db:
        with db.transaction() as tx:
            things = [Thing(text="x" * 50_000, runs=0) for _ in range(19)]
            tx.root.update(m=objdb.Map(), things=things)
        with db.transaction() as tx:
            tx.root["m"].update(dict.fromkeys(keys := [f"{n:02}" for n in range(30)], "mine"))
            for thing in tx.root["things"]:
                thing.runs += 1
            with db.transaction() as other:
                other.root["m"].update({f"{key}{n}": "x" * 900 for key in keys for n in range(4)})
                other.root["m"].update(dict.fromkeys(keys[-1:], "theirs"))
            fall_far_behind(db)
            assert tx.use().spill is None
            tx.lock(tx.root, "anything")
            assert tx.use().spill is not None
        root = db.snapshot().root
        assert {thing.runs for thing in root["things"]} == {1} and root["m"]["29"] == "mine"


def test_under_snapshot_isolation_two_writes_of_a_key_conflict_at_any_distance(any_db):
    with any_db.transaction() as tx:
        tx.root["m"] = objdb.Map(guard=0)
    with pytest.raises(objdb.ConflictError), any_db.transaction(isolation="snapshot") as tx:
        tx.root["m"]["guard"] = 0
        fall_far_behind(any_db, guard=0)
        tx.lock(tx.root, "anything")
