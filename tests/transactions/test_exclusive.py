"""Transactions that hold the commit lock from their beginning, and waits for that lock."""

import contextvars
import os
import threading
from concurrent.futures import wait

import pytest

import objdb
from tests.transactions.scenes import (
    PATIENCE,
    balance,
    deposit,
    is_locked,
    locked_elsewhere,
    on_another_thread,
    started,
    with_accounts,
)


@pytest.fixture
def bank(any_db):
    return with_accounts(any_db)


def test_it_holds_off_other_writers_and_so_cannot_conflict(bank):
    with bank.transaction(exclusive=True) as tx:
        tx.root["ann"].balance *= 2
        rival = started(bank.transactional(lambda tx: tx.root["ann"].log.append(1)))
        assert not wait([rival], 0.1).done
    rival.result(PATIENCE)
    with bank.snapshot() as tx:
        assert (tx.root["ann"].balance, tx.root["ann"].log) == (200, [1])


def test_it_begins_on_entry_or_first_use(db, path):
    tx = with_accounts(db).transaction(exclusive=True)
    deposit(db)
    assert not is_locked(path)
    assert tx.root["ann"].balance == 101
    assert is_locked(path)
    tx.abort()
    with db.transaction(exclusive=True):
        assert is_locked(path)


def test_it_sees_the_commit_that_it_waited_for(bank):
    def read():
        with bank.transaction(exclusive=True) as tx:
            return tx.root["ann"].balance

    with locked_elsewhere(bank) as holder:
        reading = started(read)
        holder.root["ann"].balance = 1
        holder.commit()
    assert reading.result(PATIENCE) == 1


def test_readers_never_wait_for_it(bank):
    with locked_elsewhere(bank), bank.transaction() as tx:
        assert tx.root["ann"].balance == balance(bank) == 100


def fail(tx):
    raise KeyError


@pytest.mark.parametrize(
    "body",
    [
        lambda tx: None,
        lambda tx: tx.root.update(key=1),
        lambda tx: tx.root.update(key=threading.Lock()),
        lambda tx: tx.abort(),
        fail,
    ],
)
def test_the_lock_is_free_however_it_ends(db, path, body):
    try:
        with db.transaction(exclusive=True) as tx:
            body(tx)
    except (KeyError, objdb.UnstorableError):
        assert tx.id is None
    assert not is_locked(path)


@pytest.mark.parametrize("exclusive", [False, True])
def test_a_wait_ends_at_the_timeout_and_names_the_holder(db, path, exclusive):
    with objdb.open(path, timeout=0.05) as impatient:
        with locked_elsewhere(with_accounts(db)):
            timed_out = pytest.raises(objdb.LockTimeoutError, match=f"pid {os.getpid()}")
            with timed_out, impatient.transaction(exclusive=exclusive) as tx:
                tx.root["ann"].balance = 1
        deposit(impatient)
    assert balance(db) == 101


@pytest.mark.parametrize(
    "waits", [deposit, lambda db: db.transaction(exclusive=True).root, lambda db: db.compact()]
)
def test_a_wait_on_the_holders_own_thread_is_refused_at_once(db, path, waits):
    with objdb.open(path) as second, with_accounts(db).transaction(exclusive=True) as tx:
        for handle in (db, second):
            with pytest.raises(objdb.LockTimeoutError, match="this very thread"):
                waits(handle)
        assert is_locked(path)
        tx.root["ann"].balance = 1
    assert balance(db) == 1


def test_the_lock_goes_with_a_transaction_that_is_handed_on(path):
    with objdb.open(path, timeout=0.05) as db, locked_elsewhere(with_accounts(db)) as holder:
        with pytest.raises(objdb.LockTimeoutError, match="waited"):
            deposit(db)
        assert holder.root["ann"].balance == 100
        with pytest.raises(objdb.LockTimeoutError, match="this very thread"):
            deposit(db)
        on_another_thread(holder.commit)
        deposit(db)


def test_a_pool_thread_that_began_it_for_one_request_can_wait_for_it_in_the_next(path):
    with objdb.open(path, timeout=0.05) as db:
        holder = with_accounts(db).transaction(exclusive=True)
        contextvars.copy_context().run(holder.__enter__)
        with pytest.raises(objdb.LockTimeoutError, match="waited"):
            contextvars.copy_context().run(deposit, db)
        holder.abort()


def test_a_read_only_handle_has_no_lock_to_give(db, path):
    with objdb.open(path, read_only=True) as reader, pytest.raises(objdb.ReadOnlyError):
        reader.transaction(exclusive=True).__enter__()
