"""A transaction from its beginning to its end, and snapshots."""

import gc
import subprocess
import sys
import threading
import warnings
from datetime import timedelta

import pytest

import objdb
from tests.models import Thing
from tests.transactions.scenes import balance, deposit, is_locked, stored, with_accounts


@pytest.fixture
def bank(any_db):
    return with_accounts(any_db)


def test_a_block_commits_at_its_end(bank):
    with bank.transaction() as tx:
        assert isinstance(tx, objdb.Transaction)
        assert isinstance(tx.root, objdb.Map)
        tx.root["ann"].balance = 1
        assert balance(bank) == 100
    assert balance(bank) == 1


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt, SystemExit])
def test_a_block_aborts_on_an_exception(bank, error):
    with pytest.raises(error), bank.transaction() as tx:
        tx.root["ann"].balance = 1
        tx.root["ann"].log.append(1)
        tx.root["new"] = 1
        raise error
    with bank.transaction() as tx:
        assert (tx.root["ann"].balance, tx.root["ann"].log) == (100, [])
        assert "new" not in tx.root


@pytest.mark.parametrize(("end", "expected"), [("commit", 1), ("abort", 100)])
def test_a_block_may_end_its_transaction_early(bank, end, expected):
    with bank.transaction() as tx:
        tx.root["ann"].balance = 1
        getattr(tx, end)()
    assert balance(bank) == expected


def test_it_begins_at_once_and_keeps_its_snapshot(bank):
    deposit(bank)
    with bank.transaction() as tx:
        deposit(bank)
        assert tx.root["ann"].balance == 101


def test_it_sees_what_another_process_has_committed(db, path):
    assert balance(with_accounts(db)) == 100
    program = f"import objdb, tests.transactions.scenes as s; s.deposit(objdb.open({str(path)!r}))"
    subprocess.run([sys.executable, "-c", program], check=True)
    assert balance(db) == 101


def test_one_thread_may_have_many_open(bank):
    transactions = [bank.transaction() for _ in range(20)]
    for number, tx in enumerate(transactions):
        tx.root[f"key {number}"] = tx.root["ann"].balance + number
    for tx in reversed(transactions):
        tx.commit()
    assert [stored(bank, f"key {number}") for number in range(20)] == list(range(100, 120))


@pytest.mark.parametrize("end", ["commit", "abort"])
@pytest.mark.parametrize(
    "use",
    [
        lambda tx: tx.root,
        lambda tx: tx.commit(),
        lambda tx: tx.savepoint(),
        lambda tx: tx.after_commit(print),
        lambda tx: tx.get(bytes(8)),
        lambda tx: tx.__enter__(),
    ],
)
def test_it_cannot_be_used_after_its_end(db, end, use):
    tx = db.transaction()
    tx.root["key"] = 1
    getattr(tx, end)()
    with pytest.raises(objdb.InactiveTransactionError, match="has ended"):
        use(tx)
    tx.abort()
    assert stored(db, "key") == (1 if end == "commit" else None)
    assert db.stats()["commits"] == (end == "commit")


def test_a_commit_that_fails_ends_the_transaction(bank):
    tx = bank.transaction()
    tx.root["ann"].balance = threading.Lock()
    with pytest.raises(objdb.UnstorableError):
        tx.commit()
    with pytest.raises(objdb.InactiveTransactionError):
        tx.commit()
    assert (tx.id, balance(bank)) == (None, 100)


def test_one_that_changed_nothing_writes_nothing_and_never_conflicts(bank):
    with bank.transaction() as tx:
        assert tx.root["ann"].log == []
        newest = deposit(bank)
    assert tx.id is None
    assert bank.history()[0].id == newest


def test_the_id_is_the_commit_and_grows(bank):
    earlier = deposit(bank)
    with bank.transaction(note="why") as tx:
        tx.root["key"] = 1
        assert tx.id is None
    assert isinstance(tx.id, int) and tx.id > earlier
    assert [(commit.id, commit.note) for commit in bank.history()[:2]] == [
        (tx.id, "why"),
        (earlier, None),
    ]


def test_the_read_and_write_sets_are_there_before_and_after_the_end(bank):
    with bank.transaction() as tx:
        tx.root["unused"] = unused = Thing()
    with bank.transaction() as tx:
        ann, bob = tx.root["ann"], tx.root["bob"]
        bob.log.append(ann.balance)
        during = tx.read_set, tx.write_set
    for reads, writes in [during, (tx.read_set, tx.write_set)]:
        assert type(reads) is type(writes) is frozenset
        assert {ann._p_oid, bob._p_oid} <= reads and unused._p_oid not in reads
        assert writes == {bob._p_oid}


def test_get_gives_this_transactions_copy(bank):
    with bank.transaction() as earlier, bank.transaction() as tx:
        theirs = earlier.root["ann"]
        assert tx.get(theirs) is tx.get(theirs._p_oid) is tx.root["ann"]
        assert tx.get(theirs) is not theirs
        tx.get(theirs).balance = 1
        assert theirs.balance == 100
    assert balance(bank) == 1


def test_get_says_why_there_is_no_such_object(bank):
    with objdb.open(":memory:") as other, with_accounts(other).snapshot() as tx:
        foreign = tx.root["ann"]
    with bank.transaction() as tx:
        with pytest.raises(objdb.MissingObjectError, match="another database"):
            tx.get(foreign)
        with pytest.raises(objdb.MissingObjectError, match="has not been stored"):
            tx.get(Thing())
        with pytest.raises(objdb.MissingObjectError):
            tx.get(b"\0\0\0\1\0\0\0\0")
        for wrong in ("ann", 1, b"short", None):
            with pytest.raises(TypeError, match="8-byte oid"):
                tx.get(wrong)


def test_wrong_options_are_named(db):
    with pytest.raises(ValueError, match="'read committed'"):
        db.transaction(isolation="read committed")
    with pytest.raises(TypeError, match="note is a str"):
        db.transaction(note=b"bytes")


def test_a_snapshot_reads_one_commit_and_names_it(bank):
    newest = deposit(bank)
    with bank.snapshot() as tx:
        deposit(bank)
        assert (tx.id, tx.root["ann"].balance) == (newest, 101)
    assert tx.id == newest


def test_a_snapshot_of_the_past_leaves_the_present_alone(any_location):
    with objdb.open(any_location, keep_history=timedelta(days=1)) as db:
        first = deposit(with_accounts(db))
        deposit(db)
        for at in (first, db.history()[1].time):
            with db.snapshot(at=at) as tx:
                assert (tx.id, tx.root["ann"].balance) == (first, 101)
            assert balance(db) == 102


def test_a_snapshot_refuses_an_assignment_at_that_line(bank):
    with bank.snapshot() as tx:
        with pytest.raises(objdb.ReadOnlyError, match="Thing"):
            tx.root["ann"].balance = 1
        with pytest.raises(objdb.ReadOnlyError):
            tx.root["key"] = 1
        assert tx.root["ann"].balance == 100 and "key" not in tx.root
    assert balance(bank) == 100


@pytest.mark.parametrize("find", [lambda root: root["ann"].log, lambda root: root["list"]])
def test_a_snapshot_refuses_a_change_in_a_list_at_its_end_and_drops_it(bank, find):
    with bank.transaction() as tx:
        tx.root["list"] = []
    with pytest.raises(objdb.ReadOnlyError, match="dropped"), bank.snapshot() as tx:
        find(tx.root).append(1)
    with bank.transaction() as tx:
        assert find(tx.root) == []
    assert tx.id is None


@pytest.mark.parametrize("exclusive", [False, True])
@pytest.mark.parametrize("in_a_cycle", [False, True])
def test_a_dropped_transaction_is_aborted_with_a_warning(db, path, exclusive, in_a_cycle):
    tx = with_accounts(db).transaction(exclusive=exclusive).__enter__()
    tx.root["ann"].balance = 1
    tx.root["new"] = new = Thing()
    tx.savepoint()
    if in_a_cycle:
        tx.after_commit(print, tx)
    with pytest.warns(ResourceWarning, match="dropped without commit"):
        del tx
        gc.collect()
    assert (balance(db), is_locked(path), new._p_jar) == (100, False, None)


def test_no_warning_comes_for_one_that_ended_or_never_began(db):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        db.transaction().abort()
        db.snapshot().commit()
        db.transaction(exclusive=True)
        closed = db.transaction()
        with objdb.open(":memory:") as other:
            left_open = other.transaction()
        closed.commit()
        del left_open, closed
    assert caught == []


def test_importing_objdb_leaves_the_optional_parts_unloaded():
    program = "import objdb, sys; print({'asyncio', 'psycopg', 'objdb.cli'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"


def test_every_public_error_derives_from_error():
    errors = [getattr(objdb, name) for name in objdb.__all__ if name.endswith("Error")]
    assert len(errors) > 10 and all(issubclass(error, objdb.Error) for error in errors)
