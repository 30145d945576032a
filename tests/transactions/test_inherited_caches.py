"""A cache passes to another transaction only where that is safe."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import pytest

import objdb
from objdb.transactions.handle import handle_of
from tests.models import Account


def test_a_cache_that_a_thread_left_shows_no_commit_after_the_snapshot(any_db, monkeypatch):
    db = any_db
    with db.transaction() as tx:
        tx.root.update(ann=Account(0), other=Account(0))

    def in_a_thread(function):
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(function).result()

    def write():
        with db.transaction() as tx:
            tx.root["ann"].balance = 1
            with db.transaction() as rival:
                rival.root["other"].balance = 1

    def read():
        with db.snapshot() as tx:
            return tx.root["other"].balance, tx.root["ann"].balance

    pool = handle_of(db).pool

    def lend_after_a_commit(*arguments, **options):
        monkeypatch.undo()
        in_a_thread(write)
        return pool.lend(*arguments, **options)

    monkeypatch.setattr(pool, "lend", lend_after_a_commit)
    assert in_a_thread(read) == (0, 0)


@pytest.mark.parametrize("wrap", [lambda it: it, lambda it: {"page": [(1, it)]}])
@pytest.mark.parametrize("awaited", [False, True])
def test_a_returned_object_shares_no_cache_with_a_later_transaction(db, wrap, awaited):
    with db.transaction() as tx:
        tx.root["ann"] = Account(1)
    returned = []

    def fetch(tx):
        returned.append(tx.root["ann"])
        return wrap(returned[0])

    async def fetch_later(tx):
        return fetch(tx)

    asyncio.run(db.transactional(fetch_later)()) if awaited else db.transactional(fetch)()
    with db.transaction() as tx:
        tx.root["ann"].balance = 2
        assert returned[0].balance == 1
        with pytest.raises(objdb.InactiveTransactionError):
            returned[0].balance = 3


def test_a_plain_result_leaves_the_cache_in_use(db):
    with db.transaction() as tx:
        ann = tx.root["ann"] = Account(1)
    assert db.transactional(lambda tx: {"balances": [tx.root["ann"].balance]})()
    with db.snapshot() as tx:
        assert tx.root["ann"] is ann
