"""Validation that skips the detail of commits: from memory, or by each object's last writer."""

import asyncio
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from persistent.mapping import PersistentMapping

import objdb
from objdb.objects import versions
from objdb.transactions import validation
from objdb.transactions.handle import handle_of
from tests.models import Account

DISTANCES = [3, 300]  # commits; a handle has the write sets of the last 256 at hand


@pytest.fixture
def bank(any_db):
    with any_db.transaction() as tx:
        tx.root.update(a=Account(0), b=Account(0), c=Account(0), hits=objdb.Counter())
        tx.root["index"] = objdb.Map(old=0)
    return any_db


def commit(db, change, times=1):
    for number in range(times):
        with db.transaction() as tx:
            change(tx.root, number)
    return tx.id


def noise(root, number):
    root["c"].balance += 1
    root["hits"].add(1)
    root["index"][f"key {number}"] = number


@pytest.fixture
def decoded(monkeypatch):
    """The commits that validation has looked into."""
    commits, decode = [], validation.readable_deltas_of

    def noting(commit, codec):
        commits.append(commit)
        return decode(commit, codec)

    monkeypatch.setattr(validation, "readable_deltas_of", noting)
    return commits


@pytest.mark.parametrize("distance", DISTANCES)
def test_blind_writes_are_made_in_the_newest_version(bank, decoded, distance):
    tx = bank.transaction()
    tx.root["b"].balance = tx.root["a"].balance + 1
    tx.root["hits"].add(1000)
    tx.root["index"]["ours"] = -1
    commit(bank, noise, distance)
    tx.commit()
    with bank.transaction() as tx:  # in the cache that it has left
        assert tx.root["hits"].value == 1000 + distance
        assert len(tx.root["index"]) == 2 + distance == len([*tx.root["index"]])
        assert (tx.root["b"].balance, tx.root["c"].balance) == (1, distance)
    if distance > 256 or not handle_of(bank).storage.is_remote:
        assert decoded == []


READS_AND_RIVALS = {
    "object": (lambda root: root["a"].balance, lambda root, _: setattr(root["a"], "balance", 1)),
    "key": (lambda root: root["index"]["old"], lambda root, _: root["index"].update(old=1)),
    "absent": (lambda root: "new" in root["index"], lambda root, _: root["index"].update(new=1)),
    "range": (lambda root: [*root["index"].keys("o")], lambda root, _: root["index"].update(p=1)),
    "length": (lambda root: len(root["index"]), lambda root, _: root["index"].update(p=1)),
    "sum": (lambda root: root["hits"].value, lambda root, _: root["hits"].add(1)),
}


@pytest.mark.parametrize("distance", DISTANCES)
@pytest.mark.parametrize("what", READS_AND_RIVALS)
def test_a_conflict_is_found_however_many_commits_have_followed_it(bank, what, distance):
    read, rival = READS_AND_RIVALS[what]
    tx = bank.transaction()
    read(tx.root)
    tx.root["b"].balance = 1
    winner = commit(bank, rival)
    commit(bank, lambda root, number: setattr(root["c"], "balance", number + 1), distance)
    with pytest.raises(objdb.ConflictError) as caught:
        tx.commit()
    assert caught.value.winner == winner


@pytest.mark.parametrize("distance", DISTANCES)
def test_two_writes_of_a_key_conflict_under_snapshot_isolation(bank, distance):
    tx = bank.transaction(isolation="snapshot")
    tx.root["index"]["key 0"] = "ours"
    commit(bank, noise, distance)
    with pytest.raises(objdb.ConflictError, match="key 0"):
        tx.commit()


@pytest.mark.parametrize("distance", DISTANCES)
def test_a_lock_shows_the_newest_of_all_that_was_loaded(bank, distance):
    with bank.transaction() as tx:
        assert (tx.root["c"].balance, tx.root["index"].get("key 0")) == (0, None)
    with bank.transaction() as tx:
        commit(bank, noise, distance)
        tx.lock(tx.root["a"])
        assert (tx.root["c"].balance, tx.root["index"]["key 0"]) == (distance, 0)


@pytest.mark.parametrize("move", ["begin", "lock"])
def test_what_another_thread_loads_while_a_cache_moves_is_not_left_stale(path, monkeypatch, move):
    is_waiting, sleep = threading.Event(), time.sleep

    def noting_sleep(seconds):  # as a thread does that waits for the cache's lock
        is_waiting.set()
        sleep(seconds)

    def start_a_load(cache, held):
        monkeypatch.setattr(time, "sleep", noting_sleep)
        thread.submit(kept._p_activate)
        return is_waiting.wait(60)

    with objdb.open(path, sync=False) as other, objdb.open(path, sync=False) as db:
        commit(other, lambda root, _: root.update(a=Account(0), kept=PersistentMapping(count=0)))
        tx = db.transaction()
        kept = tx.root["kept"]
        commit(other, lambda root, number: root["kept"].update(count=number + 1), 300)
        with ThreadPoolExecutor(1) as thread:
            thread.submit(lambda: tx.root).result()
            monkeypatch.setattr(versions, "_is_quicker_by_object", start_a_load)
            if move == "begin":
                tx.abort()
                tx = db.transaction()
            else:
                tx.lock(tx.root["a"])
        monkeypatch.undo()
        with tx:
            assert is_waiting.is_set() and tx.root["kept"] is kept
            kept["count"] += 1
        assert other.snapshot().root["kept"]["count"] == 301


def test_an_abort_is_refused_once_validation_has_begun(db, monkeypatch):
    """It would take apart what the commit is reading."""
    commit(db, lambda root, _: root.update(a=Account(0), b=Account(0)))
    tx, storage = db.transaction(), handle_of(db).storage
    tx.root["a"].balance = 1
    commit(db, lambda root, _: setattr(root["b"], "balance", 1))

    def abort_meanwhile(*arguments):
        monkeypatch.undo()
        with pytest.raises(objdb.InactiveTransactionError, match="being committed"):
            tx.abort()
        return storage.recent_write_sets(*arguments)

    monkeypatch.setattr(storage, "recent_write_sets", abort_meanwhile)
    tx.commit()
    assert db.snapshot().root["a"].balance == 1


@pytest.mark.parametrize("oids", [1, 100, 1024, 1025, 5000])
def test_write_sets_of_any_size_are_validated(db, oids):
    """Those in memory lie in a ring, which has no room for the largest."""
    with db.transaction() as tx:
        tx.root.update(many=[Account(0) for _ in range(oids)], b=Account(0), c=Account(0))

    def change_all(root, _):
        for account in root["many"]:
            account.balance += 1

    for later in range(3), range(45):
        loser, other = db.transaction(), db.transaction()
        loser.root["b"].balance = loser.root["many"][-1].balance + 1
        other.root["c"].balance += 1
        commit(db, change_all, len(later) if oids <= 100 else 5)
        with pytest.raises(objdb.ConflictError):
            loser.commit()
        other.commit()


def test_tasks_that_add_to_one_counter_do_not_look_at_each_others_commits(path, decoded):
    async def add(tx):
        tx.root["hits"].add(1)
        await asyncio.sleep(0)

    async def run_all():
        await asyncio.gather(*(db.transactional(add)() for _ in range(600)))

    with objdb.open(path, sync=False) as db:
        commit(db, lambda root, _: root.update(hits=objdb.Counter()))
        asyncio.run(run_all())
        assert (db.snapshot().root["hits"].value, decoded) == (600, [])
