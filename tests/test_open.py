"""objdb.open and its options, and the life of a handle."""

import copy
import os
import pickle
import subprocess
import sys
from datetime import timedelta

import pytest

import objdb
from objdb.storage import open_storage
from objdb.storage.log.scanning import RawLog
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


def test_a_tilde_is_the_home_folder_in_every_location(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    with objdb.open("~/app.db") as db:
        db.backup("~/copy.db")
    raw = RawLog("~/copy.db")
    raw.close()
    assert raw.name == str(tmp_path / "copy.db") and (tmp_path / "app.db").exists()


def test_a_database_that_is_already_in_a_folder_called_tilde_is_found(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    os.mkdir("~")
    with objdb.open("./~/app.db") as db:
        put(db, a=1)
    with objdb.open("~/app.db") as db, db.snapshot() as tx:
        assert tx.root["a"] == 1


@pytest.mark.parametrize("name", ["new/", "new/."])
def test_a_name_that_ends_in_a_slash_is_a_folder(tmp_path, name):
    with objdb.open(":memory:") as db:
        for create in objdb.open, db.backup:
            with pytest.raises(IsADirectoryError, match="folder"):
                create(f"{tmp_path}/{name}")
    assert list(tmp_path.iterdir()) == []


def test_memory_works_in_a_python_without_memfd_create(monkeypatch):
    monkeypatch.delattr(os, "memfd_create", raising=False)
    with objdb.open(":memory:") as db:
        put(db, a=1)
        db.compact()
        assert db.check() == []


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, pickle.dumps])
def test_nothing_that_owns_a_descriptor_can_be_copied(path, duplicate):
    with objdb.open(":memory:") as db:
        db.backup(path)
        storage, raw, reader = db._handle.storage, RawLog(path), open_storage(path, read_only=True)
        for owner in (storage, storage.paths, *storage.current(), raw, reader):
            with pytest.raises(TypeError, match="owns open files"):
                duplicate(owner)
        reader.close()
        raw.close()
        raw.close()


def test_a_failed_deepcopy_closes_no_file_of_the_program():
    program = """
import copy, gc, os, sys, objdb
db = objdb.open(":memory:")
try:
    copy.deepcopy(db)
except TypeError:
    gc.collect()
own = [os.open(sys.executable, os.O_RDONLY) for _ in range(10)]
db.close()
del db
gc.collect()
print(len([os.fstat(fd) for fd in own]))
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("10\n", "")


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
