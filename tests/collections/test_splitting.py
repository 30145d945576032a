"""Leaves stay small in bytes, so that a commit writes about what it changed."""

import itertools
from contextlib import suppress

import pytest

import objdb
from objdb.collections import splitting
from objdb.collections.tracking import redo
from objdb.objects.native import call_tracker, tracker_of
from tests.collections.racing import cold, race, store, stored
from tests.collections.trees import check_structure, counting
from tests.effort import rounds
from tests.large.conftest import spill_early
from tests.models import Thing
from tests.storage.log import plain_reader
from tests.transactions.test_interruptions import at_step, interrupt

OVERHEAD = 300  # the head, the commit, and the frames around them


def bytes_written(db, path, change):
    with db.transaction() as tx:
        change(tx.root["it"])
    *_, before, last = plain_reader.commits(path.read_bytes())
    return last.end - before.end


def leaves_of(collection):
    collection._p_activate()
    leaf, found = tracker_of(collection).tree._firstbucket, []
    while leaf is not None:
        found.append(len(leaf))
        leaf = leaf._next
    return found


@pytest.mark.parametrize("size", [10, 100, 300, 1000, 1024, 5000])
@pytest.mark.parametrize("wrap", [str, lambda text: [text]], ids=["str", "list"])
@pytest.mark.parametrize("way", ["at once", "ascending", "shuffled", "grown"])
def test_changing_a_value_writes_about_that_value(path, rng, size, wrap, way):
    items = [(key, wrap(f"{key:{size}}")) for key in range(60)]
    with objdb.open(path, sync=False) as db:
        store(
            db,
            objdb.Map(items if way == "at once" else dict.fromkeys(range(60 * (way == "grown")))),
        )
        for key, value in rng.sample(items, 60) if way == "shuffled" else items:
            with db.transaction() as tx:
                tx.root["it"][key] = value
        written = bytes_written(db, path, lambda it: it.update({30: wrap("x" * size)}))
        assert written < OVERHEAD + (size + 400 if size >= 1000 else splitting.MAX_LEAF_BYTES)
        assert stored(db) == {**dict(items), 30: wrap("x" * size)}
        stored(db, check_structure)


def test_a_large_leaf_of_an_earlier_release_is_split_by_its_first_change(db, path, monkeypatch):
    model = {key: f"{key:1000}" for key in range(80)}
    with monkeypatch.context() as patch:
        patch.setattr(splitting, "MAX_LEAF_BYTES", 10**9)
        store(db, objdb.Map(model))
    assert bytes_written(db, path, lambda it: it.update({5: "x" * 1000})) > 40_000
    assert bytes_written(db, path, lambda it: it.update({6: "x" * 1000})) < 1000 + OVERHEAD
    assert stored(db) == {**model, 5: "x" * 1000, 6: "x" * 1000}


def test_small_values_that_are_appended_fill_their_leaves(db):
    store(db, objdb.Map(dict.fromkeys(range(1000), "small")))
    with db.transaction() as tx:
        tx.root["it"].update(dict.fromkeys(range(1999, 999, -1), "small"))
    with cold(db) as tx:
        assert leaves_of(tx.root["it"]) == [40] * 50


def test_a_small_object_takes_few_bytes_beyond_its_class_and_attributes(path):
    with objdb.open(path) as db:
        store(db, objdb.Map({key: Thing(owner=f"owner {key:05}") for key in range(10_000)}))
    assert path.stat().st_size / 10_000 < len("tests.models:Thing") + len("owner") + 11 + 48


@pytest.mark.usefixtures("tiny_buckets")
@pytest.mark.parametrize("cache_size", [0, 1 << 20])
def test_appending_and_splitting_store_what_inserting_does(path, rng, monkeypatch, cache_size):
    spill_early(monkeypatch, 6000)
    monkeypatch.setattr(redo, "BATCH", 10)
    monkeypatch.setattr(splitting, "MAX_LEAF_BYTES", 100)
    model = {}

    def random_change():
        top = max(model, default=0)
        added = range(top + 1, top + rng.choice([1, 4, 60]))
        keys = rng.choice([added, rng.sample(range(top + 9), 9)])
        values = {key: "x" * rng.choice([0, 0, 40, 70, 200]) for key in keys}
        low = rng.randrange(top + 1) * rng.randrange(2)
        gone = range(low, low + rng.choice([0, 0, 5, top + 1]))

        def change(it):
            for key in gone:
                if isinstance(it, dict):
                    it.pop(key, None)
                else:  # unlike `pop`, this does not read the key
                    call_tracker(it, "discard", key)
            it.update(values)

        return change

    with (
        objdb.open(path, cache_size=cache_size, sync=False) as db,
        counting(redo, "append_items") as appends,
        counting(redo, "split_leaves") as splits,
    ):
        store(db, objdb.Map())
        for _ in range(rounds(60)):
            ours, theirs = random_change(), random_change()
            assert race(db, ours, theirs) is None
            theirs(model), ours(model)
            assert stored(db) == model
            stored(db, check_structure)
        assert appends and splits and db.check() == []


@pytest.mark.usefixtures("tiny_buckets")
def test_a_new_map_keeps_its_entries_wherever_an_interrupt_meets_a_split(monkeypatch):
    """It has spilled, so its entries are only in its nodes."""
    spill_early(monkeypatch, 1000)
    monkeypatch.setattr(redo, "BATCH", 10)
    split_root = splitting._Splitter.split_root
    for step in itertools.count():
        reached, calls, model = [], itertools.count(), {}

        def interrupted(*arguments, step=step, reached=reached, calls=calls):
            if next(calls) != 2:
                return split_root(*arguments)
            with at_step(step, interrupt) as place:
                try:
                    return split_root(*arguments)
                finally:
                    reached += place

        monkeypatch.setattr(splitting._Splitter, "split_root", interrupted)
        with objdb.open(":memory:", cache_size=0) as db:
            with suppress(KeyboardInterrupt), db.transaction() as tx:
                it = tx.root["it"] = objdb.Map()
                tx.savepoint()
                for key in range(30):
                    it[key] = model[key] = key
            assert dict(it) == model
        if not reached:
            break
    assert step > 20
