"""Restart time follows the log since the last checkpoint, and checkpoints are disposable."""

import errno
import shutil

import pytest

import objdb
from objdb.storage import open_storage
from objdb.storage.values import LockRequest, Proposal, Record
from tests.storage.log import tally
from tests.storage.log.children import die
from tests.storage.log.hooks import beside, failing, files_in, flip, once, recorded, restore


def bytes_read_to_count(path, expected, **options):
    with recorded() as calls, objdb.open(path, **options) as db:
        assert tally.count(db) == expected
    return sum(call.size for call in calls if call.operation == "read")


def test_a_million_objects_open_by_reading_under_a_tenth_after_a_crash_too(tallied, fork, steps):
    def fill_and_die(pipe):
        storage = open_storage(tallied, sync=False)
        for _ in range(200):
            records = [Record(storage.new_oid(), b"", b"a:B", bytes(40), 0) for _ in range(5000)]
            assert storage.commit(LockRequest(), Proposal(storage.appended(), b"", records))
        tally.advance(objdb.open(tallied))
        pipe.send("filled")
        die()

    steps(survey=1 << 40)  # nothing refers to these objects
    assert fork(fill_and_die).receive() == "filled"
    after_crash, after_close = bytes_read_to_count(tallied, 1), bytes_read_to_count(tallied, 1)
    beside(tallied, "-index").unlink()
    full_replay = bytes_read_to_count(tallied, 1)
    assert full_replay > tallied.stat().st_size > 60_000_000
    assert max(after_crash, after_close) < full_replay / 10
    assert bytes_read_to_count(tallied, 1, read_only=True) < full_replay / 10, "it was rebuilt"
    tallied.unlink()


@pytest.fixture
def checkpointed(tallied, steps):
    steps(checkpoint=20_000)
    with objdb.open(tallied) as db:
        tally.advance(db, times=100)
    return tallied


def assert_checkpoint_is_used(path, count):
    assert bytes_read_to_count(path, count, read_only=True) < path.stat().st_size / 3


def test_commits_go_on_while_a_checkpoint_is_written(checkpointed):
    with (
        objdb.open(checkpointed) as db,
        objdb.open(checkpointed, timeout=0) as other,
        once("write", "-index-new", lambda: tally.advance(other, times=3) and None),
    ):
        assert tally.advance(db, times=20) == 123
    assert_checkpoint_is_used(checkpointed, 123)


def from_another_database(path):
    other = path.parent / "other" / path.name
    other.parent.mkdir()
    with objdb.open(other) as db:
        tally.create(db)
        tally.advance(db, times=30)
        for suffix in ("-index", "-lock"):
            shutil.copy(beside(other, suffix), beside(path, suffix))


MISHAPS = {
    "missing": lambda path: [beside(path, suffix).unlink() for suffix in ("-index", "-lock")],
    "empty": lambda path: [beside(path, suffix).write_bytes(b"") for suffix in ("-index", "-lock")],
    "junk": lambda path: [beside(path, s).write_bytes(b"\xff" * 9999) for s in ("-index", "-lock")],
    "cut": lambda path: beside(path, "-index").write_bytes(
        beside(path, "-index").read_bytes()[:-1]
    ),
    "damaged header": lambda path: flip(beside(path, "-index"), 40),
    "damaged page": lambda path: flip(beside(path, "-index"), 1000),
    "from another database": from_another_database,
}


@pytest.mark.parametrize("mishap", MISHAPS)
def test_files_beside_the_log_are_rebuilt(checkpointed, mishap):
    MISHAPS[mishap](checkpointed)
    assert tally.count_at(checkpointed, read_only=True) == 100
    assert tally.count_at(checkpointed) == 100
    assert_checkpoint_is_used(checkpointed, 100)


def test_a_missing_checkpoint_is_rebuilt_while_others_have_the_log_open(checkpointed):
    with objdb.open(checkpointed):
        beside(checkpointed, "-index").unlink()
        objdb.open(checkpointed).close()
        assert_checkpoint_is_used(checkpointed, 100)


def test_shared_memory_from_before_a_reboot_is_not_believed(checkpointed):
    left = {}
    with (
        objdb.open(checkpointed) as db,
        once("write", ".db", lambda: left.update(files_in(checkpointed.parent))),
    ):
        tally.advance(db, times=5)
    beside(checkpointed, "-lock").write_bytes(left["test.db-lock"])
    assert tally.count_at(checkpointed, read_only=True) == 105
    with objdb.open(checkpointed, timeout=0) as db:
        assert tally.advance(db) == 106


def test_files_newer_than_a_log_restored_by_copying_are_not_believed(checkpointed):
    older = checkpointed.read_bytes()
    with objdb.open(checkpointed) as db:
        tally.advance(db, times=30)
    newer = files_in(checkpointed.parent)
    checkpointed.write_bytes(older)
    assert tally.count_at(checkpointed, read_only=True) == 100
    with objdb.open(checkpointed) as db:
        assert tally.advance(db, times=40) == 140
    # The restored log has now grown past the place that the old checkpoint names.
    restore(checkpointed.parent, newer | {"test.db": checkpointed.read_bytes()})
    assert tally.count_at(checkpointed) == 140


def test_a_copy_of_the_log_alone_is_the_database(checkpointed):
    with objdb.open(checkpointed) as db:
        tally.advance(db)
        copy = shutil.copy(checkpointed, checkpointed.with_name("copy.db"))
    assert tally.count_at(copy) == 101


def test_a_checkpoint_that_fails_is_logged_and_fails_no_commit(checkpointed, caplog):
    with objdb.open(checkpointed) as db, failing("write", errno.ENOSPC, "-index-new"):
        assert tally.advance(db, times=30) == 130
    assert 0 < caplog.text.count("no checkpoint was taken") < 10
    assert not beside(checkpointed, "-index-new").exists()


def test_a_compacted_log_comes_with_its_checkpoint(checkpointed, caplog):
    caplog.set_level("INFO", "objdb")
    with objdb.open(checkpointed) as db, objdb.open(checkpointed) as other:
        # The old log keeps its own for as long as the copy is being made.
        with once("write", "-index-new", lambda: assert_checkpoint_is_used(checkpointed, 100)):
            db.compact()
        assert tally.count(other) == 100
    assert "replaying the whole log" not in caplog.text
    assert beside(checkpointed, "-index").exists()
