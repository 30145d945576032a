"""A writable open upgrades a schema of format 1, and shuts out the clients of release 1."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

import objdb
from objdb.storage.postgres import upgrade
from tests.released.sample import SCHEMA, VALUES, restore_schema
from tests.storage.postgres.proxy import Cut
from tests.storage.postgres.steps import get, increment, wait_until

REFUSAL = "now has format 2; upgrade objdb"


@pytest.fixture
def old(server):
    """The URL of a schema that release 1 made."""
    return restore_schema(server, "format_1.sql")


# What release 1 sends for each step. It declares no format.
NEWEST = f"(SELECT max(id) FROM {SCHEMA}.objdb_commits)"
COMMIT = f"""
    SELECT {SCHEMA}.objdb_commit(id, token, 7, false, 60000, id, '', '', '', {{}}, true, 0, false,
        1000000000, 0, 0, '', 'late', '', NULL, NULL, NULL, NULL, NULL)
    FROM {SCHEMA}.objdb_commits WHERE id = {NEWEST}
"""
RELEASE_1 = {
    "commit": COMMIT.format("false"),
    "vote": COMMIT.format("true"),
    "lock": f"SELECT {SCHEMA}.objdb_hold(7, 60000, 0, 0); {COMMIT.format('false')}",
    "compact": f"SELECT {SCHEMA}.objdb_lock(1, 60000); {NEWEST}; SELECT {SCHEMA}.objdb_lock(0, 1)",
    "begin": f"SELECT {SCHEMA}.objdb_news(0, 0)",
    "load": f"SELECT * FROM {SCHEMA}.objdb_load({NEWEST}, 0, 0, int8send(0))",
    "history": f"SELECT {SCHEMA}.objdb_pack(c, true) FROM {SCHEMA}.objdb_commits AS c",
}


@pytest.fixture
def release_1(server, old):
    """A session that has taken each step once, and so has its plans."""
    with server.connect() as connection:
        connection.execute("SET application_name = release1")
        with connection.transaction(force_rollback=True):
            for statement in RELEASE_1.values():
                connection.execute(statement)
        yield connection


def version(server):
    return server.sql(f"SELECT format_version FROM {SCHEMA}.objdb_meta")[0][0]


def stored(server):
    """All rows, but for the version."""
    tables = "objdb_meta", "objdb_commits", "objdb_records"
    query = "SELECT (to_jsonb(t) - 'format_version')::text FROM {}.{} AS t ORDER BY 1"
    return [server.sql(query.format(SCHEMA, table)) for table in tables]


def functions(server):
    return server.sql(
        "SELECT pg_get_functiondef(oid) FROM pg_proc WHERE pronamespace = %s::regnamespace "
        "ORDER BY 1",
        SCHEMA,
    )


def wait_for_waiters(server, count):
    waiting = "SELECT 1 FROM pg_locks WHERE NOT granted"
    wait_until(lambda: len(server.sql(waiting)) >= count)


def test_it_changes_no_row_and_gives_the_functions_of_a_new_database(server, old):
    before = stored(server), server.sql(f"SELECT * FROM {SCHEMA}.objdb_oids")
    objdb.open(old).close()
    assert (stored(server), server.sql(f"SELECT * FROM {SCHEMA}.objdb_oids")) == before
    upgraded = version(server), functions(server)
    server.sql(f"DROP SCHEMA {SCHEMA} CASCADE")
    objdb.open(old).close()
    assert (2, functions(server)) == upgraded


def test_clients_that_open_it_at_once_all_succeed_and_one_upgrades(old, caplog):
    barrier = threading.Barrier(6)

    def start(_):
        barrier.wait()
        with objdb.open(old) as db:
            increment(db, exclusive=True)

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(start, range(6)))
    with objdb.open(old) as db:
        assert (get(db, "count"), caplog.text.count("upgraded")) == (6, 1)


def test_a_connected_client_of_release_1_can_neither_write_nor_read(server, old, release_1):
    objdb.open(old).close()
    before = stored(server)
    for statement in RELEASE_1.values():
        with pytest.raises(Exception, match=REFUSAL):
            release_1.execute(statement)
    assert stored(server) == before


@pytest.mark.parametrize("step", ["commit", "vote", "lock", "compact"])
def test_a_request_of_release_1_that_waited_during_the_upgrade_fails(server, old, release_1, step):
    """The server is running the functions of format 1 for it when they are replaced."""
    before = stored(server)
    with ThreadPoolExecutor(2) as pool:
        with server.connect() as blocker, blocker.transaction():
            blocker.execute(f"SELECT FROM {SCHEMA}.objdb_meta FOR UPDATE")
            upgrading = pool.submit(objdb.open, old)
            wait_for_waiters(server, 1)
            late = pool.submit(release_1.execute, RELEASE_1[step])
            wait_for_waiters(server, 2)
        upgrading.result().close()
        with pytest.raises(Exception, match=REFUSAL):
            late.result()
    assert stored(server) == before


def test_it_waits_for_an_exclusive_transaction_of_release_1(server, old, release_1, monkeypatch):
    monkeypatch.setattr(upgrade, "MIN_PATIENCE", 0)
    with ThreadPoolExecutor(1) as pool:
        with release_1.transaction():
            release_1.execute(RELEASE_1["lock"])
            with pytest.raises(objdb.LockTimeoutError, match="release1"):
                objdb.open(old, timeout=0)
            assert version(server) == 1
            upgrading = pool.submit(objdb.open, old)
            wait_for_waiters(server, 1)
        with upgrading.result() as upgraded, upgraded.snapshot() as tx:
            ((last,),) = server.sql(f"SELECT id FROM {SCHEMA}.objdb_commits WHERE note = 'late'")
            assert (tx.id, version(server)) == (last, 2)


@pytest.mark.parametrize("kind", ["request", "answer"])
def test_a_client_that_dies_at_each_step_leaves_one_format_or_the_other_whole(
    server, old, proxy, kind
):
    before, old_functions, versions = stored(server), functions(server), set()
    for fatal_step in itertools.count():
        numbers = itertools.count()
        cut = Cut(kind, then=lambda: setattr(proxy, "refusing", True))

        def choose(request, numbers=numbers, fatal_step=fatal_step, cut=cut):
            is_statement = request[:1] in (b"P", b"Q")
            return cut if is_statement and next(numbers) == fatal_step else None

        proxy.refusing, proxy.choose_cut = False, choose
        with suppress(objdb.StorageError):
            objdb.open(proxy.url(old)).close()
        if not cut.happened.is_set():
            break
        versions.add(found := version(server))
        assert (functions(server) == old_functions) == (found == 1)
        assert stored(server) == before
        with objdb.open(old) as db:
            assert (db.stats().format_version, db.check()) == (2, [])
        restore_schema(server, "format_1.sql")
    assert versions == {1, 2}


def test_a_writer_stores_nothing_on_a_server_that_went_back_to_format_1(server, old):
    with objdb.open(old) as db:
        restore_schema(server, "format_1.sql")
        before = stored(server)
        with pytest.raises(objdb.FormatError, match="gone back to format 1"):
            increment(db)
        assert stored(server) == before


def test_a_subscriber_that_got_the_version_without_the_functions_is_upgraded(server, old):
    server.sql(f"UPDATE {SCHEMA}.objdb_meta SET format_version = 2")
    with objdb.open(old) as db:
        increment(db)
        assert get(db, "count") == 1


def test_a_role_that_does_not_own_the_schema_can_only_read_it(server, old, schema):
    server.sql(f"""
        CREATE ROLE {schema} LOGIN; GRANT USAGE ON SCHEMA {SCHEMA} TO {schema};
        GRANT SELECT ON ALL TABLES IN SCHEMA {SCHEMA} TO {schema}""")
    url = f"{old}&user={schema}"
    with pytest.raises(objdb.StorageError, match=r"did not finish.*permission denied"):
        objdb.open(url)
    with objdb.open(url, read_only=True) as db:
        assert (get(db, "price"), db.stats().format_version) == (VALUES["price"], 1)
        objdb.open(old).close()
        assert (len(db.history()), db.stats().format_version) == (3, 2)
