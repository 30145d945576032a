"""Random concurrent histories have no cycle in their precedence graph."""

import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import objdb
from objdb.transactions.validation import Validation
from tests.effort import rounds
from tests.transactions.history_checker import NotSerializableError, check, run_client
from tests.transactions.tables import TABLES, InMap, Objects

CLIENTS = 4
every_table = pytest.mark.parametrize("kind", TABLES, ids=lambda kind: kind.__name__)


def run_threads(db, kind, rng, count, isolation="serializable"):
    kind.create(db, {})
    barrier, seed = threading.Barrier(CLIENTS), rng.random()
    with ThreadPoolExecutor(CLIENTS) as pool:
        clients = [
            pool.submit(run_client, db, kind, client, seed, count, barrier, isolation)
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


def keep_barrier(barrier):
    global _barrier
    _barrier = barrier


def run_process(location, kind, client, seed, count):
    with objdb.open(location) as db:
        return run_client(db, kind, client, seed, count, _barrier)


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
