"""Caches are private, reused and bounded, and nothing leaks through them."""

import gc
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import pytest
from BTrees.IOBTree import IOBTree
from BTrees.OOBTree import OOBTree, OOBucket, OOSet, OOTreeSet
from persistent.list import PersistentList
from persistent.mapping import PersistentMapping

import objdb
from tests.models import Account, Thing
from tests.objects.steps import conflicts, read, store, writes


class Sum:
    def __init__(self, account):
        self.account = account

    @cached_property
    def total(self):
        return self.account.balance


class StoredSum(Sum, objdb.Persistent):
    pass


class Copying(objdb.Persistent):
    loads = 0

    def __getstate__(self):
        return self.__dict__.copy()

    def __setstate__(self, state):
        Copying.loads += 1
        self.__dict__.update(state)


class SmallTree(OOBTree):
    max_leaf_size = max_internal_size = 4


def in_thread(function):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


def test_open_transactions_have_copies_of_their_own(db):
    store(db, account=Account(1))
    with db.transaction() as first, db.transaction() as second:
        first.root["account"].balance = 2
        assert second.root["account"].balance == 1


def test_cache_is_reused_and_only_what_others_wrote_is_loaded_again(db, reopen):
    store(db, same=(same := Account(1)), moved=(moved := Account(1)))
    writes(reopen(), lambda root: setattr(root["moved"], "balance", 2))
    with db.snapshot() as tx:
        assert tx.root["same"] is same
        assert (same._p_changed, moved._p_changed) == (False, None)
        assert moved.balance == 2


@pytest.mark.parametrize("value", [[1], list(range(5000))])
def test_object_with_plain_values_stays_loaded(db, reopen, value):
    copying = Copying()
    copying.items = value
    store(db, copying=copying)
    handle, before = reopen(), Copying.loads
    gc.disable()  # no garbage of ours may make the list look held
    try:
        for _ in range(3):
            assert read(handle, lambda root: len(root["copying"].items)) == len(value)
    finally:
        gc.enable()
    assert Copying.loads == before + 1


def test_object_overtaken_during_the_commit_stays_readable_and_is_then_loaded_again(db):
    store(db, account=Account(1))
    with db.transaction(isolation="snapshot") as tx:
        account = tx.root["account"]
        tx.root["copy"] = account.balance
        with db.transaction() as other:
            other.root["other"] = other.root["account"].balance = 2
    assert account.balance == 1
    with db.snapshot() as tx:
        assert tx.root["account"] is account
        assert account.balance == 2


def test_cache_stays_with_its_thread(db):
    store(db, account=(kept := Account(1)))
    begun, refused = threading.Event(), threading.Event()

    def other():
        with db.transaction() as tx:
            assert tx.root["account"] is not kept
            tx.root["n"] = 1
            begun.set()
            assert refused.wait(30)

    with ThreadPoolExecutor(1) as pool:
        done = pool.submit(other)
        assert begun.wait(30)
        with pytest.raises(objdb.InactiveTransactionError):
            kept.balance = 2
        refused.set()
        done.result()
    assert read(db, lambda root: root["account"].balance) == 1


def test_only_a_thread_that_used_the_transaction_may_write(db):
    store(db, account=Account(1))
    with db.transaction() as tx:
        account = tx.root["account"]
        with pytest.raises(objdb.InactiveTransactionError, match="has not used"):
            in_thread(lambda: setattr(account, "balance", 2))
        assert account.balance == 1
        in_thread(lambda: setattr(tx.root["account"], "balance", 3))
    assert read(db, lambda root: root["account"].balance) == 3


@pytest.mark.parametrize(
    ("make", "change"),
    [
        (make, change)
        for makers, changes in [
            ([OOBTree, OOBucket, PersistentMapping], [("update", {-1: 1}), ("pop", 0), ("clear",)]),
            ([OOSet, OOTreeSet], [("add", -1), ("remove", 0), ("clear",)]),
            ([PersistentList], [("append", 1), ("reverse",), ("clear",)]),
        ]
        for make in makers
        for change in changes
    ],
)
@pytest.mark.parametrize("size", [2, 100])
def test_refused_write_leaves_no_trace(db, make, change, size):
    store(db, it=make(dict.fromkeys(range(size))))
    name, *arguments = change
    with db.snapshot() as tx:
        it = tx.root["it"]
        with pytest.raises(objdb.ReadOnlyError):
            getattr(it, name)(*arguments)
        assert list(it) == list(range(size))
    with pytest.raises(objdb.InactiveTransactionError):
        getattr(it, name)(*arguments)
    assert not writes(db, lambda root: list(root["it"]))
    assert read(db, lambda root: list(root["it"])) == list(range(size))


@pytest.mark.parametrize("use", [bool, len, list, OOBTree.maxKey, lambda tree: tree.get(1)])
def test_tree_that_was_not_loaded_gives_no_answer_once_the_database_is_closed(db, reopen, use):
    store(db, tree=OOBTree())
    tree = read(handle := reopen(), lambda root: root["tree"])
    handle.close()
    with pytest.raises(objdb.InactiveTransactionError):
        use(tree)


def test_refused_write_to_an_empty_tree_leaves_it_empty(db):
    store(db, tree=OOBTree())
    with db.snapshot() as tx:
        with pytest.raises(objdb.ReadOnlyError):
            tx.root["tree"][1] = 1
        assert not tx.root["tree"]


@pytest.mark.parametrize("make", [Sum, StoredSum, lambda account: Thing(inner=Sum(account))])
def test_cached_property_is_never_stored_and_hides_no_read(db, make):
    def total(root):
        return getattr(root["sum"], "inner", root["sum"]).total

    account = Account(1)
    store(db, account=account, sum=make(account))
    assert not writes(db, total)
    assert conflicts(db, total, lambda root: setattr(root["account"], "balance", 2))
    assert read(db, total) == 2


def test_vars_kept_after_the_end_is_the_callers_own(db):
    store(db, account=Account(1))
    kept = read(db, lambda root: vars(root["account"]))
    kept["balance"] = 5
    assert not writes(db, lambda root: root["account"].balance)
    assert read(db, lambda root: root["account"].balance) == 1
    assert kept == {"balance": 5}


def test_deactivating_between_transactions_does_not_fail_the_next(db):
    store(db, thing=(thing := Thing(tags=(tags := []))))
    tags.append(1)
    thing._p_deactivate()
    assert read(db, lambda root: root["thing"].tags) == []


def test_deactivating_keeps_a_change_in_place(db, reopen):
    store(db, thing=Thing(tags=[]))
    writes(db, lambda root: (root["thing"].tags.append(1), root["thing"]._p_deactivate()))
    assert read(reopen(), lambda root: root["thing"].tags) == [1]


@pytest.mark.parametrize(
    ("begin", "container", "make"),
    [
        ("snapshot", IOBTree, lambda text: Thing(text=text)),
        ("transaction", IOBTree, lambda text: Thing(text=text, numbers=list(range(20)))),
        ("transaction", IOBTree, lambda text: [text]),
        ("transaction", objdb.Map, lambda text: Thing(text=text)),
        ("transaction", objdb.Map, lambda text: [text]),
        ("snapshot", objdb.Map, lambda text: [text]),
    ],
)
def test_reading_ten_times_the_cache_keeps_memory_near_its_size(reopen, container, make, begin):
    cache_size, count = 2_000_000, 8_000
    store(reopen(sync=False), all=container({n: make(f"{n:2500}") for n in range(count)}))
    with getattr(reopen(cache_size=cache_size), begin)() as tx:
        tracemalloc.start()
        try:
            texts = (v[0] if isinstance(v, list) else v.text for v in tx.root["all"].values())
            assert sum(map(len, texts)) == 10 * cache_size
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert peak < 2 * cache_size


def test_btree_view_steps_backwards_over_evicted_buckets(db, reopen):
    store(db, tree=SmallTree(dict.fromkeys(range(600))))
    with reopen(cache_size=0).snapshot() as tx:
        keys = tx.root["tree"].keys()
        assert [keys[n] for n in (599, 590, 550)] == [599, 590, 550]


def test_btree_survives_eviction_inside_its_own_operations(reopen, rng):
    db, model = reopen(cache_size=0, sync=False), dict.fromkeys(range(0, 30_000, 2), 0)
    store(db, tree=OOBTree(model))
    for _ in range(3):
        with db.transaction() as tx:
            tree = tx.root["tree"]
            for key in rng.sample(range(100, 29_000), 300):
                assert tree.maxKey(key) == next(k for k in range(key, 0, -1) if k in model)
                for gone in list(tree.keys(key, key + 40)):
                    del tree[gone], model[gone]
                tree[key] = model[key] = key
            tree._check()
    assert read(reopen(), lambda root: dict(root["tree"])) == model


def test_a_large_transaction_leaves_no_large_table_for_small_ones_to_walk(db):
    with db.transaction() as tx:
        tx.root["all"] = [Thing(items=[], map=objdb.Map(a=[])) for _ in range(2000)]
    for _ in range(2):
        with db.transaction() as tx:
            assert not any(thing.items or thing.map["a"] for thing in tx.root["all"])
            cache = tx.root._p_jar
    assert sys.getsizeof(cache.suspects) + sys.getsizeof(cache.stale) < 1000
