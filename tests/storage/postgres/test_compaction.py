"""Compaction and its sweep, damage, backups and limits."""

import hashlib
import itertools
from contextlib import closing
from datetime import timedelta

import pytest

import objdb
from objdb.storage import open_storage
from objdb.storage.postgres import committing, compaction, rows, snapshots
from objdb.storage.values import ROOT
from tests.models import Account, Thing
from tests.storage.postgres.server import USER, url_for
from tests.storage.postgres.steps import finish_background_work, get, increment, put, wait_until
from tests.storage.proposals import add, empty_root, rewrite, state, store


@pytest.fixture
def no_grace(monkeypatch):
    monkeypatch.setattr(compaction, "GRACE_SECONDS", 0)
    monkeypatch.setattr(compaction, "RETRY_SECONDS", 0)


@pytest.fixture
def count_rows(server, schema):
    return lambda table="records": server.sql(f"SELECT count(*) FROM {schema}.objdb_{table}")[0][0]


@pytest.fixture
def other(storage, url):
    with closing(open_storage(url)) as other:
        yield other


def make_garbage(storage):
    """Returns an object that is garbage now, and the last commit at which it was not."""
    oid = add(storage, b"old")
    then = storage.appended()
    store(storage, rewrite(ROOT))
    return oid, then


def test_rows_stay_for_the_grace_period_and_then_the_next_commit_sweeps(
    storage, other, server, schema, count_rows
):
    for _ in range(2):
        make_garbage(storage)
        storage.compact()
    assert (count_rows(), count_rows("commits")) == (7, 5)
    for left in (4 + 1, 1 + 2):  # each generation has its own period
        server.sql(f"UPDATE {schema}.objdb_meta SET sweep_at = 0")
        store(storage, rewrite(ROOT))
        finish_background_work()
        assert count_rows() == left
    assert server.sql(f"SELECT sweep_at FROM {schema}.objdb_meta") == [(None,)]
    assert storage.check() == []
    assert other.snapshot().id == storage.appended()


def test_the_only_client_of_the_server_sweeps_at_once(server):
    server.sql(f"CREATE DATABASE alone OWNER {USER}")
    with closing(
        open_storage(url_for(server.folder, "s", database="alone"), initial_commit=empty_root)
    ) as storage:
        oid, then = make_garbage(storage)
        snapshot = storage.snapshot(then)
        storage.compact()
        assert snapshot.load(oid).state == b"old"
        del snapshot
        storage.compact()
    with server.connect(database="alone") as connection:
        assert connection.execute("SELECT count(*) FROM s.objdb_records").fetchone() == (1,)


@pytest.mark.usefixtures("no_grace")
def test_a_snapshot_that_was_swept_fails_and_is_never_wrong(storage, other):
    oid, then = make_garbage(storage)
    snapshot = other.snapshot(then)
    storage.compact()
    for lost in ROOT, oid:
        with pytest.raises(objdb.SnapshotTooOldError, match="compaction"):
            snapshot.load(lost)


@pytest.mark.usefixtures("no_grace")
def test_a_transaction_that_was_swept_conflicts_and_its_cache_is_dropped(db, url):
    put(db, count=0)
    tx = db.transaction()
    tx.root["count"] += 100
    with objdb.open(url) as other:
        increment(other)
        increment(other)
        other.compact()
    with pytest.raises(objdb.ConflictError):
        tx.commit()
    assert get(db, "count") == 2


@pytest.mark.usefixtures("no_grace")
def test_a_long_snapshot_that_keeps_loading_holds_off_the_sweep(
    storage, other, server, count_rows, monkeypatch
):
    monkeypatch.setattr(snapshots, "PIN_AFTER", 0)
    oid, then = make_garbage(storage)
    snapshot = other.snapshot(then)
    snapshot.load(ROOT)
    storage.compact()
    assert (snapshot.load(oid).state, count_rows()) == (b"old", 4)
    holding_up_vacuum = "pg_stat_activity WHERE state ~ 'idle in' AND backend_xmin IS NOT NULL"
    assert server.sql(f"SELECT pid FROM {holding_up_vacuum}") == []
    del snapshot
    wait_until(
        lambda: not server.sql("SELECT 1 FROM pg_locks WHERE mode = 'ShareLock' AND objsubid = 2")
    )
    storage.compact()
    assert count_rows() == 1


@pytest.mark.usefixtures("no_grace")
def test_the_tables_stay_small_under_steady_writes(db, count_rows, monkeypatch):
    monkeypatch.setattr(committing, "COMPACTION_STEP", 10_000)
    for number in range(200):
        put(db, latest=Account(number))
        finish_background_work()
    assert count_rows() < 100
    assert count_rows("commits") < 50


@pytest.mark.usefixtures("no_grace")
@pytest.mark.parametrize("call", [1, 2], ids=["before the lock", "caught under it"])
def test_garbage_that_is_linked_back_in_during_a_compaction_stays(storage, monkeypatch, call):
    child, parent, lost = add(storage, b"child"), add(storage), add(storage)
    store(storage, rewrite(parent, refers=[child]), rewrite(ROOT))
    calls, catch_up = itertools.count(1), compaction.Compaction._catch_up

    def link_around(self):
        number = next(calls)
        if number == call == 1:
            store(storage, rewrite(ROOT, refers=[parent]))
        records = catch_up(self)
        if number + 1 == call:
            store(storage, rewrite(ROOT, refers=[parent]))
        return records

    monkeypatch.setattr(compaction.Compaction, "_catch_up", link_around)
    storage.compact()
    assert (state(storage, child), storage.check()) == (b"child", [])
    with pytest.raises(objdb.MissingObjectError):
        state(storage, lost)


def test_a_compaction_that_is_cut_off_changes_nothing(proxied, proxy):
    put(proxied, gone=Account())
    put(proxied, gone=None)
    proxy.cut("answer", b"SET oldest")
    with pytest.raises(objdb.StorageError):
        proxied.compact()
    assert (len(proxied.history()), proxied.check()) == (3, [])
    proxied.compact()
    assert len(proxied.history()) == 1


def flipped(column):
    return f"{column} = set_bit({column}, 57, 1 - get_bit({column}, 57))"


@pytest.mark.parametrize(
    "change",
    [
        flipped("state"),
        flipped("refs"),
        flipped("kind"),
        "checksum = checksum + 1",
        "commit_id = commit_id - 1",
    ],
)
def test_a_damaged_record_is_noticed(url, server, schema, path, change):
    with objdb.open(url) as db:
        put(db, thing=(thing := Thing(account=Account(1))), sound=Account(2))
        server.sql(f"UPDATE {schema}.objdb_records SET {change} WHERE oid = %s", thing._p_oid)
    with objdb.open(url) as db:
        assert any("damaged in objdb_records" in problem for problem in db.check())
        with pytest.raises(objdb.CorruptionError, match=schema), db.snapshot() as tx:
            assert tx.root["sound"].balance == 2
            tx.root["thing"].account  # noqa: B018
        with pytest.raises(objdb.CorruptionError):
            db.backup(path)
    assert not path.exists()


@pytest.mark.parametrize("damage", [f"UPDATE {{}} SET {flipped('refs')}", "DELETE FROM {}"])
def test_compaction_collects_nothing_behind_damage(storage, server, schema, damage):
    child, parent = add(storage, b"child"), add(storage)
    store(storage, rewrite(parent, refers=[child]), rewrite(ROOT, refers=[parent]))
    table = f"{schema}.objdb_records"
    server.sql(
        damage.format(table) + " WHERE oid = %s AND (refs <> '' OR %s)", parent, "DEL" in damage
    )
    with pytest.raises(objdb.CorruptionError):
        storage.compact()
    assert state(storage, child) == b"child"


@pytest.mark.parametrize(
    "change",
    [*map(flipped, ["written", "note", "detail"]), "parent = parent - 1", "token = token # 1"],
)
def test_a_damaged_commit_is_noticed(storage, other, server, schema, change):
    since = other.appended()
    damaged = store(storage, rewrite(ROOT), note="a long note", detail=b"some detail")
    store(storage, rewrite(ROOT))
    server.sql(f"UPDATE {schema}.objdb_commits SET {change} WHERE id = %s", damaged)
    assert other.check() == [f"{other.name} is damaged in objdb_commits, at commit {damaged}"]
    for commits in other.history(), other.commits_between(since, other.snapshot().id):
        with pytest.raises(objdb.CorruptionError):
            list(commits)


@pytest.mark.parametrize("which", [0, 1, 2])
@pytest.mark.parametrize("rows", ["commits WHERE id", "records WHERE commit_id"])
def test_check_finds_a_lost_row(storage, server, schema, rows, which):
    commits = [storage.appended(), store(storage, rewrite(ROOT)), store(storage, rewrite(ROOT))]
    server.sql(f"DELETE FROM {schema}.objdb_{rows} = %s", commits[which])
    assert storage.check()


def test_a_database_moves_to_the_server_and_back(path, url, tmp_path):
    def view(location):
        with objdb.open(location, create=False) as db:
            assert db.check() == []
            with db.snapshot(at=db.history()[1].id) as then, db.snapshot() as now:
                return (
                    db.history(),
                    then.root["count"],
                    now.root["count"],
                    now.root["map"][7].balance,
                )

    with objdb.open(path) as db:
        put(db, map=objdb.Map({n: Account(n) for n in range(300)}), count=0)
        increment(db)
        db.compact()
    with objdb.open(path, keep_history=timedelta(days=1)) as db:
        increment(db, note="on the file")
        db.backup(url)
    assert view(url) == view(path)
    with objdb.open(url) as db:
        put(db, more=[Account() for _ in range(400)])
        increment(db, note="on the server")
        db.compact()
        db.backup(tmp_path / "back.db")
        db.backup(tmp_path / "earlier.db", at=db.history()[2].id)
    assert view(tmp_path / "back.db") == view(url)
    assert view(tmp_path / "earlier.db") == view(path)


def test_a_backup_is_of_one_moment_while_others_write_and_compact(storage, other, no_grace):
    oid, _ = make_garbage(storage)
    entries = iter(storage.contents().entries)
    expected = list(storage.contents().entries)
    first = next(entries)
    store(other, rewrite(ROOT, b"later"))
    other.compact()
    assert [first, *entries] == expected
    assert oid in [getattr(entry, "oid", None) for entry in expected]


def test_a_record_of_200_megabytes(own_server, rng):
    url = own_server.new_url()
    data = rng.randbytes(1_000_000) * 200
    digest = hashlib.sha1(data).digest()
    with objdb.open(url) as db:
        put(db, big=Thing(data=data))
    del data
    with objdb.open(url) as db, db.snapshot() as tx:
        assert hashlib.sha1(tx.root["big"].data).digest() == digest
    own_server.sql(f"DROP SCHEMA {url.rpartition('=')[2]} CASCADE; CHECKPOINT")


def test_a_record_past_the_limit_is_refused_before_it_is_sent(proxied, proxy, monkeypatch):
    monkeypatch.setattr(rows, "MAX_RECORD_BYTES", 10_000)
    tx = proxied.transaction()
    tx.root["big"] = Thing(data=bytes(10_000))
    sent = proxy.cut("request")
    with pytest.raises(objdb.UnstorableError, match=r"Thing.*limit"):
        tx.commit()
    assert (sent.happened.is_set(), get(proxied, "big")) == (False, None)
