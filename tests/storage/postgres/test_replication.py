"""Synchronous standbys, and publications for logical replication."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import timedelta
from functools import partial

import pytest

import objdb
from objdb.storage import open_storage
from objdb.storage.postgres import committing, compaction, writer
from objdb.storage.values import LockRequest
from tests.models import Account
from tests.released.sample import SCHEMA, restore_schema
from tests.storage.postgres.server import running_server, url_for, with_settings
from tests.storage.postgres.steps import finish_background_work, get, increment, put, wait_until

WAITING = "FROM pg_stat_activity WHERE wait_event = 'SyncRep'"


class Pair:
    """A primary and its synchronous standby."""

    def __init__(self, primary, standby):
        self.primary, self.standby = primary, standby

    def new_url(self):
        # With these settings the server would not wait, nor tell that it has stopped waiting.
        url = self.primary.new_url()
        return with_settings(url, synchronous_commit="off", client_min_messages="error")

    def waiters(self):
        return set(self.primary.sql(f"SELECT pid, query_start {WAITING}"))

    def break_the_wait(self, how):
        """Returns the wait that it broke."""
        wait_until(self.waiters)
        broken = self.waiters()
        if how == "restart":
            self.primary.stop()
            self.primary.start()
        else:
            self.primary.sql(f"SELECT pg_{how}_backend(pid) {WAITING}")
        return broken

    def resume(self):
        self.standby.ensure_running()
        wait_until(
            lambda: self.primary.sql("SELECT 1 FROM pg_stat_replication WHERE sync_state = 'sync'")
        )
        wait_until(lambda: not self.waiters())


@pytest.fixture(scope="module")
def _pair():
    with running_server(durable=False) as primary:
        primary.sql("ALTER SYSTEM SET synchronous_standby_names = '*'")
        primary.sql("ALTER SYSTEM SET wal_keep_size = '64MB'")
        with primary.standby(streaming=True) as standby:
            yield Pair(primary, standby)


@pytest.fixture
def pair(_pair):
    _pair.resume()
    return _pair


@pytest.fixture
def pool(pair):
    with ThreadPoolExecutor(1) as pool:
        yield pool
        pair.resume()


@pytest.mark.parametrize("exclusive", [False, True])
@pytest.mark.parametrize("how", ["restart", "cancel", "terminate"])
def test_a_commit_that_the_standby_lacks_is_unknown(pair, pool, monkeypatch, how, exclusive):
    monkeypatch.setattr(writer, "MIN_PATIENCE", 1.5 if how == "restart" else 0.3)
    with objdb.open(pair.new_url(), timeout=0) as db:
        put(db, count=0)  # reserves oids, which would be the first to wait
        pair.standby.stop()
        commit = pool.submit(increment, db, exclusive=exclusive)
        pair.break_the_wait(how)
        assert isinstance(commit.exception(), objdb.CommitUnknownError)
        assert get(db, "count") == 1


@pytest.mark.parametrize("first", ["optimistic", "exclusive"])
def test_commits_wait_together_and_are_validated_against_but_not_seen(pair, first):
    """The wait for the standby stands in for a flush that takes as long as we like."""
    url = pair.new_url()
    with objdb.open(url) as db, objdb.open(url, sync=False) as hasty, ThreadPoolExecutor(5) as pool:
        before = put(db, **{name: Account() for name in "abc"})
        with closing(open_storage(url)) as storage:
            pair.standby.stop()
            waiting = []
            for step in (
                partial(deposit, db, "a", exclusive=first == "exclusive"),
                partial(deposit, db, "b"),
                partial(deposit, hasty, "c"),
                partial(deposit, db, "a"),
                partial(storage.settled, LockRequest()),
            ):
                waiting.append(pool.submit(step))
                wait_until(lambda: len(pair.waiters()) == len(waiting))
            try:
                with objdb.open(url) as new, objdb.open(url, read_only=True) as reader:
                    for handle in db, hasty, new, reader:
                        assert (handle.snapshot().id, handle.history()[0].id) == (before, before)
                    assert (
                        max(e.id for e in storage.contents().entries if hasattr(e, "id")) == before
                    )
            finally:
                pair.resume()
            *winners, loser, settled = waiting
            assert isinstance(loser.exception(), objdb.ConflictError)
            assert settled.result().id == max(winner.result() for winner in winners)
        assert [db.snapshot().root[name].balance for name in "abc"] == [1, 1, 1]


def deposit(db, name, **options):
    with db.transaction(**options) as tx:
        tx.root[name].balance += 1
    return tx.id


@pytest.mark.parametrize("how", ["restart", "cancel"])
def test_a_commit_succeeds_once_the_standby_has_it(pair, pool, how):
    url = pair.new_url()
    with objdb.open(url, timeout=120) as db:
        put(db, count=0)
        pair.standby.stop()
        commit = pool.submit(increment, db)
        broken = pair.break_the_wait(how)
        wait_until(lambda: commit.done() or pair.waiters() - broken)
        assert not commit.done()
        pair.standby.start()
        commit_id = commit.result()
    pair.primary.stop()
    try:
        with objdb.open(f"{url}&host={pair.standby.folder}", read_only=True) as db:
            wait_until(lambda: db.history()[0].id == commit_id)
            assert get(db, "count") == 1
    finally:
        pair.primary.start()


@pytest.mark.parametrize("how", ["cancel", "terminate"])
@pytest.mark.parametrize("step", ["open", "backup"])
def test_a_new_database_that_the_standby_lacks_is_unknown(pair, pool, step, how):
    pair.standby.stop()
    with objdb.open(":memory:") as source:
        creation = pool.submit(objdb.open if step == "open" else source.backup, pair.new_url())
        pair.break_the_wait(how)
        assert isinstance(creation.exception(), objdb.CommitUnknownError)


@pytest.mark.parametrize("how", ["cancel", "terminate"])
def test_keep_history_waits_for_the_standby_again(pair, pool, how):
    objdb.open(url := pair.new_url()).close()
    pair.standby.stop()
    opening = pool.submit(objdb.open, url, keep_history=timedelta(days=1))
    broken = pair.break_the_wait(how)
    wait_until(lambda: opening.done() or pair.waiters() - broken)
    assert not opening.done()
    pair.standby.start()
    opening.result().close()


@pytest.fixture
def publish(own_server):
    """Returns the URL of a schema once all is published.

    It is "new", or "released" as release 1 left it, or that and "upgraded" before it was published.
    """

    def publish(origin):
        if origin != "new":
            url = restore_schema(own_server, "format_1.sql")
            if origin == "upgraded":
                objdb.open(url).close()
        own_server.sql("CREATE PUBLICATION p FOR ALL TABLES")
        return url_for(own_server.folder, SCHEMA)

    yield publish
    own_server.sql(f"DROP PUBLICATION p; DROP SCHEMA {SCHEMA} CASCADE")


@pytest.mark.parametrize("origin", ["new", "released", "upgraded"])
def test_published_tables_are_compacted_and_swept(own_server, publish, monkeypatch, origin):
    monkeypatch.setattr(compaction, "GRACE_SECONDS", 0)
    with objdb.open(publish(origin), keep_history=timedelta(0)) as db:
        increment(db)
        increment(db)
        db.compact()
        assert (len(db.history()), get(db, "count"), db.check()) == (1, 2, [])
    assert own_server.sql(f"SELECT count(*) FROM {SCHEMA}.objdb_commits") == [(1,)]


def test_published_tables_are_compacted_in_the_background(own_server, publish, monkeypatch):
    monkeypatch.setattr(committing, "COMPACTION_STEP", 1)
    with objdb.open(publish("upgraded")) as db:
        put(db, big=bytes(100_000))
        finish_background_work()
    assert own_server.sql(f"SELECT generation FROM {SCHEMA}.objdb_meta") == [(1,)]


@pytest.mark.parametrize("origin", ["new", "upgraded"])
def test_only_a_released_schema_must_wait_for_a_backup_to_end(publish, origin):
    with closing(objdb.open(url := publish(origin), timeout=0)) as db:
        with closing(open_storage(url)) as other, closing(other.contents().entries) as entries:
            next(entries)
            if origin == "upgraded":
                with pytest.raises(objdb.LockTimeoutError, match="replica identity"):
                    db.compact()
            else:
                db.compact()
            increment(db)
        db.compact()
