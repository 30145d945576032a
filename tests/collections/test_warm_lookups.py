"""A cache remembers its look-ups from one transaction to the next, and is never misled by that."""

import gc
import weakref

import pytest

import objdb
from tests.models import Account


def look_up(db, key):
    with db.snapshot() as tx:
        return tx.root["map"].get(key)


@pytest.fixture
def warm(any_db):
    with any_db.transaction() as tx:
        tx.root["map"] = objdb.Map({1: "old", 2: "other"})
    assert [look_up(any_db, 1) for _ in range(3)] == ["old"] * 3
    return any_db


def test_its_own_commit_is_seen(warm):
    with warm.transaction() as tx:
        tx.root["map"][1] = "new"
    assert look_up(warm, 1) == "new"
    with warm.transaction() as tx:
        del tx.root["map"][1]
    assert look_up(warm, 1) is None


def test_the_commit_of_another_cache_is_seen(warm):
    with warm.snapshot() as reader:
        with warm.transaction() as tx:
            tx.root["map"][1] = "new"
        assert reader.root["map"][1] == "old"
    assert look_up(warm, 1) == "new"


def test_a_remembered_look_up_is_validated(warm):
    reader = warm.transaction()
    reader.root["copy"] = reader.root["map"][1]
    with warm.transaction() as tx:
        tx.root["map"][1] = "new"
    with pytest.raises(objdb.ConflictError, match="key 1"):
        reader.commit()


def test_a_commit_that_moved_to_a_later_snapshot_sees_it_next_time(warm):
    with warm.transaction() as overtaken:
        overtaken.root["flag"] = overtaken.root["map"][2]
        with warm.transaction() as tx:
            tx.root["map"][1] = tx.root["rival"] = "new"
    assert look_up(warm, 1) == "new"


def test_an_iterator_is_not_revived_by_the_next_transaction(warm):
    with warm.snapshot() as tx:
        unstarted, started = iter(tx.root["map"]), iter(tx.root["map"])
        next(started)
    with warm.transaction() as tx:
        assert tx.root["map"][1] == "old"
        for iterator in (unstarted, started):
            with pytest.raises(objdb.InactiveTransactionError):
                next(iterator)


def test_an_iterator_begun_between_transactions_ends_with_the_next(warm):
    with warm.snapshot() as tx:
        kept = tx.root["map"]
    for _ in range(2):
        items = iter(kept.items())
        assert next(items)[0] == 1
        with warm.snapshot(), warm.transaction() as tx:
            tx.root["map"][2] += " changed"
        with warm.snapshot() as tx:
            assert tx.root["map"] is kept and kept[2].endswith("changed")
        assert kept[1] == "old"
        with pytest.raises(objdb.InactiveTransactionError):
            next(items)


def test_what_was_evicted_is_not_kept_alive(path):
    with objdb.open(path) as db, db.transaction() as tx:
        tx.root["map"] = objdb.Map({number: Account() for number in range(5000)})
    with objdb.open(path, cache_size=100_000) as db, db.snapshot() as tx:
        references = [weakref.ref(tx.root["map"][number]) for number in range(5000)]
        gc.collect()
        assert sum(reference() is not None for reference in references) < 500
