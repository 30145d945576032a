"""A sleeper is woken by the server, and costs writers nothing once it has gone."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

import objdb
from objdb.storage import open_storage
from objdb.storage.postgres import listening
from objdb.storage.postgres.address import parse_url
from objdb.storage.postgres.functions import channel
from objdb.storage.postgres.schema import COMMIT_LISTENERS, JOURNAL_LISTENERS
from objdb.storage.values import ROOT, LockRequest
from tests.storage.postgres.steps import wait_until
from tests.storage.proposals import attempt, rewrite, store

FOR_EVER = 3600


def sleep_until_a_commit(storage, after):
    while storage.snapshot().id == after:
        storage.wait_for_commit(after, FOR_EVER)


def sleep_until_an_entry(storage, _):
    while not storage.journal.read(0).position:
        storage.journal.wait(0, FOR_EVER)


def commit(storage):
    store(storage, rewrite(ROOT))


def commit_with_the_lock(storage):
    storage.lock(lock := LockRequest())
    attempt(storage, lock, rewrite(ROOT))


def append(storage):
    storage.journal.append(0, b"entry")


CHANGES = [
    (sleep_until_a_commit, commit),
    (sleep_until_a_commit, commit_with_the_lock),
    (sleep_until_an_entry, append),
]


@pytest.fixture
def listeners(server, url):
    query = "SELECT pid FROM pg_locks WHERE (classid, objsubid, mode) = (%s, 2, 'ShareLock')"
    return lambda: [pid for (pid,) in server.sql(query, parse_url(url).lock_key)]


@pytest.fixture
def pool():
    with ThreadPoolExecutor(1) as pool:
        yield pool


@pytest.mark.parametrize(("sleep", "change"), CHANGES)
@pytest.mark.parametrize("is_cut", [False, True])
def test_a_sleeper_is_woken(storage, server, url, pool, listeners, sleep, change, is_cut):
    with closing(open_storage(url, read_only=True)) as sleeper:
        sleeping = pool.submit(sleep, sleeper, storage.appended())
        wait_until(listeners)
        if is_cut:
            server.sql("SELECT pg_terminate_backend(%s)", *listeners())
        change(storage)
        sleeping.result(30)


@pytest.mark.parametrize(("sleep", "change"), CHANGES)
def test_behind_a_pooler_it_polls(storage, proxy, url, pool, listeners, sleep, change):
    proxy.hides_backend = True
    with closing(open_storage(proxy.url(url))) as sleeper:
        before = proxy.round_trips
        sleeping = pool.submit(sleep, sleeper, storage.appended())
        wait_until(lambda: proxy.round_trips > before + 2)
        assert not listeners()
        change(storage)
        sleeping.result(30)


def test_closing_ends_the_sleep(storage, pool, listeners):
    sleeping = pool.submit(sleep_until_a_commit, storage, storage.appended())
    wait_until(listeners)
    storage.close()
    assert isinstance(sleeping.exception(30), objdb.InactiveTransactionError)


def test_nothing_is_announced_once_nobody_sleeps(storage, server, url, listeners, monkeypatch):
    monkeypatch.setattr(listening, "LINGER", 0.01)
    storage.wait_for_commit(storage.appended(), 0)
    storage.journal.wait(0, 0)
    wait_until(lambda: not listeners())
    with server.connect() as spy:
        for which in COMMIT_LISTENERS, JOURNAL_LISTENERS:
            spy.execute(parse_url(url).qualify(f"LISTEN {channel(which)}"))
        for _, change in CHANGES:
            change(storage)
        spy.execute("LISTEN last; NOTIFY last")
        assert next(spy.notifies()).channel == "last"
