"""A power cut at any I/O step loses no acknowledged commit, and leaves none partial."""

import errno
import os
from contextlib import closing

import pytest

import objdb
from tests.effort import rounds
from tests.storage.log import tally
from tests.storage.log.hooks import beside, files_in, hooked, restore
from tests.storage.log.versions import label_as_format_1, version_of
from tests.storage.log.volatile_disk import VolatileDisk

pytestmark = pytest.mark.usefixtures("ram_disk")


class Trial:
    """Runs a scenario, noting before each I/O call what a cut would leave and what it must."""

    def __init__(self, folder, rng, left_out=lambda call: False):
        self.folder, self.path = folder / "live", folder / "live" / "test.db"
        self._rng, self._left_out = rng, left_out
        self.folder.mkdir()
        with objdb.open(self.path) as db:
            tally.create(db)
        self.acknowledged = self.attempted = 0
        self.may_be_missing = False
        self.interference = lambda call: None
        self.seen = set()
        self._cuts = {}

    def advance(self, db, times=1, durable=True):
        for _ in range(times):
            self.attempted += 1
            count = tally.advance(db)
            if durable:
                self.acknowledged = count

    def run(self, scenario):
        if scenario is creation:
            restore(self.folder, {})
            self.may_be_missing = True
        with closing(VolatileDisk(self.folder)) as self.disk, hooked(self._step):
            scenario(self)
            self._note_cuts()
        for (files, *bounds), step in self._cuts.items():
            try:
                self._verify(dict(files), *bounds)
            except (objdb.Error, FileNotFoundError, AssertionError) as error:
                raise BrokenByCutError(f"after a cut before {step}: {error!r}") from error

    def _step(self, call):
        verdict = self.interference(call) or 0
        if verdict >= 0 and call.operation != "read":
            self.seen.add((call.operation, os.path.basename(call.path)))
            self._note_cuts(call[:2])
            if not self._left_out(call):
                self.disk(call._replace(data=call.data[: verdict or None]))
        return verdict

    def _note_cuts(self, step="the end"):
        for files in self.disk.outcomes(self._rng, rounds(6, 60)):
            cut = tuple(files.items()), self.acknowledged, self.attempted, self.may_be_missing
            self._cuts.setdefault(cut, step)

    def _verify(self, files, least, most, may_be_missing):
        folder = self.folder.with_name("after")
        restore(folder, files)
        if may_be_missing and "test.db" not in files:
            return
        with objdb.open(folder / "test.db", create=False) as db:
            with db.snapshot() as tx:
                if may_be_missing and not tx.root:
                    return
            count = tally.count(db)
            assert least <= count <= most, f"{count} commits, of {least} to {most}"
            assert tally.advance(db) == count + 1
            assert db.check() == []


class BrokenByCutError(Exception):
    pass


def creation(trial):
    with objdb.open(trial.path) as db:
        tally.create(db)
        trial.may_be_missing = False
        trial.advance(db)


def commits(trial):
    with objdb.open(trial.path) as db:
        trial.advance(db, 6)
    with objdb.open(trial.path) as db:
        trial.advance(db)


def commits_without_sync(trial):
    with objdb.open(trial.path, sync=False) as hasty, objdb.open(trial.path) as careful:
        trial.advance(hasty, 4, durable=False)
        trial.advance(careful)
        trial.advance(hasty, 3, durable=False)
    trial.acknowledged = trial.attempted


def compaction(trial):
    with objdb.open(trial.path) as db, objdb.open(trial.path) as other:
        trial.advance(db, 2)
        meanwhile = [other, other]

        def commit_meanwhile(call):
            if call.is_("flush", "-compact-draft") and meanwhile:
                trial.advance(meanwhile.pop())

        trial.interference = commit_meanwhile
        db.compact()
        trial.advance(other)
        trial.advance(db)


def failed_flush(trial):
    def fail(call):
        if call.operation == "flush":
            trial.disk.fail_flush(call)
            return -errno.EIO

    with objdb.open(trial.path) as db:
        trial.advance(db)
        trial.interference = fail
        with pytest.raises(objdb.CommitUnknownError):
            trial.advance(db)
        trial.interference = lambda call: None
    with objdb.open(trial.path) as db:
        trial.acknowledged = tally.count(db)  # it has been seen, so it must stay
        trial.advance(db)


def failed_write(trial):
    def fail(call):
        if call.operation == "write":
            return call.size - 1 if call.size > 1 else -errno.EIO

    with objdb.open(trial.path) as db:
        trial.advance(db)
        trial.interference = fail
        with pytest.raises(objdb.StorageError):
            tally.advance(db)
        trial.interference = lambda call: None
        trial.advance(db, 2)


@pytest.mark.parametrize(
    "scenario", [creation, commits, commits_without_sync, compaction, failed_flush, failed_write]
)
def test_a_cut_at_any_step_keeps_a_whole_prefix_with_every_acknowledged_commit(
    tmp_path, rng, scenario
):
    Trial(tmp_path, rng).run(scenario)


@pytest.mark.parametrize("scenario", [commits, commits_without_sync, compaction])
def test_so_does_a_cut_while_checkpoints_are_taken(tmp_path, rng, steps, scenario):
    trial = Trial(tmp_path, rng)
    steps(checkpoint=4000)
    trial.run(scenario)
    assert ("rename", "test.db-index-new") in trial.seen


def test_so_does_a_cut_during_an_upgrade(tmp_path, rng):
    trial = Trial(tmp_path, rng)
    with objdb.open(trial.path) as db:
        trial.advance(db, 3)
    label_as_format_1(trial.path)
    trial.run(commits)
    assert version_of(trial.path) == 2


def test_a_cut_during_recovery_is_harmless(tmp_path, rng):
    trial = Trial(tmp_path, rng)
    with objdb.open(trial.path, sync=False) as db:
        trial.advance(db, 2)
        hole = len(trial.path.read_bytes().rstrip(b"\0")) + 10
        tally.advance(db, times=3)
        crashed = files_in(trial.folder)
    log = crashed["test.db"]
    restore(trial.folder, crashed | {"test.db": log[:hole] + bytes(100) + log[hole + 100 :]})
    trial.run(commits)
    assert ("truncate", "test.db") in trial.seen


def test_a_cut_after_a_compactor_died_between_rename_and_flush_loses_nothing(tmp_path, rng, fork):
    def scenario(trial):
        def compact_and_die(pipe):
            with hooked(lambda call: call.operation == "flush directory" and os._exit(9)):
                db.compact()

        with objdb.open(trial.path) as db:
            trial.advance(db, 2)
            assert fork(compact_and_die).wait() == 9
            assert not beside(trial.path, "-compact-draft").exists()
            trial.disk.take_as_flushed(trial.path)
            trial.advance(db, 2)

    Trial(tmp_path, rng).run(scenario)


@pytest.mark.parametrize(
    ("scenario", "operation", "suffix"),
    [
        (commits, "flush", ".db"),
        (compaction, "flush", "-compact-draft"),
        (compaction, "flush directory", ""),
        (creation, "flush directory", ""),
    ],
)
def test_the_simulation_notices_a_missing_flush(tmp_path, rng, scenario, operation, suffix):
    trial = Trial(tmp_path, rng, left_out=lambda call: call.is_(operation, suffix))
    with pytest.raises(BrokenByCutError):
        trial.run(scenario)
