"""Any number of processes share one file, with no server."""

import multiprocessing
import os
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

import objdb
from objdb._native import lib
from objdb.storage.log import paths
from tests.models import Thing
from tests.storage.log import tally
from tests.storage.log.children import die
from tests.storage.log.hooks import beside, files_in, held_up, once


def hold_the_lock(pipe, path):
    with objdb.open(path) as db, db.transaction(exclusive=True) as tx:
        pipe.send(tally.stage(tx))
        pipe.recv()


def assert_locked_out(db):
    with pytest.raises(objdb.LockTimeoutError):
        tally.advance(db)


def test_a_transaction_sees_every_commit_that_returned_in_any_process(tallied, fork):
    def serve(pipe):
        with objdb.open(tallied) as db:
            while pipe.recv():
                pipe.send(tally.advance(db))

    child = fork(serve)
    with objdb.open(tallied) as db, objdb.open(tallied, read_only=True) as reader:
        for turn in range(60):
            child.send(True)
            assert child.receive() == tally.count(db) == tally.count(reader) == 2 * turn + 1
            tally.advance(db)
            if turn % 20 == 0:
                db.compact()


def test_one_flush_in_another_process_serves_all_who_wait(path, fork):
    with objdb.open(path) as db, db.transaction() as tx:
        tx.root["things"] = [Thing(n=0) for _ in range(5)]

    def change(db, which):
        with db.transaction() as tx:
            tx.root["things"][which].n = 1

    def flush_for_all(pipe):
        pipe.recv()
        with objdb.open(path) as db:
            change(db, 4)

    # While one thread of a handle is in a flush, its other threads can only wait.
    child = fork(flush_for_all)
    with objdb.open(path) as db, ThreadPoolExecutor(4) as pool:
        storage = db._handle.storage
        with held_up("flush", ".db") as await_arrival:
            first = pool.submit(change, db, 0)
            await_arrival()
            waiters = []
            for which in (1, 2, 3):
                before = storage.appended()
                waiters.append(pool.submit(change, db, which))
                while storage.appended() == before:
                    os.sched_yield()
            child.send()
            for waiter in waiters:
                waiter.result(60)
            assert db.stats()["flushes"] == 0
        first.result()


def test_a_handle_opened_before_fork_works_in_parent_and_children(path, fork):
    with objdb.open(path) as db:
        tally.create(db, writers=4)
        tally.advance(db, times=20)  # by now it has a block of oids, which children must not use
        children = [fork(lambda _, w: tally.advance(db, w, times=50), w) for w in (1, 2, 3)]
        tally.advance(db, times=50)
        assert [child.result() for child in children] == [50, 50, 50]
        assert tally.counts(db) == [70, 50, 50, 50]
    assert tally.count_at(path) == 220


def test_a_read_only_handle_works_after_fork(tallied, fork):
    with objdb.open(tallied, read_only=True) as reader, objdb.open(tallied) as db:
        child = fork(lambda pipe: pipe.recv() and tally.count(reader))
        child.send(tally.advance(db))
        assert child.result() == 1


def test_a_child_gets_its_own_copy_of_a_database_in_memory(fork):
    with objdb.open(":memory:") as db:
        tally.create(db)
        child = fork(lambda pipe: pipe.recv() and tally.advance(db, times=2))
        tally.advance(db, times=5)
        db.compact()
        child.send(True)
        assert (child.result(), tally.count(db)) == (2, 5)


def test_a_child_neither_has_nor_frees_its_parents_lock(tallied, fork):
    def try_and_close(pipe):
        assert_locked_out(db)
        db.close()

    with objdb.open(tallied, timeout=0.05) as db, db.transaction(exclusive=True) as tx:
        tally.stage(tx)
        fork(try_and_close).result()
        fork(lambda _: assert_locked_out(objdb.open(tallied, timeout=0.05))).result()
    assert tally.count_at(tallied) == 1


def test_an_orphan_does_not_keep_its_killed_parents_lock(tallied, fork):
    def leave_an_orphan(pipe):
        db = objdb.open(tallied)
        tally.stage(tx := db.transaction(exclusive=True))
        if os.fork() == 0:
            pipe.send("forked")
            pipe.poll(60)
            os._exit(0)
        del tx
        die()

    parent = fork(leave_an_orphan)
    parent.receive()
    with objdb.open(tallied) as db:
        assert tally.advance(db) == 1
    parent.send()


def test_two_handles_in_one_process_are_serializable(tallied):
    with objdb.open(tallied) as one, objdb.open(tallied) as other:
        loser = one.transaction()
        tally.stage(loser)
        tally.advance(other)
        with pytest.raises(objdb.ConflictError):
            loser.commit()
        with ThreadPoolExecutor() as pool:
            list(pool.map(lambda db: tally.advance(db, times=50), [one, other] * 2))
    assert tally.count_at(tallied) == 201


def test_closing_another_descriptor_does_not_free_the_lock(tallied, fork):
    with objdb.open(tallied) as db, db.transaction(exclusive=True):
        objdb.open(tallied).close()
        files_in(tallied.parent)
        fork(lambda _: assert_locked_out(objdb.open(tallied, timeout=0.05))).result()


def test_every_spelling_of_a_path_finds_the_same_lock(tallied, fork, monkeypatch):
    folder = tallied.parent
    (folder / "elsewhere").mkdir()
    (folder / "elsewhere/link.db").symlink_to(tallied)
    (folder / "alias").symlink_to(folder)
    monkeypatch.chdir(folder)
    spellings = ["test.db", "elsewhere/link.db", "alias/test.db", "elsewhere/../test.db"]
    handles = [objdb.open(spelling, timeout=0.05) for spelling in spellings]
    monkeypatch.chdir("elsewhere")
    holder = fork(hold_the_lock, tallied)
    holder.receive()
    for db in handles:
        assert_locked_out(db)
    holder.send()
    holder.result()
    for db in handles:
        tally.advance(db)
        db.compact()
        db.close()
    assert tally.count_at(tallied) == 5
    assert os.listdir() == ["link.db"] and os.path.islink("link.db")


def test_several_processes_may_create_the_file_at_once(tmp_path, fork):
    barrier = multiprocessing.get_context("fork").Barrier(4)

    def create_each(pipe, who):
        for number in range(15):
            barrier.wait(60)
            with objdb.open(tmp_path / f"{number}.db") as db:
                db.transactional(lambda tx: tx.root.update({who: True}))()

    for child in [fork(create_each, who) for who in range(4)]:
        child.result()
    for number in range(15):
        with objdb.open(tmp_path / f"{number}.db") as db, db.snapshot() as tx:
            assert list(tx.root) == [0, 1, 2, 3]
    assert not list(tmp_path.glob("*-new-*"))


def test_the_slower_of_two_creators_opens_the_others_database(path):
    def overtake():
        with objdb.open(path) as db:
            tally.create(db)
            tally.advance(db)

    with once("rename", "", overtake), objdb.open(path) as db:
        assert tally.count(db) == 1


def test_a_stopped_holder_is_named_and_readers_go_on(tallied, fork):
    holder = fork(hold_the_lock, tallied)
    holder.receive()
    holder.stop()
    with objdb.open(tallied, timeout=0.1) as db:
        with pytest.raises(objdb.LockTimeoutError, match=f"pid {holder.pid} holds"):
            tally.advance(db)
        assert tally.count(db) == tally.count_at(tallied, read_only=True) == 0
        holder.resume()
        holder.send()
        holder.result()
        assert tally.advance(db) == 2


def test_a_process_that_is_stuck_in_opening_is_named(tallied, fork, monkeypatch):
    def stall(pipe):
        with once("flush", ".db", lambda: pipe.send("recovering") or pipe.recv()):
            objdb.open(tallied).close()

    opener = fork(stall)
    opener.receive()
    monkeypatch.setattr("objdb.storage.log.shared_log.MIN_PATIENCE", 0.05)
    with pytest.raises(objdb.LockTimeoutError, match=f"pid {opener.pid} to finish opening"):
        objdb.open(tallied, timeout=0)
    assert tally.count_at(tallied, read_only=True) == 0
    opener.kill()
    assert tally.count_at(tallied) == 0


def test_a_child_forked_during_a_compaction_inherits_none_of_it(tallied, fork):
    def use(pipe):
        pipe.send(tally.advance(db))
        pipe.recv()
        db.compact()
        return tally.advance(db)

    with objdb.open(tallied) as db, ThreadPoolExecutor() as pool:
        with held_up("flush", "-compact-draft") as await_arrival:
            compaction = pool.submit(db.compact)
            await_arrival()
            child = fork(use)
            assert child.receive() == 1
        compaction.result()
        child.send()
        assert child.result() == tally.count(db) == 2


def test_readers_go_on_while_a_writer_is_stuck_in_the_middle_of_an_append(tallied, fork):
    def stall(pipe):
        with (
            objdb.open(tallied) as db,
            once("write", ".db", lambda: pipe.send("writing") or pipe.recv()),
        ):
            return tally.advance(db)

    writer = fork(stall)
    writer.receive()
    assert tally.count_at(tallied) == tally.count_at(tallied, read_only=True) == 0
    writer.send()
    assert writer.result() == 1


def test_a_deleted_lock_file_does_not_make_two_writers(tallied):
    with objdb.open(tallied) as db:
        beside(tallied, "-lock").unlink()
        with pytest.raises(objdb.StorageError, match="another lock file"):
            objdb.open(tallied)
        assert tally.advance(db) == tally.count_at(tallied, read_only=True) == 1
    assert tally.count_at(tallied) == 1


def test_a_deleted_lock_file_is_noticed_after_a_compaction_too(tallied):
    with objdb.open(tallied) as idle:
        with objdb.open(tallied) as db:
            db.compact()
        beside(tallied, "-lock").unlink()
        with objdb.open(tallied) as newcomer:
            with pytest.raises(objdb.StorageError, match="another lock file"):
                tally.advance(idle)
            assert tally.advance(newcomer) == 1


def test_a_hard_link_does_not_make_two_writers(tallied):
    os.link(tallied, link := tallied.with_name("link.db"))
    with objdb.open(tallied) as db:
        with pytest.raises(objdb.StorageError, match="hard-linked"):
            objdb.open(link)
        tally.advance(db)
    assert tally.count_at(link) == 1


def test_a_log_that_was_replaced_while_open_is_refused(tallied):
    with objdb.open(tallied) as db:
        db.backup(copy := tallied.with_name("copy.db"))
        copy.replace(tallied)
        with pytest.raises(objdb.StorageError, match="replaced while it was open"):
            objdb.open(tallied)
        with pytest.raises(objdb.StorageError, match="moved or removed"):
            db.compact()
    assert tally.count_at(tallied) == 0


def test_a_network_file_system_is_refused_for_writing(tallied, monkeypatch):
    pretending = SimpleNamespace(**vars(lib) | {"odb_is_networked": lambda fd: 1})
    monkeypatch.setattr(paths, "lib", pretending)
    with pytest.raises(objdb.StorageError, match=r"network file system.*PostgreSQL"):
        objdb.open(tallied)
    assert tally.count_at(tallied, read_only=True) == 0
