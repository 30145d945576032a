"""Indexing many new objects at once stores what indexing them one by one does."""

import itertools
import pickle
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

import pytest

import objdb
from objdb.collections.catalogue import find_catalogue
from objdb.collections.indexes import batches
from objdb.collections.indexes.stored import stored_indexes
from tests.collections.trees import counting
from tests.effort import rounds
from tests.large.conftest import spill_early
from tests.transactions.test_interruptions import at_step, interrupt


@dataclass(eq=False)
class Person(objdb.Persistent):
    email: object
    age: object
    city: object = "Oslo"


class Guest(Person):
    pass


class People(objdb.Map):
    by_email = objdb.Unique("email")
    by_place = objdb.Index("city", "age")


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(batches, "FEWEST_KEYS", 2)
    monkeypatch.setattr(batches, "MOST_KEYS", 4)


def people(numbers):
    return {number: Person(f"{number}@x", number % 3) for number in numbers}


def without_city(number):
    del (person := Person(f"{number}@x", 1)).city
    return person


ODD_VALUES = [
    lambda number: Person(None, 1),
    lambda number: Person("0@x", 1),
    lambda number: Person(f"{number - 1}@x", 1),
    lambda number: Person(f"{number}@x", 1.5),
    lambda number: Person(f"{number}@x", date.min),
    lambda number: Person(f"{number}@x", [1, 2]),
    lambda number: Guest(f"{number}@x", 1),
    lambda number: {"email": f"{number}@x", "age": 1, "city": "Rome"},
    without_city,
]


def contents(db):
    """Of the tables, with no oids in them."""
    with db.snapshot() as tx:
        indexes = stored_indexes(it := tx.root["it"])
        links = [pickle.loads(link) for _, link in find_catalogue(it._p_jar).links.items()]
        return (
            [list(index.table.items()) for index in indexes],
            sorted((key, list(entries.values())) for key, entries in links),
        )


def run(db, plans):
    outcomes = []
    with db.transaction() as tx:
        tx.root["it"] = People(people([0]))
    for plan in plans:
        try:
            with db.transaction() as tx:
                it = tx.root["it"]
                for number, step in plan:
                    it[number] = step(number) if callable(step) else people([number])[number]
                    if step == "query":
                        tx.savepoint()
                        outcomes.append(list(it.by_place.select().keys()))
                    elif step == "change":
                        tx.savepoint()
                        it[number].age = it.get(number - 2, it[0]).city = None
        except (objdb.Error, AttributeError) as error:
            outcomes.append(type(error))
        outcomes.append(contents(db))
    assert db.check() == []
    return outcomes


@pytest.mark.parametrize("cache_size", [0, 1 << 20])
def test_random_inserts_end_alike_either_way(rng, monkeypatch, cache_size):
    spill_early(monkeypatch, 30_000)
    steps = [*[None] * 150, *ODD_VALUES, "query", "query", "change", "change"]
    with counting(batches.Batch, "store") as stored:
        for _ in range(rounds(15)):
            starts = rng.choices(range(1, 200), k=5)
            plans = [[(n, rng.choice(steps)) for n in range(at, at + 25)] for at in starts]
            results = []
            for fewest in 2, 1000:
                monkeypatch.setattr(batches, "FEWEST_KEYS", fewest)
                with objdb.open(":memory:", cache_size=cache_size) as db:
                    results.append(run(db, plans))
            assert results[0] == results[1]
    assert len(stored) > 50


@pytest.mark.parametrize("isolation", ["serializable", "snapshot"])
def test_two_batches_with_one_unique_key_conflict(db, isolation):
    with db.transaction() as tx:
        tx.root["it"] = People()
    tx = db.transaction(isolation=isolation)
    tx.root["it"].update(people(range(12)))
    with db.transaction() as other:
        other.root["it"].update({**people(range(20, 31)), 31: Person("9@x", 1)})
    with pytest.raises(objdb.ConflictError):
        tx.commit()


def test_an_object_of_a_batch_that_changes_later_moves_in_its_indexes(db):
    with db.transaction() as tx:
        it = tx.root["it"] = People(people(range(12)))
        tx.savepoint()
        it[9].email = "early@x"
    with db.transaction() as tx:
        tx.root["it"][10].email = "late@x"
    with db.snapshot() as tx:
        assert list(tx.root["it"].by_email.select(min="7").keys()) == [7, 8, 9, 10]
    assert db.check() == []


def test_an_interrupt_in_a_batch_leaves_no_entry_without_its_link(monkeypatch):
    store = batches.Batch.store
    for step in itertools.count():
        reached = []

        def interrupted(*arguments, step=step, reached=reached):
            with at_step(step, interrupt) as place:
                try:
                    store(*arguments)
                finally:
                    reached += place

        monkeypatch.setattr(batches.Batch, "store", interrupted)
        with objdb.open(":memory:") as db:
            with db.transaction() as tx:
                tx.root["it"] = People(people([0]))
            with suppress(objdb.InactiveTransactionError), db.transaction() as tx:
                tx.root["it"].update(people(range(1, 5)))
                with suppress(KeyboardInterrupt):
                    tx.savepoint()
                del tx.root["it"][1]
            assert [len(table) for table in contents(db)[0]] == [1 if reached else 4] * 2
            assert db.check() == []
        if not reached:
            break
    assert step > 5
