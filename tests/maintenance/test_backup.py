from datetime import timedelta

import pytest

import objdb
from objdb._native import ffi, lib
from tests.maintenance.samples import TOTAL, balances, busy, flip, open_bank, put, transfer
from tests.models import Thing


@pytest.fixture
def copy(tmp_path):
    (folder := tmp_path / "backups").mkdir()
    return folder / "copy.db"


def test_a_copy_is_a_database_with_the_same_history(any_location, copy):
    with objdb.open(any_location, keep_history=timedelta(days=1)) as db:
        opened = open_bank(db)
        transfer(db, "ann", "bob", 10, "rent")
        db.backup(copy)
        history = db.history()
    with objdb.open(copy) as db:
        db.compact()
        assert db.history() == history
        put(db, more=Thing())
    assert balances(copy) == {"ann": 90, "bob": 110, "cy": 100}
    assert balances(copy, opened)["ann"] == 100


def test_copies_are_consistent_while_others_write_and_compact(any_db, tmp_path):
    open_bank(any_db)
    seen = set()
    with busy(any_db):
        for n in range(100_000):
            any_db.backup(copy := tmp_path / f"{n}.db")
            found = balances(copy)
            assert sum(found.values()) == TOTAL
            seen.add(tuple(found.values()))
            if len(seen) == 20:
                break
    assert len(seen) == 20


def test_a_restored_copy_gives_out_no_oid_of_the_undone_commits(any_db, copy):
    before = put(any_db, n=1)
    put(any_db, thing=(undone := Thing()))
    any_db.backup(copy, at=before)
    with objdb.open(copy) as db:
        assert db.history()[0].id == before
        put(db, thing=(new := Thing()))
    assert new._p_oid > undone._p_oid


def test_damage_fails_the_backup_and_leaves_nothing(path, copy):
    with objdb.open(path) as db:
        put(db, text="an old version")
        put(db, text="new")
        flip(path, b"an old version")
        with pytest.raises(objdb.CorruptionError, match="objdb salvage"):
            db.backup(copy)
    assert list(copy.parent.iterdir()) == []


def test_nothing_is_overwritten(any_db, copy):
    copy.write_text("precious")
    with pytest.raises(FileExistsError):
        any_db.backup(copy)
    assert [each.read_text() for each in copy.parent.iterdir()] == ["precious"]


def test_a_copy_is_flushed_before_it_has_its_name_and_its_name_before_the_return(path, copy):
    with objdb.open(path) as db:
        open_bank(db)
    calls = []

    @ffi.callback("int(odb_io_call *)")
    def watch(call):
        if call.op != lib.ODB_READ:
            calls.append((call.op, copy.exists()))
        return 0

    with objdb.open(path, read_only=True) as db:
        lib.odb_io_hook = watch
        try:
            db.backup(copy)
        finally:
            lib.odb_io_hook = ffi.NULL
    assert calls[-4:] == [
        (lib.ODB_WRITE, False),
        (lib.ODB_FLUSH, False),
        (lib.ODB_RENAME, False),
        (lib.ODB_FLUSH_DIRECTORY, True),
    ]
