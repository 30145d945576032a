"""The cache leaks nothing, and stays sound whatever the program's code raises inside it."""

import gc
import sys
import tracemalloc
from contextlib import suppress
from dataclasses import dataclass

import pytest

import objdb
from objdb.collections.tracking.keys import KeyTracker
from tests.models import Account, Thing
from tests.objects.steps import read, store, writes


@dataclass
class Line:
    tags: list


def test_100000_transactions_leak_no_references_and_no_memory():
    key, shared = "".join(["ke", "y"]), 10**30

    def change(tx, turn):
        thing = tx.root["things"][key]
        thing.n, thing.lines[0].tags[0] = turn % 7, (shared, turn % 3)
        tx.root["things"]["new"] = Thing(value=shared)
        tx.root["count"].add(turn % 2 or -1)
        return thing if turn % 100 == 0 else None

    def run(db, turns):
        write, fetch = db.transactional(change), db.transactional(lambda tx: tx.root["things"][key])
        for turn in range(turns // 20):
            write(turn)
            with suppress(KeyError), db.transaction() as tx:
                change(tx, turn + 1)
                tx.savepoint().rollback()
                raise KeyError
            assert fetch().lines[0].tags
            for _ in range(17):
                with db.snapshot() as tx:
                    assert tx.root["things"][key].lines
        db.compact()
        db.compact()
        write(0)
        gc.collect()
        gc.collect()  # a free-threaded Python counts a class's dead instances until the next one
        counted = (key, shared, Thing, Line, objdb.Map, None, True)
        return [sys.getrefcount(each) for each in counted], len(gc.get_objects())

    with objdb.open(":memory:") as db:
        things = objdb.Map({key: Thing(n=0, lines=[Line([0])])})
        store(db, things=things, count=objdb.Counter())
        del things
        tracemalloc.start()
        try:
            references, objects = run(db, 100_000)
            memory = tracemalloc.get_traced_memory()[0]
            later_references, later_objects = run(db, 100_000)
            later_memory = tracemalloc.get_traced_memory()[0]
            run(db, 100_000)
            # A leak shows in both runs. A table of the interpreter may be resized in one.
            growth = min(later_memory - memory, tracemalloc.get_traced_memory()[0] - later_memory)
        finally:
            tracemalloc.stop()
    # Each run leaves as many recent commits behind. A leak in each write would show as thousands.
    assert later_references[:5] == references[:5]
    assert later_references[5] - references[5] < 3000 and later_references[6] - references[6] < 500
    assert later_objects - objects < 500 and growth < 100_000


class Fragile:
    error = None

    def __getstate__(self):
        if Fragile.error:
            raise Fragile.error
        return vars(self)

    def __setstate__(self, state):
        vars(self).update(state)
        self.__getstate__()


class FragileHolder(objdb.Persistent):
    def __setstate__(self, state):
        super().__setstate__(state)
        Fragile().__getstate__()


ERRORS = [ValueError, MemoryError, KeyboardInterrupt]


@pytest.mark.parametrize("error", ERRORS)
@pytest.mark.parametrize("name", ["value", "holder"])
def test_an_error_inside_a_load_leaves_the_cache_sound(db, reopen, monkeypatch, error, name):
    holder, value = FragileHolder(), Fragile()
    holder.tags = value.tags = [1]
    store(db, holder=holder, value=Thing(tags=[1], inner=value), account=Account(1))
    handle = reopen()
    with monkeypatch.context() as patch, pytest.raises((error, objdb.LoadError)):
        patch.setattr(Fragile, "error", error)
        writes(handle, lambda root: (setattr(root["account"], "balance", 2), root[name].tags))
    assert writes(handle, lambda root: root[name].tags.append(root["account"].balance))
    assert read(reopen(), lambda root: root[name].tags) == [1, 1]


@pytest.mark.parametrize("error", ERRORS)
def test_an_error_inside_a_comparison_leaves_the_cache_sound(db, monkeypatch, error):
    value = Fragile()
    value.tags = [1]
    store(db, it=Thing(inner=value))
    del value
    with monkeypatch.context() as patch, pytest.raises((error, objdb.UnstorableError)):
        with db.transaction(exclusive=True) as tx:
            tx.root["it"].inner.tags.append(2)
            patch.setattr(Fragile, "error", error)
        pytest.fail("it committed")
    with db.transaction(exclusive=True) as tx:
        assert tx.root["it"].inner.tags == [1]
    assert tx.id is None


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_an_interrupt_while_a_dropped_transaction_is_aborted_is_raised(db, path):
    def interrupt_once(frame, event, argument):
        if event == "call" and frame.f_code.co_name == "abort":
            sys.setprofile(None)
            raise KeyboardInterrupt

    tx = db.transaction(exclusive=True)
    tx.root["lost"] = 1
    with pytest.raises(KeyboardInterrupt):
        sys.setprofile(interrupt_once)
        del tx
        for _ in range(100):
            len("Python looks for pending calls between its steps")
    with objdb.open(path, timeout=0) as other, other.transaction(exclusive=True) as tx:
        assert "lost" not in tx.root


def test_cache_size_counts_the_shadows(db, reopen):
    store(db, all=[Thing(numbers=[0] * 5000) for _ in range(300)])
    with reopen(cache_size=4_000_000).snapshot() as tx:
        tracemalloc.start()
        try:
            assert sum(len(thing.numbers) for thing in tx.root["all"]) == 1_500_000
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert peak < 5_000_000


@pytest.mark.parametrize("change", ["attribute", "entry"])
def test_a_finalizer_cannot_write_once_the_commit_has_staged(db, monkeypatch, change):
    """It would be accepted and never stored."""
    with db.transaction() as tx:
        tx.root["account"] = Account(0)
    apply, refusals = KeyTracker.apply, []

    def apply_after_a_finalizer(tracker):
        with pytest.raises(objdb.InactiveTransactionError, match="being committed") as refusal:
            if change == "attribute":
                account.balance = 7
            else:
                root["late"] = 7
        refusals.append(refusal)
        return apply(tracker)

    monkeypatch.setattr(KeyTracker, "apply", apply_after_a_finalizer)
    with db.transaction() as tx:
        root, account = tx.root, tx.root["account"]
        root["other"] = 1
    with db.transaction() as tx:
        assert refusals and (tx.root["account"].balance, "late" in tx.root) == (0, False)
