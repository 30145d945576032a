import os
import signal
import subprocess
import sys
import threading

import pytest

import objdb


def first(tx):
    tx.root["ran"] = [*tx.root.get("ran", []), "first"]


def second(tx):
    tx.root["ran"].append("second")


def failing(tx):
    tx.root["ran"].append("failing")
    raise ZeroDivisionError


def dying(tx):
    tx.root["ran"].append("dying")
    if os.environ.get("DIE"):
        tx.savepoint()
        os.kill(os.getpid(), signal.SIGKILL)


@pytest.fixture(params=["file", "postgresql"])
def location(request, path):
    return str(path) if request.param == "file" else request.getfixturevalue("postgresql_url")


def ran(location, *migrations, **options):
    with objdb.open(location, migrations=migrations or None, **options) as db:
        return db.snapshot().root.get("ran")


def test_each_runs_once_and_in_order(location):
    assert ran(location, first) == ["first"]
    assert ran(location, first, second) == ran(location, first, second) == ["first", "second"]


def test_they_run_in_memory():
    assert ran(":memory:", first, second) == ["first", "second"]


def test_one_that_raises_leaves_the_database_as_it_was_before_it(location):
    with pytest.raises(ZeroDivisionError):
        ran(location, first, failing, second)
    assert ran(location) == ["first"]
    assert ran(location, first, second) == ["first", "second"]


def test_a_process_that_is_killed_in_one_loses_nothing(location):
    program = f"from {__name__} import *; ran({location!r}, first, dying)"
    child = subprocess.run([sys.executable, "-c", program], env={**os.environ, "DIE": "1"})
    assert child.returncode == -signal.SIGKILL
    assert ran(location) == ["first"]
    assert ran(location, first, dying) == ["first", "dying"]


def test_those_who_start_together_wait_past_their_timeout(location):
    has_begun, results = threading.Event(), []

    def wait_for_it():
        has_begun.wait()
        results.append(ran(location, slow, timeout=0.01))

    def slow(tx):
        has_begun.set()
        waiter.join(0.3)
        first(tx)

    (waiter := threading.Thread(target=wait_for_it)).start()
    results.append(ran(location, slow))
    waiter.join()
    assert results == [["first"], ["first"]]


def test_a_read_only_handle_runs_none(path):
    ran(path, first)
    assert ran(path, first, second, read_only=True) == ["first"]


@pytest.mark.parametrize("migrations", [[lambda tx: None], [first, first]])
def test_a_list_that_cannot_be_recorded_is_refused_before_anything_is_made(path, migrations):
    with pytest.raises(ValueError, match="name"):
        ran(path, *migrations)
    assert not path.exists()


def test_a_recorded_name_that_the_list_lacks(path):
    ran(path, first, second)
    with pytest.warns(UserWarning, match="second"):
        ran(path, first)
    with pytest.raises(ValueError, match=r"second.*dying"):
        ran(path, first, dying)
    assert ran(path) == ["first", "second"]


def test_reindex_is_refused_inside_one(path):
    with objdb.open(path) as other:

        def reindexing(tx):
            other.reindex(tx.root)

        with pytest.raises(RuntimeError, match="migration"):
            ran(path, reindexing)


def test_one_cannot_commit_half_of_itself(path):
    def in_batches(tx):
        tx.root["ran"] = ["half"]
        tx.commit()

    with pytest.raises(RuntimeError, match="as a whole"):
        ran(path, in_batches)
    assert ran(path) is None
