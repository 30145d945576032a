"""A disk that is full or fails gives a clear error, and nothing is lost."""

import errno
import itertools
import resource
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import timedelta

import pytest

import objdb
from tests.models import Account
from tests.storage.log import plain_reader, tally
from tests.storage.log.children import die
from tests.storage.log.hooks import failing, files_in, hooked, once, recorded, restore

pytestmark = pytest.mark.usefixtures("ram_disk")


def test_a_full_disk_gives_storage_error_and_commits_work_again_once_there_is_room(tallied):
    with objdb.open(tallied) as db, objdb.open(tallied) as other:
        tally.advance(db)
        with failing("write", errno.ENOSPC):
            for handle in (db, other, db):
                with pytest.raises(objdb.StorageError, match="No space left") as caught:
                    tally.advance(handle)
                assert caught.value.__cause__.errno == errno.ENOSPC
                assert tally.count(handle) == 1
        assert (tally.advance(other), tally.advance(db)) == (2, 3)
    assert tally.count_at(tallied) == 3


def test_a_limit_that_the_kernel_enforces_is_met_the_same_way(tallied, fork):
    def fill(pipe):
        usual = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, usual[1]))
        with objdb.open(tallied) as db:
            with pytest.raises(objdb.StorageError, match="too large"):
                for count in itertools.count():
                    assert tally.advance(db) == count + 1
            assert tally.count(db) == count > 20
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)
            return tally.advance(db)

    assert fork(fill).result() == tally.count_at(tallied)


@pytest.mark.parametrize("can_truncate", [True, False], ids=["truncated", "left in the file"])
def test_a_commit_that_raised_storage_error_never_comes_back(tallied, can_truncate):
    """Its write stops after each number of bytes, up to all but the last."""
    start = files_in(tallied.parent)
    with objdb.open(tallied) as db:
        tally.advance(db)
        with recorded() as calls:
            tally.advance(db)
    (size,) = [call.size for call in calls if call.is_("write")]

    def watcher(call):
        if call.operation == "write":
            return allowed.pop() if allowed else -errno.EIO
        return -errno.EIO if call.operation == "truncate" and not can_truncate else 0

    for written in [*range(1, size - 120, 97), *range(size - 120, size)]:
        restore(tallied.parent, start)
        with objdb.open(tallied) as db:
            tally.advance(db)
            allowed = [written]
            with hooked(watcher), pytest.raises(objdb.StorageError):
                tally.advance(db)
            if_killed_now = files_in(tallied.parent)
            assert tally.count(db) == tally.count_at(tallied, read_only=True) == 1
            with db.transaction() as tx:
                tx.root["a shorter commit"] = None
        assert tally.count_at(tallied) == 1
        restore(tallied.parent, if_killed_now)
        assert tally.count_at(tallied, read_only=True) == tally.count_at(tallied) == 1


def test_a_failure_to_preallocate_does_not_fail_the_commit(tallied):
    def watcher(call):
        return -errno.ENOSPC if call.is_("write") and not any(call.data) else 0

    with objdb.open(tallied) as db, hooked(watcher):
        assert tally.advance(db, times=3) == 3
    assert tally.count_at(tallied) == 3


def test_short_and_interrupted_calls_are_continued(path, rng):
    def watcher(call):
        if call.operation != "rename" and rng.random() < 0.3:
            return -errno.EINTR
        return rng.randint(1, call.size) if call.size else 0

    with hooked(watcher):
        with objdb.open(path) as db:
            tally.create(db)
            tally.advance(db, times=5)
            db.compact()
            tally.advance(db, times=5)
        assert tally.count_at(path) == 10


def test_a_failed_flush_is_not_retried_and_stops_the_writers_of_every_process(tallied, fork):
    def other_process(pipe):
        with objdb.open(tallied) as db:
            pipe.send(tally.advance(db))
            pipe.recv()
            with recorded() as calls, pytest.raises(objdb.StorageError, match="has stopped"):
                tally.advance(db)
            assert {call.operation for call in calls} <= {"read"}
            pipe.send(tally.count(db))
            pipe.recv()
            return tally.advance(db)

    child, runs, flushes = fork(other_process), [], []
    assert child.receive() == 1
    with objdb.open(tallied) as db:
        with hooked(lambda call: call.is_("flush") and (flushes.append(call) or -errno.EIO)):
            with pytest.raises(objdb.CommitUnknownError, match="Input/output error"):
                db.transactional(lambda tx: runs.append(tally.stage(tx)))()
            assert (len(runs), len(flushes)) == (1, 1)
        child.send()
        assert child.receive() == tally.count(db) == 1
    unconfirmed = plain_reader.commits(tallied.read_bytes())[-1]
    with recorded() as calls, objdb.open(tallied) as db:
        assert tally.count(db) == 2
        write, flush = [call for call in calls if call.is_("write") or call.is_("flush")]
        assert write.offset < unconfirmed.offset and write.offset + write.size == unconfirmed.end
        assert flush.operation == "flush"
    child.send()
    assert child.result() == 3


def test_everyone_who_waited_for_a_failed_flush_is_told(db):
    with db.transaction() as tx:
        tx.root.update(a=objdb.Counter(), b=objdb.Counter())
    add = db.transactional(lambda tx, name: tx.root[name].add())
    flushing, storage = threading.Event(), db._handle.storage

    def fail_once_another_waits():
        ours = storage.appended()
        flushing.set()
        while storage.appended() == ours:
            pass
        return -errno.EIO

    with ThreadPoolExecutor() as pool, once("flush", ".db", fail_once_another_waits):
        first = pool.submit(add, "a")
        assert flushing.wait(60)
        for outcome in (first, pool.submit(add, "b")):
            assert isinstance(outcome.exception(), objdb.CommitUnknownError)


def test_a_commit_that_a_failed_flush_lost_does_not_linger_in_any_handle(tallied):
    with objdb.open(tallied, sync=False) as hasty, objdb.open(tallied) as db:
        tally.advance(db)
        end = plain_reader.commits(tallied.read_bytes())[-1].end
        assert tally.advance(hasty) == tally.count(db) == 2
        doomed = hasty.transaction()
        tally.stage(doomed)
        with failing("flush", errno.EIO), pytest.raises(objdb.CommitUnknownError):
            tally.advance(db)
        with open(tallied, "r+b") as file:  # the kernel drops the pages that it could not write
            file.seek(end)
            file.write(bytes(20_000))
        assert tally.count_at(tallied) == tally.count(db) == tally.count(hasty) == 1
        assert tally.advance(db) == 2
        with pytest.raises(objdb.ConflictError):
            doomed.commit()
        assert tally.advance(hasty) == 3


@pytest.mark.parametrize("later", [3, 300])
def test_what_was_read_from_a_lost_commit_is_not_stored_however_many_follow(path, later):
    def add(db, name):
        with db.transaction() as tx:
            tx.root[name].balance += 1

    with objdb.open(path, sync=False) as hasty, objdb.open(path) as db:
        with db.transaction() as tx:
            tx.root.update(lost=Account(0), copy=Account(0), other=Account(0))
        end = plain_reader.commits(path.read_bytes())[-1].end
        add(hasty, "lost")
        doomed = hasty.transaction()
        doomed.root["copy"].balance = doomed.root["lost"].balance
        with failing("flush", errno.EIO), pytest.raises(objdb.CommitUnknownError):
            add(db, "other")
        with open(path, "r+b") as file:
            file.seek(end)
            file.write(bytes(20_000))
        objdb.open(path).close()
        for _ in range(later):
            add(hasty, "other")
        with pytest.raises(objdb.ConflictError):
            doomed.commit()


def test_without_sync_a_commit_is_visible_at_once_and_close_flushes(tallied):
    with objdb.open(tallied, sync=False) as db, objdb.open(tallied) as other, recorded() as calls:
        assert tally.advance(db, times=10) == tally.count(other)
        assert not any(call.is_("flush") for call in calls)
        db.close()
        assert calls[-1].is_("flush")


def test_without_sync_close_flushes_though_another_holds_the_lock(tallied):
    with objdb.open(tallied, sync=False) as db, objdb.open(tallied) as other:
        tally.advance(db)
        with other.transaction(exclusive=True), recorded() as calls:
            db.close()
        assert [call.operation for call in calls] == ["flush"]


def test_without_sync_a_killed_process_loses_nothing(tallied, fork):
    def commit_and_die(pipe):
        with objdb.open(tallied, sync=False) as db:
            pipe.send(tally.advance(db, times=5))
            die()

    child = fork(commit_and_die)
    assert child.wait() != 0 and child.rest() == [tally.count_at(tallied)] == [5]


def test_with_sync_each_commit_is_flushed_after_its_write(tallied):
    with objdb.open(tallied) as db:
        tally.advance(db)
        with recorded() as calls:
            tally.advance(db, times=3)
        assert [c.operation for c in calls if c.operation != "read"] == ["write", "flush"] * 3
        assert db.stats()["flushes"] == 4


class Life:
    """All that a handle does, going on past errors and noting what may have been stored."""

    def __init__(self, path):
        self.path, self.possible, self.errors = path, {2}, []

    def attempt(self, action, *arguments, **keywords):
        try:
            return action(*arguments, **keywords)
        except objdb.StorageError as error:
            assert self.path.name in str(error) or "copy.db" in str(error)
            self.errors.append(error)

    def advance(self, db):
        try:
            if count := self.attempt(tally.advance, db):
                assert count - 1 in self.possible
                self.possible = {count}
        except objdb.CommitUnknownError as error:
            self.errors.append(error)
            self.possible |= {max(self.possible) + 1}

    def live(self):
        for keep in (timedelta(0), timedelta(hours=1)):
            if db := self.attempt(objdb.open, self.path, keep_history=keep):
                with db:
                    self.advance(db)
                    self.attempt(db.compact)
                    self.advance(db)
                    self.advance(db)
                    self.attempt(db.backup, self.path.with_name("copy.db"))
                    with suppress(FileNotFoundError):
                        self.path.with_name("copy.db").unlink()
                    assert self.attempt(tally.count, db) in {None, *self.possible}


@pytest.mark.parametrize("pattern", ["only the Nth", "every Nth", "all from the Nth"])
def test_failing_io_calls_give_a_clear_error_and_lose_nothing(tallied, steps, pattern):
    steps(checkpoint=5000)
    with objdb.open(tallied) as db:
        tally.advance(db, times=3)
        start = {tallied.name: tallied.read_bytes().rstrip(b"\0")[:-9]}
    fails = {
        "only the Nth": lambda number: number == n,
        "every Nth": lambda number: number % n == 0,
        "all from the Nth": lambda number: number >= n,
    }[pattern]
    kinds = set()
    for n in itertools.count(1):
        restore(tallied.parent, start)
        life, numbers = Life(tallied), itertools.count(1)
        with hooked(lambda call, numbers=numbers: -errno.EIO if fails(next(numbers)) else 0):
            life.live()
        assert tally.count_at(tallied) in life.possible, n
        kinds.update(map(type, life.errors))
        if next(numbers) <= n:
            break
    assert life.possible == {8} and kinds == {objdb.StorageError, objdb.CommitUnknownError}


def test_a_creation_that_fails_leaves_a_whole_database_or_nothing(path):
    for n in itertools.count(1):
        restore(path.parent, {})
        numbers = itertools.count(1)
        with (
            hooked(lambda call, n=n, at=numbers: -errno.ENOSPC if next(at) == n else 0),
            suppress(objdb.StorageError),
        ):
            objdb.open(path).close()
        assert set(files_in(path.parent)) <= {"test.db", "test.db-lock"}
        with objdb.open(path) as db:
            assert db.check() == []
        if next(numbers) <= n:
            break
