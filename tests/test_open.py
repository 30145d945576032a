"""objdb.open and its options, and the life of a handle."""

import subprocess
import sys
from datetime import timedelta

import pytest

import objdb
from tests.maintenance.samples import put


@pytest.mark.parametrize(
    ("option", "value", "error"),
    [
        ("cache_size", -1, ValueError),
        ("cache_size", "64M", ValueError),
        ("cache_size", True, ValueError),
        ("timeout", -1, ValueError),
        ("timeout", float("nan"), ValueError),
        ("timeout", None, ValueError),
        ("keep_history", 3600, TypeError),
        ("keep_history", timedelta(seconds=-1), ValueError),
        ("renames", {"old.Name": 3}, TypeError),
        ("renames", ["old.Name"], TypeError),
        ("allow", "bank", TypeError),
        ("allow", [3], TypeError),
        ("allow", True, TypeError),
        ("read_only", "no", TypeError),
        ("create", None, TypeError),
        ("sync", "false", TypeError),
        ("track_mutations", "off", TypeError),
        ("readonly", True, TypeError),
    ],
)
def test_a_bad_option_is_named_and_creates_nothing(path, option, value, error):
    with pytest.raises(error, match=option):
        objdb.open(path, **{option: value})
    assert list(path.parent.iterdir()) == []


@pytest.mark.parametrize("location", [None, 3, b"bank.db"])
def test_a_location_is_a_path_or_a_url(location):
    with pytest.raises(TypeError, match="path or a URL"):
        objdb.open(location)


@pytest.mark.parametrize("options", [{"create": False}, {"read_only": True}])
def test_a_missing_database_is_not_created_unless_asked(any_location, tmp_path, options):
    with pytest.raises(FileNotFoundError):
        objdb.open(any_location, **options)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    "options",
    [
        {"cache_size": 0},
        {"sync": False},
        {"timeout": 0},
        {"timeout": float("inf")},
        {"keep_history": timedelta.max},
        {"track_mutations": False},
        {"allow": []},
    ],
    ids=str,
)
def test_the_ends_of_each_option_work(any_location, options):
    with objdb.open(any_location, **options) as db:
        put(db, a=[1])
        db.compact()
        with db.snapshot() as tx:
            assert tx.root["a"] == [1]


def test_a_path_is_a_str_or_path_like(path):
    with objdb.open(str(path)) as db:
        put(db, a=1)
    with objdb.open(path, create=False) as db, db.snapshot() as tx:
        assert tx.root["a"] == 1
        assert repr(db) == f"<objdb.Database {path}>"


def test_each_memory_database_is_private():
    with objdb.open(":memory:") as first, objdb.open(":memory:") as second:
        put(first, a=1)
        with second.snapshot() as tx:
            assert "a" not in tx.root


def test_read_only_refuses_every_write(path):
    objdb.open(path).close()
    before = path.read_bytes()
    with pytest.raises(objdb.ReadOnlyError):
        objdb.open(path, read_only=True, keep_history=timedelta(days=1))
    with objdb.open(path, read_only=True) as db:
        with pytest.raises(objdb.ReadOnlyError):
            put(db, a=1)
        with pytest.raises(objdb.ReadOnlyError):
            db.compact()
    assert path.read_bytes() == before


def test_keep_history_is_stored_until_it_is_given_again(path):
    objdb.open(path, keep_history=timedelta(days=1)).close()
    with objdb.open(path) as db:
        put(db, a=1)
        db.compact()
        assert len(db.history()) == 2
    with objdb.open(path, keep_history=timedelta(0)) as db:
        db.compact()
        assert len(db.history()) == 1


def test_close_may_be_called_twice_and_ends_all_use(any_location, tmp_path):
    db = objdb.open(any_location)
    db.close()
    db.close()
    for use in (db.transaction, db.snapshot, db.history, db.check, db.compact):
        with pytest.raises(objdb.Error, match="closed"):
            use()
    with pytest.raises(objdb.Error, match="closed"):
        db.backup(tmp_path / "copy.db")


def test_close_stores_nothing_of_an_open_transaction(path):
    with objdb.open(path) as db:
        tx = db.transaction()
        tx.root["a"] = 1
    with objdb.open(path) as db, db.snapshot() as tx:
        assert "a" not in tx.root


def test_stats_count_commits_and_conflicts(any_location):
    with objdb.open(any_location) as db:
        put(db, a=0)
        loser = db.transaction()
        loser.root["a"] += 1
        put(db, a=5)
        with pytest.raises(objdb.ConflictError):
            loser.commit()
        db.transaction().commit()
        stats = db.stats()
    assert (stats["commits"], stats.conflicts) == (2, 1)
    assert stats["flushes"] >= 2
    assert stats["prevalidated"] + stats["validated_in_lock"] >= 1
    assert db.stats()["commits"] == 2
    assert not hasattr(stats, "nonsense")


def test_importing_objdb_leaves_out_the_maintenance_code():
    code = "import objdb, sys; print([m for m in sys.modules if 'maintenance' in m])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
