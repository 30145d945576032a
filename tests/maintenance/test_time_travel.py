from datetime import date, datetime, timedelta, timezone

import pytest
from BTrees.IOBTree import IOBTree

import objdb
from tests.maintenance.samples import open_bank, put, transfer

MICROSECOND = timedelta(microseconds=1)


def value_at(db, at):
    with db.snapshot(at=at) as tx:
        return tx.root.get("n")


def notes(commits):
    return [commit.note for commit in commits]


def test_a_snapshot_reads_any_kept_commit_or_time(any_db):
    ids = [put(any_db, n=n) for n in range(5)]
    assert [value_at(any_db, commit_id) for commit_id in ids] == [0, 1, 2, 3, 4]
    assert any_db.snapshot(at=ids[1]).id == ids[1]
    time = any_db.history()[2].time
    assert time.utcoffset() == timedelta(0)
    assert value_at(any_db, time) == 2
    assert value_at(any_db, time - MICROSECOND) == 1
    assert value_at(any_db, time.astimezone(timezone(timedelta(hours=-7)))) == 2
    assert value_at(any_db, time.astimezone().replace(tzinfo=None)) == 2
    assert value_at(any_db, datetime.max) == value_at(any_db, None) == 4


def test_the_past_is_read_only_and_does_not_leak_into_the_present(any_db):
    opened = open_bank(any_db)
    transfer(any_db, "ann", "bob", 10)
    with any_db.snapshot(at=opened) as tx:
        assert tx.root["accounts"]["ann"].balance == 100
        with pytest.raises(objdb.ReadOnlyError):
            tx.root["accounts"]["ann"].balance = 0
    with any_db.transaction() as tx:
        assert tx.root["accounts"]["ann"].balance == 90


def test_a_point_that_is_gone_names_the_oldest_kept(any_db, tmp_path):
    gone, kept = put(any_db, n=1), put(any_db, n=2)
    any_db.compact()
    for at in (gone, 0, -1, datetime(2001, 1, 1), datetime.min):
        with pytest.raises(objdb.SnapshotTooOldError, match=str(kept)):
            any_db.snapshot(at=at)
        with pytest.raises(objdb.SnapshotTooOldError, match=str(kept)):
            any_db.backup(tmp_path / "copy.db", at=at)
    assert not list(tmp_path.glob("copy*"))


def test_what_is_no_point_is_refused(any_db):
    newest = put(any_db, n=1)
    with pytest.raises(ValueError, match=f"newest is {newest}"):
        any_db.snapshot(at=newest + 1)
    for at in ("yesterday", 1.5, True, date.today()):
        with pytest.raises(TypeError, match="commit id or a datetime"):
            any_db.snapshot(at=at)


def test_history_lists_the_commits_that_wrote_an_object(any_db):
    open_bank(any_db)
    paid = transfer(any_db, "ann", "bob", 1, "first")
    transfer(any_db, "bob", "cy", 1, "second")
    with any_db.transaction(note="closed") as tx:
        accounts = tx.root["accounts"]
        ann = accounts["ann"]
        del accounts["cy"]
    assert notes(any_db.history()) == ["closed", "second", "first", "open", None]
    assert notes(any_db.history(ann)) == notes(any_db.history(ann._p_oid)) == ["first", "open"]
    assert any_db.history(ann)[0].id == paid
    assert notes(any_db.history(accounts)) == ["closed", "open"]
    assert any_db.history(b"\x01" * 8) == []
    with pytest.raises(TypeError):
        any_db.history("ann")


class Ledger(objdb.Map):
    pass


def test_history_needs_none_of_the_classes(path):
    with objdb.open(path) as db:
        put(db, "made", ledger=Ledger(), hits=objdb.Counter())
        with db.transaction(note="wrote") as tx:
            tx.root["ledger"]["a"] = 1
            tx.root["hits"].add()
            oids = [each._p_oid for each in tx.root.values()]
    with objdb.open(path, allow=[]) as db:
        assert [notes(db.history(oid)) for oid in oids] == [["wrote", "made"]] * 2


def test_history_of_a_btree_covers_buckets_that_have_left_it(db):
    put(db, "made", tree=IOBTree(dict.fromkeys(range(500), 0)))
    with db.transaction(note="changed") as tx:
        tx.root["tree"][250] = 1
    put(db, "other", n=1)
    with db.transaction(note="cleared") as tx:
        (tree := tx.root["tree"]).clear()
    assert notes(db.history(tree)) == ["cleared", "changed", "made"]
