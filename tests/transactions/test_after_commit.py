"""Functions that run once a transaction has committed."""

import pytest

import objdb
from tests.transactions.scenes import balance, deposit, is_locked, with_accounts


@pytest.fixture
def bank(db):
    return with_accounts(db)


@pytest.mark.parametrize("begin", ["transaction", "snapshot"])
def test_they_run_once_in_order_with_their_arguments(bank, begin):
    calls = []
    with getattr(bank, begin)() as tx:
        tx.after_commit(calls.append, 1)
        tx.after_commit(lambda *args, **named: calls.append((args, named)), 2, function=3)
        assert calls == []
    with pytest.raises(objdb.InactiveTransactionError):
        tx.commit()
    assert calls == [1, ((2,), {"function": 3})]


def test_they_run_outside_the_transaction_and_its_lock(bank, path):
    seen = []

    @bank.transactional
    def double(tx):
        tx.root["ann"].balance *= 2

    with bank.transaction(exclusive=True) as tx:
        tx.root["ann"].balance = 1
        tx.after_commit(lambda: seen.append((balance(bank), is_locked(path), tx.id is None)))
        tx.after_commit(double)
    assert (seen, balance(bank)) == ([(1, False, False)], 2)


def test_they_never_run_after_an_abort_or_a_conflict(bank):
    calls = []
    with pytest.raises(KeyError), bank.transaction() as aborted:
        aborted.after_commit(calls.append, "aborted")
        raise KeyError
    with pytest.raises(objdb.ConflictError), bank.transaction() as loser:
        loser.after_commit(calls.append, "lost")
        loser.root["ann"].balance += 1
        deposit(bank)
    for tx in (aborted, loser):
        with pytest.raises(objdb.InactiveTransactionError):
            tx.commit()
    assert calls == []


def test_only_those_of_the_attempt_that_commits_run(bank):
    attempts, calls = [], []

    @bank.transactional
    def lose_twice(tx):
        attempts.append(tx)
        tx.after_commit(calls.append, len(attempts))
        tx.root["ann"].balance += 1
        if len(attempts) < 3:
            deposit(bank)

    lose_twice()
    assert calls == [3]


def test_a_rollback_takes_back_those_added_since(bank):
    calls = []
    with bank.transaction() as tx:
        tx.after_commit(calls.append, "before")
        with pytest.raises(KeyError), tx.savepoint():
            tx.after_commit(calls.append, "inside")
            raise KeyError
        tx.after_commit(calls.append, "after")
    assert calls == ["before", "after"]


@pytest.mark.parametrize("error", [ValueError, objdb.ConflictError])
def test_an_exception_is_logged_and_neither_stops_the_rest_nor_causes_a_retry(bank, caplog, error):
    calls = []

    def fail():
        raise error("from the function")

    @bank.transactional
    def add_one(tx):
        tx.root["ann"].balance += 1
        tx.after_commit(fail)
        tx.after_commit(calls.append, "next")

    add_one()
    assert (calls, balance(bank)) == (["next"], 101)
    assert [(record.name, record.exc_info[0]) for record in caplog.records] == [("objdb", error)]


def test_what_could_never_run_is_refused_or_logged(bank, caplog):
    async def notify():
        pass

    with bank.transaction() as tx:
        with pytest.raises(TypeError, match="callable"):
            tx.after_commit(None)
        with pytest.raises(TypeError, match="async with"):
            tx.after_commit(notify)
        tx.after_commit(lambda: notify())
    assert "async with" in caplog.text
