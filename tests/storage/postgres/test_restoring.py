"""A server that went back to an earlier state is never read through what was cached before."""

import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

import objdb
from objdb.storage import open_storage
from objdb.storage.postgres.committing import Request
from objdb.storage.values import ROOT, LockRequest, Proposal
from tests.models import Account
from tests.storage.postgres.server import USER
from tests.storage.postgres.steps import put
from tests.storage.proposals import add, attempt, empty_root, rewrite, state, store

FUTURE = 2**52 + 2**51  # after a commit with this id, ids count up by one


def balance(db, name="ann"):
    with db.snapshot() as tx:
        return tx.root[name].balance


def deposit(db, amount, name="ann"):
    with db.transaction() as tx:
        tx.root[name].balance += amount


@pytest.fixture
def save(server, schema):
    """Notes the state of the tables, and returns a function that puts it back."""

    def save():
        tables = [f"{schema}.objdb_{name}" for name in ("meta", "commits", "records", "visible")]
        for table in tables:
            server.sql(f"CREATE TABLE {table}_saved AS TABLE {table}", user=USER)
        ((last, called),) = server.sql(f"SELECT last_value, is_called FROM {schema}.objdb_oids")
        steps = [f"DELETE FROM {t}; INSERT INTO {t} TABLE {t}_saved" for t in tables]
        steps.append(f"SELECT setval('{schema}.objdb_oids', {last}, {called})")
        return lambda: server.sql(";".join(steps))

    return save


def test_a_server_that_is_restored_from_a_copy_of_its_files(own_server, caplog):
    url, saved = own_server.new_url(), own_server.folder / "saved"
    with objdb.open(url) as db, objdb.open(url, read_only=True) as reader:
        put(db, ann=Account(1))
        own_server.stop("fast")
        own_server.copy_data(saved)
        own_server.start()
        deposit(db, 10)
        assert balance(db) == balance(reader) == 11
        own_server.stop()
        shutil.rmtree(own_server.data)
        saved.rename(own_server.data)
        own_server.start()
        assert balance(reader) == balance(db) == 1
        assert "was restored" in caplog.text
        deposit(db, 100)
        assert (balance(reader), db.check()) == (101, [])


def test_a_standby_serves_readers_and_takes_over_with_what_it_has(own_server):
    url = own_server.new_url()
    with objdb.open(url) as db:
        put(db, ann=Account(1))
    with own_server.standby() as standby:
        # Whichever of the two takes writes.
        both = f"{url}&host={own_server.folder},{standby.folder}&target_session_attrs=read-write"
        with (
            objdb.open(both) as db,
            objdb.open(f"{url}&host={standby.folder}", read_only=True) as reader,
        ):
            deposit(db, 10)  # never reaches the standby
            assert (balance(db), balance(reader), reader.check()) == (11, 1, [])
            own_server.stop()
            standby.sql("SELECT pg_promote()")
            deposit(db, 100)
            assert balance(db) == balance(reader) == 101


def test_others_may_commit_before_it_is_noticed(db, url, save):
    put(db, ann=Account(1), bob=Account())
    restore = save()
    deposit(db, 10)
    restore()
    with objdb.open(url) as other:
        for _ in range(3):
            deposit(other, 1, "bob")
    assert (balance(db), balance(db, "bob")) == (1, 3)


def test_a_cache_that_stands_at_a_surviving_commit_forgets_its_own_lost_one(db, url, save):
    put(db, ann=Account(1), bob=Account())
    restore = save()
    with db.transaction() as tx, objdb.open(url) as other:
        tx.root["ann"].balance = 99
        deposit(other, 1, "bob")
    restore()
    assert balance(db) == 1


@pytest.mark.parametrize("noticed", [False, True])
def test_open_transactions_on_a_lost_state_fail(db, save, noticed):
    put(db, ann=Account(1), bob=Account())
    restore = save()
    deposit(db, 10)
    writer, reader = db.transaction(), db.snapshot()
    writer.root["ann"].balance += 1
    restore()
    if noticed:
        assert balance(db) == 1
    with pytest.raises(objdb.SnapshotTooOldError, match="restored"), reader:
        reader.root["bob"].balance  # noqa: B018
    with pytest.raises(objdb.ConflictError):
        writer.commit()
    assert balance(db) == 1


def test_an_exclusive_transaction_notices_too(db, save):
    put(db, ann=Account(1))
    restore = save()
    deposit(db, 10)
    restore()
    with db.transaction(exclusive=True) as tx:
        tx.root["ann"].balance += 100
    assert balance(db) == 101


def test_appending_ahead_goes_on_when_a_crash_has_lost_the_batch_before(storage, save):
    restore, lock, tries = save(), LockRequest(), []
    lock.is_durable = False
    assert attempt(storage, lock, rewrite(ROOT, b"lost"))
    restore()
    for _ in range(2):  # as append_ahead does, which takes no snapshot between its tries
        tries.append(attempt(storage, LockRequest(), rewrite(ROOT, b"next")))
    assert (tries, state(storage, ROOT)) == ([False, True], b"next")


def test_oids_that_are_given_out_again_do_not_overwrite(storage, url, save):
    restore = save()
    storage.new_oid()
    restore()
    with closing(open_storage(url)) as other:
        theirs = [add(other, b"theirs") for _ in range(3)]
    with pytest.raises(objdb.SnapshotTooOldError, match="oid twice"):
        add(storage, b"ours")
    assert add(storage, b"ours") not in theirs
    assert [state(storage, oid) for oid in theirs] == [b"theirs"] * 3


def test_reserved_oids_are_given_up_with_the_connection(proxied, proxy, url, save):
    db = proxied
    restore = save()
    with db.transaction() as tx:
        tx.root["dropped"] = Account()
        tx.savepoint()  # reserves oids
        tx.abort()
    restore()
    with objdb.open(url) as other:
        put(other, theirs=[Account(number) for number in range(5)])
    proxy.cut("request", b"objdb_news")
    put(db, ours=Account(-1))
    with db.snapshot() as tx:
        assert [account.balance for account in tx.root["theirs"]] == [0, 1, 2, 3, 4]
        assert tx.root["ours"].balance == -1


def test_a_lost_commit_is_not_taken_for_another_with_its_id(url, save):
    with closing(open_storage(url, initial_commit=lambda: empty_root(FUTURE))) as storage:
        restore = save()
        lost = store(storage, rewrite(ROOT, b"lost"))
        snapshot = storage.snapshot()
        restore()
        with closing(open_storage(url)) as other:
            assert store(other, rewrite(ROOT, b"other")) == lost
        with pytest.raises(objdb.SnapshotTooOldError):
            snapshot.load(ROOT)
        assert not attempt(storage, LockRequest(), rewrite(ROOT), since=lost, reads=ROOT)
        newest = storage.snapshot().id
        assert newest != lost
        with pytest.raises(objdb.SnapshotTooOldError):
            list(storage.commits_between(lost, newest))
        assert state(storage, ROOT) == b"other"


def test_a_schema_that_is_replaced_by_its_backup(db, url, server, schema, path):
    put(db, ann=Account(1))
    db.backup(path)
    deposit(db, 10)
    server.sql(f"DROP SCHEMA {schema} CASCADE")
    with pytest.raises(objdb.StorageError, match="does not exist"):
        db.snapshot()
    with objdb.open(path) as backup:
        backup.backup(url)
    deposit(db, 100)
    assert balance(db) == 101


@pytest.fixture
def lose_deposit(url, save):
    """Takes back a deposit of 10. The server's clock is behind, so its id will come again."""
    with objdb.open(":memory:") as db:
        put(db, ann=Account(1), bob=Account())
        db.backup(url)
    with closing(open_storage(url)) as storage:
        proposal = Proposal(storage.appended(), b"", [])
        storage._submit(
            LockRequest(), Request(proposal, False, True, least_id=FUTURE), storage._timeline
        )
    restore = save()
    with objdb.open(url) as db:
        deposit(db, 10)
    return restore


def test_a_handle_that_never_wrote_is_not_validated_against_a_reused_id(url, lose_deposit):
    with objdb.open(url) as db:
        tx = db.transaction()
        tx.root["ann"].balance += 100
        lose_deposit()
        with objdb.open(url) as other:
            deposit(other, 1000)
        with pytest.raises(objdb.ConflictError):
            tx.commit()
        assert balance(db) == 1001


def test_a_reader_does_not_catch_up_from_a_reused_id(url, lose_deposit):
    with objdb.open(url, read_only=True) as reader:
        assert balance(reader) == 11
        lose_deposit()
        with ThreadPoolExecutor(1) as pool:  # whose cache is another
            assert pool.submit(balance, reader).result() == 1
        with objdb.open(url) as other:
            for _ in range(2):
                deposit(other, 1, "bob")
        assert balance(reader) == 1


def test_a_reader_does_not_stay_at_a_reused_id(url, lose_deposit):
    with objdb.open(url, read_only=True) as reader:
        assert balance(reader) == 11
        lose_deposit()
        with objdb.open(url) as other:
            deposit(other, 1000)
        assert balance(reader) == 1001


def test_a_question_that_was_under_way_does_not_hide_a_restore(proxied, proxy, url, save):
    db, asked, restored = proxied, threading.Event(), threading.Event()
    put(db, ann=Account(1), bob=Account())
    restore = save()
    with objdb.open(url) as other, ThreadPoolExecutor(1) as pool:
        with db.transaction() as tx:
            tx.root["ann"].balance = 99
            deposit(other, 1, "bob")
            proxy.cut("request", b"objdb_news", then=lambda: (asked.set(), restored.wait()))
            reading = pool.submit(balance, db)
            asked.wait()
        restore()
        deposit(other, 1, "bob")
        restored.set()
        assert (reading.result(), balance(db)) == (1, 1)
