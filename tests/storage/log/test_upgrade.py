"""A writable open upgrades a log of format 1, and nothing that interrupts it loses a commit."""

import errno
import itertools
import signal
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

import objdb
from objdb.storage import log
from objdb.storage.log import shared_log
from objdb.storage.log.session import Session
from tests.storage.log import plain_reader, tally
from tests.storage.log.hooks import beside, dying_at, files_in, held_up, hooked, once, restore
from tests.storage.log.versions import label_as_format_1, version_of

pytestmark = pytest.mark.usefixtures("ram_disk")

DRAFT = "-compact-draft"


@pytest.fixture
def old(tallied):
    """The path of a closed database of format 1, with a tally at three."""
    with objdb.open(tallied) as db:
        tally.advance(db, times=3)
    label_as_format_1(tallied)
    return tallied


def open_as_release_1(path):
    """That release takes the same locks, and appends to format 1 as it is."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(log, "upgrade_log", lambda paths, timeout: None)
        patch.setattr(log, "WritableLog", _WriterOfFormat1)
        return objdb.open(path)


class _WriterOfFormat1(log.WritableLog):
    accepts_old_format = True


def stored_in(path):
    """Every record and commit, and the settings, apart from where in the file they lie."""
    *entries, seal = plain_reader.entries(path.read_bytes())
    fields = "id", "type", "oid", "references", "kind", "state", "write_set", "note", "detail"
    rows = [[vars(each).get(name) for name in fields] for each in entries if each.type != "seal"]
    return sorted(rows), seal.next_oid, seal.keep_history


@pytest.mark.parametrize("keep", [timedelta(0), timedelta(microseconds=1), timedelta(days=2)])
def test_it_keeps_every_commit_the_settings_and_the_mode(tallied, keep):
    with objdb.open(tallied, keep_history=keep) as db:
        tally.advance(db, times=3)
    label_as_format_1(tallied)
    tallied.chmod(0o640)
    before = stored_in(tallied)
    objdb.open(tallied).close()
    assert (version_of(tallied), stored_in(tallied)) == (2, before)
    assert tallied.stat().st_mode & 0o777 == 0o640


def test_the_oid_of_a_collected_object_is_not_given_out_again(tallied):
    with objdb.open(tallied) as db:
        with db.transaction() as tx:
            tx.root["garbage"] = objdb.Map()
        highest = max(tx.write_set)
        with db.transaction() as tx:
            del tx.root["garbage"]
        db.compact()
    label_as_format_1(tallied)
    objdb.open(tallied).close()
    with objdb.open(tallied) as db:
        with db.transaction() as tx:
            tx.root["new"] = new = objdb.Counter()
        assert new._p_oid > highest


def test_a_log_that_a_crash_left_torn_is_recovered_and_upgraded(old):
    with open_as_release_1(old) as db:
        tally.advance(db, times=2)
        torn = old.read_bytes().rstrip(b"\0")[:-50]
    restore(old.parent, {old.name: torn})
    assert (tally.count_at(old), version_of(old)) == (4, 2)


def test_it_is_refused_while_a_writer_of_release_1_has_the_log_open(old):
    with open_as_release_1(old) as db:
        before = files_in(old.parent)
        with pytest.raises(objdb.FormatError, match="release 1 has it open"):
            objdb.open(old)
        assert files_in(old.parent) == before
        assert tally.advance(db) == tally.count_at(old, read_only=True) == 4
    assert (tally.count_at(old), version_of(old)) == (4, 2)


def test_a_writer_of_release_1_whose_lock_file_was_removed_stops_it_too(old):
    with open_as_release_1(old):
        beside(old, "-lock").unlink()
        with pytest.raises(objdb.StorageError, match="another lock file"):
            objdb.open(old)
        assert version_of(old) == 1


def test_processes_that_open_it_at_once_all_succeed_and_one_upgrades(old, fork, caplog):
    def start(pipe):
        pipe.recv()
        with objdb.open(old) as db, db.transaction(exclusive=True) as tx:
            tally.stage(tx)
        return caplog.text.count("upgraded")

    children = [fork(start) for _ in range(6)]
    for child in children:
        child.send()
    assert sum(child.result() for child in children) == 1
    assert tally.count_at(old) == 9


def test_an_opener_waits_past_its_timeout_only_while_the_copy_grows(old, monkeypatch):
    monkeypatch.setattr(shared_log, "MIN_PATIENCE", 0)
    in_role, waits = Session.in_role, []

    def grow_twice(*arguments):
        waits.append(arguments)
        if len(waits) <= 2:
            with beside(old, DRAFT).open("ab") as draft:
                draft.write(b"\0")
        return in_role(*arguments)

    with ThreadPoolExecutor(1) as pool:
        with held_up("flush", DRAFT) as await_arrival, monkeypatch.context() as patch:
            upgrading = pool.submit(tally.count_at, old)
            await_arrival()
            patch.setattr(Session, "in_role", grow_twice)
            with pytest.raises(objdb.LockTimeoutError, match="to finish opening"):
                objdb.open(old, timeout=0)
        assert (len(waits), upgrading.result()) == (3, 3)


def test_a_reader_sees_the_same_data_at_every_step(old):
    with objdb.open(old, read_only=True) as reader:
        seen = []

        def look(call):
            if call.operation != "read":
                seen.append((tally.count(reader), reader.stats().format_version))

        with hooked(look):
            objdb.open(old).close()
    assert set(seen) == {(3, 1), (3, 2)}


def test_a_writer_never_appends_to_a_copy_from_before_the_upgrade(old, fork):
    copy = old.read_bytes()
    with objdb.open(old) as db:

        def commit_later(pipe):
            pipe.recv()
            with pytest.raises(objdb.StorageError, match="was replaced"):
                tally.advance(db)

        child = fork(commit_later)
    old.write_bytes(copy)
    child.send()
    child.result()
    assert old.read_bytes() == copy


def open_and_die(pipe, path, fatal_step):
    with hooked(dying_at(fatal_step)):
        objdb.open(path).close()


def test_a_kill_at_each_step_leaves_one_format_or_the_other_whole(old, fork):
    start, before, versions = files_in(old.parent), stored_in(old), set()
    for fatal_step in itertools.count():
        restore(old.parent, start)
        if (status := fork(open_and_die, old, fatal_step).wait()) == 0:
            break
        assert status == -signal.SIGKILL
        versions.add(version_of(old))
        assert tally.count_at(old, read_only=True) == tally.count_at(old) == 3
        assert (version_of(old), stored_in(old)) == (2, before)
        assert not beside(old, DRAFT).exists()
    assert versions == {1, 2}


def test_an_opener_that_waited_for_a_killed_upgrade_does_it_itself(old, fork):
    def stall(pipe):
        with once("flush", DRAFT, lambda: pipe.send(None) or pipe.recv()):
            objdb.open(old)

    child = fork(stall)
    child.receive()
    waiter = fork(lambda pipe: pipe.send(None) or tally.count_at(old))
    waiter.receive()
    child.kill()
    assert (waiter.result(), version_of(old)) == (3, 2)


@pytest.mark.parametrize("code", [errno.EIO, errno.ENOSPC])
def test_a_fault_at_each_step_loses_nothing_and_the_next_open_upgrades(old, caplog, code):
    start, before, messages = files_in(old.parent), stored_in(old), []
    for faulty_step in itertools.count():
        restore(old.parent, start)
        numbers = itertools.count()

        def watcher(call, numbers=numbers, faulty_step=faulty_step):
            return -code if call.operation != "read" and next(numbers) == faulty_step else 0

        caplog.clear()
        with hooked(watcher):
            try:
                objdb.open(old).close()
            except objdb.StorageError as error:
                messages.append(str(error))
        assert version_of(old) == 2 or "upgraded" not in caplog.text
        assert not beside(old, DRAFT).exists()
        assert tally.count_at(old, read_only=True) == tally.count_at(old) == 3
        assert (version_of(old), stored_in(old)) == (2, before)
        if next(numbers) <= faulty_step:
            break
    assert sum("from format 1 did not finish" in message for message in messages) > 5
