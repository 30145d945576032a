"""The retry decorators: when they run a function again, and when they join."""

import asyncio
import random
import sys
import threading
import time

import pytest

import objdb
from objdb.objects.versions import FEW_OBJECTS
from tests.transactions.scenes import (
    PATIENCE,
    balance,
    deposit,
    is_locked,
    on_another_thread,
    started,
    stored,
    with_accounts,
)


@pytest.fixture
def bank(db):
    return with_accounts(db)


@pytest.fixture(params=["bound", "free", "bound async", "free async"])
def run(request, bank):
    """Decorates a function in each of the ways in turn, and calls it."""

    def run(function, **options):
        async def coroutine(tx):
            await asyncio.sleep(0)
            return function(tx)

        is_async, is_bound = "async" in request.param, "bound" in request.param
        decorator = bank.transactional if is_bound else objdb.transactional
        decorated = (decorator(**options) if options else decorator)(
            coroutine if is_async else function
        )
        result = decorated() if is_bound else decorated(bank)
        return asyncio.run(result) if is_async else result

    return run


def test_it_commits_and_returns_the_result(bank, run):
    assert run(lambda tx: tx.root.setdefault("key", 7), note="why") == 7
    assert (stored(bank, "key"), bank.history()[0].note) == (7, "why")


@pytest.mark.parametrize(("options", "attempts"), [({}, 5), ({"attempts": 2}, 2)])
def test_only_the_last_attempt_is_exclusive_and_only_it_counts(bank, path, run, options, attempts):
    locked = []

    def contested(tx):
        tx.root["ann"].balance += 1000
        tx.root["ann"].log.append("mine")
        locked.append(is_locked(path))
        if not locked[-1]:
            deposit(bank)

    run(contested, **options)
    assert locked == [False] * (attempts - 1) + [True]
    with bank.snapshot() as tx:
        assert (tx.root["ann"].balance, tx.root["ann"].log) == (1099 + attempts, ["mine"])
    assert not is_locked(path)


def test_a_single_attempt_is_optimistic_and_lets_its_conflict_through(bank, run):
    def lose(tx):
        tx.root["ann"].balance += 1000
        deposit(bank)

    with pytest.raises(objdb.ConflictError):
        run(lose, attempts=1)
    assert balance(bank) == 101


@pytest.mark.parametrize(
    "error", [ValueError, objdb.CommitUnknownError, objdb.LockTimeoutError, objdb.ConflictError]
)
def test_an_exception_from_the_function_aborts_and_is_not_retried(bank, run, error):
    attempts = []

    def fail(tx):
        attempts.append(tx)
        tx.root["ann"].balance = 1
        raise error("from the function")

    with pytest.raises(error, match="from the function"):
        run(fail)
    assert (len(attempts), balance(bank)) == (1, 100)


def test_the_conflict_of_another_transaction_is_not_retried(bank, run):
    def commit_and_then_lose_another(tx):
        other = bank.transaction()
        other.root["ann"].balance += 1000
        tx.root["ann"].balance += 1
        tx.commit()
        other.commit()

    with pytest.raises(objdb.ConflictError):
        run(commit_and_then_lose_another)
    assert balance(bank) == 101


def test_a_commit_of_unknown_outcome_is_not_retried(bank, run, monkeypatch):
    commit = bank._handle.storage.commit

    def commit_and_lose_the_answer(request, *rest):
        commit(request, *rest)
        request.commit_id = 0
        raise objdb.CommitUnknownError

    def add_one(tx):
        tx.root["ann"].balance += 1
        tx.after_commit(pytest.fail, "called for a commit that was not acknowledged")

    monkeypatch.setattr(bank._handle.storage, "commit", commit_and_lose_the_answer)
    with pytest.raises(objdb.CommitUnknownError):
        run(add_one)
    assert balance(bank) == 101


def test_a_retry_can_store_the_same_new_object(bank, run):
    new, rivals = objdb.Map(inner=objdb.Set([1])), [deposit]

    def store(tx):
        tx.root["ann"].new = new
        if rivals:
            rivals.pop()(bank)

    run(store)
    with bank.snapshot() as one, bank.snapshot() as cold:
        assert list(one.root["ann"].new["inner"]) == list(cold.root["ann"].new["inner"]) == [1]


def test_read_only_runs_on_a_snapshot(bank, run):
    assert run(lambda tx: tx.id, read_only=True) == bank.history()[0].id
    with pytest.raises(objdb.ReadOnlyError):
        run(lambda tx: tx.root.update(key=1), read_only=True)


@pytest.mark.parametrize(("isolation", "copied"), [("serializable", 101), ("snapshot", 100)])
def test_only_snapshot_isolation_commits_on_a_stale_read(bank, run, isolation, copied):
    rivals = [deposit]

    def copy(tx):
        tx.root["bob"].balance = tx.root["ann"].balance
        if rivals:
            rivals.pop()(bank)

    run(copy, isolation=isolation)
    assert balance(bank, "bob") == copied


def test_the_backoff_is_jittered_grows_and_leaves_the_programs_random_alone(bank, monkeypatch):
    pauses = []
    monkeypatch.setattr(
        "objdb.transactions.retry.time", type("Clock", (), {"sleep": pauses.append})
    )

    @bank.transactional(attempts=41)
    def lose(tx):
        tx.root["ann"].balance += 1
        if len(pauses) < 40:
            deposit(bank)

    before = random.getstate()
    lose()
    assert random.getstate() == before
    assert len(pauses) == 40 and len(set(pauses[20:])) > 5
    assert max(pauses[:3]) < max(pauses[20:]) <= 0.1


def test_eight_threads_that_add_one_200_times_end_at_1600(any_db):
    with_accounts(any_db)
    together = threading.Barrier(8)

    @any_db.transactional
    def add_one(tx):
        tx.root["bob"].balance += 1
        return tx.root["bob"].balance

    def count():
        together.wait(PATIENCE)
        return [add_one() for _ in range(200)]

    counts = [future.result(4 * PATIENCE) for future in [started(count) for _ in range(8)]]
    assert balance(any_db, "bob") == 1600
    assert sorted(number for each in counts for number in each) == list(range(1, 1601))


def test_a_slow_transaction_finishes_while_others_commit_to_its_objects_without_pause(any_db):
    db = with_accounts(any_db)
    stop, committed, attempts = threading.Event(), threading.Event(), []

    @db.transactional
    def add_one(tx):
        tx.root["bob"].balance += 1

    @db.transactional
    def slow(tx):
        attempts.append(tx)
        tx.root["bob"].balance += 1_000_000
        time.sleep(0.05)
        while len(attempts) < 5 and balance(db, "bob") == tx.root["bob"].balance - 1_000_000:
            committed.clear()  # a busy machine must not spare it the conflict
            committed.wait(1)

    def hammer():
        count = 0
        while not stop.is_set():
            add_one()
            count += 1
            committed.set()
        return count

    rivals = [started(hammer) for _ in range(3)]
    try:
        slow()
    finally:
        stop.set()
    total = sum(rival.result(PATIENCE) for rival in rivals)
    assert (len(attempts), balance(db, "bob")) == (5, 1_000_000 + total)


def test_a_thread_that_fell_behind_does_not_give_up_the_gil_for_each_commit(path):
    """Each time it does, a busy thread commits again, so that it would never catch up."""
    calls = []

    def count(frame, event, function):
        if event == "c_call" and function.__name__.startswith(("odb_", "read_")):
            calls.append(function)

    with objdb.open(path, sync=False) as db:
        with with_accounts(db).transaction() as tx:
            tx.root["many"] = objdb.Map({n: objdb.Map() for n in range(FEW_OBJECTS)})
        behind = db.transaction()
        behind.root["bob"].balance = sum(map(len, behind.root["many"].values()))
        for _ in range(500):
            deposit(db)
        sys.setprofile(count)
        try:
            behind.commit()
        finally:
            sys.setprofile(None)
    assert 0 < len(calls) < 100


@objdb.transactional
def free_transaction(tx):
    return tx


def test_a_call_joins_an_enclosing_call(bank, run):
    inner = bank.transactional(lambda tx: tx)
    assert run(lambda tx: tx is inner() is free_transaction(tx) is free_transaction(bank))


def test_a_call_joins_the_innermost_open_block_of_its_database(bank):
    current = bank.transactional(lambda tx: tx)
    with bank.transaction() as outer:
        with bank.transaction() as inner:
            assert current() is inner
        with objdb.open(":memory:") as other, other.transaction(), bank.snapshot():
            assert current() is outer
        outer.commit()
        assert current() is not outer
    assert current() is not outer


def test_a_transaction_outside_a_block_is_joined_only_by_passing_it(bank):
    tx = bank.transaction()
    assert bank.transactional(lambda tx: tx)() is not tx
    assert free_transaction(tx) is tx
    tx.abort()
    with pytest.raises(objdb.InactiveTransactionError):
        free_transaction(tx)


def test_a_joined_call_stands_or_falls_with_the_outer_one(bank):
    rivals = [deposit, deposit]

    @bank.transactional
    def credit(tx):
        tx.root["bob"].balance += 1

    @bank.transactional
    def transfer(tx):
        tx.root["ann"].balance -= 1
        credit()
        assert balance(bank, "bob") == 0
        if rivals:
            rivals.pop()(bank)

    transfer()
    assert (balance(bank), balance(bank, "bob")) == (101, 1)


def test_a_child_thread_or_task_does_not_inherit_the_block(bank):
    current = bank.transactional(lambda tx: tx)

    async def child():
        return current()

    async def parent():
        async with bank.transaction() as tx:
            assert current() is tx
            assert await asyncio.create_task(child()) is not tx
            assert await asyncio.to_thread(current) is not tx  # which copies the context

    with bank.transaction() as tx:
        assert on_another_thread(current) is not tx
        assert asyncio.run(child()) is not tx
    asyncio.run(parent())


def test_joining_a_weaker_isolation_raises_and_a_stronger_one_does_not(bank):
    weak = bank.transactional(isolation="snapshot")(lambda tx: tx)
    with bank.transaction(isolation="snapshot") as tx:
        assert weak() is tx
        for strong in (bank.transactional(lambda tx: tx), lambda: free_transaction(tx)):
            with pytest.raises(objdb.Error, match="cannot join"):
                strong()
    with bank.transaction() as tx:
        assert weak() is tx


def test_a_call_that_joins_a_read_only_one_cannot_write(bank, run):
    write = bank.transactional(lambda tx: tx.root.update(key=1))
    with pytest.raises(objdb.ReadOnlyError):
        run(lambda tx: write(), read_only=True)


def test_a_joined_call_has_no_options_or_rollback_of_its_own(bank):
    @bank.transactional(read_only=True, note="inner")
    def fail_half_way(tx):
        tx.root["key"] = 1
        raise KeyError

    with bank.transaction(note="outer"), pytest.raises(KeyError):
        fail_half_way()
    assert (stored(bank, "key"), bank.history()[0].note) == (1, "outer")


def test_a_block_that_was_left_in_another_context_is_not_joined(bank):
    tx = bank.transaction().__enter__()
    on_another_thread(tx.__exit__, None, None, None)
    bank.transactional(lambda tx: tx.root.update(key=1))()
    assert stored(bank, "key") == 1
