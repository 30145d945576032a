"""The same work as servers are really run: with TLS, few rights, a pooler, and a failover."""

import shutil
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import pytest

import objdb
from objdb.errors import LocksUnavailableError
from objdb.storage import open_storage
from objdb.storage.postgres import rows
from objdb.storage.postgres.address import parse_url
from tests.models import Account, Thing
from tests.released.sample import SCHEMA, restore_schema
from tests.storage.postgres.pgbouncer import running_pgbouncer
from tests.storage.postgres.server import DATABASE, PORT, USER, running_server, url_for
from tests.storage.postgres.steps import get, increment, put, wait_until


def do_everything(url, backup, monkeypatch):
    monkeypatch.setattr(rows, "BATCH_BYTES", 100_000)
    with objdb.open(url) as db, objdb.open(url) as other, ThreadPoolExecutor(6) as pool:
        put(db, count=0, large=[Thing(data=bytes([n]) * 60_000) for n in range(5)])
        watching = other.watch(lambda tx: tx.root["count"])
        seen = pool.submit(lambda: next(count for count in watching if count == 24))

        @objdb.transactional
        def add_one(tx):
            tx.root["count"] += 1

        list(pool.map(add_one, [db, other] * 12))
        assert seen.result(30) == 24
        increment(other, exclusive=True)
        db.compact()
        db.backup(backup)
        assert [thing.data[-1] for thing in other.snapshot().root["large"]] == [0, 1, 2, 3, 4]
        assert (get(db, "count"), db.check()) == (25, [])


def lock_the_root(url):
    with objdb.open(url) as db, db.transaction() as tx:
        tx.lock(tx.root)


def test_over_tls_as_a_role_that_owns_only_its_schema(path, rng, monkeypatch):
    host = f"127.{rng.randrange(1, 255)}.{rng.randrange(255)}.{rng.randrange(1, 255)}"
    with running_server(durable=False) as server:
        key, certificate = server.data / "server.key", server.data / "server.crt"
        request = (
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=db"
        )
        names = ["-addext", f"subjectAltName=IP:{host}", "-keyout", key, "-out", certificate]
        subprocess.run([*request.split(), *names], check=True, capture_output=True)
        shutil.chown(key, server.data.stat().st_uid)
        rules = "local all all trust\nhostssl all all 127.0.0.0/8 scram-sha-256\n"
        (server.data / "pg_hba.conf").write_text(rules)
        server.reconfigure(listen_addresses=host, ssl="on", password_encryption="scram-sha-256")
        server.sql(f"""
            CREATE ROLE tenant LOGIN PASSWORD 'secret'; CREATE SCHEMA own AUTHORIZATION tenant;
            REVOKE TEMPORARY ON DATABASE {DATABASE} FROM PUBLIC;
            REVOKE ALL ON SCHEMA public FROM PUBLIC""")
        place = f"postgresql://tenant:secret@{host}:{PORT}/{DATABASE}"
        url = f"{place}?schema=own&sslmode=verify-full&sslrootcert={certificate}"
        do_everything(url, path, monkeypatch)
        lock_the_root(url)
        for refused in url.replace("=own", "=other"), f"{place}?schema=own&sslmode=disable":
            with pytest.raises(objdb.StorageError, match=r"permission denied|pg_hba"):
                objdb.open(refused)


def test_behind_pgbouncer_in_transaction_mode(server, schema, path, monkeypatch):
    with running_pgbouncer(server) as folder:
        url = url_for(folder, schema)
        do_everything(url, path, monkeypatch)
        with pytest.raises(LocksUnavailableError, match="pooler"):
            lock_the_root(url)
        with closing(open_storage(url)) as storage, storage.sparing_unreferenced():
            locks = "SELECT 1 FROM pg_locks WHERE classid = %s", parse_url(url).lock_key
            assert server.sql(*locks)
        wait_until(lambda: not server.sql(*locks))


def test_a_writer_behind_pgbouncer_waits_for_the_locks_of_a_direct_client(server, url, schema):
    with running_pgbouncer(server) as folder, objdb.open(url) as db, ThreadPoolExecutor(1) as pool:
        put(db, count=0)
        with objdb.open(url_for(folder, schema), timeout=0) as pooled:
            with db.transaction() as tx:
                tx.lock(tx.root, "count")
                error = pool.submit(increment, pooled).exception()
                assert isinstance(error, objdb.LockTimeoutError | LocksUnavailableError)
                pool.submit(put, pooled, elsewhere=1).result()
            increment(pooled)
        assert get(db, "count") == 1


def test_the_upgrade_leaves_each_role_what_it_had(server, schema):
    old = restore_schema(server, "format_1.sql")
    server.sql(f"""
        CREATE ROLE {schema}_reader LOGIN; CREATE ROLE {schema}_member LOGIN IN ROLE {USER};
        GRANT USAGE ON SCHEMA {SCHEMA} TO {schema}_reader;
        GRANT SELECT ON ALL TABLES IN SCHEMA {SCHEMA} TO {schema}_reader""")
    objdb.open(f"{old}&user={schema}_member").close()
    lock_the_root(old)
    with closing(open_storage(f"{old}&user={schema}_reader", read_only=True)) as reader:
        assert (reader.check(), reader.journal.read(0).position) == ([], 0)


def test_a_failover_under_load_keeps_all_that_was_acknowledged_or_seen():
    acknowledged, seen, stop = [[] for _ in range(4)], set(), threading.Event()

    def deposit_until_told(db, client):
        while not stop.is_set():
            with suppress(objdb.StorageError, objdb.CommitUnknownError, objdb.ConflictError):
                seen.add(db.snapshot().id)
                with db.transaction() as tx:
                    tx.root["accounts"][client].balance += 1
                acknowledged[client].append(tx.id)

    def let_all_commit():
        goals = [len(ids) + 10 for ids in acknowledged]
        wait_until(
            lambda: (
                any(client.done() for client in clients)
                or all(len(ids) >= goal for ids, goal in zip(acknowledged, goals, strict=True))
            )
        )

    with running_server(durable=False) as primary, primary.standby(streaming=True) as standby:
        primary.reconfigure(synchronous_standby_names="*")
        hosts = f"host={primary.folder},{standby.folder}&target_session_attrs=read-write"
        with objdb.open(f"{primary.new_url()}&{hosts}") as db, ThreadPoolExecutor(4) as pool:
            put(db, accounts=[Account() for _ in acknowledged])
            clients = [pool.submit(deposit_until_told, db, client) for client in range(4)]
            try:
                let_all_commit()
                primary.stop()
                standby.sql("SELECT pg_promote()")
                let_all_commit()
            finally:
                stop.set()
            assert [client.result() for client in clients] == [None] * 4
            assert seen.union(*acknowledged) <= {commit.id for commit in db.history()}
            balances = [account.balance for account in db.snapshot().root["accounts"]]
            assert (balances, db.check()) == ([len(ids) for ids in acknowledged], [])
