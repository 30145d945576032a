"""Rolling back part of a transaction."""

import threading

import pytest
from BTrees.OOBTree import OOBTree

import objdb
from tests.models import Thing
from tests.transactions.scenes import balance, deposit, stored, with_accounts


@pytest.fixture
def bank(any_db):
    return with_accounts(any_db)


def put(tx, value):
    """One change of each kind."""
    tx.root["ann"].balance = value
    tx.root["bob"].log.append(value)
    tx.root[f"key {value}"] = Thing(value=value)


def state(tx):
    made = [thing.value for thing in tx.root.values(min="key", max="key~")]
    return tx.root["ann"].balance, tx.root["bob"].log, made


def test_a_rollback_undoes_only_what_came_after_and_may_be_repeated(bank):
    with bank.transaction() as tx:
        put(tx, 1)
        savepoint = tx.savepoint()
        for value in (2, 3):
            put(tx, value)
            savepoint.rollback()
            assert state(tx) == (1, [1], [1])
        put(tx, 4)
    with bank.snapshot() as tx:
        assert state(tx) == (4, [1, 4], [1, 4])


def test_blocks_nest_and_let_the_exception_pass(bank):
    with bank.transaction() as tx:
        with tx.savepoint():
            put(tx, 1)
            with pytest.raises(KeyError), tx.savepoint():
                put(tx, 2)
                with tx.savepoint():
                    put(tx, 3)
                raise KeyError
            put(tx, 4)
        assert state(tx) == (4, [1, 4], [1, 4])
    with bank.snapshot() as tx:
        assert state(tx) == (4, [1, 4], [1, 4])


def test_a_rollback_ends_the_later_savepoints(bank):
    with bank.transaction() as tx:
        first, second = tx.savepoint(), tx.savepoint()
        first.rollback()
        tx.savepoint()
        with pytest.raises(objdb.InactiveTransactionError, match="savepoint is gone"):
            second.rollback()
    with pytest.raises(objdb.InactiveTransactionError, match="has ended"):
        first.rollback()


def test_a_savepoint_stores_nothing_and_an_abort_undoes_it(bank):
    tx = bank.transaction()
    put(tx, 1)
    tx.savepoint()
    assert balance(bank) == 100
    tx.abort()
    with bank.transaction() as tx:
        assert state(tx) == (100, [], [])


def test_a_transaction_that_rolled_everything_back_writes_nothing(bank):
    with bank.transaction() as tx:
        savepoint = tx.savepoint()
        put(tx, 1)
        tx.savepoint()
        savepoint.rollback()
    assert tx.id is None


def test_what_was_read_before_a_rollback_still_counts(bank):
    with pytest.raises(objdb.ConflictError), bank.transaction() as tx:
        with pytest.raises(ValueError), tx.savepoint():
            tx.root["ann"].balance -= 500
            raise ValueError("overdrawn")
        tx.root["refused"] = True
        deposit(bank, 1000)


@pytest.mark.parametrize("kind", [OOBTree, objdb.Map])
def test_a_new_tree_goes_back_to_what_it_was(bank, kind):
    with bank.transaction() as tx:
        tree = tx.root["tree"] = kind({key: key for key in range(300)})
        savepoint = tx.savepoint()
        tree.update(dict.fromkeys(range(200, 2000)))
        tx.savepoint()
        for key in range(100):
            del tree[key]
        savepoint.rollback()
        assert dict(tree) == {key: key for key in range(300)}
        tree[300] = 300
    with bank.snapshot() as one, bank.snapshot() as cold:
        for tx in (one, cold):
            assert dict(tx.root["tree"]) == {key: key for key in range(301)}


@pytest.mark.parametrize("kind", [OOBTree, objdb.Map])
def test_a_tree_made_after_the_savepoint_is_whole_and_can_be_stored_again(bank, kind):
    with bank.transaction() as tx:
        savepoint = tx.savepoint()
        tree = tx.root["tree"] = kind({key: Thing(value=key) for key in range(2000)})
        tx.savepoint()
        savepoint.rollback()
        assert "tree" not in tx.root and tree._p_oid is None
        tx.root["again"] = tree
    with bank.snapshot() as one, bank.snapshot() as cold:
        for tx in (one, cold):
            assert [thing.value for thing in tx.root["again"].values()] == list(range(2000))


def test_a_value_that_a_savepoint_refuses_can_be_replaced(bank):
    with bank.transaction() as tx:
        tx.root["ann"].balance = threading.Lock()
        with pytest.raises(objdb.UnstorableError, match="balance"):
            tx.savepoint()
        tx.root["ann"].balance = 1
    assert balance(bank) == 1


class Interrupting(objdb.Persistent):
    def __getstate__(self):
        if self.__dict__.pop("_v_armed", False):
            raise KeyboardInterrupt
        return super().__getstate__()


def test_a_savepoint_that_broke_off_keeps_the_transaction_from_committing(bank):
    refused = pytest.raises(objdb.InactiveTransactionError, match="savepoint failed")
    with refused, bank.transaction() as tx:
        tx.root["new"] = new = Interrupting()
        new._v_armed = True
        with pytest.raises(KeyboardInterrupt):
            tx.savepoint()
    assert stored(bank, "new") is None


def test_a_block_does_not_hide_its_exception_once_the_database_is_closed():
    with objdb.open(":memory:") as db, pytest.raises(KeyError), db.transaction().savepoint():
        db.close()
        raise KeyError
