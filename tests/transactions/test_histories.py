"""Random concurrent histories have no cycle in their precedence graph."""

import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import objdb
from objdb.transactions import refresh
from objdb.transactions.locking import writes
from objdb.transactions.locking.table import LockTable
from objdb.transactions.validation import Validation
from tests.effort import rounds
from tests.transactions.history_checker import (
    NotExcludedError,
    NotSerializableError,
    act,
    act_with_locks,
    check,
    check_locks,
    run_client,
    run_mortal_client,
)
from tests.transactions.tables import TABLES, ChangedInPlace, InMap, Objects, PlainPersistent

CLIENTS = 4
every_table = pytest.mark.parametrize("kind", TABLES, ids=lambda kind: kind.__name__)


def run_threads(db, kind, rng, count, act=act):
    kind.create(db, {})
    barrier, seed = threading.Barrier(CLIENTS), rng.random()
    with ThreadPoolExecutor(CLIENTS) as pool:
        clients = [
            pool.submit(run_client, db, kind, client, seed, range(count), barrier, act)
            for client in range(CLIENTS)
        ]
        return [seen for client in clients for seen in client.result()]


def assert_contended(history):
    assert sum(bool(seen.returned and seen.appends) for seen in history) > len(history) / 10
    assert any(seen.returned is None for seen in history)


@every_table
def test_threads_make_serializable_histories(any_db, kind, rng):
    history = run_threads(any_db, kind, rng, rounds(100, 3000))
    check(any_db, kind, history)
    assert_contended(history)
    assert any_db.stats()["conflicts"] > 0


@pytest.mark.parametrize("kind", [Objects, PlainPersistent, InMap], ids=lambda kind: kind.__name__)
def test_locks_exclude_and_keep_histories_serializable(any_db, kind, rng):
    history = run_threads(any_db, kind, rng, rounds(32, 3000), act_with_locks)
    check(any_db, kind, history)
    check_locks(history)
    assert_contended(history)
    assert any_db.stats().lock_waits > 0


def keep_barrier(barrier):
    global _barrier
    _barrier = barrier


def run_process(location, kind, client, seed, count):
    with objdb.open(location) as db:
        return run_client(db, kind, client, seed, range(count), _barrier)


@pytest.fixture(scope="module")
def processes():
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(CLIENTS, context, keep_barrier, (context.Barrier(CLIENTS),)) as pool:
        yield pool


@every_table
def test_processes_make_serializable_histories(any_db, any_location, kind, rng, processes):
    if any_location == ":memory:":
        pytest.skip("private to one process")
    kind.create(any_db, {})
    seed, count = rng.random(), rounds(100, 3000)
    clients = [
        processes.submit(run_process, any_location, kind, client, seed, count)
        for client in range(CLIENTS)
    ]
    history = [seen for client in clients for seen in client.result()]
    check(any_db, kind, history)
    assert_contended(history)


def test_histories_stay_serializable_while_holders_are_killed(shared_location, rng, processes):
    kind = ChangedInPlace
    with objdb.open(shared_location) as db:
        kind.create(db, {})
        seed, count = rng.random(), rounds(12, 500)
        clients = [
            processes.submit(run_mortal_client, shared_location, kind, client, seed, count)
            for client in range(CLIENTS)
        ]
        history = [seen for client in clients for seen in client.result()]
        check(db, kind, history)
        check_locks(history)
        assert_contended(history)
        assert db.check() == []


@pytest.mark.parametrize("kind", [Objects, InMap], ids=lambda kind: kind.__name__)
def test_checker_finds_a_cycle_when_only_writes_are_validated(db, kind, rng, monkeypatch):
    whole = Validation.__init__
    monkeypatch.setattr(Validation, "__init__", lambda *arguments: whole(*arguments[:-1], False))
    with pytest.raises(NotSerializableError, match="a cycle"):
        check(db, kind, run_threads(db, kind, rng, 200))


def test_checker_finds_lost_updates_when_commits_are_passed_unchecked(path, rng, monkeypatch):
    monkeypatch.setattr(Validation, "_check_by_key", lambda *arguments: None)
    # Not the `db` fixture: this bug also breaks the Map, which that would report.
    with objdb.open(path) as db, pytest.raises(NotSerializableError, match="lost"):
        check(db, InMap, run_threads(db, InMap, rng, 100))


@pytest.mark.parametrize("kind", [Objects, InMap], ids=lambda kind: kind.__name__)
def test_checker_notices_a_lock_that_moves_on_without_validating(path, kind, rng, monkeypatch):
    class Trusting(Validation):
        def _overlap(self, commit):
            return set()

    monkeypatch.setattr(refresh, "Validation", Trusting)
    with objdb.open(path) as db, pytest.raises(NotSerializableError):
        check(db, kind, run_threads(db, kind, rng, 40, act_with_locks))


def test_checker_notices_a_lock_that_does_not_exclude(db, rng, monkeypatch):
    monkeypatch.setattr(LockTable, "holders_against", lambda *arguments: iter(()))
    history = run_threads(db, InMap, rng, 40, act_with_locks)
    check(db, InMap, history)  # validation is still the judge
    for seen in history:
        seen.uses = [use for use in seen.uses if use.mode != "write"]
    with pytest.raises(NotExcludedError):
        check_locks(history)


def test_checker_notices_a_writer_that_passes_a_lock(monkeypatch, rng):
    monkeypatch.setattr(writes, "_needed", lambda *arguments: ())
    with objdb.open(":memory:") as db, pytest.raises(NotExcludedError, match="write"):
        for _ in range(100):
            check_locks(run_threads(db, InMap, rng, 20, act_with_locks))
