"""A commit with a blob, from a transaction that has spilled, is whole or absent after any fault."""

import errno
import gc
import itertools
import resource
import time
from contextlib import suppress

import pytest

import objdb
from objdb._native import lib
from objdb.storage.log import background, batches
from objdb.storage.scheduler import CompactionScheduler
from objdb.transactions import ahead
from tests.large.conftest import shrink_blobs, spill_early
from tests.models import Thing
from tests.storage.log import tally
from tests.storage.log.children import die
from tests.storage.log.hooks import files_in, hooked, recorded, restore
from tests.storage.log.test_power_cuts import Trial

pytestmark = pytest.mark.usefixtures("ram_disk")

ROWS = 8


def is_temporary(call):
    return call.path.endswith("(deleted)")


def blob_data(count):
    return bytes([count]) * 40


@pytest.fixture
def large_tally(monkeypatch):
    """Each commit of the tally also replaces a blob and some rows."""
    shrink_blobs(monkeypatch)
    spill_early(monkeypatch, 3000)
    monkeypatch.setattr(ahead, "BATCH_BYTES", 40)
    monkeypatch.setattr(batches, "BATCH_BYTES", 5000)
    stage, counts_in = tally.stage, tally.counts_in

    def stage_large(tx, writer=0):
        count = stage(tx, writer)
        tx.root["blob"], rows = (
            objdb.Blob(blob_data(count)),
            tx.root.setdefault("rows", objdb.Map()),
        )
        for key in range(ROWS):
            rows[key] = Thing(count=count)
        assert tx.use().cache.size or tx.use().spill is not None
        return count

    def large_counts_in(tx):
        (count,) = counts_in(tx)
        if count:
            assert tx.root["blob"].open().read() == blob_data(count), "a commit is partial"
            assert [row.count for row in tx.root["rows"].values()] == [count] * ROWS
        return [count]

    monkeypatch.setattr(tally, "stage", stage_large)
    monkeypatch.setattr(tally, "counts_in", large_counts_in)


def test_a_power_cut_at_any_step(large_tally, tmp_path, rng):
    def large_commit(trial):
        with objdb.open(trial.path, cache_size=0) as db:
            trial.advance(db)

    trial = Trial(tmp_path, rng, left_out=is_temporary)
    trial.run(large_commit)
    assert any(name.endswith("(deleted)") for _, name in trial.seen)


def commit_until_killed(pipe, path, fatal_step):
    numbers = itertools.count()

    def watcher(call):
        if call.operation != "read" and (number := next(numbers)) >= fatal_step:
            return call.size // 2 if number == fatal_step and call.size > 1 else die()

    with objdb.open(path, cache_size=0) as db, hooked(watcher):
        return tally.advance(db)


def test_a_kill_at_any_step(large_tally, tallied, fork):
    before = files_in(tallied.parent)
    for step in itertools.count():
        restore(tallied.parent, before)
        with objdb.open(tallied) as survivor:
            child = fork(commit_until_killed, tallied, step)
            acknowledged = child.rest()
            child.wait()
            assert tally.count(survivor) in (acknowledged or (0, 1))
            count = tally.advance(survivor)
            survivor.compact()
            assert len(survivor.history()) == 1  # so nothing is spared any more
        assert tally.count_at(tallied) == count
        assert all(name.startswith(tallied.name) for name in files_in(tallied.parent))
        if acknowledged:
            break
    assert step > 10


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EIO])
def test_a_failure_of_any_call(large_tally, tallied, code):
    before = files_in(tallied.parent)
    for step in itertools.count():
        restore(tallied.parent, before)
        numbers, allowed = itertools.count(), [1]

        def watcher(call, step=step, numbers=numbers):
            is_counted = call.operation == "write" or (is_temporary(call) and code == errno.EIO)
            return -code if is_counted and next(numbers) == step else 0

        with objdb.open(tallied, cache_size=0) as db:
            try:
                with hooked(watcher):
                    tally.advance(db)
            except objdb.StorageError:
                allowed = [0]
            assert [tally.count(db)] == allowed
            assert tally.advance(db) == allowed[0] + 1 and db.check() == []
        if next(numbers) <= step:
            break
    assert step > 10


def test_a_transaction_whose_spill_failed_cannot_commit(large_tally, tallied):
    with objdb.open(tallied, cache_size=0) as db:
        tx = db.transaction()
        with hooked(lambda call: -errno.ENOSPC * is_temporary(call)), suppress(objdb.StorageError):
            tx.root.update({str(key): key for key in range(100)})
        with pytest.raises(objdb.StorageError, match=f"{tallied.parent}: No space"):
            tx.commit()


def fill_the_disk(pipe, path):
    resource.setrlimit(resource.RLIMIT_FSIZE, (4 << 20, 4 << 20))
    with objdb.open(path) as db:
        with db.transaction() as tx:
            tx.root["kept"] = objdb.Blob(bytes(1 << 20))
        with pytest.raises(objdb.StorageError), db.transaction() as tx:
            tx.root["blob"] = objdb.Blob(bytes(7 << 19))
        gc.collect()  # the limit is on each file, and the failed blob still fills the temporary one
        with db.transaction() as tx:
            tx.root["blob"] = objdb.Blob(bytes(2 << 20))
        return db.snapshot().root["blob"].size


def test_the_room_of_a_blob_that_did_not_fit_comes_back(path, fork):
    assert fork(fill_the_disk, path).result() == 2 << 20


# A flush begins after the first MiB. If its thread is late, the writer waits at the next step.
@pytest.mark.parametrize(("is_prompt", "limit"), [(True, 1_400_000), (False, 1_900_000)])
def test_chunks_that_go_ahead_are_flushed_in_steps(path, monkeypatch, steps, is_prompt, limit):
    monkeypatch.setattr(background, "AHEAD_STEP", 500_000)
    monkeypatch.setattr(ahead, "BATCH_BYTES", 100_000)
    start = CompactionScheduler.start

    def start_at_will(scheduler, job, **options):
        start(scheduler, job if is_prompt else lambda: time.sleep(0.05) or job(), **options)
        if is_prompt:
            scheduler.wait()

    monkeypatch.setattr(CompactionScheduler, "start", start_at_will)
    with objdb.open(path) as db, recorded() as calls, db.transaction() as tx:
        tx.root["blob"] = objdb.Blob(bytes(3_000_000))
    unflushed = most = 0
    for call in calls:
        unflushed = 0 if call.is_("flush") else unflushed + call.size * call.is_("write")
        most = max(most, unflushed)
    assert most < limit and sum(call.is_("flush") for call in calls) < 20


def test_other_writers_do_not_wait_for_a_compaction_while_chunks_go_ahead(tallied, steps, caplog):
    with objdb.open(tallied) as db, objdb.open(tallied) as other:
        storage = db._handle.storage

        def commit_beside_a_stuck_compaction():
            with storage.sparing_unreferenced():
                tally.advance(other)
                steps(survey=100)
                tally.advance(other, times=3)
                assert lib.odb_compaction_overdue(session.native)
                steps()

        session = storage.current()[0]
        assert session.in_role(lib.ODB_COMPACTING, 0, commit_beside_a_stuck_compaction)
    assert "not keeping up" not in caplog.text
