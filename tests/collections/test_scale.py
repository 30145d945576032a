"""Big collections load lazily, and no operation is quadratic. Work is counted, never timed."""

import gc
import sys
import tracemalloc
from contextlib import contextmanager
from itertools import islice

import pytest

import objdb
from objdb.storage.log.file import LogSnapshot
from tests.collections.racing import cold, race, store, stored
from tests.collections.trees import check_structure, counting
from tests.effort import rounds

BIG = 50_000  # three levels of nodes, and 2,500 leaves


@pytest.fixture(scope="module")
def big(tmp_path_factory):
    path = tmp_path_factory.mktemp("big") / "big.db"
    with objdb.open(path) as db:
        store(db, objdb.Map(zip(range(BIG), range(BIG), strict=True)))
    return path


@pytest.mark.parametrize(
    "use",
    [
        len,
        bool,
        repr,
        lambda it: it[BIG // 2],
        lambda it: it.get(-1),
        lambda it: it == {},
        lambda it: next(iter(it)),
        lambda it: next(reversed(it.items())),
        lambda it: list(it.values(min=7000, max=7010)),
        lambda it: list(islice(it.keys(max=7000, reverse=True), 10)),
        lambda it: len(it.keys()),
        lambda it: (it.update({BIG: 0}), len(it)),
        lambda it: it.popitem(),
    ],
)
def test_an_operation_and_its_commit_load_a_handful_of_objects(big, use):
    with objdb.open(big) as db, counting(LogSnapshot, "load") as loads, db.transaction() as tx:
        use(tx.root["it"])
    assert 3 <= len(loads) <= 12


def test_a_long_value_is_loaded_only_when_it_is_asked_for(db):
    store(db, objdb.Map({key: bytes([key]) * 100_000 for key in range(30)}))
    with cold(db) as tx, counting(LogSnapshot, "load") as loads:
        assert len(list(tx.root["it"])) == 30
        assert tx.root["it"][7][0] == 7
    assert len(loads) <= 9


def test_a_replay_loads_only_the_nodes_that_it_writes_to(big):
    with objdb.open(big) as db, counting(LogSnapshot, "load") as loads:
        assert not race(db, lambda it: it.update({500: 0}), lambda it: it.update({501: 0}))
    assert len(loads) <= 25


def test_writes_all_over_a_tree_survive_a_cache_that_keeps_nothing(path, rng):
    model = dict.fromkeys(range(8000), 0)
    with objdb.open(path, cache_size=0) as db:
        store(db, objdb.Map(model))
        keys = rng.sample(sorted(model), 600)

        def rewrite(it):
            for key in keys:
                it[key + 0.5] = it.pop(key)
            for key in range(3000, 4000):
                it.pop(key, None)

        def append(it):
            it.update(dict.fromkeys(range(8000, 8100)))

        assert race(db, rewrite, append) is None
        append(model), rewrite(model)
        assert stored(db) == model
        stored(db, check_structure)


@pytest.mark.usefixtures("tiny_buckets")
def test_a_deep_tree_stays_sound_while_its_nodes_are_evicted_under_the_writes(path, rng):
    def churn(start):
        def step(it):
            for member in range(start, start + 40):
                it.add(member) if (start + member // 10) % 2 else it.discard(member)

        return step

    model = set(range(600))
    with objdb.open(path, cache_size=0, sync=False) as db, objdb.open(path) as roomy:
        store(db, objdb.Set(model))
        for _ in range(rounds(30, 1000)):
            ours, theirs = churn(rng.randrange(600)), churn(rng.randrange(600))
            assert race(db, ours, theirs) is None
            theirs(model), ours(model)
            assert stored(roomy, set) == model
            stored(roomy, check_structure)


@contextmanager
def traced_memory():
    tracemalloc.start()
    try:
        yield tracemalloc.get_traced_memory
    finally:
        tracemalloc.stop()


def test_a_scan_of_plain_values_stays_near_the_size_of_the_cache(path):
    with objdb.open(path, cache_size=200_000) as db:
        store(db, objdb.Map({key: [f"{key:900}"] for key in range(8000)}))
        with db.transaction() as tx, traced_memory() as memory:
            assert sum(len(value[0]) for value in tx.root["it"].values()) == 7_200_000
            assert memory()[1] < 4_000_000


@pytest.mark.parametrize("look_up", [objdb.Map.get, objdb.Map.__contains__])
def test_the_keys_that_a_transaction_read_are_let_go_at_its_end(db, look_up):
    store(db, objdb.Map())
    with traced_memory() as memory:
        with db.transaction() as tx:
            assert not any(look_up(tx.root["it"], f"key {n}") for n in range(10_000))
        gc.collect()
        assert memory()[0] < 200_000


def test_a_commit_lets_go_of_its_buffered_writes(db):
    store(db, objdb.Set())
    with traced_memory() as memory:
        with db.transaction() as tx:
            tx.root["it"].add(-1)
            for member in range(5000):
                tx.root["it"].discard(member)
        gc.collect()
        assert memory()[0] < 200_000


# Each of these does about n things to a stored Map of n lists.


def drain(tx, it, n):
    while it:
        it.popitem()


def drain_from_the_end(tx, it, n):
    while len(it):
        del it[next(reversed(it))]


def drain_past_an_item_that_stays(tx, it, n):
    for _ in range(n - 1):
        del it[next(islice(iter(it), 1, None))]


def drain_with_rollbacks(tx, it, n):
    for _ in range(n - 1):
        savepoint = tx.savepoint()
        it.popitem(), next(iter(it))
        savepoint.rollback()
        it.popitem()


def seek_among_deleted_keys(tx, it, n):
    for key in range(n - 1):
        del it[key]
    for key in range(n):
        next(iter(it.keys(min=key)))


def append_by_length(tx, it, n):
    for _ in range(n):
        it[len(it)] = [next(reversed(it))]


def change_in_savepoints(tx, it, n):
    for key in range(n):
        with tx.savepoint():
            it[key].append(key)


def hold_every_value(tx, it, n):
    return list(it.values())


@contextmanager
def counted_calls():
    calls = [0]

    def count(frame, event, argument):
        calls[0] += 1

    sys.setprofile(count)
    try:
        yield calls
    finally:
        sys.setprofile(None)


def growth(calls_for):
    """By how much the work grows when the job is four times as large."""
    return calls_for(600) / calls_for(150)


@pytest.mark.parametrize(
    "job",
    [
        *(drain, drain_from_the_end, drain_past_an_item_that_stays, drain_with_rollbacks),
        *(seek_among_deleted_keys, append_by_length, change_in_savepoints, hold_every_value),
    ],
)
def test_work_grows_in_step_with_the_job(job):
    def calls_for(n):
        with objdb.open(":memory:", cache_size=20_000) as db:
            store(db, objdb.Map({key: [] for key in range(n)}))
            with counted_calls() as calls, db.transaction() as tx:
                job(tx, tx.root["it"], n)
        return calls[0]

    assert growth(calls_for) < 5.5


def test_validating_many_scans_against_many_commits_is_not_quadratic():
    def calls_for(n):
        with objdb.open(":memory:") as db:
            store(db, objdb.Set(range(n)))
            tx = db.transaction()
            it = tx.root["it"]
            for member in range(n):
                assert it and it.keys(member, member)
                it.add(member - 0.5)
            for member in range(n):
                with db.transaction() as other:
                    other.root["it"].add(member + 0.25)
            with counted_calls() as calls:
                tx.commit()
        return calls[0]

    assert growth(calls_for) < 5.5
