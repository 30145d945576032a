"""URLs, schemas, privileges and passwords."""

import logging
import os
import subprocess
import sys
import threading
import traceback
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import objdb
from objdb.storage.postgres.address import parse_url
from tests.documentation import PROJECT, run_page
from tests.models import Account
from tests.storage.postgres import server as servers
from tests.storage.postgres.server import ADMIN, DATABASE, USER, url_for
from tests.storage.postgres.steps import get, increment, put

SECRET = "hunter2secret"


def test_the_driver_is_imported_only_for_a_url_and_its_absence_is_explained(tmp_path):
    program = f"""if True:
        import sys, objdb
        objdb.open(":memory:").close()
        assert "psycopg" not in sys.modules
        sys.modules["psycopg"] = None
        objdb.open({url_for(tmp_path, "any")!r})
    """
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stderr.splitlines()[-1].startswith("ImportError")
    assert "pip install 'objdb[postgresql]'" in done.stderr


def test_many_clients_may_create_it_at_once(url):
    barrier = threading.Barrier(6)

    def start(number):
        barrier.wait()
        with objdb.open(url) as db:
            put(db, **{f"client {number}": number})

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(start, range(6)))
    with objdb.open(url) as db, db.snapshot() as tx:
        assert (len(tx.root), len(db.history()), db.check()) == (6, 7, [])


@pytest.mark.parametrize("options", [{"create": False}, {"read_only": True}])
def test_a_missing_database_is_left_missing(server, url, schema, options):
    with pytest.raises(FileNotFoundError, match=schema):
        objdb.open(url, **options)
    assert server.sql("SELECT 1 FROM pg_namespace WHERE nspname = %s", schema) == []


@pytest.mark.parametrize(
    "name",
    ['x"; DROP SCHEMA public; --', "it's $$ \\ %s {s} {", "Mixed.Cäse", "n" * 63],
)
def test_any_name_is_just_the_name_of_the_schema(server, name, path):
    with objdb.open(url_for(server.folder, name)) as db:
        put(db, **{name: [Account() for _ in range(600)]})
        increment(db, exclusive=True, note=name)
        db.compact()
        assert (db.check(), db.history()[0].note) == ([], name)
        db.backup(path)
    found = server.sql("SELECT 1 FROM pg_tables WHERE schemaname = %s", name)
    assert len(found) == 6


@pytest.mark.parametrize("name", ["", "n" * 64, "é" * 32, "a\0b"])
def test_a_name_that_the_server_would_change_is_refused(server, name):
    with pytest.raises(ValueError, match="schema's name"):
        objdb.open(url_for(server.folder, name))


def test_a_name_that_is_not_utf_8_is_not_taken_for_another(server):
    with pytest.raises(ValueError, match="cannot read this PostgreSQL URL"):
        objdb.open(server.new_url() + "%E4")


def test_the_default_schema_and_other_spellings_of_the_url(server):
    bare = url_for(server.folder, "").partition("?")[0]
    with objdb.open(bare) as db:
        put(db, here=1)
    options = f"host={server.folder}&schema=objdb&port={servers.PORT}&user={USER}"
    for other in bare.replace("postgresql", "postgres", 1), f"postgresql:///{DATABASE}?{options}":
        with objdb.open(other, create=False) as db:
            assert get(db, "here") == 1


def test_schemas_share_neither_data_nor_the_lock(db, server):
    with objdb.open(server.new_url(), timeout=0) as other, db.transaction(exclusive=True) as tx:
        tx.root["count"] = 5
        increment(other)
        assert get(other, "count") == 1


def test_a_user_needs_only_a_schema_and_a_reader_only_select(server, schema):
    writer, reader = f"{schema}_writer", f"{schema}_reader"
    server.sql(f"""
        CREATE ROLE {writer} LOGIN; CREATE ROLE {reader} LOGIN;
        ALTER ROLE {reader} SET default_transaction_read_only = on""")
    with pytest.raises(objdb.StorageError, match="permission denied"):
        objdb.open(url_for(server.folder, schema, writer))
    server.sql(f"CREATE SCHEMA {schema} AUTHORIZATION {writer}; CREATE TABLE {schema}.records ()")
    with objdb.open(url_for(server.folder, schema, writer)) as db:
        put(db, ann=Account(3))
        db.compact()
    server.sql(f"""
        GRANT USAGE ON SCHEMA {schema} TO {reader};
        GRANT SELECT ON ALL TABLES IN SCHEMA {schema} TO {reader};
        GRANT SELECT ON ALL SEQUENCES IN SCHEMA {schema} TO {reader}""")
    with objdb.open(url_for(server.folder, schema, reader), read_only=True) as db:
        with db.snapshot() as tx:
            assert tx.root["ann"].balance == 3
        assert (db.check(), len(db.history())) == ([], 1)
        db.backup(server.new_url())
        with pytest.raises(objdb.ReadOnlyError):
            put(db, ann=None)


def test_a_renamed_schema_is_refused_rather_than_taken_for_its_successor(server, url, schema):
    objdb.open(url).close()
    server.sql(f'ALTER SCHEMA "{schema}" RENAME TO "old {schema}"')
    objdb.open(url).close()
    with pytest.raises(objdb.FormatError, match="rename it back"):
        objdb.open(url_for(server.folder, f"old {schema}"))


def test_several_hosts_are_named_each_with_its_port():
    url = "postgresql://app@one.invalid:5433,two.invalid:5432/shop?schema=objdb"
    assert parse_url(url).name == url


def test_a_newer_format_is_refused(server, url, schema):
    objdb.open(url).close()
    server.sql(f"UPDATE {schema}.objdb_meta SET format_version = 3")
    with pytest.raises(objdb.FormatError, match="upgrade"):
        objdb.open(url)


@pytest.mark.parametrize("table", ["objdb_meta", "objdb_records"])
def test_a_foreign_table_is_left_alone(server, url, schema, table):
    server.sql(f"CREATE SCHEMA {schema} CREATE TABLE {table} (x int)", user=USER)
    with pytest.raises(objdb.FormatError, match="no objdb database"):
        objdb.open(url)
    with objdb.open(":memory:") as db, pytest.raises(FileExistsError):
        db.backup(url)
    assert server.sql("SELECT tablename FROM pg_tables WHERE schemaname = %s", schema) == [(table,)]


def all_that_shows(error):
    shown = "".join(traceback.format_exception(error))
    while error:
        shown += repr(error) + repr(vars(error))
        error = error.__cause__ or error.__context__
    return shown


@pytest.fixture(scope="module")
def guarded(postgresql_server):
    postgresql_server.sql(
        f"CREATE ROLE guarded LOGIN PASSWORD '{SECRET}';"
        f"GRANT CREATE ON DATABASE {DATABASE} TO guarded"
    )
    yield
    postgresql_server.sql("DROP OWNED BY guarded CASCADE; DROP ROLE guarded")


@pytest.mark.usefixtures("guarded")
@pytest.mark.parametrize("in_query", [False, True])
def test_a_password_never_shows(server, proxy, caplog, in_query):
    caplog.set_level(logging.DEBUG)
    url = server.new_url(user="guarded" if in_query else f"guarded:{SECRET}")
    url = proxy.url(url) + f"&password={SECRET}" * in_query
    shown = []

    def fails(kind, function, *arguments, **options):
        with pytest.raises(kind) as caught:
            function(*arguments, **options)
        shown.append(all_that_shows(caught.value))

    fails(FileNotFoundError, objdb.open, url, create=False)
    fails(objdb.StorageError, objdb.open, url.replace(SECRET, SECRET + "x"))
    assert "password authentication failed" in shown[-1]
    with objdb.open(url, timeout=0) as db:
        put(db, ann=Account())
        db.compact()
        with db.snapshot() as tx:
            shown += map(repr, (db, tx, tx.root["ann"], tx.root["ann"]._p_jar))
        fails(FileExistsError, db.backup, url)
        proxy.refusing = True
        proxy.cut("request", b"objdb_news")
        fails(objdb.StorageError, db.snapshot)
    fails(objdb.InactiveTransactionError, db.snapshot)
    assert "guarded@" in shown[0]
    assert SECRET not in "".join(shown) + caplog.text


@pytest.mark.parametrize(
    "pattern",
    [
        "postgresql://ann:x@{secret}@{place}/db",
        "postgresql://ann:x/{secret}@{place}/db",
        "postgresql://ann:{secret}%zz@{place}/db",
        "postgresql://ann:{secret}%ff@{place}/db",
        "postgresql://ann:{secret}@{place}/db?nonsense=1",
        "postgresql://{place}/db?password=x&{secret}",
        "postgresql://{place}?password={secret}@{place}",
        "postgresql://{place}/db&password={secret}",
        "postgresql://{place}/db?schema=orders?password={secret}",
        "postgresql://{place}/db?schema=orders;password={secret}",
        "postgresql:/ann:{secret}@{place}/db",
    ],
)
def test_a_malformed_url_is_refused_without_being_shown(server, url, pattern):
    place = url.partition("@")[2].partition("/")[0]
    malformed = pattern.format(secret=SECRET, place=place)
    for location in malformed, Path(malformed):
        with pytest.raises(ValueError, match="cannot read this PostgreSQL URL") as caught:
            objdb.open(location)
        assert SECRET not in all_that_shows(caught.value)


def test_a_server_that_is_not_there_is_named(server, tmp_path):
    with pytest.raises(objdb.StorageError, match="cannot connect to postgresql://app@"):
        objdb.open(url_for(tmp_path, "any"))
    with pytest.raises(objdb.StorageError, match='database "none" does not exist'):
        objdb.open(server.new_url(database="none"))


@pytest.mark.parametrize(
    ("default", "sync", "expected"),
    [
        ("on", True, "on"),
        ("on", False, "off"),
        ("off", True, "on"),
        ("remote_apply", True, "remote_apply"),
    ],
)
def test_sync_decides_whether_the_server_flushes(server, url, schema, default, sync, expected):
    with objdb.open(f"{url}&options=-csynchronous_commit%3D{default}", sync=sync) as db:
        # A deferred trigger runs as the transaction commits, which is when the setting counts.
        server.sql(
            f"""
            CREATE TABLE {schema}.seen (setting text);
            CREATE FUNCTION {schema}.note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
                INSERT INTO {schema}.seen VALUES (current_setting('synchronous_commit'));
                RETURN NULL; END $$;
            CREATE CONSTRAINT TRIGGER note AFTER INSERT ON {schema}.objdb_visible
                INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION {schema}.note()""",
            user=USER,
        )
        increment(db)
        increment(db, exclusive=True)
        assert db.stats()["flushes"] == 2 * sync
    assert server.sql(f"SELECT * FROM {schema}.seen", user=ADMIN) == [(expected,)] * 2


def test_the_servers_defaults_do_not_matter(url):
    settings = ["default_transaction_isolation=serializable", "search_path=", "lock_timeout=1"]
    options = "%20".join(f"-c{setting}".replace("=", "%3D") for setting in settings)
    with objdb.open(f"{url}&options={options}") as db, ThreadPoolExecutor(4) as pool:

        @db.transactional
        def count(tx, _):
            tx.root["count"] = tx.root.get("count", 0) + 1

        list(pool.map(count, range(60)))
        assert get(db, "count") == 60


def test_a_poolers_session_is_never_changed(proxy, url):
    proxy.hides_backend = True
    with pytest.raises(objdb.StorageError, match="through a pooler"):
        objdb.open(f"{proxy.url(url)}&options=-cdefault_transaction_isolation%3Dserializable")
    with objdb.open(proxy.url(url)) as db:
        increment(db)


@pytest.mark.parametrize(("required", "outcome"), [("", pytest.skip), ("1", pytest.fail)])
def test_without_postgresql_the_tests_skip_unless_it_is_required(monkeypatch, required, outcome):
    monkeypatch.setattr(servers, "find_programs", lambda: None)
    monkeypatch.setitem(os.environ, "OBJDB_REQUIRE_POSTGRESQL", required)
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception)) as caught:
        servers.require_postgresql()
    assert caught.type is outcome.Exception
    assert "not installed" in str(caught.value)


def test_the_manual_runs(server, tmp_path):
    ours = url_for(server.folder, "").partition("?")[0]
    page = PROJECT / "docs" / "postgresql.md"
    run_page(page, tmp_path, {"postgresql://app@db.example.com/shop": ours})
