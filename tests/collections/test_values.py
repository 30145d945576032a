"""Plain values in a Map: each is stored on its own, and watched for changes in place."""

import sys
import threading
from dataclasses import dataclass

import pytest

import objdb
from tests.collections.racing import cold, race, store, stored
from tests.models import Account


@dataclass
class Plain:
    number: int


class Stored(objdb.Persistent):
    pass


@pytest.mark.parametrize("cache_size", [0, 1 << 20])
def test_changes_in_place_are_saved_however_the_value_was_reached(path, cache_size):
    with objdb.open(path, cache_size=cache_size) as db:
        store(db, objdb.Map({key: {"seen": []} for key in range(100)}))
        with db.transaction() as tx:
            it = tx.root["it"]
            held = it[0]["seen"]
            for key, value in it.items():
                value["seen"].append(key)
            it.setdefault(100, {"seen": []})["seen"].append(100)
            tx.savepoint()
            assert it[0]["seen"] is held
            held.append(Account(7))
    with objdb.open(path) as db, db.snapshot() as tx:
        assert [value["seen"][0] for value in tx.root["it"].values()] == list(range(101))
        assert tx.root["it"][0]["seen"][1].balance == 7


def test_reading_values_writes_nothing(db):
    word = "shared"
    store(
        db, objdb.Map(a={"x", "y", 1.5}, b=[word, word], c=Plain(1), d=[Account()], e=["x" * 9999])
    )
    with db.transaction() as tx:
        assert len(list(tx.root["it"].values())) == 5
    assert tx.id is None


def test_a_rollback_takes_back_a_change_in_place(db):
    store(db, objdb.Map(k=[]))
    with db.transaction() as tx:
        it = tx.root["it"]
        it["k"].append("kept")
        outer = tx.savepoint()
        it["k"].append("dropped")
        tx.savepoint()
        it["k"].append("dropped too")
        outer.rollback()
        assert it["k"] == ["kept"]
    assert stored(db) == {"k": ["kept"]}


def test_without_tracking_a_change_in_place_needs_an_assignment(path):
    with objdb.open(path, track_mutations=False) as db:
        store(db, objdb.Map(a=[], b=[]))
        with db.transaction() as tx:
            it = tx.root["it"]
            it["a"].append(1)
            it["b"] += [1]
        assert stored(db) == {"a": [], "b": [1]}


def test_a_persistent_object_keeps_its_identity_across_values(db):
    account = Account()
    store(db, objdb.Map(a=account, b=[account], c=(account, "x" * 9999)))
    db.compact()
    with cold(db) as tx:
        it = tx.root["it"]
        assert it["a"] is it["b"][0] is it["c"][0]


def test_a_missing_class_fails_its_own_value_and_no_neighbour(path, monkeypatch):
    with objdb.open(path) as db:
        store(db, objdb.Map(a=[1], b=Plain(2), c=Stored(), d=4))
    with monkeypatch.context() as patch, objdb.open(path) as db:
        for name in ("Plain", "Stored"):
            patch.delattr(sys.modules[__name__], name)
        with db.transaction() as tx:
            it = tx.root["it"]
            with pytest.raises(objdb.MissingClassError):
                it["b"]
            assert list(it) == ["a", "b", "c", "d"]
            it["a"].append(it.pop("d"))
    with objdb.open(path) as db:
        assert stored(db, lambda it: (it["a"], it["b"], type(it["c"]))) == (
            [1, 4],
            Plain(2),
            Stored,
        )


def test_an_unstorable_value_is_named_by_its_key(db):
    with pytest.raises(objdb.UnstorableError, match=r"Map\['k'\]\['lock'\]"):
        store(db, objdb.Map(k={"lock": threading.Lock()}))


@pytest.mark.parametrize("wrap", [lambda it: it, lambda it: [it]], ids=["bare", "in a list"])
def test_an_object_of_another_transaction_is_refused(db, wrap):
    store(db, Account())
    with (
        db.snapshot() as other,
        pytest.raises(objdb.UnstorableError, match=r"root\['k'\].*another transaction"),
        db.transaction() as tx,
    ):
        tx.root["k"] = wrap(other.root["it"])


def test_new_objects_survive_a_replay(db):
    def add(name):
        return lambda it: it.update(
            {name: [Account(len(name))], name * 2: ["x" * 9999, Account(9)]}
        )

    store(db, objdb.Map())
    assert race(db, add("a"), add("bbb")) is None
    with cold(db) as tx:
        assert [value[-1].balance for value in tx.root["it"].values()] == [1, 9, 3, 9]
