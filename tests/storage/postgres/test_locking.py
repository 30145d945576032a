"""The commit lock across clients, the pool, and fork."""

import asyncio
import os
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
import transaction

import objdb
from objdb.storage.postgres import locking
from tests.models import Account
from tests.storage.postgres.steps import get, increment, put, wait_for_a_waiter

HOLDER = """if True:
    import os, sys, objdb
    tx = objdb.open(sys.argv[1]).transaction(exclusive=True)
    tx.root["count"] = 100
    if sys.argv[2] == "parent" or os.fork() == 0:
        print("holding", flush=True)
    sys.stdin.read()
"""


@contextmanager
def another_client_holds_the_lock(url, speaker="parent"):
    command = [sys.executable, "-c", HOLDER, url, speaker]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline() == b"holding\n"
        yield holder


def test_a_timeout_names_the_holder(url):
    with another_client_holds_the_lock(url) as holder, objdb.open(url, timeout=0.05) as db:
        for wait in lambda: increment(db), lambda: increment(db, exclusive=True), db.compact:
            with pytest.raises(objdb.LockTimeoutError, match=rf"pid {holder.pid} on \S+ \("):
                wait()
        assert get(db, "count") is None


def test_a_timeout_tells_containers_apart(url, monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "web-" + "x" * 53 + "-7f9qz")
    with objdb.open(url) as holder, objdb.open(url, timeout=0) as db, ThreadPoolExecutor(1) as pool:
        with holder.transaction(exclusive=True) as tx:
            tx.root["count"] = 1
            message = str(pool.submit(increment, db).exception())
        assert "on web-x" in message
        assert f"x-7f9qz (objdb) {os.readlink('/proc/self/ns/pid')}, through server" in message


@pytest.mark.parametrize("speaker", ["parent", "child"])
def test_a_client_that_dies_frees_the_lock_even_if_its_child_lives(db, url, speaker):
    with another_client_holds_the_lock(url, speaker) as holder:
        holder.kill()
        increment(db)
    assert get(db, "count") == 1


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_both_sides_of_a_fork_go_on(db):
    def work(name):
        for number in range(20):
            put(db, **{f"{name} {number}": Account(number)})

    put(db, before=Account())
    held = db.transaction(exclusive=True)
    held.root["held"] = True
    if (child := os.fork()) == 0:
        status = 1
        try:
            held.abort()
            work("child")
            db.close()
            status = 0
        finally:
            os._exit(status)
    held.commit()
    work("parent")
    assert os.waitpid(child, 0)[1] == 0
    with db.snapshot() as tx:
        assert len({value._p_oid for key, value in tx.root.items() if key != "held"}) == 41
        assert tx.root["held"]
    assert db.history()[-3].id == held.id


def test_many_threads_and_transactions_share_few_connections(proxied, proxy):
    put(proxied, **{str(number): Account() for number in range(40)})
    barrier = threading.Barrier(40)

    def deposit(number):
        with proxied.transaction() as tx:
            tx.root[str(number)].balance += 1
            barrier.wait()

    with ThreadPoolExecutor(40) as pool:
        list(pool.map(deposit, range(40)))
    assert proxy.connections <= 12


def test_the_holder_can_read_while_many_threads_wait(db, server):
    put(db, cold=Account(7))
    with ThreadPoolExecutor(20) as pool, db.transaction(exclusive=True) as tx:
        waiters = [pool.submit(put, db, **{str(number): 1}) for number in range(20)]
        wait_for_a_waiter(server)
        tx.root["cold"]._p_invalidate()
        tx.root["cold"].balance += 1
    assert all(waiter.result() > tx.id for waiter in waiters)


@pytest.mark.parametrize("size", [1, 9 << 20])
def test_the_commits_of_other_clients_are_validated_before_the_lock(db, url, size):
    put(db, ann=Account(), bob=Account())
    with objdb.open(url) as other, db.transaction() as tx:
        tx.root["ann"].balance = bytes(size)
        for _ in range(20):
            with other.transaction() as theirs:
                theirs.root["bob"].balance += 1
    assert (db.stats().prevalidated_by_server, db.stats().validated_in_lock) == (20, 0)


def test_a_commit_that_comes_during_the_wait_is_validated_in_the_lock(db, url, server, monkeypatch):
    monkeypatch.setattr(locking, "SLICE_MS", 100_000)
    with objdb.open(url) as other, ThreadPoolExecutor(1) as pool:
        with other.transaction(exclusive=True) as holder:
            holder.root["count"] = 5
            waiter = pool.submit(increment, db)
            wait_for_a_waiter(server)
        assert isinstance(waiter.exception(), objdb.ConflictError)
    assert (db.stats().validated_in_lock, get(db, "count")) == (1, 5)


def test_a_cancelled_task_stops_waiting_and_stores_nothing(db, url, server):
    async def write():
        async with db.transaction() as tx:
            tx.root["count"] = 1

    async def main():
        task = asyncio.create_task(write())
        await asyncio.to_thread(wait_for_a_waiter, server)
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task

    with objdb.open(url) as other, ThreadPoolExecutor(1) as pool:
        holder = other.transaction(exclusive=True)
        pool.submit(lambda: holder.root).result()
        asyncio.run(main())
        holder.abort()
    put(db, later=True)
    assert get(db, "count") is None


@pytest.fixture
def interrupt():
    """Raises KeyboardInterrupt in the main thread."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("exclusive", [False, True])
def test_an_interrupted_wait_never_commits_later(db, url, server, interrupt, exclusive):
    with another_client_holds_the_lock(url), ThreadPoolExecutor(1) as pool:
        pool.submit(lambda: (wait_for_a_waiter(server), interrupt()))
        with pytest.raises(KeyboardInterrupt):
            increment(db, exclusive=exclusive)
    increment(db)
    assert (get(db, "count"), len(db.history())) == (1, 2)


def test_an_interrupt_after_the_server_committed_still_tells_so(proxied, proxy, interrupt):
    tx, called = proxied.transaction(), []
    tx.root["count"] = 1
    tx.after_commit(called.append, True)
    proxy.cut("answer", then=interrupt)
    with pytest.raises(KeyboardInterrupt):
        tx.commit()
    assert (tx.id, called) == (proxied.history()[0].id, [True])
    increment(proxied)
    assert get(proxied, "count") == 2


def test_join_holds_the_lock_from_the_vote_to_the_finish(db, url):
    class Later:
        def __getattr__(self, name):
            return lambda *arguments: "~"

        def tpc_vote(self, current):
            with ThreadPoolExecutor(1) as pool:
                seen.append(pool.submit(increment, other).exception())

    manager, seen = transaction.TransactionManager(), []
    with objdb.open(url, timeout=0) as other:
        with manager as current:
            objdb.join(db, manager).root["count"] = 10
            current.join(Later())
        assert isinstance(seen[0], objdb.LockTimeoutError)
        increment(other)
    assert get(db, "count") == 11
