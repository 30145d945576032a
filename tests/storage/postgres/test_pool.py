"""A handle waits for a connection, and for a server that is slow, but not for one that is gone."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import objdb
from objdb.storage.postgres import address, pool, writer
from objdb.storage.values import LockRequest
from tests.storage.postgres.server import USER, url_for
from tests.storage.postgres.steps import (
    get,
    increment,
    put,
    tables_locked,
    wait_for_a_waiter,
    wait_until,
)

TIMEOUT = 0.4


@pytest.fixture
def impatient(monkeypatch):
    """Call it once the database is open, to make `timeout` shorter than it may be."""

    def shorten(db):
        monkeypatch.setattr(writer, "MIN_PATIENCE", TIMEOUT)
        connections = db._handle.storage._pool
        for each in connections, *connections._connections():
            each._timeout = TIMEOUT

    return shorten


def work_on_many_threads(db, some_exclusive=False):
    put(db, count=objdb.Counter())

    def work(number):
        with db.transaction(exclusive=some_exclusive and number % 8 == 0) as tx:
            tx.root["count"].add()
        return len(db.history())

    with ThreadPoolExecutor(16) as threads:
        list(threads.map(work, range(48)))
    assert get(db, "count").value == 48


def test_no_more_connections_are_opened_than_its_size(proxy, url):
    with objdb.open(f"{proxy.url(url)}&pool_size=3") as db:
        work_on_many_threads(db)
    assert proxy.connections <= 3


@pytest.fixture
def limited(server, schema):
    """The URL for a role that may have three connections."""
    server.sql(f"CREATE ROLE {schema} LOGIN CONNECTION LIMIT 3 IN ROLE {USER}")
    return url_for(server.folder, schema, schema)


def test_at_the_servers_limit_threads_take_turns(limited):
    with objdb.open(limited) as db:
        work_on_many_threads(db, some_exclusive=True)


def test_a_sleeper_gives_up_its_connection_to_those_who_need_one(server, schema, limited):
    with objdb.open(limited, timeout=5) as db, server.connect(schema):
        storage = db._handle.storage
        storage.wait_for_commit(storage.appended(), 0)  # takes the last one
        storage.lock(lock := LockRequest())
        with ThreadPoolExecutor(1) as threads:
            reading = threads.submit(storage.snapshot)
            while not reading.done():
                storage.wait_for_commit(storage.appended(), 0.01)
        storage.unlock(lock)
        assert reading.result().id == storage.appended()


def test_opening_waits_for_the_server_to_have_room(server, schema, limited, monkeypatch):
    def refusals():
        return (server.folder / "log").read_text().count(f'connections for role "{schema}"')

    with server.connect(schema) as first, server.connect(schema), server.connect(schema):
        with monkeypatch.context() as patch:
            patch.setattr(pool, "MIN_TIMEOUT", TIMEOUT)
            with pytest.raises(objdb.StorageError, match=r"waited 0.4 s.*too many connections"):
                objdb.open(limited, timeout=0)
        with ThreadPoolExecutor(1) as threads:
            before, opening = refusals(), threads.submit(objdb.open, limited)
            wait_until(lambda: refusals() > before)
            first.close()
            opening.result().close()


def test_a_wait_at_its_size_ends_with_an_error_that_names_it(server, url, schema, impatient):
    with objdb.open(f"{url}&pool_size=3") as db, ThreadPoolExecutor(3) as threads:
        with tables_locked(server, schema) as wait_for:
            slow = [threads.submit(db.stats) for _ in range(3)]
            wait_for(3)
            impatient(db)
            with pytest.raises(objdb.StorageError, match="raise pool_size"):
                db.snapshot()
        assert all(call.result() for call in slow)


def test_the_holder_of_the_lock_can_read_while_a_compaction_waits_for_it(server, url):
    smallest = f"{url}&pool_size={address.MIN_POOL_SIZE}"
    with objdb.open(smallest) as db, ThreadPoolExecutor(1) as threads:
        storage = db._handle.storage
        storage.lock(lock := LockRequest())
        compacting = threads.submit(db.compact)
        wait_for_a_waiter(server)
        assert storage.snapshot().id == storage.appended()
        storage.unlock(lock)
        compacting.result()


@pytest.mark.parametrize("size", ["1", "2", "", "-3", "many", "2.5"])
def test_a_size_that_cannot_work_is_refused(url, size):
    with pytest.raises(ValueError, match="pool_size"):
        objdb.open(f"{url}&pool_size={size}")


def test_spare_connections_are_closed_after_a_while(db, monkeypatch):
    work_on_many_threads(db)
    monkeypatch.setattr(pool, "MAX_IDLE", 0)
    for _ in range(12):
        db.snapshot()
    assert len(db._handle.storage._pool.backend_pids()) == 1


@pytest.mark.parametrize("step", ["begin", "exclusive", "commit", "large commit"])
def test_a_host_that_falls_silent_gives_an_error(proxy, url, impatient, step):
    with objdb.open(proxy.url(url), timeout=0) as db:
        put(db, count=0)
        tx = db.transaction()
        tx.root["count"] = bytes(9 << 20) if step == "large commit" else 1
        impatient(db)
        proxy.is_silent = True
        error = objdb.CommitUnknownError if step == "commit" else objdb.StorageError
        with pytest.raises(error, match=r"stopped answering|may or may not"):
            tx.commit() if "commit" in step else increment(db, exclusive=step == "exclusive")
        tx.abort()
        with pytest.raises(objdb.StorageError, match="timeout expired"):
            db.snapshot()
        proxy.is_silent = False
        db._handle.storage._pool._timeout = 30
        assert get(db, "count") == 0


def test_a_connection_that_carries_nothing_is_replaced(proxied, proxy):
    put(proxied, count=1)
    for connection in proxied._handle.storage._pool._connections():
        connection._timeout = 4 * TIMEOUT
    proxy.forget_connections()
    assert get(proxied, "count") == 1


def test_a_slow_statement_may_outlast_the_timeout(server, url, schema):
    with objdb.open(url, timeout=0) as db, ThreadPoolExecutor(1) as threads:
        with tables_locked(server, schema) as wait_for:
            slow = threads.submit(db.check)
            wait_for(1)
            time.sleep(1.1 * pool.MIN_TIMEOUT)
        assert slow.result() == []
