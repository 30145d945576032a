"""`restore` puts a sound backup in place, keeps what was there, and is safe to kill."""

import errno
import os
import shutil
import signal
from pathlib import Path

import pytest

import objdb
from objdb.cli import main
from objdb.maintenance import restore, restore_postgres
from objdb.storage.log import building
from objdb.storage.log.paths import DiskPaths
from tests.cli.running import output, refusal, report, run
from tests.maintenance.samples import balances, child, flip, open_bank, put, transfer
from tests.released.sample import FOLDER, restore_schema
from tests.storage.log.children import die

BEFORE = {"ann": 100, "bob": 100, "cy": 100}
AFTER = {"ann": 60, "bob": 140, "cy": 100}


def with_a_mistake(location, backup):
    """Returns an id that only the database has given out."""
    with objdb.open(location) as db:
        open_bank(db)
        db.backup(backup)
        transfer(db, "ann", "bob", 40, "the mistake")
        with db.transaction() as tx:
            return max(tx.new_id() for _ in range(1000))


@pytest.fixture
def backup(tmp_path):
    return tmp_path / "backup.db"


def beside(location, name):
    """A URL as it is printed has no password or options, which these tests do not need."""
    return name if isinstance(location, Path) else f"{location}&{name.rpartition('?')[2]}"


def test_the_backup_takes_the_place_and_what_was_there_is_kept(location, backup):
    taken = with_a_mistake(location, backup)
    with objdb.open(location, read_only=True) as reader:
        assert reader.snapshot().root["accounts"]["ann"].balance == 60
        kept = beside(location, report("restore", backup, location)["replaced"])
        assert reader.snapshot().root["accounts"]["ann"].balance == 100
    assert (balances(location), balances(kept), balances(backup)) == (BEFORE, AFTER, BEFORE)
    with objdb.open(location) as db:
        with db.transaction() as tx:
            assert tx.new_id() > taken
        transfer(db, "cy", "ann", 1)
        db.compact()
    with objdb.open(kept) as db:
        put(db, still="writable")
    assert "what it replaced is now" in output("restore", kept, location)
    assert balances(location) == AFTER


def test_a_database_that_is_gone_is_created(location, bank, backup):
    shutil.move(bank, backup)
    assert report("restore", backup, location)["replaced"] is None
    assert balances(location) == BEFORE


def test_it_refuses_while_a_writable_handle_is_open(location, backup):
    with_a_mistake(location, backup)
    with objdb.open(location):
        assert "is open for writing" in refusal("restore", backup, location)
    assert balances(location) == AFTER and not list(backup.parent.glob("*replaced*"))


def test_a_reader_forgets_the_commits_of_a_database_that_was_replaced(path, backup):
    with_a_mistake(path, backup)
    with objdb.open(path, read_only=True) as reader:
        kept = report("restore", backup, path)["replaced"]
        idle = reader.snapshot()
        assert idle.root["accounts"]["ann"].balance == 100
        with reader.snapshot() as other:
            assert other.root["accounts"]
        with objdb.open(path) as db:
            put(db, later=1)
        with reader.snapshot() as other:
            assert other.root["later"]
            output("restore", kept, path)
            idle.abort()
            assert reader.snapshot().root["accounts"]["ann"].balance == 60


def test_a_backup_that_is_damaged_or_cut_short_changes_nothing(location, backup):
    with_a_mistake(location, backup)
    whole = backup.read_bytes()
    flip(backup, b"accounts\x94\x8c")
    assert "damaged" in refusal("restore", backup, location)
    backup.write_bytes(whole[:-100])
    assert "cut short" in run("restore", backup, location, status=1).stderr
    assert "the backup itself" in refusal("restore", location, location)
    assert balances(location) == AFTER


@pytest.mark.parametrize("damage", [b"the mistake", 3])
def test_a_damaged_database_is_replaced_and_kept_as_it_was(path, backup, damage):
    taken = with_a_mistake(path, backup)
    flip(path, damage)
    path.chmod(0o640)
    damaged = path.read_bytes()
    assert Path(report("restore", backup, path)["replaced"]).read_bytes() == damaged
    assert balances(path) == BEFORE and path.stat().st_mode & 0o777 == 0o640
    with objdb.open(path) as db, db.transaction() as tx:
        assert tx.new_id() > taken


def test_a_file_that_is_no_database_is_not_replaced(bank, tmp_path):
    (letter := tmp_path / "letter.txt").write_text("Dear Ann")
    assert "not an objdb database" in refusal("restore", bank, letter)
    assert [each.name for each in tmp_path.glob("letter*")] == ["letter.txt"]


def test_a_file_system_without_hard_links_gets_a_copy(path, backup, monkeypatch):
    def refuse(*names):
        raise OSError(errno.EPERM, "no links here")

    with_a_mistake(path, backup)
    monkeypatch.setattr(os, "link", refuse)
    assert balances(report("restore", backup, path)["replaced"]) == AFTER


def test_either_side_may_have_format_1(bank, backup, postgresql_server):
    shutil.copyfile(FOLDER / "format_1.db", backup)
    url = restore_schema(postgresql_server, "format_1.sql")
    kept = run("restore", bank, url).stdout.split()[-1]
    assert "'anna'" in output("show", beside(url, kept), "ann")
    assert balances(url) == BEFORE
    assert report("restore", bank, backup)["replaced"] and balances(backup) == BEFORE
    output("restore", FOLDER / "format_1.db", bank)
    assert "'anna'" in output("show", bank, "ann")


def restore_until_killed(pipe, backup, location, owner, name, is_after):
    step = getattr(owner, name)
    setattr(owner, name, lambda *args, **named: die_after(is_after and step(*args, **named)))
    main(["restore", str(backup), str(location)])


def die_after(_):
    die()


@pytest.mark.parametrize(
    ("where", "step", "expected"),
    [
        ("path", (building, "_put", True), AFTER),
        ("path", (restore, "_link_or_copy", True), AFTER),
        ("path", (DiskPaths, "rename", True), BEFORE),
        ("postgresql_url", (restore_postgres, "_swap", False), AFTER),
        ("postgresql_url", (restore_postgres, "definitions", False), AFTER),
        ("postgresql_url", (restore_postgres, "_swap", True), BEFORE),
    ],
)
def test_a_kill_leaves_the_old_database_or_the_new_one(where, step, expected, backup, request):
    with_a_mistake(location := request.getfixturevalue(where), backup)
    with child(restore_until_killed, backup, location, *step) as victim:
        assert victim.wait() == -signal.SIGKILL
    assert balances(location) == expected
    objdb.open(location).close()
    kept = beside(location, report("restore", backup, location)["replaced"])
    assert (balances(location), balances(kept)) == (BEFORE, expected)
