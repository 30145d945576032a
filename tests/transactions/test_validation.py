"""The stages of validation: what runs where, what it keeps in memory, and what a loser is told."""

import gc
import pickle
import tracemalloc
from contextlib import contextmanager, suppress
from unittest.mock import patch

import pytest
import transaction

import objdb
from objdb.objects.pickling import Codec
from objdb.objects.versions import FEW_OBJECTS
from objdb.storage import recent
from objdb.transactions.handle import handle_of
from objdb.transactions.validation import FEW, MAX_ROUNDS
from tests.models import Account, Thing

NAMES = "abcdef"


@pytest.fixture
def bank(any_db):
    create(any_db)
    return any_db


def create(db):
    with db.transaction() as tx:
        tx.root.update({name: Account() for name in NAMES}, index=objdb.Map())


def deposit(db, names, note=None):
    with db.transaction(note=note) as tx:
        for name in names:
            tx.root[name].balance += 1
    return tx.id


def copying_a_to_b(db):
    tx = db.transaction()
    tx.root["b"].balance = tx.root["a"].balance + 100
    return tx


def balance(db, name):
    with db.snapshot() as tx:
        return tx.root[name].balance


@contextmanager
def counters(db):
    """Yields a dict that afterwards holds how much each counter has grown."""
    before, grown = db.stats(), {}
    try:
        yield grown
    finally:
        grown.update({name: value - before[name] for name, value in db.stats().items()})


@contextmanager
def cutting_in(db, method, intrude, times=1):
    """Just before the storage's method runs for a commit, `intrude` makes another commit.

    Yields whether the lock was held, for each call.
    """
    storage = handle_of(db).storage
    original, calls, busy = getattr(storage, method), [], []

    def intruded(*args):
        if not busy:
            calls.append(locked := method == "commit" and args[0].is_held)
            if len(calls) <= times and not locked:
                busy.append(True)
                intrude()
                busy.clear()
        return original(*args)

    with patch.object(storage, method, intruded):
        yield calls


def test_commits_made_during_the_read_phase_are_checked_outside_the_lock(bank):
    tx = copying_a_to_b(bank)
    for _ in range(10):
        deposit(bank, "c")
    with counters(bank) as grown:
        tx.commit()
    assert (grown["prevalidated"], grown["validated_in_lock"], grown["commits"]) == (10, 0, 1)


def test_only_commits_that_come_after_the_last_stage_are_checked_in_the_lock(bank):
    tx = copying_a_to_b(bank)
    for _ in range(5):
        deposit(bank, "c")
    with counters(bank) as grown, cutting_in(bank, "commit", lambda: deposit(bank, "d")):
        tx.commit()
    assert (grown["prevalidated"], grown["validated_in_lock"]) == (5, 1)


def test_the_last_stage_catches_what_the_earlier_ones_could_not_see(bank):
    tx, winners = copying_a_to_b(bank), []
    with (
        cutting_in(bank, "commit", lambda: winners.append(deposit(bank, "a"))),
        pytest.raises(objdb.ConflictError) as caught,
    ):
        tx.commit()
    assert [caught.value.winner] == winners
    assert balance(bank, "b") == 0


def test_stages_repeat_while_commits_keep_coming_but_not_for_ever(db, path):
    def burst():
        for _ in range(FEW + 1):
            deposit(other, "c")

    create(db)
    with objdb.open(path) as other:
        tx = copying_a_to_b(db)
        tx.root["index"][0] = 0
        burst()
        with counters(db) as grown, cutting_in(db, "recent_write_sets", burst, times=100):
            tx.commit()
    assert grown["prevalidated"] == MAX_ROUNDS * (FEW + 1)
    assert grown["validated_in_lock"] == FEW + 1


def test_a_commit_that_is_overtaken_in_a_collection_each_time_takes_the_lock(bank):
    def insert():
        with bank.transaction() as other:
            other.root["index"][len(calls)] = "theirs"

    tx = bank.transaction()
    tx.root["index"][0] = "ours"
    with cutting_in(bank, "commit", insert, times=100) as calls:
        tx.commit()
    assert calls == [False, False, True]
    with bank.snapshot() as after:
        assert after.root["index"] == {0: "ours", 1: "theirs", 2: "theirs"}


def test_the_try_under_the_lock_still_validates(bank):
    def insert():
        with bank.transaction() as other:
            other.root["index"][len(calls)] = "theirs"

    tx = bank.transaction()
    tx.root["index"][0] = tx.root["index"].get(2)
    with (
        cutting_in(bank, "commit", insert, times=100) as calls,
        pytest.raises(objdb.ConflictError, match="key 2"),
    ):
        tx.commit()
    deposit(bank, "a")  # the lock is free again


@pytest.mark.parametrize("begin", [objdb.Database.transaction, objdb.Database.snapshot])
def test_a_transaction_that_wrote_nothing_skips_validation(bank, begin):
    tx = begin(bank)
    assert tx.root["a"].balance == len(tx.root["index"]) == 0
    newest = deposit(bank, "a")
    with bank.transaction(exclusive=True) as holder:  # nor does it wait for the lock
        assert holder.root["a"].balance == 1
        with counters(bank) as grown:
            tx.commit()
    for name in ("prevalidated", "validated_in_lock", "commits", "conflicts", "flushes"):
        assert grown[name] == 0
    assert bank.history()[0].id == newest


class Spy:
    """Tells whenever code of the program's own runs."""

    calls = None

    def __getstate__(self):
        if Spy.calls is not None:
            Spy.calls.append("__getstate__")
        return {"items": []}


class PersistentSpy(Spy, objdb.Persistent):
    pass


def plant_spies(tx):
    """Returns what the program goes on holding, which makes a commit look at it again."""
    tx.root["a"].spies = [Spy(), PersistentSpy()]
    tx.root["index"][0] = [Spy()]
    return tx.root["a"].spies, tx.root["index"][0]


@contextmanager
def recording(db, monkeypatch):
    """Yields the order in which a commit pickles, runs the program's code, and locks."""
    events, storage = [], handle_of(db).storage

    def record(owner, name):
        original = getattr(owner, name)
        patches.setattr(owner, name, lambda *args: (events.append(name), original(*args))[1])

    with monkeypatch.context() as patches:
        patches.setattr(Spy, "calls", events)
        for owner, name in (
            (Codec, "dump"),
            (pickle, "dumps"),
            (storage, "commit"),
            (storage, "lock"),
        ):
            record(owner, name)
        yield events


@pytest.mark.parametrize("joined", [False, True])
def test_an_ordinary_commit_has_pickled_everything_before_it_takes_the_lock(
    bank, monkeypatch, joined
):
    manager = transaction.TransactionManager()
    tx = objdb.join(bank, manager) if joined else bank.transaction()
    _held = plant_spies(tx)
    with bank.transaction() as other:
        other.root["index"][1] = "a replay is ordinary too"
    with recording(bank, monkeypatch) as events:
        (manager if joined else tx).commit()
    locking = ["lock", "commit", "commit"] if joined else ["commit"]
    assert events[-len(locking) :] == locking
    assert set(events[: -len(locking)]) == {"__getstate__", "dump", "dumps"}


def test_no_replay_runs_the_programs_code_again(bank, monkeypatch):
    def insert():
        with bank.transaction() as other:
            other.root["index"][len(calls)] = "theirs"

    tx = bank.transaction()
    _held = plant_spies(tx)
    with (
        recording(bank, monkeypatch) as events,
        cutting_in(bank, "commit", insert, times=100) as calls,
    ):
        tx.commit()
    assert "lock" in events
    assert "__getstate__" in events
    assert "__getstate__" not in events[events.index("commit") :]


def test_write_sets_take_bounded_memory_while_an_old_transaction_is_open(path, monkeypatch):
    def churn(commits):
        for _ in range(commits):
            with db.transaction(note="x" * 2000) as tx:
                tx.root["c"].balance += 1
            with reader.snapshot() as tx:  # which has to read that write set to catch up
                assert tx.root["c"].balance

    monkeypatch.setattr(recent, "MAX_BYTES", 50_000)
    with objdb.open(path, sync=False) as db, objdb.open(path) as reader:
        create(db)
        with db.transaction() as tx:
            tx.root["many"] = [Account() for _ in range(FEW_OBJECTS)]
        old = copying_a_to_b(reader)
        assert not any(account.balance for account in old.root["many"])  # too many to ask each
        churn(5)
        tracemalloc.start()
        try:
            churn(500)  # a megabyte of them
            gc.collect()
            tracemalloc.reset_peak()
            old.commit()
            assert tracemalloc.get_traced_memory()[1] < 400_000
        finally:
            tracemalloc.stop()
        assert reader.stats()["prevalidated"] == 505


@pytest.mark.parametrize("changed", ["a", "c"])
def test_write_sets_that_left_memory_are_read_from_the_log(bank, monkeypatch, changed):
    monkeypatch.setattr(recent, "MAX_BYTES", 2000)
    tx = copying_a_to_b(bank)
    first = deposit(bank, changed)
    for _ in range(30):
        deposit(bank, "d")
    try:
        tx.commit()
    except objdb.ConflictError as conflict:
        assert conflict.winner == first
    assert balance(bank, "b") == (0 if changed == "a" else 100)


@pytest.mark.parametrize("changed", ["a", "c"])
@pytest.mark.parametrize("moment", ["read phase", "last stage"])
def test_a_transaction_is_validated_across_a_compaction(db, path, changed, moment):
    def intrude():
        with objdb.open(path) as other:
            winners.append(deposit(other, changed))
            deposit(other, "d")
            other.compact()

    create(db)
    tx, winners = copying_a_to_b(db), []
    if moment == "read phase":
        intrude()
    with cutting_in(db, "commit", intrude, times=moment == "last stage"):
        try:
            tx.commit()
        except objdb.ConflictError as conflict:
            assert [conflict.winner] == winners
    assert balance(db, "b") == (0 if changed == "a" else 100)


def test_a_transaction_that_outlives_its_write_sets_fails_rather_than_pass_unchecked(db, path):
    create(db)
    tx = copying_a_to_b(db)
    with objdb.open(path) as other:
        for name in "cac":
            deposit(other, name)
            deposit(other, "d")
            other.compact()
    with pytest.raises(objdb.ConflictError, match="outlived the write sets"):
        tx.commit()
    assert balance(db, "b") == 0
    copying_a_to_b(db).commit()
    assert balance(db, "b") == 101


def test_a_conflict_names_what_collided_and_who_won(bank):
    tx = copying_a_to_b(bank)
    oid = tx.root["a"]._p_oid
    deposit(bank, "c")
    winner = deposit(bank, "ad", note="payday")
    deposit(bank, "e")
    with counters(bank) as grown, pytest.raises(objdb.ConflictError) as caught:
        tx.commit()
    conflict = caught.value
    assert (conflict.oids, conflict.winner, tx.id) == ({oid}, winner, None)
    assert str(conflict).startswith(
        f"commit {winner} ('payday') changed Account {int.from_bytes(oid, 'big'):#x}, "
        "which this transaction read; nothing was stored. Run it again"
    )
    assert (grown["conflicts"], grown["commits"]) == (1, 0)
    carried = pickle.loads(pickle.dumps(conflict))  # as from a worker process
    assert (carried.oids, carried.winner, str(carried)) == ({oid}, winner, str(conflict))


def test_a_conflict_over_many_objects_names_a_few_and_lists_all(bank):
    tx = bank.transaction()
    tx.root["total"] = sum(tx.root[name].balance for name in NAMES)
    oids = {tx.root[name]._p_oid for name in NAMES}
    deposit(bank, NAMES)
    with pytest.raises(objdb.ConflictError, match=r"(Account 0x\w+,? ){3}and 3 more") as caught:
        tx.commit()
    assert caught.value.oids == oids


def test_a_conflict_names_an_object_that_has_left_the_cache(path):
    with objdb.open(path, cache_size=0) as db:
        with db.transaction() as tx:
            tx.root["things"] = objdb.Map({key: Thing(value=0) for key in range(300)})
        tx = db.transaction()
        tx.root["total"] = sum(thing.value for thing in tx.root["things"].values())
        with db.transaction() as other:
            other.root["things"][0].value = 1
        with pytest.raises(objdb.ConflictError, match="changed Thing 0x"):
            tx.commit()


def test_the_next_transaction_of_a_loser_sees_the_winner(bank):
    tx = copying_a_to_b(bank)
    with cutting_in(bank, "commit", lambda: deposit(bank, "a")), suppress(objdb.ConflictError):
        tx.commit()
    copying_a_to_b(bank).commit()
    assert balance(bank, "b") == 101
