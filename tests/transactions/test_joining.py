"""objdb.join, alone and beside other resources of the `transaction` package."""

import pickle
import subprocess
import sys
import time
from contextlib import nullcontext

import pytest
import sqlalchemy
import transaction
import zope.sqlalchemy
from sqlalchemy.orm import Session
from transaction.interfaces import TransientError

import objdb
from tests.storage.postgres.server import with_settings
from tests.transactions.scenes import (
    PATIENCE,
    balance,
    deposit,
    is_locked,
    started,
    stored,
    with_accounts,
)


@pytest.fixture
def bank(any_db):
    return with_accounts(any_db)


@pytest.fixture
def manager():
    yield (manager := transaction.TransactionManager())
    manager.abort()


class Neighbour:
    """Another resource, which sorts after objdb and calls a function in each named phase."""

    def __init__(self, manager, **phases):
        for name in ("abort", "tpc_begin", "commit", "tpc_vote", "tpc_finish", "tpc_abort"):
            setattr(self, name, lambda _, name=name: phases.get(name, tuple)())
        manager.get().join(self)

    def sortKey(self):
        return "~neighbour"


def refuse():
    raise OSError("the neighbour says no")


def test_it_commits_and_aborts_with_the_manager(bank, manager):
    tx = objdb.join(bank, manager)
    tx.root["ann"].balance = 1
    assert objdb.join(bank, manager) is tx and balance(bank) == 100
    manager.get().note("why")
    manager.commit()
    assert (bank.history()[0].id, bank.history()[0].note) == (tx.id, "why")
    objdb.join(bank, manager).root["ann"].balance = 2
    manager.abort()
    assert objdb.join(bank, manager).root["ann"].balance == 1
    manager.commit()
    assert bank.history()[0].id == tx.id


def test_the_default_is_the_threads_manager(bank):
    with transaction.manager:
        objdb.join(bank).root["key"] = 1
    assert stored(bank, "key") == 1


def test_only_the_manager_commits_it(bank, manager):
    with objdb.join(bank, manager) as tx:
        bank.transactional(lambda tx: tx.root.update(key=1))()
        with pytest.raises(objdb.Error, match="through its manager"):
            tx.commit()
    assert stored(bank, "key") is None
    manager.commit()
    assert stored(bank, "key") == 1


def test_aborting_it_alone_fails_the_whole_commit(bank, manager):
    objdb.join(bank, manager).abort()
    Neighbour(manager, tpc_vote=lambda: pytest.fail("asked to vote"))
    with pytest.raises(objdb.InactiveTransactionError):
        manager.commit()


def test_a_conflict_comes_at_the_vote_and_is_retryable(bank, manager):
    objdb.join(bank, manager).root["ann"].balance += 1000
    Neighbour(manager, tpc_vote=lambda: pytest.fail("asked to vote"))
    winner = deposit(bank)
    with pytest.raises(objdb.ConflictError) as caught:
        manager.commit()
    assert isinstance(caught.value, TransientError)
    assert manager.get().isRetryableError(caught.value)
    assert caught.value.winner == pickle.loads(pickle.dumps(caught.value)).winner == winner
    assert balance(bank) == 101


def test_the_managers_retry_loop_runs_it_again(bank, manager):
    rivals, calls = [deposit, deposit], []

    @manager.run
    def _():
        tx = objdb.join(bank, manager)
        tx.root["ann"].balance += 1000
        tx.after_commit(calls.append, len(rivals))
        if rivals:
            rivals.pop()(bank)

    assert (balance(bank), calls) == (1102, [0])


def test_nothing_is_retried_once_it_has_committed(bank, manager):
    def conflict():
        raise objdb.ConflictError("in another database")

    with pytest.raises(objdb.ConflictError):

        @manager.run
        def _():
            objdb.join(bank, manager).root["ann"].balance += 1
            Neighbour(manager, tpc_finish=conflict)

    assert balance(bank) == 101


def test_the_servers_timeout_does_not_end_the_lock_during_a_slow_vote(postgresql_url, manager):
    url = with_settings(postgresql_url, idle_in_transaction_session_timeout="1s")
    votes = []

    def vote():
        votes.append(started(deposit, rival))
        time.sleep(1.5)

    with with_accounts(objdb.open(url)) as bank, objdb.open(url) as rival:

        @manager.run
        def _():
            objdb.join(bank, manager).root["ann"].balance += 1000
            Neighbour(manager, tpc_vote=vote)

        (overtaking,) = votes
        overtook = not overtaking.exception(PATIENCE)
        assert balance(bank) == 1100 + overtook


def test_a_lock_that_is_lost_after_the_vote_is_not_retryable(postgresql_server, manager):
    url, votes = postgresql_server.new_url(), []

    def vote():
        postgresql_server.sql(
            "SELECT pg_terminate_backend(pid) FROM pg_locks WHERE locktype = 'advisory'"
        )
        votes.append(started(deposit, rival).result(PATIENCE))

    with with_accounts(objdb.open(url)) as bank, objdb.open(url) as rival:
        with pytest.raises(objdb.StorageError, match="Other resources may have") as caught:

            @manager.run
            def _():
                objdb.join(bank, manager).root["ann"].balance += 1000
                Neighbour(manager, tpc_vote=vote)

        assert not isinstance(caught.value, TransientError | objdb.ConflictError)
        assert (len(votes), balance(bank)) == (1, 101)


def test_it_holds_the_lock_from_vote_to_finish_and_calls_back_after_all(db, path, manager):
    seen = []

    def look(when):
        return lambda: seen.append((when, is_locked(path), stored(db, "key")))

    tx = objdb.join(db, manager)
    tx.root["key"] = 1
    tx.after_commit(look("callback"))
    Neighbour(manager, commit=look("commit"), tpc_vote=look("vote"), tpc_finish=look("finish"))
    manager.commit()
    assert seen == [
        ("commit", False, None),
        ("vote", True, None),
        ("finish", False, 1),
        ("callback", False, 1),
    ]


def contents(root):
    maps = [(len(root[name]), list(root[name].items()), root[name].get(2)) for name in "mn"]
    return maps, root["count"].value


@pytest.mark.parametrize("overtaken", [False, True])
@pytest.mark.parametrize("commits", [True, False])
def test_after_the_vote_its_writes_to_collections_count_once(any_db, manager, commits, overtaken):
    with any_db.transaction() as tx:
        tx.root.update(m=objdb.Map({0: "old", 1: "old"}), n=objdb.Map(), count=objdb.Counter(10))
    root, new, seen = objdb.join(any_db, manager).root, objdb.Map({2: "new"}), []
    root["m"].update({2: "new", 3: ["new"]})
    del root["m"][0]
    root["n"] = new
    root["count"].add(1)
    if overtaken:
        with any_db.transaction() as rival:
            rival.root["other"] = 1

    def vote():
        seen.append(contents(root))
        if not commits:
            refuse()

    Neighbour(manager, tpc_vote=vote)
    with nullcontext() if commits else pytest.raises(OSError):
        manager.commit()
    before = [(2, [(0, "old"), (1, "old")], None), (0, [], None)], 10
    after = [(3, [(1, "old"), (2, "new"), (3, ["new"])], "new"), (1, [(2, "new")], "new")], 11
    assert seen == [after] and dict(new) == {2: "new"}
    with any_db.snapshot() as tx:
        assert contents(tx.root) == (after if commits else before)


def test_it_can_still_abort_after_its_vote(bank, manager):
    tx = objdb.join(bank, manager)
    tx.root["ann"].balance = 1
    tx.root["new"] = new = objdb.Map(key=1)
    tx.after_commit(pytest.fail, "called after an abort")
    Neighbour(manager, tpc_vote=refuse)
    with pytest.raises(OSError, match="says no"):
        manager.commit()
    assert (balance(bank), stored(bank, "new")) == (100, None)
    with bank.transaction() as tx:
        tx.root["new"] = new
    with bank.snapshot() as one, bank.snapshot() as cold:
        assert dict(one.root["new"]) == dict(cold.root["new"]) == {"key": 1}


@pytest.mark.parametrize("has_changes", [False, True])
def test_another_resource_may_change_objects_until_the_vote(bank, manager, has_changes):
    tx = objdb.join(bank, manager)
    ann, bob = tx.root["ann"], tx.root["bob"]

    def too_late():
        for change in (lambda: setattr(bob, "balance", 1), lambda: tx.root.update(key=1)):
            with pytest.raises(objdb.InactiveTransactionError):
                change()

    Neighbour(manager, commit=lambda: has_changes and ann.log.append(1), tpc_vote=too_late)
    manager.commit()
    with bank.snapshot() as tx:
        assert (tx.root["ann"].log, tx.root["bob"].balance) == ([1] * has_changes, 0)


def test_the_managers_savepoints_work_from_before_and_after_joining(bank, manager):
    before = manager.savepoint()
    objdb.join(bank, manager).root["first"] = 1
    before.rollback()
    objdb.join(bank, manager).root["second"] = 1
    after = manager.savepoint()
    objdb.join(bank, manager).root["third"] = 1
    after.rollback()
    manager.commit()
    assert [stored(bank, key) for key in ("first", "second", "third")] == [None, 1, None]


def test_two_databases_joined_in_either_order_do_not_deadlock():
    def add(*databases):
        for _ in range(100):
            with transaction.manager:
                for db in databases:
                    objdb.join(db).root["count"].add()

    with objdb.open(":memory:", timeout=10) as one, objdb.open(":memory:", timeout=10) as two:
        for db in (one, two):
            db.transactional(lambda tx: tx.root.update(count=objdb.Counter()))()
        for future in [started(add, one, two), started(add, two, one)]:
            future.result(PATIENCE)
        count = objdb.transactional(lambda tx: tx.root["count"].value)
        assert count(one) == count(two) == 200


def test_the_error_without_the_package_names_the_extra(db, monkeypatch):
    monkeypatch.setitem(sys.modules, "transaction", None)
    with pytest.raises(ImportError, match="extra `transaction`"):
        objdb.join(db)


CRASH = """
import os, sys, transaction, objdb
from tests.transactions.test_joining import Neighbour
objdb.join(objdb.open(sys.argv[1])).root["key"] = 1
Neighbour(transaction.manager, tpc_vote=lambda: os._exit(7))
transaction.commit()
"""


def test_a_crash_between_vote_and_finish_stores_nothing_and_frees_the_lock(db, path):
    assert subprocess.run([sys.executable, "-c", CRASH, path]).returncode == 7
    assert (stored(db, "key"), is_locked(path)) == (None, False)


class Ledger:
    """A table in SQLite, whose deferred constraint refuses any amount but 5 at the commit."""

    def __init__(self, folder, manager):
        self.engine = sqlalchemy.create_engine(
            f"sqlite:///{folder}/ledger.sqlite", poolclass=sqlalchemy.NullPool
        )
        sqlalchemy.event.listen(
            self.engine, "connect", lambda raw, _: raw.execute("pragma foreign_keys = on")
        )
        with self.engine.begin() as sql:
            sql.exec_driver_sql("create table allowed (amount integer primary key)")
            sql.exec_driver_sql("insert into allowed values (5)")
            sql.exec_driver_sql(
                "create table entries (amount references allowed deferrable initially deferred)"
            )
        self.session = Session(self.engine)
        zope.sqlalchemy.register(self.session, "changed", transaction_manager=manager)

    def add(self, amount):
        self.session.execute(sqlalchemy.text("insert into entries values (:n)"), {"n": amount})

    def amounts(self):
        with self.engine.connect() as sql:
            return sql.exec_driver_sql("select amount from entries").scalars().all()


@pytest.fixture
def ledger(tmp_path, manager):
    yield (ledger := Ledger(tmp_path, manager))
    ledger.engine.dispose()


def test_beside_sqlalchemy_both_commit_once_despite_a_conflict(bank, manager, ledger):
    rivals = [deposit]
    for attempt in manager.attempts():
        with attempt:
            ledger.add(5)
            objdb.join(bank, manager).root["ann"].balance += 5
            if rivals:
                rivals.pop()(bank)
    assert (ledger.amounts(), balance(bank)) == ([5], 106)


def test_beside_sqlalchemy_neither_commits_if_the_sql_commit_fails(bank, manager, ledger):
    ledger.add(-5)
    objdb.join(bank, manager).root["ann"].balance -= 5
    with pytest.raises(sqlalchemy.exc.IntegrityError):
        manager.commit()
    manager.abort()
    deposit(bank)
    assert (ledger.amounts(), balance(bank)) == ([], 101)
