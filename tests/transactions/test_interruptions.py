"""KeyboardInterrupt, close() and fork, at the worst moments."""

import gc
import itertools
import os
import sys
from concurrent.futures import wait
from contextlib import contextmanager
from inspect import CO_GENERATOR
from pathlib import Path

import pytest

import objdb
from tests.transactions.scenes import (
    PATIENCE,
    Pause,
    balance,
    deposit,
    is_locked,
    locked_elsewhere,
    on_another_thread,
    pause_in_storage,
    started,
    stored,
    with_accounts,
)

PACKAGE = str(Path(objdb.__file__).parent)


@contextmanager
def at_step(number, action):
    """Act at the nth place in objdb where Python would run a signal handler or switch threads:
    on entering a function, or after a call into C. Yields a list that then names the place."""
    steps, reached = itertools.count(), []

    def profile(frame, event, _):
        code = frame.f_code
        if event not in ("call", "c_return") or not code.co_filename.startswith(PACKAGE):
            return
        # No library can guard the entry to its __exit__, and finalizers cannot raise.
        if code.co_name == "__del__" or (
            event == "call" and (code.co_name == "__exit__" or code.co_flags & CO_GENERATOR)
        ):
            return
        if next(steps) == number:
            sys.setprofile(None)
            reached.append(f"{event} at {code.co_filename}:{frame.f_lineno}")
            action()

    collects = gc.isenabled()
    gc.disable()  # or the step could be one in the finalizer of some earlier garbage
    sys.setprofile(profile)
    try:
        yield reached
    finally:
        sys.setprofile(None)
        if collects:
            gc.enable()


def interrupt():
    raise KeyboardInterrupt


def transfer(tx, calls):
    tx.after_commit(calls.append, tx)
    tx.root["ann"].balance -= 1
    tx.root["credits"] += 1


def in_a_block(db, calls, **options):
    with db.transaction(**options) as tx:
        transfer(tx, calls)


def exclusively(db, calls):
    in_a_block(db, calls, exclusive=True)


def given_up(db, calls):
    with pytest.raises(KeyError), db.transaction(exclusive=True) as tx:
        transfer(tx, calls)
        raise KeyError


def retried(db, calls):
    rivals = [lambda: deposit(db, 0)]

    @db.transactional(attempts=2)
    def contested(tx):
        transfer(tx, calls)
        if rivals:
            on_another_thread(rivals.pop())

    contested()


def prepared(db):
    with with_accounts(db).transaction() as tx:
        tx.root["credits"] = 0
    return db


def credits_in(db):
    with db.transaction() as tx:
        assert tx.root["ann"].balance + tx.root["credits"] == 100
        return tx.root["credits"]


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize("action", [in_a_block, exclusively, given_up, retried])
def test_an_interrupt_anywhere_leaves_a_whole_commit_or_none_and_no_lock(path, action):
    with objdb.open(path, sync=False, timeout=2) as db, objdb.open(path, timeout=0) as other:
        prepared(db)
        gc.collect()  # or an earlier test's database may be finalized in another library's hook
        for step in itertools.count():
            action(db, [])  # so that every round starts from a warm cache
            before, calls = credits_in(db), []
            try:
                with at_step(step, interrupt) as place:
                    action(db, calls)
            except KeyboardInterrupt as error:
                kept = error  # and with it every frame, so that no finalizer helps out
            else:
                assert not place, f"an interrupt on {place} was swallowed"
                break
            with other.transaction(exclusive=True):
                made = credits_in(other) - before
            assert made in (0, 1) and len(calls) <= made, place
            assert all(tx.id for tx in calls), place
            assert credits_in(db) == before + made, place
            db.transactional(lambda tx, step: tx.root.update(step=step))(step)
            assert stored(other, "step") == step, f"after {place} a call joined a dead block"
            del kept
        assert step > 50 and db.check() == []


def credit(tx, calls):
    """Changes only a Map, which keeps its writes apart from the objects."""
    tx.after_commit(calls.append, tx)
    tx.root["credits"] += 1


def commit_while_closing(db, change, step):
    """Returns whether the commit returned, how often it called back, and where close() came."""
    tx, calls, closing = db.transaction(), [], []
    change(tx, calls)

    def close():
        closing.append(started(db.close))
        wait(closing, 0.5)  # it may need something that the paused thread holds

    with at_step(step, close) as place:
        try:
            tx.commit()
            returned = True
        except objdb.Error:
            returned = False
    for future in closing:
        future.result(PATIENCE)
    return returned, len(calls), place


@pytest.mark.parametrize("change", [transfer, credit])
def test_a_commit_that_returns_has_stored_everything_whenever_close_comes(path, change):
    with objdb.open(path, sync=False) as other:
        prepared(other)
        for step in itertools.count():
            before = stored(other, "credits")
            with objdb.open(path, sync=False) as db:
                returned, calls, place = commit_while_closing(db, change, step)
            assert stored(other, "credits") - before == calls == returned, place
            assert balance(other) == 100 - (change is transfer) * (before + returned), place
            if not place:
                break
        assert step > 50


@pytest.mark.parametrize("exclusive", [False, True])
def test_close_ends_open_transactions_and_frees_their_lock(path, exclusive):
    with objdb.open(path) as db:
        tx = with_accounts(db).transaction(exclusive=exclusive)
        ann = tx.root["ann"]
        tx.root["key"] = 1
    assert not is_locked(path)
    for use in (lambda: setattr(ann, "balance", 1), tx.commit, db.transaction):
        with pytest.raises(objdb.InactiveTransactionError):
            use()
    with objdb.open(path) as db:
        assert (stored(db, "key"), balance(db)) == (None, 100)


def test_close_does_not_take_the_lock_from_under_a_commit(path, monkeypatch):
    db = with_accounts(objdb.open(path))
    tx, storage, closing = db.transaction(exclusive=True), db._handle.storage, Pause()
    tx.root["ann"].balance = 1
    storing, close = pause_in_storage(db, monkeypatch), storage.close
    monkeypatch.setattr(storage, "close", lambda: closing() or close())
    commit = started(tx.commit)
    assert storing.reached.wait(PATIENCE)
    closed = started(db.close)
    assert closing.reached.wait(PATIENCE)
    assert is_locked(path)
    storing.resume.set()
    commit.result(PATIENCE)
    closing.resume.set()
    closed.result(PATIENCE)
    assert not is_locked(path)


def test_close_ends_a_wait_for_the_lock(db, path):
    with locked_elsewhere(with_accounts(db)):
        with objdb.open(path, timeout=10 * PATIENCE) as waiter:
            waiting = started(deposit, waiter)
            assert not wait([waiting], 0.05).done
        with pytest.raises(objdb.Error, match="closed"):
            waiting.result(PATIENCE)
    assert balance(db) == 100


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("exclusive", [False, True])
def test_an_open_transaction_stays_the_parents_after_a_fork(db, path, exclusive):
    (from_child, to_parent), (from_parent, to_child) = os.pipe(), os.pipe()
    sign = with_accounts(db).transactional(lambda tx: tx.root["bob"].log.append("child"))
    with db.transaction(exclusive=exclusive) as tx:
        tx.root["ann"].balance += 1
        if not (child := os.fork()):
            try:
                os.close(to_child)
                with pytest.raises(objdb.InactiveTransactionError, match="forked"):
                    tx.commit()
                os.write(to_parent, b".")
                os.read(from_parent, 1)
                sign()
            finally:
                os._exit(0)
        os.close(to_parent)
        assert os.read(from_child, 1) == b"."
        assert is_locked(path) == exclusive
    for descriptor in (to_child, from_child, from_parent):
        os.close(descriptor)
    os.waitpid(child, 0)
    with db.snapshot() as tx:
        assert (tx.root["ann"].balance, tx.root["bob"].log) == (101, ["child"])
