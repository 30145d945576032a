"""tx.lock between threads, tasks and processes."""

import asyncio
import os
import signal
import threading

import pytest

import objdb
from objdb.transactions.locking import client, deadlocks, locks
from objdb.transactions.locking.report import lock_report
from tests.models import Thing
from tests.transactions.scenes import (
    PATIENCE,
    balance,
    begun_elsewhere,
    child_process,
    deposit,
    end_connections,
    on_another_thread,
    started,
    stored,
    until,
    until_waiting,
    with_accounts,
)


@pytest.fixture
def bank(any_db):
    with any_db.transaction() as tx:
        tx.root["map"] = objdb.Map({1: "a", 2: "b"})
        tx.root["sum"] = objdb.Counter()
    return with_accounts(any_db)


def lock_ann(tx, shared=False):
    tx.lock(tx.root["ann"], shared=shared)


def locked_deposit(db):
    with db.transaction() as tx:
        lock_ann(tx)
        tx.root["ann"].balance += 1


def test_transactions_that_lock_before_they_read_never_conflict(bank):
    workers = [started(lambda: [locked_deposit(bank) for _ in range(15)]) for _ in range(6)]
    for worker in workers:
        worker.result(PATIENCE)
    assert balance(bank) == 190
    assert bank.stats().conflicts == bank.stats().deadlocks == 0
    assert bank._handle.storage.journal.read(0).position == 0  # so commits are unchecked again


def test_waiters_are_served_in_order(bank):
    def sign(name):
        with bank.transaction() as tx:
            lock_ann(tx, shared=name == 2)
            order.append(name)

    order, waiters = [], []
    holder = begun_elsewhere(bank, lambda tx: lock_ann(tx, shared=True))
    for name in range(1, 5):  # 2 could share with the holder, but 1 came first
        waiters.append(started(sign, name))
        until_waiting(bank, name)
    holder.abort()
    for waiter in waiters:
        waiter.result(PATIENCE)
    assert order == [1, 2, 3, 4]
    assert (bank.stats().lock_waits, bank.stats().deadlocks) == (4, 0)


LOCKS = {
    "object": lambda tx: lock_ann(tx),
    "shared object": lambda tx: lock_ann(tx, shared=True),
    "map": lambda tx: tx.lock(tx.root["map"]),
    "shared map": lambda tx: tx.lock(tx.root["map"], shared=True),
    "key": lambda tx: tx.lock(tx.root["map"], 1),
    "shared key": lambda tx: tx.lock(tx.root["map"], 1.0, shared=True),
    "absent key": lambda tx: tx.lock(tx.root["map"], 9),
    "counter": lambda tx: tx.lock(tx.root["sum"]),
}
WRITES = {
    "assign": lambda tx: setattr(tx.root["ann"], "balance", tx.root["ann"].balance + 1),
    "append": lambda tx: tx.root["ann"].log.append(1),
    "set key": lambda tx: tx.root["map"].update({1: "c"}),
    "add key": lambda tx: tx.root["map"].update({9: "c"}),
    "other key": lambda tx: tx.root["map"].update({2: "c"}),
    "add": lambda tx: tx.root["sum"].add(),
    "read": lambda tx: (tx.root["ann"].balance, tx.root["map"][1]),
}
KEYS = {"key", "shared key", "absent key", "set key", "add key", "other key"}
HOLDS_OFF = {
    "object": {"object", "shared object", "assign", "append"},
    "shared object": {"object", "assign", "append"},
    "map": {"map", "shared map", *KEYS},
    "shared map": {"map", *KEYS} - {"shared key"},
    "key": {"map", "shared map", "key", "shared key", "set key"},
    "shared key": {"map", "key", "set key"},
    "absent key": {"map", "shared map", "absent key", "add key"},
    "counter": {"counter", "add"},
}


@pytest.mark.parametrize("held", LOCKS)
def test_a_lock_holds_off_just_the_locks_and_writes_that_it_covers(bank, held):
    bank._handle.timeout = 0
    holder, waited = begun_elsewhere(bank, LOCKS[held]), set()
    for name, action in (LOCKS | WRITES).items():
        try:
            with bank.transaction() as tx:
                action(tx)
        except objdb.LockTimeoutError as error:
            assert f"pid {os.getpid()}" in str(error)
            waited.add(name)
    holder.abort()
    assert waited == HOLDS_OFF[held]


def test_a_writer_that_takes_no_locks_waits_at_its_commit(bank):
    holder = begun_elsewhere(bank, lock_ann)
    writer = started(deposit, bank, 5)
    until_waiting(bank)
    holder.root["ann"].balance += 1
    holder.commit()
    assert isinstance(writer.exception(PATIENCE), objdb.ConflictError)
    assert balance(bank) == 101


def test_a_writer_that_has_lost_meanwhile_does_not_join_a_queue(db, monkeypatch):
    def stand_back(self, wake):
        holder.root["ann"].balance += 1
        holder.commit()
        waiter.result(PATIENCE)
        yield 0

    monkeypatch.setattr(locks.Locks, "stand_back", stand_back)
    holder = begun_elsewhere(with_accounts(db), lock_ann)
    waiter = started(locked_deposit, db)
    until_waiting(db)
    with pytest.raises(objdb.ConflictError):
        deposit(db)
    assert db.stats().lock_waits == 1


def test_another_handles_waiters_are_told_and_need_not_look(path, monkeypatch):
    monkeypatch.setattr(client, "TICK_SECONDS", 2 * PATIENCE)
    with with_accounts(objdb.open(path)) as db, objdb.open(path, timeout=2 * PATIENCE) as other:
        holder = begun_elsewhere(db, lock_ann)
        waiter = started(locked_deposit, other)
        until_waiting(db)
        holder.abort()
        waiter.result(PATIENCE)
        holder = begun_elsewhere(db, lambda tx: tx.lock(tx.root, "ann"))
        take = other.transactional(lambda tx: tx.claim(tx.root.select(max="ann")) or tx.wait())
        claimer = started(take)
        until(lambda: locks.client_of(other._handle)._onlookers)
        holder.abort()
        assert claimer.result(PATIENCE)[0] == "ann"


def test_a_lock_that_is_taken_just_before_the_append_still_holds_it_off(bank, monkeypatch):
    storage, holders = bank._handle.storage, []
    commit = storage.commit

    def late(*arguments):
        if not holders:
            holders.append(begun_elsewhere(bank, lock_ann))
        return commit(*arguments)

    monkeypatch.setattr(storage, "commit", late)
    writer = started(deposit, bank)
    until_waiting(bank)
    holders[0].abort()
    assert writer.result(PATIENCE)


def test_lock_moves_on_to_the_newest_version_and_keeps_what_was_written(bank):
    with bank.transaction() as tx:
        tx.root["bob"].balance = 7
        tx.root["map"][3] = "mine"
        with bank.transaction() as other:
            other.root["ann"].balance = 1
            other.root["map"].update({3: "theirs", 4: "theirs"})
        lock_ann(tx)
        assert tx.root["ann"].balance == 1
        assert dict(tx.root["map"]) == {1: "a", 2: "b", 3: "mine", 4: "theirs"}
    assert (balance(bank, "bob"), len(stored(bank, "map"))) == (7, 4)


@pytest.mark.parametrize("isolation", ["serializable", "snapshot"])
def test_lock_conflicts_if_an_earlier_read_is_out_of_date(bank, isolation):
    tx = bank.transaction(isolation=isolation)
    tx.root["bob"].balance = tx.root["ann"].balance
    deposit(bank)
    with pytest.raises(objdb.ConflictError, match="Thing"):
        tx.lock(tx.root["map"])
    with pytest.raises(objdb.InactiveTransactionError):
        tx.commit()


def test_snapshot_isolation_does_not_skip_a_write_of_the_same_key(bank):
    tx = bank.transaction(isolation="snapshot")
    tx.root["map"][1] = "mine"
    with bank.transaction() as other:
        other.root["map"][1] = "theirs"
    with pytest.raises(objdb.ConflictError, match="key 1"):
        lock_ann(tx)


def test_a_function_that_swallows_the_conflict_runs_again(bank):
    @bank.transactional
    def careless(tx):
        tx.root["bob"].balance = tx.root["ann"].balance
        if tx.attempt == 1:
            deposit(bank)
        try:
            lock_ann(tx)
        except Exception:
            return "swallowed"

    assert careless() is None
    assert balance(bank, "bob") == 101


def test_an_iteration_goes_on_at_the_version_that_a_lock_has_moved_to(db):
    with db.transaction() as tx:
        tx.root["map"] = objdb.Map(dict.fromkeys(range(0, 400, 2), "old"))
    seen = []
    with db.transaction() as tx:
        for key, value in tx.root["map"].items():
            seen.append((key, value))
            if key == 10:
                with db.transaction() as other:
                    other.root["map"].update(dict.fromkeys(range(11, 200), "new"))
                    del other.root["map"][300]
            tx.lock(tx.root["map"], key, shared=True)
    assert seen == list(db.snapshot().root["map"].items())


def cross(db, first, second, both):
    with db.transaction() as tx:
        first(tx)
        both.wait(PATIENCE)
        second(tx)


@pytest.mark.parametrize(
    "ways",
    [
        [("object", "key"), ("key", "object")],
        [("shared object", "object"), ("shared object", "object")],
        [("shared object", "assign"), ("shared object", "assign")],
        [("key", "map"), ("absent key", "map")],
    ],
    ids=["crossed", "upgrades", "commits", "intentions"],
)
def test_a_deadlock_ends_one_transaction_and_names_the_cycle(bank, ways):
    actions, both = LOCKS | WRITES, threading.Barrier(2)
    workers = [started(cross, bank, actions[one], actions[two], both) for one, two in ways]
    (error,) = filter(None, [worker.exception(PATIENCE) for worker in workers])
    assert isinstance(error, objdb.DeadlockError) and isinstance(error, objdb.ConflictError)
    assert str(error).count("waited for") == 2 and str(os.getpid()) in str(error)
    assert bank.stats().deadlocks == 1


def test_a_victim_keeps_its_age_when_it_runs_again(db):
    ages = []

    @with_accounts(db).transactional
    def work(tx):
        lock_ann(tx)
        ages.append(tx.locks.age)
        if tx.attempt == 1:
            tx.root["ann"].balance = tx.root["bob"].balance
            deposit(db, name="bob")

    work()
    assert ages == [ages[0]] * 2


def test_a_thread_that_would_wait_for_itself_is_told_at_once(bank):
    with bank.transaction() as holder:
        lock_ann(holder)
        for action in (locked_deposit, deposit, lambda db: db.transaction(exclusive=True).root):
            with pytest.raises(objdb.LockTimeoutError, match="this very thread"):
                action(bank)


def test_an_exclusive_transaction_waits_out_the_holders_who_can_still_commit(bank):
    def double():
        with bank.transaction(exclusive=True) as tx:
            lock_ann(tx)
            tx.root["ann"].balance *= 2

    holder = begun_elsewhere(bank, lock_ann)
    exclusive = started(double)
    until_waiting(bank)
    holder.lock(holder.root["bob"])
    holder.root["ann"].balance += 1
    holder.commit()
    exclusive.result(PATIENCE)
    assert balance(bank) == 202


def test_join_waits_for_a_lock_without_holding_the_commit_lock(bank):
    import transaction

    def joined():
        with transaction.TransactionManager() as current:
            manager = type("Manager", (), {"get": lambda self: current})()
            objdb.join(bank, manager).root["ann"].balance += 1

    holder = begun_elsewhere(bank, lock_ann)
    voter = started(joined)
    until_waiting(bank)
    deposit(bank, name="bob")
    holder.abort()
    voter.result(PATIENCE)
    assert balance(bank) == 101


def test_what_lock_answers_for_odd_arguments(bank):
    kept = bank.snapshot().root["ann"]
    with bank.transaction() as tx:
        tx.lock(Thing())
        tx.root["new"] = new = objdb.Map()
        tx.savepoint()
        tx.lock(new, 1)
        assert lock_report(bank._handle.storage) == []
        for wrong in ([],), (kept, 1), (new, object()):
            with pytest.raises(TypeError):
                tx.lock(*wrong)
        tx.lock(kept)
        tx.lock(new, "key")
        assert lock_report(bank._handle.storage)[0]["count"] == 1
    with pytest.raises(objdb.InactiveTransactionError):
        tx.lock(kept)
    with pytest.raises(objdb.ReadOnlyError):
        bank.snapshot().lock(kept)


def test_ten_thousand_locks_are_held_and_the_limit_points_to_the_collection(path, monkeypatch):
    monkeypatch.setattr(locks, "MAX_LOCKS", 10_010)
    with objdb.open(path) as db, objdb.open(path, timeout=0) as other, db.transaction() as tx:
        with pytest.raises(objdb.Error, match=r"lock\(collection\)"):
            for key in range(11_000):
                tx.lock(tx.root, key)
        assert key > 10_000
        with pytest.raises(objdb.LockTimeoutError, match="key 9999 of the root Map"):
            on_another_thread(lambda: (late := other.transaction()).lock(late.root, 9999))


def test_the_journal_stays_short_under_a_lock_that_is_always_held(shared_location, monkeypatch):
    monkeypatch.setattr(client, "CHECKPOINT_STEP", 500)
    with with_accounts(objdb.open(shared_location)) as db, objdb.open(shared_location) as other:
        holder = begun_elsewhere(other, lambda tx: tx.lock(tx.root["bob"]))
        waiter = started(deposit, other, 1, "bob")
        until_waiting(db)
        for _ in range(40):
            locked_deposit(db)
        assert len(db._handle.storage.journal.read(0).entries) < 3000
        assert not waiter.done()
        holder.abort()
        assert waiter.result(PATIENCE)


HOLDER = """
    tx = db.transaction()
    tx.lock(tx.root["ann"])
    print("locked")
    time.sleep(100)
"""


def test_a_stopped_holder_is_named_and_a_killed_one_frees_its_locks(shared_location):
    with (
        with_accounts(objdb.open(shared_location)) as db,
        objdb.open(shared_location, timeout=0.05) as hasty,
        objdb.open(shared_location, read_only=True) as reader,
        child_process(HOLDER, shared_location) as child,
    ):
        assert child.stdout.readline()
        child.send_signal(signal.SIGSTOP)
        with pytest.raises(objdb.LockTimeoutError, match=rf"Thing 0x.*pid {child.pid} "):
            locked_deposit(hasty)
        waiter = started(locked_deposit, db)
        until_waiting(db)
        holding, waiting = lock_report(reader._handle.storage)
        assert f"pid {child.pid} " in holding["holder"] and waiting["behind"] == holding["holder"]
        assert holding["holds"] == [waiting["waits_for"]]
        child.kill()
        waiter.result(PATIENCE)


def test_a_wait_never_times_out_on_a_holder_that_is_dead(path, monkeypatch):
    monkeypatch.setattr(client, "TICK_SECONDS", PATIENCE)
    monkeypatch.setattr(client.LockClient, "listen", lambda self: None)
    with with_accounts(objdb.open(path, timeout=0)) as db:
        holder = begun_elsewhere(other := objdb.open(path), lock_ann)
        with pytest.raises(objdb.LockTimeoutError):
            locked_deposit(db)
        other._handle.storage.close()  # as a kill does, with no word to the others
        locked_deposit(db)
        other.close()
        holder.abort()


def test_waits_and_holders_go_on_when_the_server_ends_every_connection(
    postgresql_url, postgresql_server
):
    with with_accounts(objdb.open(postgresql_url)) as db, objdb.open(postgresql_url) as other:
        holder = begun_elsewhere(other, lock_ann)
        holder.root["ann"].balance += 10
        waiter = started(db.transactional(lambda tx: (lock_ann(tx), tx.root["ann"].log.append(1))))
        until_waiting(db)
        end_connections(postgresql_server)
        waiter.result(PATIENCE)
        with pytest.raises(objdb.ConflictError):  # it has lost the lock, and validation knows
            holder.commit()
        for handle in db, other:
            locked_deposit(handle)
        assert balance(db) == 102 and lock_report(db._handle.storage) == []


def test_a_holders_forked_child_does_not_keep_its_locks_alive(shared_location):
    forking = HOLDER.replace("print", "import os; os.fork() or os._exit(len(input()))\n    print")
    with with_accounts(objdb.open(shared_location)) as db:
        with child_process(forking, shared_location) as child:
            assert child.stdout.readline()
            child.kill()
            locked_deposit(db)
            print(file=child.stdin, flush=True)
        assert balance(db) == 101


GREENLETS = """
    import gevent.monkey
    gevent.monkey.patch_all(ssl=False)

    @db.transactional
    def add(tx):
        tx.lock(tx.root["ann"])
        time.sleep(0.001)
        tx.root["ann"].balance += 1

    @db.transactional
    def total(tx):
        return tx.root["ann"].balance == 119 or tx.wait()

    with db.transaction() as tx:
        tx.lock(tx.root["ann"])
        jobs = [gevent.spawn(add) for _ in range(20)]
        waiter = gevent.spawn(total)
        while db.stats().lock_waits < 20:
            time.sleep(0.001)
        jobs[0].kill()
    print(waiter.get(timeout=60), db.stats().conflicts)
"""


def test_greenlets_queue_wait_and_can_be_killed(shared_location):
    pytest.importorskip("gevent")
    with_accounts(objdb.open(shared_location)).close()
    with child_process(GREENLETS, shared_location) as child:
        assert child.stdout.readline() == "True 0\n"


def test_closing_frees_the_locks_and_ends_the_waits(shared_location):
    with with_accounts(objdb.open(shared_location)) as db:
        closing = objdb.open(shared_location)
        holder = begun_elsewhere(closing, lock_ann)
        ours, theirs = started(locked_deposit, db), started(locked_deposit, closing)
        until_waiting(db, 2)
        closing.close()
        ours.result(PATIENCE)
        assert isinstance(theirs.exception(PATIENCE), objdb.InactiveTransactionError)
        holder.abort()


@pytest.mark.parametrize("aborts", [True, False])
def test_a_forked_child_leaves_its_parents_locks_alone(path, aborts):
    with with_accounts(objdb.open(path, timeout=0)) as db, db.transaction() as tx:
        lock_ann(tx)
        if not (pid := os.fork()):
            try:
                if aborts:
                    tx.abort()
                locked_deposit(db)
            except objdb.LockTimeoutError as error:
                os._exit(0 if f"pid {os.getppid()} " in str(error) else 2)
            finally:
                os._exit(1)
        assert os.waitpid(pid, 0)[1] == 0


def test_tasks_queue_without_a_thread_each_and_can_be_cancelled(bank):
    async def add():
        async with bank.transaction() as tx:
            await tx.alock(tx.root["ann"])
            await asyncio.sleep(0)
            tx.root["ann"].balance += 1

    async def write_blindly():
        async with bank.transaction() as tx:
            tx.root["map"][1] = "late"

    async def main():
        async with bank.transaction() as holder:
            await holder.alock(holder.root["ann"])
            await holder.alock(holder.root["map"])
            tasks = [asyncio.create_task(work()) for work in [add, write_blindly] * 40]
            await asyncio.to_thread(until_waiting, bank, 80)
            with pytest.raises(objdb.LockTimeoutError, match="another task on this thread"):
                await asyncio.create_task(blocking())
            tasks[0].cancel()
            await asyncio.to_thread(until_waiting, bank, 79)
        await asyncio.gather(*tasks[1:])

    async def blocking():
        deposit(bank)

    asyncio.run(main())
    assert balance(bank) == 139 and bank.stats().conflicts == 0


@pytest.mark.parametrize("waits_in", ["alock", "commit"])
def test_a_transaction_that_is_aborted_while_it_waits_takes_no_lock_later(db, waits_in):
    async def wait(tx):
        async with tx:
            if waits_in == "alock":
                await tx.alock(tx.root["ann"])
            tx.root["ann"].balance += 1

    async def main():
        task = asyncio.create_task(wait(tx := db.transaction()))
        await asyncio.to_thread(until_waiting, db)
        tx.abort()
        holder.abort()
        with pytest.raises(objdb.InactiveTransactionError):
            await task

    holder = begun_elsewhere(with_accounts(db), lock_ann)
    asyncio.run(main())
    assert lock_report(db._handle.storage) == []


def test_a_lock_that_was_granted_to_a_cancelled_call_still_leads_to_the_newest_version(db):
    async def main():
        async with db.transaction() as tx:
            task = asyncio.create_task(tx.alock(tx.root["ann"]))
            await asyncio.to_thread(until_waiting, db)
            holder.root["ann"].balance = 1
            holder.commit()
            task.cancel()
            await asyncio.wait([task])
            await tx.alock(tx.root["ann"])
            assert tx.root["ann"].balance == 1

    holder = begun_elsewhere(with_accounts(db), lock_ann)
    asyncio.run(main())


def test_a_long_queue_is_not_searched_and_does_not_poll(db, monkeypatch):
    """Either would make each turn cost as much as the queue is long."""
    edges, looks, tasks = [], [], 60
    awaited_by, look = deadlocks.awaited_by, locks._Request.look
    monkeypatch.setattr(locks, "LOOK_SECONDS", 0)
    monkeypatch.setattr(locks._Request, "look", lambda self: looks.append(1) or look(self))
    monkeypatch.setattr(deadlocks, "awaited_by", lambda *a: edges.append(1) or awaited_by(*a))

    async def add(**options):
        async with db.transaction(**options) as tx:
            await tx.alock(tx.root["ann"])
            tx.root["ann"].balance += 1

    async def main():
        async with db.transaction(exclusive=True):
            queue = asyncio.gather(*(add(exclusive=n == tasks - 1) for n in range(tasks)))
            await asyncio.to_thread(until_waiting, db, tasks)
        await queue

    with_accounts(db)
    asyncio.run(main())
    assert balance(db) == 100 + tasks
    assert len(edges) < 10 * tasks and len(looks) < 10 * tasks
