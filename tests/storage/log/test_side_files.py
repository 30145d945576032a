"""A file that objdb did not make is never changed, and an empty one can become a database."""

import multiprocessing
import os

import pytest

import objdb
from tests.storage.log import tally
from tests.storage.log.children import NOBODY
from tests.storage.log.hooks import beside, files_in

SUFFIXES = ["-lock", "-index", "-index-new", "-compact-draft"]


def use(path):
    with objdb.open(path) as db, objdb.open(path) as other:
        tally.create(db)
        tally.advance(other, times=5)
        db.compact()
        tally.advance(db, times=5)
    assert tally.count_at(path) == tally.count_at(path, read_only=True) == 10


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    "content", [b"x", b"my notes\n" * 100, bytes(9000) + b"\1"], ids=["short", "text", "binary"]
)
def test_a_file_with_the_name_of_a_side_file_is_left_alone(path, steps, caplog, suffix, content):
    steps(checkpoint=1000)
    theirs = beside(path, suffix)
    theirs.write_bytes(content)
    theirs.chmod(0o644)
    use(path)
    assert (theirs.read_bytes(), theirs.stat().st_mode & 0o777) == (content, 0o644)
    assert f"{theirs} is not objdb's" in caplog.text and "no checkpoint" not in caplog.text


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_so_is_a_folder_or_a_link(tmp_path, suffix):
    (tmp_path / f"one{suffix}").mkdir()
    (tmp_path / f"two{suffix}").symlink_to("nowhere")
    use(tmp_path / "one")
    use(tmp_path / "two")
    assert (tmp_path / f"one{suffix}").is_dir() and (tmp_path / f"two{suffix}").is_symlink()


@pytest.mark.parametrize("suffix", SUFFIXES[1:])
def test_so_is_one_that_appears_while_the_database_is_open(tallied, suffix):
    with objdb.open(tallied) as db:
        db.compact()
        beside(tallied, suffix).write_text("my notes")
        db.compact()
    assert beside(tallied, suffix).read_text() == "my notes"


@pytest.mark.parametrize("size", [0, 100, 9000])
def test_what_a_power_cut_left_blank_is_cleared_away(tallied, caplog, size):
    for suffix in SUFFIXES:
        beside(tallied, suffix).write_bytes(bytes(min(size, 100) if suffix == "-lock" else size))
    assert tally.count_at(tallied) == 0
    assert (set(files_in(tallied.parent)), caplog.text) == ({"test.db", "test.db-lock"}, "")


def test_an_empty_file_becomes_a_database_and_keeps_its_owner_and_mode(path):
    path.touch()
    path.chmod(0o640)
    if os.geteuid() == 0:
        os.chown(path, NOBODY, NOBODY)
    before = path.stat()
    use(path)
    after = path.stat()
    assert (after.st_uid, after.st_gid, after.st_mode) == (before.st_uid, before.st_gid, 0o100640)


@pytest.mark.parametrize("options", [{"create": False}, {"read_only": True}])
def test_an_empty_file_stays_empty_unless_asked(path, options):
    path.touch()
    with pytest.raises(objdb.FormatError, match="is empty"):
        objdb.open(path, **options)
    assert files_in(path.parent) == {path.name: b""}


@pytest.mark.parametrize(("kept", "removed"), [("-lock", "-index"), ("-index", "-lock")])
def test_a_database_that_was_emptied_is_not_started_afresh(tallied, kept, removed):
    with objdb.open(tallied) as db:
        db.compact()
    beside(tallied, removed).unlink()
    tallied.write_bytes(b"")
    for _ in range(2):
        with pytest.raises(objdb.FormatError, match=f"{kept} shows that it was a database"):
            objdb.open(tallied)
    assert tallied.read_bytes() == b""


def test_several_processes_may_open_one_empty_file_at_once(tmp_path, fork):
    barrier = multiprocessing.get_context("fork").Barrier(4)
    paths = [tmp_path / f"{number}.db" for number in range(10)]

    def open_each(pipe, who):
        for path in paths:
            barrier.wait(60)
            with objdb.open(path) as db:
                db.transactional(lambda tx: tx.root.update({who: True}))()

    for path in paths:
        path.touch()
    for child in [fork(open_each, who) for who in range(4)]:
        child.result()
    for path in paths:
        with objdb.open(path) as db, db.snapshot() as tx:
            assert list(tx.root) == [0, 1, 2, 3]
