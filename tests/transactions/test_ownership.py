"""An object belongs to the transaction that it came from."""

import asyncio

import pytest
from BTrees.OOBTree import OOBTree
from persistent.list import PersistentList
from persistent.mapping import PersistentMapping

import objdb
from tests.models import Thing
from tests.transactions.scenes import balance, on_another_thread, with_accounts

# Each kind of object: how to make one, change it and read it.
KINDS = {
    "attribute": (lambda: Thing(n=0), lambda obj: setattr(obj, "n", 1), lambda obj: obj.n),
    "Map": (objdb.Map, lambda obj: obj.update(n=1), len),
    "Set": (objdb.Set, lambda obj: obj.add(1), len),
    "Counter": (objdb.Counter, lambda obj: obj.add(), lambda obj: obj.value),
    "OOBTree": (OOBTree, lambda obj: obj.update({"n": 1}), len),
    "PersistentMapping": (PersistentMapping, lambda obj: obj.update(n=1), len),
    "PersistentList": (PersistentList, lambda obj: obj.append(1), len),
}
each_kind = pytest.mark.parametrize(("make", "change", "read"), KINDS.values(), ids=KINDS)


@pytest.fixture
def bank(db):
    return with_accounts(db)


def is_unchanged(db, read):
    with db.transaction() as warm, db.snapshot() as cold:
        values = read(warm.root["object"]), read(cold.root["object"])
    return values == (0, 0) and warm.id is None


@pytest.mark.parametrize(("end", "expected"), [("commit", 1), ("abort", 100)])
def test_what_is_loaded_stays_readable_after_the_end(bank, end, expected):
    tx = bank.transaction()
    ann, bob = tx.root["ann"], tx.root["bob"]
    ann.balance = bob.balance + 1
    getattr(tx, end)()
    assert (ann.balance, ann.log, bob.balance) == (expected, [], 0)


@each_kind
def test_a_change_after_the_end_is_refused_and_stores_nothing(db, make, change, read):
    with db.transaction() as tx:
        tx.root["object"] = obj = make()
    with pytest.raises(objdb.InactiveTransactionError, match="has ended"):
        change(obj)
    assert is_unchanged(db, read)


@each_kind
def test_a_thread_that_never_used_the_transaction_cannot_change_its_objects(db, make, change, read):
    with db.transaction() as tx:
        tx.root["object"] = make()
    with db.transaction() as tx, pytest.raises(objdb.InactiveTransactionError, match="not used"):
        on_another_thread(change, tx.root["object"])
    assert is_unchanged(db, read)


def test_a_list_kept_after_the_end_is_the_callers_own(bank):
    with bank.transaction() as tx:
        tx.root["list"] = given = [1]
        taken = tx.root["ann"].log
        bob = tx.root["bob"]
        assert bob.balance == 0
    kept = [given, taken, bob.log]
    for each in kept:
        each.append("between")
    with bank.transaction() as tx:
        found = [tx.root["list"], tx.root["ann"].log, tx.root["bob"].log]
        for each in kept:
            each.append("during")
        assert found == [[1], [], []]
    assert tx.id is None


def test_a_transaction_may_be_handed_from_thread_to_thread(bank):
    tx = on_another_thread(lambda: bank.transaction().__enter__())
    on_another_thread(lambda: setattr(tx.root["ann"], "balance", 1))
    on_another_thread(lambda: tx.root["bob"].log.append(1))
    on_another_thread(tx.__exit__, None, None, None)
    with bank.snapshot() as tx:
        assert (tx.root["ann"].balance, tx.root["bob"].log) == (1, [1])


def test_what_a_handed_transaction_read_on_any_thread_is_validated(bank):
    tx = bank.transaction()
    seen = on_another_thread(lambda: tx.root["ann"].balance)
    tx.root["bob"].balance = seen
    with bank.transaction() as other:
        other.root["ann"].balance = 0
    with pytest.raises(objdb.ConflictError):
        on_another_thread(tx.commit)


def test_a_kept_object_is_no_way_into_another_threads_transaction(bank):
    with bank.transaction() as tx:
        kept = tx.root["ann"]
        assert kept.balance == 100
    theirs = on_another_thread(bank.transaction)
    on_another_thread(lambda: setattr(theirs.root["ann"], "balance", 1))
    assert kept.balance == 100
    with pytest.raises(objdb.InactiveTransactionError):
        kept.balance = 2
    theirs.commit()
    assert balance(bank) == 1


def test_a_kept_object_cannot_be_changed_in_another_tasks_transaction(bank):
    async def change(kept):
        kept.balance = 1

    async def main():
        with bank.transaction() as tx:
            kept = tx.root["ann"]
        async with bank.transaction():
            with pytest.raises(objdb.InactiveTransactionError):
                await asyncio.create_task(change(kept))

    asyncio.run(main())
    assert balance(bank) == 100


def test_an_object_of_another_transaction_cannot_be_stored(bank):
    refused = pytest.raises(objdb.UnstorableError, match="another transaction")
    with bank.transaction() as other, refused, bank.transaction() as tx:
        tx.root["ann"].friend = other.root["bob"]


def test_a_kept_object_is_the_copy_of_its_threads_next_transaction(bank):
    with bank.transaction() as tx:
        kept, bob = tx.root["ann"], tx.root["bob"]
    with bank.transaction() as tx:
        kept.balance = 1
        assert tx.root["ann"].balance == 1
        with pytest.raises(objdb.InactiveTransactionError, match="not used"):
            on_another_thread(setattr, kept, "balance", 2)
        on_another_thread(lambda: bob.log.append(3))
    with bank.snapshot() as tx:
        assert (tx.root["ann"].balance, tx.root["bob"].log) == (1, [3])
