"""The look-up and assignment in C do what the tracker's own methods do."""

import gc
import itertools
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from enum import IntEnum

import pytest

import objdb
from objdb.collections.key_types import EnumKey
from objdb.collections.tracking.keys import KeyTracker
from objdb.errors import BadKeyError
from objdb.objects.native import call_tracker, tracker_of
from tests.collections.racing import race, store, stored
from tests.collections.trees import check_structure, counting
from tests.effort import rounds
from tests.large.conftest import spill_early
from tests.models import Thing
from tests.transactions.test_interruptions import at_step, interrupt


class Indexed(objdb.Map):
    by_number = objdb.Index("number")


def in_c(it, method, *arguments):
    return call_tracker(it, method, *arguments)


def in_python(it, method, *arguments):
    """C knows the methods by the addresses of their names."""
    return call_tracker(it, "".join(list(method)), *arguments)


def shown(value):
    return ("thing", value.number) if isinstance(value, Thing) else repr(value)


def run(db, kind, call, steps):
    """Returns all that the transactions saw, and what they stored."""
    seen, it = [], kind()
    for part in steps:
        with db.transaction() as tx:
            savepoint = None
            for step, key, value in part:
                it = tx.root.get("it", it)
                try:
                    if step == "set":
                        call(it, "set", key, value)
                    elif step == "thing":
                        call(it, "set", key, Thing(number=len(seen)))
                    elif step == "get":
                        seen.append(shown(call(it, "get", key, "absent")))
                    elif step == "look_up":
                        seen.append(shown(call(it, "look_up", key)))
                    elif step == "delete":
                        del it[key]
                    elif step == "scan":
                        seen.append([(repr(k), shown(v)) for k, v in it.items()])
                    elif step == "length":
                        seen.append(len(it))
                    elif step == "store":
                        tx.root["it"] = it
                    elif savepoint is None:
                        tx.root["it"] = it
                        savepoint = tx.savepoint()
                    else:
                        savepoint = savepoint.rollback()
                except (KeyError, BadKeyError) as error:
                    seen.append(type(error))
            tx.root["it"] = it
            if kind is Indexed and it._p_jar:
                seen.append(list(it.by_number.select().keys()))
        with db.snapshot() as tx:
            check_structure(tx.root["it"])
            seen.append([(repr(k), shown(v)) for k, v in tx.root["it"].items()])
    assert db.check() == []
    return seen


@pytest.mark.usefixtures("tiny_buckets")
@pytest.mark.parametrize("kind", [objdb.Map, Indexed])
@pytest.mark.parametrize("cache_size", [0, 1 << 20])
def test_random_steps_end_alike_either_way(rng, monkeypatch, kind, cache_size):
    spill_early(monkeypatch, 6000)
    values = [None, 1, 1.0, "short", "x" * 1024, "x" * 1025, bytes(1025), [1], (1, 2)]
    names = ["thing", "set", "get", "look_up", "delete", "scan", "length", "store", "savepoint"]
    for _ in range(rounds(25)):
        convert = rng.choice([int, str, lambda number: str(number).encode()])
        keys = [*map(convert, range(60)), 3.0, True, 7.5, "stray", 8]
        weights = [30, 0 if kind is Indexed else 10, 5, 5, *rng.choices([0, 0, 1], k=5)]
        steps = [
            [(n, rng.choice(keys), rng.choice(values)) for n in rng.choices(names, weights, k=40)]
            for _ in range(3)
        ]
        results = []
        for call in in_c, in_python:
            with objdb.open(":memory:", cache_size=cache_size) as db:
                results.append(run(db, kind, call, steps))
        assert results[0] == results[1]


def test_the_common_cases_run_no_method_of_the_tracker(db):
    store(db, objdb.Map({key: Thing() for key in range(100)}))
    with db.transaction() as tx:
        it = tx.root["it"]
        it[-1] = it[-2] = None
        with counting(KeyTracker, "get") as gets, counting(KeyTracker, "set") as sets:
            for key in range(100):
                it[key + 1050] = it[key] = it[key]
                assert it[key + 1050] is it.get(key) and it.get(key + 500) is None
        assert not gets and not sets


@pytest.mark.parametrize("key", [5, 500])
def test_what_they_read_and_write_is_validated(db, key):
    store(db, objdb.Map(dict.fromkeys(range(100), 0)))

    def theirs(it):
        it.update({-1: 1, -2: 1, key: it.get(key, 0) + 1})

    assert race(db, lambda it: it.get(key), theirs)
    assert race(db, lambda it: it.update({-3: 0, key: 0}), theirs, isolation="snapshot")
    assert not race(db, lambda it: it.update({-3: it.get(6), key + 1: 0}), theirs)


def test_a_key_that_does_not_compare_is_refused_after_many_that_did(db):
    store(db, objdb.Map())
    with db.transaction() as tx:
        (it := tx.root["it"]).update(dict.fromkeys(range(10)))
        for _ in range(2):
            with pytest.raises(BadKeyError):
                it["text"] = None
        it.clear()
        it.update(b=None, a=None)
        with pytest.raises(BadKeyError):
            it[1] = None
        assert list(it) == ["a", "b"]


def test_a_pending_key_keeps_the_type_that_it_was_written_with(db):
    with db.transaction() as tx:
        it = tx.root["it"] = objdb.Map({1: 1, 2: 2, 3: 3})
        assert it[2.0] == 2
        it[3.0], it[4], it[5], it[5], it[4.0] = "three", 4, 5, "five", "four"
    assert repr(stored(db)) == "{1: 1, 2: 2, 3: 'three', 4: 'four', 5: 'five'}"


def test_an_added_key_ends_an_iteration(db):
    with db.transaction() as tx:
        it = tx.root["it"] = objdb.Map({1: 1, 2: 2})
        with pytest.raises(RuntimeError, match="changed size"):
            for key in it:
                it[key + 10] = None


def test_another_thread_is_refused_after_the_first_write_too(db):
    store(db, objdb.Map())
    with db.transaction() as tx, ThreadPoolExecutor() as pool:
        (it := tx.root["it"]).update({1: 1, 2: 2})
        with pytest.raises(objdb.InactiveTransactionError):
            pool.submit(it.__setitem__, 3, 3).result()
        assert pool.submit(it.__getitem__, 2).result() == 2
    with pytest.raises(objdb.InactiveTransactionError):
        it[4] = 4
    assert stored(db) == {1: 1, 2: 2}


def test_an_interrupt_while_pending_keys_are_settled_loses_none():
    for step in itertools.count():
        it = objdb.Map(dict.fromkeys(range(5, 0, -1)))
        assert tracker_of(it).buffer._pending
        with suppress(KeyboardInterrupt), at_step(step, interrupt) as reached:
            next(iter(it))
        it[0] = None
        assert list(it) == list(range(6))
        if not reached:
            break


def test_no_collection_lets_a_second_reader_in_while_pending_keys_are_settled():
    """A Map that is not stored has no lock, and BTrees cannot be entered in mid-split."""
    buffer = tracker_of(objdb.Map(dict.fromkeys(range(3000)))).buffer
    sizes, threshold = set(), gc.get_threshold()
    gc.callbacks.append(lambda *_: sizes.add(len(buffer._settled)))
    try:
        gc.set_threshold(1)
        assert len(buffer.writes) == 3000
    finally:
        gc.set_threshold(*threshold)
        gc.callbacks.pop()
    assert sizes <= {1, 3000}


class Level(IntEnum):
    HIGH = 300


def test_a_second_reader_may_come_while_a_key_is_compared_with_an_enum(monkeypatch):
    it = objdb.Map(dict.fromkeys([Level.HIGH, *range(0, 300, 2), *range(1, 300, 2)]))
    compare, seen = EnumKey._compare, []

    def compare_after_a_read(*arguments):
        monkeypatch.setattr(EnumKey, "_compare", compare)
        seen.append(list(it))
        return compare(*arguments)

    monkeypatch.setattr(EnumKey, "_compare", compare_after_a_read)
    assert list(it) == list(range(301))
    assert all(keys == list(it) for keys in seen)
