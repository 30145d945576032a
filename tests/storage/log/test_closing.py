"""close() lets go of every descriptor, whatever other threads are doing."""

import gc
import itertools
import os
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import objdb
from objdb.storage.values import ROOT, LockRequest, Proposal
from tests.storage.log import tally
from tests.storage.log.hooks import held_up

pytestmark = pytest.mark.usefixtures("ram_disk")

STORAGE = os.path.dirname(objdb.storage.__file__)


def descriptors():
    return len(os.listdir("/dev/fd"))


@pytest.mark.parametrize("kind", ["file", "memory", "read_only"])
def test_a_closed_handle_holds_no_descriptor_though_its_snapshots_live(tallied, kind):
    gc.collect()
    before = descriptors()
    with objdb.open(":memory:" if kind == "memory" else tallied) as writer:
        db = objdb.open(tallied, read_only=True) if kind == "read_only" else writer
        snapshots = [db._handle.storage.snapshot()]
        writer.compact()
        snapshots.append(db._handle.storage.snapshot())
        db.close()
    assert descriptors() == before
    for snapshot in snapshots:
        with pytest.raises(objdb.InactiveTransactionError, match="closed"):
            snapshot.load(ROOT)
    assert db.stats()["size"] > 0


@pytest.mark.parametrize(
    ("use", "read_only"),
    [*itertools.product(["check", "history", "backup", "stats"], [False, True]), ("commit", False)],
)
def test_closing_at_any_step_of_a_call_gives_its_result_or_a_clear_error(tallied, use, read_only):
    copy, refusals = tallied.with_name("copy.db"), 0
    is_right = {
        "check": lambda: db.check() == [],
        "history": lambda: len(db.history()) == 2,
        "backup": lambda: db.backup(copy) or sys.setprofile(None) or tally.count_at(copy) == 0,
        "commit": lambda: storage.commit(LockRequest(), Proposal(storage.appended(), b"", [])),
        "stats": lambda: db.stats()["size"] > 0,
    }[use]

    def close_at_a_step(frame, event, argument):
        """Another thread can do so between any two calls, unless this one keeps it waiting."""
        is_step = event == "call" and frame.f_code.co_filename.startswith(STORAGE)
        if is_step and not storage.reopening()._is_owned() and next(steps) == n:
            db.close()

    for n in itertools.count():
        copy.unlink(missing_ok=True)
        with objdb.open(tallied, read_only=read_only) as db:
            storage, steps = db._handle.storage, itertools.count()
            sys.setprofile(close_at_a_step)
            try:
                assert is_right(), n
            except objdb.InactiveTransactionError:
                refusals += 1
            finally:
                sys.setprofile(None)
        if next(steps) <= n:
            break
    assert refusals or use == "stats"


def test_closing_during_a_compaction_on_another_thread_leaves_nothing(tallied):
    gc.collect()
    before = descriptors()
    with ThreadPoolExecutor() as pool, objdb.open(tallied) as db:
        with held_up("flush", "-compact-draft") as await_arrival:
            compaction = pool.submit(db.compact)
            await_arrival()
            db.close()
        assert isinstance(compaction.exception(), objdb.InactiveTransactionError)
    assert descriptors() == before
    assert tally.count_at(tallied) == 0


def test_closing_during_a_flush_on_another_thread_lets_the_commit_end(tallied):
    with ThreadPoolExecutor() as pool, objdb.open(tallied) as db:
        with held_up("flush", ".db") as await_arrival:
            commit = pool.submit(tally.advance, db)
            await_arrival()
            closing = pool.submit(db.close)
        closing.result()
        assert commit.result() == tally.count_at(tallied) == 1
