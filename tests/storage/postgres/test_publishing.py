"""A commit is appended in one transaction of the server, and made visible in the next."""

from contextlib import closing

import pytest

from objdb.storage import open_storage
from objdb.storage.values import ROOT, LockRequest
from tests.storage.postgres.server import USER
from tests.storage.postgres.steps import get, increment
from tests.storage.proposals import attempt, rewrite, state, store


@pytest.fixture
def unflushed(storage):
    """A commit that was appended, and that nobody is going to flush."""
    lock = LockRequest()
    lock.is_durable = False
    assert attempt(storage, lock, rewrite(ROOT, b"appended"))
    return lock


def test_a_commit_that_needs_no_flush_is_seen_only_by_its_writer(storage, unflushed):
    assert (storage.appended(), storage.stats()["flushes"]) == (unflushed.commit_id, 0)
    assert (storage.snapshot().id, unflushed.snapshot.load(ROOT).state) == (
        unflushed.parent,
        b"appended",
    )
    assert not attempt(storage, LockRequest(), rewrite(ROOT), since=unflushed.parent, reads=ROOT)
    storage.compact()
    assert (state(storage, ROOT), storage.check()) == (b"", [])


@pytest.mark.parametrize("step", ["commit", "lock", "settle", "wait", "open"])
def test_it_is_published_by_whoever_needs_it(storage, url, unflushed, step):
    with closing(open_storage(url, read_only=True)) as reader:
        assert state(reader, ROOT) == b""
        {
            "commit": lambda: store(storage),
            "lock": lambda: storage.lock(LockRequest()),
            "settle": lambda: storage.settled(LockRequest()),
            "wait": lambda: storage.wait_visible(unflushed.commit_id),
            "open": lambda: open_storage(url).close(),
        }[step]()
        assert state(reader, ROOT) == b"appended"


def test_it_is_published_after_a_lost_connection_and_so_does_not_turn_up_later(
    storage, server, unflushed
):
    server.sql("SELECT pg_terminate_backend(unnest(%s))", list(storage._pool.backend_pids()))
    assert state(storage, ROOT) == b"appended"


@pytest.mark.parametrize("exclusive", [False, True])
def test_an_error_after_the_append_is_not_taken_for_a_rollback(db, server, schema, exclusive):
    server.sql(
        f"""
        CREATE SEQUENCE {schema}.tries;
        CREATE FUNCTION {schema}.fail_once() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            IF nextval('{schema}.tries') = 1 THEN RAISE 'the disk is full'; END IF;
            RETURN NULL; END $$;
        CREATE TRIGGER fail AFTER INSERT ON {schema}.objdb_visible
            EXECUTE FUNCTION {schema}.fail_once()""",
        user=USER,
    )
    assert increment(db, exclusive=exclusive) == db.history()[0].id
    assert get(db, "count") == 1
