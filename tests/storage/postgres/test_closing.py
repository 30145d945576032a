"""Who owns a connection: closing from another thread, copies, and forks that C code makes."""

import copy
import ctypes
import gc
import os
import pickle
import signal
import traceback
from concurrent.futures import ThreadPoolExecutor

import pytest

import objdb
from objdb.storage import open_storage
from objdb.storage.postgres import snapshots
from objdb.storage.postgres.address import DEFAULT_POOL_SIZE, parse_url
from objdb.storage.postgres.pool import Pool
from objdb.storage.postgres.reader import PostgresReader
from objdb.storage.values import ROOT
from tests.storage.postgres.steps import (
    get,
    increment,
    open_sockets,
    put,
    tables_locked,
    wait_for_a_waiter,
)
from tests.storage.proposals import empty_root


@pytest.mark.parametrize("step", ["check", "stats", "history", "compact", "snapshot"])
def test_closing_ends_a_call_that_waits_for_the_server(server, url, schema, step):
    before, db = open_sockets(), objdb.open(url)
    with ThreadPoolExecutor(1) as pool, tables_locked(server, schema) as wait_for:
        call = pool.submit(getattr(db, step))
        wait_for(1)
        db.close()
        assert isinstance(call.exception(10), objdb.InactiveTransactionError)
    assert open_sockets() <= before


def test_closing_between_the_steps_of_a_check(url, monkeypatch):
    db, check = objdb.open(url), PostgresReader.check
    monkeypatch.setattr(PostgresReader, "check", lambda self: (check(self), db.close())[0])
    with pytest.raises(objdb.InactiveTransactionError):
        db.check()


@pytest.mark.parametrize("exclusive", [False, True])
def test_closing_ends_a_commit_that_waits_for_the_lock(db, server, url, exclusive):
    closed = objdb.open(url)
    with ThreadPoolExecutor(1) as pool, db.transaction(exclusive=True) as tx:
        tx.root["held"] = True
        commit = pool.submit(increment, closed, exclusive=exclusive)
        wait_for_a_waiter(server)
        closed.close()
        assert isinstance(commit.exception(10), objdb.InactiveTransactionError)
    assert get(db, "count") is None


def test_closing_lets_a_commit_that_was_sent_finish(server, url, schema):
    before, db = open_sockets(), objdb.open(url)
    put(db, count=0)  # so that the commit has nothing to load
    tx = db.transaction()
    tx.root["count"] = 1
    with ThreadPoolExecutor(1) as pool, tables_locked(server, schema) as wait_for:
        commit = pool.submit(tx.commit)
        wait_for(1)
        db.close()
    commit.result()
    assert open_sockets() <= before
    with objdb.open(url) as db:
        assert db.history()[0].id == tx.id


def test_a_closed_handle_holds_no_connection_for_its_iterators_or_snapshots(url, monkeypatch):
    monkeypatch.setattr(snapshots, "PIN_AFTER", 0)
    before, storage = open_sockets(), open_storage(url, initial_commit=empty_root)
    snapshot, iterators = storage.snapshot(), [storage.history(), storage.contents().entries]
    snapshot.load(ROOT)
    for iterator in iterators:
        next(iterator)
    storage.close()
    assert open_sockets() <= before
    for iterator in iterators:
        with pytest.raises(objdb.InactiveTransactionError):
            list(iterator)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, pickle.dumps])
def test_nothing_that_owns_a_connection_can_be_copied(storage, url, duplicate):
    pool = Pool(parse_url(url), 30)
    for owner in storage, pool, pool.take(), snapshots.Lease(0):
        with pytest.raises(TypeError, match="cannot copy or pickle"):
            duplicate(owner)
    pool.close()
    assert storage.check() == []


def succeeds_after_a_fork_in_c(function):
    if (child := ctypes.PyDLL(None).fork()) == 0:
        status = 1
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(20)
            function()
            status = 0
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(status)
    return os.waitpid(child, 0)[1] == 0


def test_a_child_does_not_wait_for_its_parents_threads(storage, server, schema):
    snapshot = storage.snapshot()
    with ThreadPoolExecutor(DEFAULT_POOL_SIZE) as pool, tables_locked(server, schema) as wait_for:
        for _ in range(DEFAULT_POOL_SIZE):
            pool.submit(storage.stats)
        wait_for(DEFAULT_POOL_SIZE)
        assert succeeds_after_a_fork_in_c(storage.contents)
    assert snapshot.load(ROOT).oid == ROOT


def test_a_child_cannot_go_on_with_its_parents_scan(storage):
    entries = storage.contents().entries
    next(entries)

    def go_on():
        with pytest.raises(objdb.InactiveTransactionError, match="forked"):
            list(entries)

    assert succeeds_after_a_fork_in_c(go_on)
    assert len(list(entries)) == 1


@pytest.mark.parametrize("in_a_file", [False, True])
def test_a_daemon_keeps_the_files_that_it_opened_in_place_of_ours(url, path, in_a_file):
    with objdb.open(path.with_name("own.db") if in_a_file else url) as db:
        put(db, count=1)
        gc.collect()  # or the child may close the files that earlier tests have dropped
        highest = max(map(int, os.listdir("/proc/self/fd")))

        def become_a_daemon():
            own = os.open(path, os.O_CREAT | os.O_WRONLY)
            for number in range(3, highest + 1):
                os.dup2(own, number)
            increment(db)
            assert all(os.path.sameopenfile(own, number) for number in range(3, highest + 1))

        assert succeeds_after_a_fork_in_c(become_a_daemon)
        assert get(db, "count") == 2
