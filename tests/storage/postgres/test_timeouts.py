"""The server's timeouts end neither a lock that we hold nor a long piece of work."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import objdb
from objdb.storage.postgres.address import parse_url
from objdb.storage.postgres.schema import CREATION_LOCK
from tests.storage.postgres.proxy import running_proxy
from tests.storage.postgres.server import programs_of_17, running_server, with_settings
from tests.storage.postgres.steps import get, increment, put, tables_locked

TIMEOUT_MS = 300
TIMEOUTS = [
    "statement_timeout",
    "lock_timeout",
    "idle_in_transaction_session_timeout",
    "idle_session_timeout",
]


def outlast_the_timeouts():
    time.sleep(1.5 * TIMEOUT_MS / 1000)


@pytest.fixture(scope="module", params=["usual server", "version 17"])
def strict(request):
    """A server, and a short value for each timeout that it has."""
    if request.param == "usual server":
        yield request.getfixturevalue("postgresql_server"), dict.fromkeys(TIMEOUTS, TIMEOUT_MS)
    else:
        with running_server(durable=False, programs=programs_of_17()) as server:
            yield server, dict.fromkeys([*TIMEOUTS, "transaction_timeout"], TIMEOUT_MS)


@pytest.fixture(params=["direct", "pooler"])
def limited(request, strict):
    """Turns a URL into one with those timeouts."""
    server, settings = strict
    with running_proxy(server) as proxy:
        proxy.hides_backend = request.param == "pooler"
        yield lambda url: with_settings(proxy.url(url), **settings)


def test_an_exclusive_transaction_keeps_its_lock(strict, limited):
    url = strict[0].new_url()
    with objdb.open(limited(url)) as db, objdb.open(url, timeout=0) as rival:
        with db.transaction(exclusive=True) as tx, ThreadPoolExecutor(1) as pool:
            tx.root["count"] = 10
            outlast_the_timeouts()
            assert isinstance(pool.submit(increment, rival).exception(), objdb.LockTimeoutError)
        assert get(db, "count") == 10


def test_a_slow_commit_of_one_statement_finishes(strict):
    server, settings = strict
    url = server.new_url()
    with objdb.open(with_settings(url, **settings)) as db, ThreadPoolExecutor(1) as pool:
        tx = db.transaction()
        tx.root["count"] = 1
        with tables_locked(server, parse_url(url).schema) as wait_for:
            committing = pool.submit(tx.commit)
            wait_for(1)
            outlast_the_timeouts()
        committing.result()
        assert get(db, "count") == 1


def test_compaction_checks_backups_and_history_finish(strict, limited, path):
    server, _ = strict
    url, copies = server.new_url(), [path, server.new_url(), server.new_url()]
    with objdb.open(limited(url)) as db, objdb.open(":memory:") as other:
        last = put(db, count=1)
        put(other, count=1)
        with ThreadPoolExecutor(6) as pool, server.connect() as creator:
            key = parse_url(copies[2]).lock_key
            creator.execute(f"SELECT pg_advisory_lock({key}, {CREATION_LOCK})")
            with tables_locked(server, parse_url(url).schema) as wait_for:
                work = [pool.submit(step) for step in (db.history, db.check, db.compact)]
                work.append(pool.submit(db.backup, path))
                work.append(pool.submit(db.backup, limited(copies[1])))
                work.append(pool.submit(other.backup, limited(copies[2])))
                wait_for(len(work))
                outlast_the_timeouts()
        history, problems, *_ = [future.result() for future in work]
        assert (history[0].id, problems, len(db.history())) == (last, [], 1)
    for location in copies:
        with objdb.open(location, create=False) as copy:
            assert get(copy, "count") == 1
