"""The locks that the decorator takes by itself, and what it logs."""

import asyncio
import logging
import threading

import pytest

import objdb
from objdb.errors import LocksUnavailableError
from objdb.transactions.locking import locks
from objdb.transactions.locking.report import lock_report
from tests.models import Thing
from tests.transactions.scenes import (
    PATIENCE,
    balance,
    begun_elsewhere,
    deposit,
    on_another_thread,
    started,
    until,
    until_waiting,
    with_accounts,
)


def held(db):
    return [text for row in lock_report(db._handle.storage) for text in row["holds"]]


def test_after_two_conflicts_it_locks_what_it_lost_on_and_nothing_else(any_db, monkeypatch):
    monkeypatch.setattr(locks, "MIN_PATIENCE", PATIENCE)
    db, rivals = with_accounts(any_db), []

    @db.transactional
    def slow(tx):
        tx.root["ann"].balance *= 2
        if tx.attempt < 3:
            assert held(db) == []
            deposit(db)
        else:
            rivals.append(started(db.transactional(lambda tx: deposit_in(tx))))
            until_waiting(db)
            on_another_thread(deposit, db, 1, "bob")
        return tx.attempt

    def deposit_in(tx):
        tx.root["ann"].balance += 1

    assert slow() == 3
    rivals[0].result(PATIENCE)
    assert (balance(db), balance(db, "bob")) == (205, 1)


@pytest.mark.parametrize(
    ("read", "expected"),
    [
        (lambda numbers: numbers[1], "key 1 of Map {} (shared, automatic)"),
        (lambda numbers: numbers.update({1: numbers[1]}), "key 1 of Map {} (exclusive, automatic)"),
        (lambda numbers: sum(numbers.values()), "Map {} (shared, automatic)"),
    ],
)
def test_it_locks_a_key_that_it_read_and_the_collection_for_a_range(db, read, expected):
    with db.transaction() as tx:
        numbers = tx.root["numbers"] = objdb.Map({1: 0})

    @db.transactional
    async def work(tx):
        read(tx.root["numbers"])
        tx.root["done"] = True
        if tx.attempt < 3:
            async with db.transaction() as other:
                other.root["numbers"][1] += 1
        return held(db)

    assert asyncio.run(work()) == [expected.format(hex(int.from_bytes(numbers._p_oid, "big")))]


@pytest.mark.parametrize("rival", [deposit, lambda db: on_another_thread(deposit, db)])
def test_they_give_way_to_a_writer_that_the_function_itself_waits_for(db, rival, monkeypatch):
    monkeypatch.setattr(locks, "MIN_PATIENCE", 0.01)

    @with_accounts(db).transactional
    def work(tx):
        tx.root["ann"].balance *= 2
        if not tx.exclusive:
            rival(db)
        return tx.attempt

    assert work() == 5
    assert balance(db) == 208


def test_one_that_is_still_in_a_queue_gives_way_too(path):
    with objdb.open(path) as db, objdb.open(path, timeout=0) as hasty:
        with db.transaction() as tx:
            tx.root["numbers"] = objdb.Map({1: 0})

        @db.transactional
        def total(tx):
            tx.root["total"] = sum(tx.root["numbers"].values())
            if tx.attempt < 3:
                with db.transaction() as other:
                    other.root["numbers"][1] += 1

        holder = begun_elsewhere(db, lambda tx: tx.lock(tx.root["numbers"], 2))
        summer = started(total)
        until_waiting(db)
        with hasty.transaction() as tx:
            tx.lock(tx.root["numbers"], 3)
        holder.abort()
        summer.result(PATIENCE)


def test_they_are_skipped_where_locks_are_unavailable(db, monkeypatch):
    def refuse(journal):
        raise LocksUnavailableError("no locks here")

    monkeypatch.setattr(type(db._handle.storage.journal), "member", refuse)

    @with_accounts(db).transactional
    def work(tx):
        tx.root["ann"].balance += 1
        if tx.attempt < 5:
            deposit(db)

    work()
    assert balance(db) == 105
    with db.transaction() as tx, pytest.raises(objdb.StorageError, match="no locks"):
        tx.lock(tx.root)


def test_each_retry_is_logged_and_the_note_can_be_set_late(db, caplog):
    caplog.set_level(logging.DEBUG, "objdb")

    @with_accounts(db).transactional(attempts=3, note="early")
    def contested(tx):
        tx.root["ann"].balance += 1
        tx.note += f" {tx.attempt}"
        if tx.attempt < 3:
            deposit(db)

    contested()
    lines = [
        (each.levelname, each.message) for each in caplog.records if "contested" in each.message
    ]
    assert [level for level, _ in lines] == ["DEBUG", "DEBUG", "INFO"]
    assert "attempt 2 of 3" in lines[1][1] and all("changed Thing" in text for _, text in lines)
    assert db.history()[0].note == "early 3"
    with db.transaction() as tx, pytest.raises(TypeError):
        assert (tx.attempt, tx.note) == (1, None)
        tx.note = 5
    with pytest.raises(objdb.InactiveTransactionError):
        tx.note = "too late"


def test_a_writer_that_cannot_take_locks_still_waits_for_them(db, monkeypatch):
    def refuse(journal):
        asked.set()
        raise LocksUnavailableError("no locks here")

    asked = threading.Event()
    holder = begun_elsewhere(with_accounts(db), lambda tx: tx.lock(tx.root["ann"]))
    monkeypatch.setattr(type(db._handle.storage.journal), "member", refuse)
    with monkeypatch.context() as patch, pytest.raises(objdb.LockTimeoutError, match="Thing"):
        patch.setattr(db._handle, "timeout", 0.03)
        deposit(db)
    asked.clear()
    writer = started(deposit, db)
    assert asked.wait(PATIENCE) and not writer.done()
    holder.abort()
    assert writer.result(PATIENCE)


def test_they_do_not_hide_a_deadlock_between_two_commits(any_db):
    """Both write a third object too, whose lock they could take from each other without end."""
    db, both_hold = any_db, threading.Barrier(2)
    with db.transaction() as tx:
        tx.root["total"] = Thing(balance=0)  # first, as it is checked in the order of oids
    with_accounts(db)

    def pay(locked, written):
        with db.transaction() as tx:
            tx.lock(tx.root[locked], shared=True)
            tx.root["total"].balance += 1
            tx.root[written].balance += 1
            both_hold.wait(PATIENCE)

    with db.transaction() as tx:
        tx.lock(tx.root["total"])
        payments = [started(pay, "ann", "bob"), started(pay, "bob", "ann")]
        until_waiting(db, 2)
    errors = {type(each.exception(PATIENCE)) for each in payments}
    assert errors == {type(None), objdb.DeadlockError}
    assert (balance(db, "total"), balance(db) + balance(db, "bob")) == (1, 101)


def with_a_job(db):
    with db.transaction() as tx:
        tx.root["jobs"] = objdb.Map(first="old")
    return db


def change_the_job(db):
    with db.transaction() as tx:
        tx.root["jobs"]["first"] = "new"


def test_a_commit_that_waits_for_a_key_is_not_overtaken_by_a_lock_on_the_collection(any_db):
    db = with_a_job(any_db)

    def lock_and_claim():
        with db.transaction() as tx:
            tx.lock(tx.root["jobs"])
            return tx.claim(tx.root["jobs"].select())

    with db.transaction() as tx:
        tx.lock(tx.root["jobs"], "first")
        writer = started(change_the_job, db)
        until_waiting(db)
        claimer = started(lock_and_claim)
        until_waiting(db, 2)
    assert claimer.result(PATIENCE) == ("first", "new")
    writer.result(PATIENCE)


def test_a_function_that_gave_way_leaves_the_queue_and_runs(db):
    """Its third attempt has locked ann, and stands in the queue for bob."""
    holder = with_accounts(db).transaction()

    @db.transactional
    def work(tx):
        if tx.attempt < 3:
            name = ["ann", "bob"][tx.attempt - 1]
            tx.root[name].balance += 1
            deposit(db, 1, name)
        if tx.attempt == 2:
            on_another_thread(lambda: holder.lock(holder.root["bob"]))
        return tx.attempt

    worker = started(work)
    until_waiting(db)
    holder.lock(holder.root["ann"])
    assert not any(row["waits_for"] for row in lock_report(db._handle.storage))
    assert worker.result(PATIENCE) == 3
    holder.abort()


def test_they_give_way_where_a_wait_would_depend_on_its_own_thread(db):
    with_a_job(db)
    with db.transaction() as outer:
        outer.lock(outer.root["jobs"], "first", shared=True)
        writer = started(change_the_job, db)
        until_waiting(db)
        with db.transaction() as inner:
            inner.lock(inner.root["jobs"], shared=True)
            assert inner.root["jobs"]["first"] == "old"
    writer.result(PATIENCE)


def test_a_commit_that_gives_way_again_and_again_still_times_out(path):
    with objdb.open(path, timeout=0.3) as db, objdb.open(path, timeout=0) as hasty:

        def share():
            with hasty.transaction() as tx:
                tx.lock(tx.root["ann"], shared=True)

        holder = begun_elsewhere(with_accounts(db), lambda tx: tx.lock(tx.root["ann"], shared=True))
        writer = started(deposit, db)
        until(lambda: share() or writer.done())
        assert isinstance(writer.exception(), objdb.LockTimeoutError)
        holder.abort()


def test_a_commit_that_gave_way_goes_on_with_the_same_wait(any_db):
    db = with_a_job(any_db)
    with db.transaction() as tx:
        tx.lock(tx.root["jobs"], "first")
        writer = started(change_the_job, db)
        until_waiting(db)
        tx.lock(tx.root["jobs"])
        until_waiting(db)
    writer.result(PATIENCE)
    assert db.stats().lock_waits == 1
