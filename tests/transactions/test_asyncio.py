"""Transactions in tasks: isolated from each other, never blocking the loop, safe to cancel."""

import asyncio
import functools
import os
import threading

import pytest

import objdb
from tests.transactions.scenes import (
    PATIENCE,
    balance,
    deposit,
    is_locked,
    locked_elsewhere,
    pause_in_storage,
    stored,
    with_accounts,
)


@pytest.fixture
def bank(db):
    return with_accounts(db)


def on_a_loop(test):
    @functools.wraps(test)
    def run(*args, **kwargs):
        asyncio.run(test(*args, **kwargs))

    return run


async def put(db, key, exclusive=False):
    async with db.transaction(exclusive=exclusive) as tx:
        tx.root[key] = 1


async def waiting(coroutine):
    """A task that has run up to its first wait."""
    task = asyncio.create_task(coroutine)
    await asyncio.sleep(0)
    return task


async def reached(pause):
    assert await asyncio.to_thread(pause.reached.wait, PATIENCE)


@on_a_loop
async def test_a_block_commits_or_aborts(any_db):
    await put(any_db, "kept")
    with pytest.raises(KeyError):
        async with any_db.transaction() as tx:
            tx.root["dropped"] = 1
            raise KeyError
    async with any_db.snapshot() as tx:
        assert list(tx.root) == ["kept"]


@on_a_loop
async def test_tasks_on_one_loop_are_isolated(any_db):
    with_accounts(any_db)
    changed = {1: asyncio.Event(), 2: asyncio.Event()}

    async def add(amount):
        async with any_db.transaction() as tx:
            tx.root["ann"].balance += amount
            changed[amount].set()
            await changed[3 - amount].wait()
            assert tx.root["ann"].balance == 100 + amount
        return amount

    results = await asyncio.gather(add(1), add(2), return_exceptions=True)
    (winner,) = [each for each in results if not isinstance(each, objdb.ConflictError)]
    assert balance(any_db) == 100 + winner


@on_a_loop
async def test_more_tasks_than_threads_lose_no_update_beside_a_thread(any_db):
    with_accounts(any_db)

    @any_db.transactional
    async def add_one(tx):
        before = tx.root["bob"].balance
        await asyncio.sleep(0)
        tx.root["bob"].balance = before + 1

    @any_db.transactional
    def add_one_blocking(tx):
        tx.root["bob"].balance += 1

    beside = asyncio.to_thread(lambda: [add_one_blocking() for _ in range(50)])
    await asyncio.gather(beside, *(add_one() for _ in range(100)))
    assert balance(any_db, "bob") == 150


@on_a_loop
async def test_exclusive_and_optimistic_tasks_take_turns(any_db):
    await asyncio.gather(*(put(any_db, key, exclusive=key % 2 == 0) for key in range(100)))
    with any_db.snapshot() as tx:
        assert list(tx.root) == list(range(100))


@on_a_loop
async def test_the_loop_runs_while_a_commit_is_written_and_flushed(bank, monkeypatch):
    pause = pause_in_storage(bank, monkeypatch)
    task = await waiting(put(bank, "key"))
    await reached(pause)
    assert not task.done()
    pause.resume.set()
    await task
    assert stored(bank, "key") == 1


@pytest.mark.parametrize("exclusive", [False, True])
@on_a_loop
async def test_the_loop_runs_while_a_task_waits_for_the_lock(bank, exclusive):
    with locked_elsewhere(bank):
        task = await waiting(put(bank, "key", exclusive))
        assert not (await asyncio.wait([task], timeout=0.06))[0]
    await task
    assert stored(bank, "key") == 1


@on_a_loop
async def test_the_loop_runs_during_a_backoff(bank, monkeypatch):
    monkeypatch.setattr("objdb.transactions.attempts.Attempts.backoff", lambda attempt: PATIENCE)

    @bank.transactional
    async def lose(tx):
        tx.root["ann"].balance += 1000
        deposit(bank)

    task = await waiting(lose())
    while not bank.stats()["conflicts"]:
        await asyncio.sleep(0.001)
    assert not (await asyncio.wait([task], timeout=0.05))[0]
    task.cancel()
    await asyncio.wait([task])
    assert task.cancelled() and balance(bank) == 101


@on_a_loop
async def test_a_holder_commits_to_any_database_however_many_wait_for_it(bank):
    with objdb.open(":memory:") as other:
        async with bank.transaction(exclusive=True) as tx:
            tasks = [await waiting(put(bank, f"key {number}")) for number in range(80)]
            await put(other, "key")
            tx.root["ann"].balance = 1
        await asyncio.gather(*tasks)
        assert (stored(other, "key"), balance(bank), stored(bank, "key 79")) == (1, 1, 1)


@on_a_loop
async def test_a_crowd_of_tasks_does_not_wait_out_the_timeout_in_turn(path, monkeypatch):
    with objdb.open(path, timeout=0.3) as db, locked_elsewhere(db):
        storage, waits = db._handle.storage, []
        lock = storage.lock
        monkeypatch.setattr(storage, "lock", lambda request: waits.append(1) or lock(request))
        crowd = (put(db, key, exclusive=True) for key in range(500))
        errors = await asyncio.gather(*crowd, return_exceptions=True)
    assert {type(error) for error in errors} == {objdb.LockTimeoutError}
    assert len(waits) < 250


@pytest.mark.parametrize("exclusive", [False, True])
@on_a_loop
async def test_a_task_that_would_wait_for_itself_is_refused_at_once(bank, exclusive):
    async with bank.transaction(exclusive=True) as tx:
        with pytest.raises(objdb.LockTimeoutError, match="this very task"):
            await put(bank, "inner", exclusive)
        tx.root["outer"] = 1
    assert (stored(bank, "inner"), stored(bank, "outer")) == (None, 1)


@pytest.mark.parametrize("has_resumed", [False, True])
@on_a_loop
async def test_a_blocking_commit_never_keeps_the_holders_loop_from_running(bank, has_resumed):
    entered, leave = asyncio.Event(), asyncio.Event()

    async def hold():
        async with bank.transaction(exclusive=True):
            entered.set()
            await leave.wait()

    task = await waiting(hold())
    if has_resumed:
        await entered.wait()
    with pytest.raises(objdb.LockTimeoutError, match="another task on this thread"):
        deposit(bank)
    leave.set()
    await task
    deposit(bank)
    assert balance(bank) == 101


@on_a_loop
async def test_cancelling_the_body_aborts_and_unlocks(bank, path):
    changed = asyncio.Event()

    async def change():
        async with bank.transaction(exclusive=True) as tx:
            tx.root["ann"].balance = 1
            changed.set()
            await asyncio.Event().wait()

    task = await waiting(change())
    await changed.wait()
    task.cancel()
    await asyncio.wait([task])
    assert (task.cancelled(), balance(bank), is_locked(path)) == (True, 100, False)


@pytest.mark.parametrize("exclusive", [False, True])
@on_a_loop
async def test_cancelling_a_wait_for_the_lock_ends_it_and_stores_nothing(path, exclusive):
    with objdb.open(path, timeout=10 * PATIENCE) as db:
        with locked_elsewhere(db):
            tasks = [await waiting(put(db, key, exclusive)) for key in range(40)]
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks, timeout=PATIENCE)
            assert all(task.cancelled() for task in tasks)
        await put(db, 99)
        with db.snapshot() as tx:
            assert list(tx.root) == [99]


@pytest.mark.parametrize("exclusive", [False, True])
@pytest.mark.parametrize("after", [False, True])
@on_a_loop
async def test_a_commit_under_way_is_seen_through(bank, path, monkeypatch, after, exclusive):
    pause, calls = pause_in_storage(bank, monkeypatch, after), []
    tx = bank.transaction(exclusive=exclusive)

    async def transfer():
        async with tx:
            tx.root["ann"].balance -= 1
            tx.root["bob"].balance += 1
            tx.after_commit(calls.append, "committed")

    task = await waiting(transfer())
    await reached(pause)
    for _ in range(3):
        task.cancel()
        await asyncio.sleep(0)
    assert not task.done()
    pause.resume.set()
    await asyncio.wait([task])
    assert task.cancelled() and tx.id == bank.history()[0].id and calls == ["committed"]
    assert (balance(bank), balance(bank, "bob"), is_locked(path)) == (99, 1, False)


@on_a_loop
async def test_cancellation_at_any_moment_leaves_each_commit_whole_or_absent(bank, path, rng):
    committed = []

    @bank.transactional(attempts=2)
    async def transfer(tx, number):
        tx.root["ann"].balance -= 1
        await asyncio.sleep(0)
        tx.root["bob"].log.append(number)
        tx.after_commit(committed.append, number)

    for first in range(0, 200, 4):
        tasks = [asyncio.create_task(transfer(first + n)) for n in range(4)]
        for task in tasks[1:]:
            asyncio.get_running_loop().call_later(rng.random() ** 2 * 0.01, task.cancel)
        await asyncio.wait(tasks)
        assert all(task.cancelled() or task.result() is None for task in tasks)
    with bank.snapshot() as tx:
        assert sorted(tx.root["bob"].log) == sorted(committed)
    assert (balance(bank), is_locked(path)) == (100 - len(committed), False)


@on_a_loop
async def test_a_coroutine_that_is_closed_while_it_waits_leaves_no_lock_behind(bank, path):
    with locked_elsewhere(bank):
        coroutine = put(bank, "key", exclusive=True)
        coroutine.send(None)
        coroutine.close()
    await put(bank, "other")
    assert (stored(bank, "key"), is_locked(path)) == (None, False)


@on_a_loop
async def test_another_task_cannot_disturb_a_commit_under_way(bank, monkeypatch):
    pause, tx = pause_in_storage(bank, monkeypatch), bank.transaction()
    bob = tx.root["bob"]

    async def change():
        async with tx:
            tx.root["ann"].balance = 1

    task = await waiting(change())
    await reached(pause)
    for meddle in (lambda: tx.root, tx.abort, tx.commit, lambda: setattr(bob, "balance", 5)):
        with pytest.raises(objdb.InactiveTransactionError):
            meddle()
    pause.resume.set()
    await task
    assert (balance(bank), balance(bank, "bob")) == (1, 0)


@on_a_loop
async def test_after_commit_awaits_each_in_turn_on_the_loop(bank, caplog):
    calls, loop_thread = [], threading.get_ident()

    async def note(what):
        await asyncio.sleep(0)
        calls.append(what)
        raise ValueError(what)

    async with bank.transaction() as tx:
        tx.root["key"] = 1
        tx.after_commit(note, "first")
        tx.after_commit(lambda: calls.append(threading.get_ident()))
    assert calls == ["first", loop_thread] and "ValueError: first" in caplog.text


@on_a_loop
async def test_cancelling_one_after_commit_function_does_not_drop_the_rest(bank):
    calls = []

    @bank.transactional
    async def notify(tx):
        tx.after_commit(asyncio.Event().wait)
        tx.after_commit(calls.append, "second")

    task = await waiting(notify())
    task.cancel()
    await asyncio.wait([task])
    assert task.cancelled() and calls == ["second"]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_commits_from_a_loop_of_its_own(bank):
    asyncio.run(put(bank, "parent"))
    if not (child := os.fork()):
        try:
            asyncio.run(asyncio.wait_for(put(bank, "child"), PATIENCE))
        finally:
            os._exit(0)
    os.waitpid(child, 0)
    assert stored(bank, "child") == 1


def test_the_threads_end_when_the_database_is_closed():
    before = set(threading.enumerate())
    with objdb.open(":memory:") as db:
        asyncio.run(put(db, "key", exclusive=True))
        threads = set(threading.enumerate()) - before
    for thread in threads:
        thread.join(PATIENCE)
    assert threads and not any(thread.is_alive() for thread in threads)


@pytest.fixture
def remote(postgresql_url):
    with objdb.open(postgresql_url) as db:
        db.snapshot()  # a handle's first takes one more round trip, as after a compaction
        yield db


@pytest.fixture
def sent_from_the_loop(monkeypatch):
    """The statements, apart from cold loads, that went to the server while a loop stood still."""
    from objdb.storage.postgres.connection import Connection

    send, statements = Connection._send, []

    def note(connection, text, *rest):
        if asyncio._get_running_loop() and b"objdb_load" not in text:
            statements.append(text)
        send(connection, text, *rest)

    monkeypatch.setattr(Connection, "_send", note)
    return statements


@on_a_loop
async def test_the_loop_runs_while_a_server_begins_locks_and_commits(remote, sent_from_the_loop):
    @remote.transactional
    async def add(tx, key):
        await tx.alock(tx.root, key)
        tx.root[key] = objdb.Counter()

    for exclusive in False, True:
        async with remote.transaction(exclusive=exclusive) as tx:
            tx.root["new"] = objdb.Map({1: exclusive})
        async with remote.transaction(exclusive=exclusive) as tx:
            assert tx.root["new"][1] is exclusive
    await add("locked")
    async with remote.snapshot() as tx:
        assert list(tx.root) == ["locked", "new"]
    assert sent_from_the_loop == []


@on_a_loop
async def test_a_transaction_that_is_entered_later_is_as_of_its_call(remote):
    kept, entered_later = remote.snapshot(), remote.transaction()
    await put(remote, "later")
    async with entered_later as tx:
        assert "later" not in tx.root and "later" not in kept.root


@on_a_loop
async def test_tasks_take_a_lock_of_a_server_in_turn_but_not_their_own(remote):
    @remote.transactional(attempts=1)
    async def add(tx):
        await tx.alock(tx.root, "count")
        count = tx.root.get("count", 0)
        await asyncio.sleep(0)
        tx.root["count"] = count + 1

    await asyncio.gather(*[add() for _ in range(8)])
    async with remote.transaction() as tx:
        await tx.alock(tx.root, "count")
        assert tx.root["count"] == 8
        with pytest.raises(objdb.LockTimeoutError, match="this very task"):
            async with remote.transaction() as inner:
                await inner.alock(inner.root, "count")


@pytest.mark.parametrize("exclusive", [False, True])
@on_a_loop
async def test_cancelling_at_each_step_on_a_server_leaves_no_lock(remote, exclusive):
    for steps in range(40):
        task = asyncio.create_task(put(remote, steps, exclusive))
        for _ in range(steps):
            await asyncio.wait([task], timeout=0.0001)
        task.cancel()
        await asyncio.wait([task])
        assert task.cancelled() or task.result() is None
    await asyncio.wait_for(put(remote, -1, exclusive=True), PATIENCE)
