"""Old versions and unreachable objects go away, while readers and writers carry on."""

import errno
import itertools
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import timedelta

import pytest

import objdb
from tests.effort import rounds
from tests.models import Thing
from tests.storage.log import plain_reader, tally
from tests.storage.log.children import die
from tests.storage.log.hooks import beside, failing, files_in, hooked, once, path_of

MIB = 1 << 20


def test_old_versions_and_unreachable_cycles_go_away(db, path):
    with db.transaction() as tx:
        one = Thing(text="in a dead cycle")
        one.next = Thing(next=one)
        tx.root.update(cycle=one, kept=Thing(text="an old version"))
    with db.transaction() as tx:
        oid = tx.root.pop("cycle")._p_oid
        tx.root["kept"].text = "the new version"
    db.compact()
    log = path.read_bytes()
    assert b"the new version" in log and b"an old version" not in log and b"dead cycle" not in log
    assert len(db.history()) == 1
    with objdb.open(path) as fresh, fresh.snapshot() as tx, pytest.raises(objdb.MissingObjectError):
        tx.get(oid)


def test_the_oid_of_a_collected_object_is_never_used_again(path):
    oids = set()
    for _ in range(3):
        with objdb.open(path) as db:
            with db.transaction() as tx:
                tx.root["thing"] = thing = Thing()
            oids.add(thing._p_oid)
            with db.transaction() as tx:
                del tx.root["thing"]
            db.compact()
        beside(path, "-index").unlink()
    assert len(oids) == 3


@pytest.mark.parametrize("read_only", [False, True])
def test_an_open_snapshot_keeps_what_it_can_reach(tallied, fork, read_only):
    def churn(pipe):
        with objdb.open(tallied) as db:
            for _ in range(3):
                tally.advance(db, times=2)
                db.compact()

    with objdb.open(tallied, read_only=read_only) as db, db.snapshot() as old:
        fork(churn).result()
        assert tally.count(db) == 6
        assert tally.counts_in(old) == [0]


@pytest.mark.parametrize("compactions", [1, 3])
def test_a_transaction_that_spans_compactions_is_never_passed_unchecked(tallied, compactions):
    with objdb.open(tallied) as db, objdb.open(tallied) as other:
        tally.stage(loser := db.transaction())
        for _ in range(compactions):
            tally.advance(other)
            other.compact()
        with pytest.raises(objdb.ConflictError):
            loser.commit()
        assert tally.count(db) == compactions


def test_a_compaction_alone_is_no_conflict(tallied):
    with objdb.open(tallied) as db, objdb.open(tallied) as other:
        with db.transaction() as tx:
            tally.stage(tx)
            with other.transaction() as unrelated:
                unrelated.root["unrelated"] = 1
            other.compact()
        assert tally.count(other) == 1


@pytest.mark.parametrize("reads_before", range(9))  # later reads hold the commit lock
def test_a_commit_into_room_that_the_copy_has_read_ahead_is_no_damage(db, path, reads_before):
    with db.transaction() as tx:
        tx.root["things"] = [Thing(text=letter * 2000) for letter in "abcdef"]
    with db.transaction() as tx:
        tx.root["things"][0].text = "just before the end of the log"
    reads = itertools.count()

    def commit_meanwhile(call):
        is_copying = call.is_("read") and beside(path, "-compact-draft").exists()
        if is_copying and next(reads) == reads_before:
            with db.transaction() as tx:
                tx.root["things"][2].text = "new"

    with hooked(commit_meanwhile):
        db.compact()
    with objdb.open(path) as fresh, fresh.snapshot() as tx:
        assert tx.root["things"][2].text == "new"


@pytest.fixture
def orphan(db):
    """The oid of an object that nothing refers to any more, with another behind it."""
    with db.transaction() as tx:
        tx.root.update(orphan=Thing(child=Thing(text="still here")), holder=Thing())
    with db.transaction() as tx:
        return tx.root.pop("orphan")._p_oid


@pytest.mark.parametrize("moment", [("write", "-compact-draft"), ("write", "-index-new")])
def test_an_object_linked_back_in_during_a_compaction_survives(db, path, orphan, moment):
    def link_back():
        with objdb.open(path) as other, other.transaction() as tx:
            tx.root["holder"].found = tx.get(orphan)

    with once(*moment, link_back):
        db.compact()
    for _ in range(2):
        with objdb.open(path) as fresh, fresh.snapshot() as tx:
            assert tx.root["holder"].found.child.text == "still here"
            assert fresh.check() == []
        db.compact()


@pytest.mark.parametrize("use", ["link", "write"])
def test_a_commit_that_uses_a_collected_object_conflicts(db, orphan, use):
    tx = db.transaction()
    if use == "link":
        tx.root["holder"].found = tx.get(orphan)
    else:
        tx.get(orphan).text = "too late"
    db.compact()
    with pytest.raises(objdb.ConflictError, match="collected"):
        tx.commit()


def test_random_relinking_beside_compactions_leaves_no_dangling_reference(db, path, rng):
    with db.transaction() as tx:
        tx.root["slots"] = [Thing(next=None) for _ in range(4)]
    done, oids, outcomes = threading.Event(), [], set()

    def compact_until_done():
        with objdb.open(path) as other:
            while not done.is_set():
                other.compact()
                assert other.check() == []

    with ThreadPoolExecutor() as pool:
        compactor = pool.submit(compact_until_done)
        try:
            while not compactor.done() and (len(oids) < rounds(300) or len(outcomes) < 2):
                try:
                    with db.transaction() as tx:
                        old = tx.get(rng.choice(oids[-6:])) if oids and rng.random() < 0.6 else None
                        rng.choice(tx.root["slots"]).next = new = Thing(next=old)
                    oids.append(new._p_oid)
                    outcomes.add("stored")
                except (objdb.ConflictError, objdb.MissingObjectError):
                    outcomes.add("collected")
        finally:
            done.set()
        compactor.result()


def test_keep_history_is_stored_and_honoured(tallied, monkeypatch):
    objdb.open(tallied, keep_history=timedelta(hours=1)).close()
    with objdb.open(tallied) as db:
        tally.advance(db, times=6)
        ids = [commit.id for commit in reversed(db.history())][-6:]
        db.compact()
        assert len(db.history()) == 8
        # An hour after a moment between the third commit and the fourth:
        monkeypatch.setattr(time, "time_ns", lambda: (ids[2] + 1 + 3600 * 10**6) * 1000)
        db.compact()
    with objdb.open(tallied) as db:
        assert [commit.id for commit in reversed(db.history())] == ids[2:]
        for count, commit_id in list(enumerate(ids, 1))[2:]:
            with db.snapshot(at=commit_id) as tx:
                assert tally.counts_in(tx) == [count]
        with pytest.raises(objdb.SnapshotTooOldError):
            db.snapshot(at=ids[1])


def stored_keep_history(path):
    return list(plain_reader.entries(path.read_bytes()))[-1].keep_history


@pytest.mark.parametrize("read_only", [False, True])
def test_a_backup_has_the_keep_history_that_another_handle_has_just_set(tallied, read_only):
    with objdb.open(tallied), objdb.open(tallied, read_only=read_only) as db:
        objdb.open(tallied, keep_history=timedelta(seconds=7)).close()
        db.backup(copy := tallied.with_name("copy.db"))
    assert stored_keep_history(copy) == 7_000_000


def test_a_keep_history_set_during_a_compaction_is_not_lost(tallied):
    def change():
        objdb.open(tallied, keep_history=timedelta(seconds=7)).close()

    with objdb.open(tallied) as db, once("write", "-index-new", change):
        db.compact()
    assert stored_keep_history(tallied) == 7_000_000


def test_writers_pause_only_for_the_final_switch(tallied):
    free = []

    def try_the_lock(call):
        if call.path.endswith(("-compact-draft", "-index-new")) and call.operation != "read":
            try:
                free.append(bool(tally.advance(other)))
            except objdb.LockTimeoutError:
                free.append(False)

    with objdb.open(tallied) as db, objdb.open(tallied, timeout=0) as other:
        with db.transaction() as tx:
            tx.root["bulk"] = [Thing(data=bytes(MIB)) for _ in range(5)]
        with hooked(try_the_lock):
            db.compact()
    # Under the lock: one write of what came last, its flush, and the two renames.
    assert free == [True] * (len(free) - 4) + [False] * 4
    assert tally.count_at(tallied) == sum(free) > 5


@pytest.mark.parametrize("operation", ["write", "flush", "rename"])
def test_on_a_full_disk_the_old_file_stays_in_use(tallied, operation):
    with objdb.open(tallied) as db:
        tally.advance(db, times=3)
        before = tallied.stat().st_ino
        with (
            failing(operation, errno.ENOSPC, "-compact-draft"),
            pytest.raises(objdb.StorageError, match="No space left"),
        ):
            db.compact()
        assert tallied.stat().st_ino == before and not beside(tallied, "-compact-draft").exists()
        assert tally.advance(db) == 4
        db.compact()
    assert tally.count_at(tallied) == 4


def test_an_automatic_compaction_that_fails_is_logged_and_tried_a_step_later(
    tallied, steps, caplog
):
    steps(survey=30_000)
    with failing("write", errno.ENOSPC, "-compact-draft"), objdb.open(tallied) as db:
        assert tally.advance(db, times=100) == 100
    assert 1 < caplog.text.count("the old file stays in use") < 12


def test_a_draft_that_someone_replaced_is_not_put_in_place(tallied):
    def replace():
        beside(tallied, "-compact-draft").unlink()
        beside(tallied, "-compact-draft").write_bytes(b"something else")

    with (
        objdb.open(tallied) as db,
        once("write", "-index-new", replace),
        pytest.raises(objdb.StorageError, match="moved or removed"),
    ):
        db.compact()
    assert tally.count_at(tallied) == 0


def rewrite(db, number, objects, size):
    with db.transaction() as tx:
        tx.root[number % objects] = Thing(data=bytes(size))


def test_under_endless_updates_the_file_stays_within_its_bound(path):
    live, largest = 40 * MIB // 4, 0
    with objdb.open(path, sync=False, cache_size=0) as db:
        for number in range(1000):
            rewrite(db, number, 40, MIB // 4)
            largest = max(largest, path.stat().st_size)
    assert 2 * live < largest <= 3 * live + 32 * MIB
    path.unlink()


# The bound is three times the live data and four steps; with a small step it is soon tested.
STEP, OBJECTS, SIZE = 256 << 10, 20, 16 << 10
BOUND = 3 * OBJECTS * SIZE + 4 * STEP


def slow_compactor(call):
    if threading.current_thread().name == "objdb" and call.operation != "read":
        time.sleep(0.02)


@pytest.mark.parametrize("writers", [1, 3])
def test_the_bound_holds_when_writers_are_faster_than_the_compactor(path, steps, fork, writers):
    def write(pipe):
        largest = 0
        with hooked(slow_compactor), objdb.open(path, sync=False) as db:
            for number in range(600 // writers):
                rewrite(db, number, OBJECTS, SIZE)
                largest = max(largest, path.stat().st_size)
        return largest

    steps(survey=STEP)
    assert max(child.result() for child in [fork(write) for _ in range(writers)]) <= BOUND


@pytest.mark.parametrize("ending", ["close", "kill"])
def test_the_bound_holds_when_every_process_is_short_lived(path, steps, fork, ending):
    def visit(pipe, first):
        with hooked(slow_compactor), objdb.open(path, sync=False) as db:
            for number in range(first, first + 5):
                rewrite(db, number, OBJECTS, SIZE)
            if ending == "kill":
                die()

    steps(survey=STEP)
    for first in range(0, 250, 5):
        assert fork(visit, first).wait() == (0 if ending == "close" else -9)
        assert path.stat().st_size <= BOUND
        assert ending == "kill" or not beside(path, "-compact-draft").exists()


def test_a_normal_exit_finishes_the_compaction_that_the_process_began(path):
    program = f"""
import threading, objdb
from tests.storage.log.hooks import once

db = objdb.open({str(path)!r})
held_up_until_exit = once("write", "-compact-draft", threading.main_thread().join)
held_up_until_exit.__enter__()
for number in range(24):
    with db.transaction() as tx:
        tx.root["large"] = bytes([number]) * 780_000
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert path.stat().st_size < 4 * MIB
    assert set(files_in(path.parent)) == {"test.db", "test.db-index", "test.db-lock"}


def test_a_log_with_little_garbage_is_not_copied(path, steps):
    steps(survey=STEP)
    with objdb.open(path, sync=False) as db:
        salt = path.read_bytes()[16:24]
        for number in range(200):
            rewrite(db, number, 1000, SIZE)
    assert path.read_bytes()[16:24] == salt


def test_writers_give_up_waiting_for_a_compactor_that_is_stuck(
    path, steps, fork, caplog, monkeypatch
):
    def stall(pipe):
        with (
            objdb.open(path) as db,
            once("write", "-compact-draft", lambda: pipe.send("stuck") or pipe.recv()),
        ):
            db.compact()

    steps(survey=STEP)
    monkeypatch.setattr("objdb.storage.log.shared_log.MIN_PATIENCE", 0.05)
    compactor = fork(stall)
    compactor.receive()
    with objdb.open(path, timeout=0) as db:
        for number in range(50):
            rewrite(db, number, OBJECTS, SIZE)
        with pytest.raises(objdb.LockTimeoutError, match="another compaction"):
            db.compact()
    assert caplog.text.count("compaction is not keeping up") == 1
    compactor.send()
    compactor.result()


@pytest.mark.parametrize("in_memory", [False, True], ids=["file", "memory"])
def test_background_work_beside_busy_threads_has_nothing_to_complain_of(
    path, steps, caplog, in_memory
):
    def work(writer):
        for _ in range(rounds(150)):
            tally.advance(db, writer)
            tally.counts(db)

    steps(checkpoint=2000, survey=20_000)
    with objdb.open(":memory:" if in_memory else path) as db, ThreadPoolExecutor() as pool:
        tally.create(db, writers=4)
        list(pool.map(work, range(4)))
        assert tally.counts(db) == [rounds(150)] * 4 and db.check() == []
        assert len(db.history()) < 100
    assert caplog.text == ""


def open_files(folder):
    paths = []
    for fd in os.listdir("/dev/fd"):
        with suppress(OSError):  # one of them served the listing
            paths.append(path_of(int(fd)))
    return sorted(os.path.basename(path) for path in paths if path.startswith(f"{folder}/"))


def test_an_old_file_is_let_go_with_its_last_snapshot_and_all_files_on_closing(tallied):
    with objdb.open(tallied) as db:
        with db.snapshot():
            tally.advance(db)
            db.compact()
            assert "test.db (deleted)" in open_files(tallied.parent)
        assert open_files(tallied.parent) == ["test.db", "test.db-lock"]
    assert open_files(tallied.parent) == []
