"""No commit is acknowledged to a log that its path no longer leads to."""

import errno
import shutil
from datetime import timedelta

import pytest

import objdb
from tests.storage.log import tally
from tests.storage.log.hooks import failing, once


@pytest.fixture
def path(tmp_path):
    (tmp_path / "data").mkdir()
    return tmp_path / "data" / "test.db"


@pytest.fixture
def backup(tallied, tmp_path):
    with objdb.open(tallied) as db:
        db.backup(tmp_path / "backup.db")
    return tmp_path / "backup.db"


MOVES = {
    "removed": lambda path, backup: path.unlink(),
    "replaced": lambda path, backup: backup.replace(path),
    "renamed": lambda path, backup: path.rename(path.with_name("old.db")),
    "folder removed": lambda path, backup: shutil.rmtree(path.parent),
    "folder renamed": lambda path, backup: path.parent.rename(path.parent.with_name("old")),
}


@pytest.mark.parametrize("sync", [True, False])
@pytest.mark.parametrize("move", MOVES)
def test_commits_are_refused_and_backup_saves_the_data(tallied, backup, tmp_path, move, sync):
    with objdb.open(tallied, sync=sync) as db:
        tally.advance(db, times=3)
        MOVES[move](tallied, backup)
        for exclusive in (False, True):
            with (
                pytest.raises(objdb.StorageError, match=r"moved or removed.*backup\(\)"),
                db.transaction(exclusive=exclusive) as tx,
            ):
                tally.stage(tx)
        with pytest.raises(objdb.StorageError):
            db._handle.storage.keep_history(timedelta(days=1))
        db.backup(tmp_path / "saved.db")
    assert tally.count_at(tmp_path / "saved.db") == 3


@pytest.mark.parametrize("move", MOVES)
def test_a_move_during_the_flush_is_not_acknowledged(tallied, backup, move):
    with (
        objdb.open(tallied) as db,
        once("flush", ".db", lambda: MOVES[move](tallied, backup) and None),
        pytest.raises(objdb.CommitUnknownError, match="only in the old file"),
    ):
        tally.advance(db)


def test_a_compaction_during_the_flush_is_no_move(tallied):
    with (
        objdb.open(tallied) as db,
        objdb.open(tallied) as other,
        once("flush", ".db", other.compact),
    ):
        assert tally.advance(db) == 1
    assert tally.count_at(tallied) == 1


def test_a_log_that_is_moved_back_works_again(tallied):
    with objdb.open(tallied) as db:
        away = tallied.rename(tallied.with_name("away.db"))
        with pytest.raises(objdb.StorageError):
            tally.advance(db)
        away.rename(tallied)
        assert tally.advance(db) == 1


@pytest.mark.parametrize("source", ["backup", "older copy"])
def test_a_log_that_was_overwritten_in_place_is_not_written_to(tallied, backup, source):
    content = (backup if source == "backup" else tallied).read_bytes()
    with objdb.open(tallied) as db:
        tally.advance(db, times=3)
        tally.stage(tx := db.transaction())
        tallied.write_bytes(content)
        with pytest.raises(objdb.StorageError, match="overwritten"):
            tx.commit()
    assert tallied.read_bytes() == content
    assert tally.count_at(tallied) == 0


@pytest.mark.parametrize("move", ["removed", "replaced"])
def test_recovery_does_not_go_on_in_another_file(tallied, backup, move):
    with objdb.open(tallied) as db:
        tally.advance(db)
        with failing("write", errno.EIO), pytest.raises(objdb.StorageError):
            tally.advance(db)
        MOVES[move](tallied, backup)
        with pytest.raises(objdb.StorageError, match="while it was open"):
            tally.advance(db)


def test_a_read_only_handle_can_save_a_removed_log_too(tallied, tmp_path):
    with objdb.open(tallied, read_only=True) as reader:
        tallied.unlink()
        reader.backup(tmp_path / "saved.db")
    assert tally.count_at(tmp_path / "saved.db") == 0
