"""What each step costs in round trips, as a proxy counts them."""

import pytest

import objdb
from tests.models import Account, Thing
from tests.storage.postgres.steps import increment, put

MANY = 5000


@pytest.fixture
def warm(proxied):
    put(proxied, ann=Account(10), bob=Account(0))
    return proxied


def test_beginning_takes_one_warm_reads_none_and_a_commit_one(warm, proxy):
    for _ in range(3):
        with proxy.counting() as beginning:
            tx = warm.transaction()
        with proxy.counting() as working:
            tx.root["ann"].balance -= 1
            tx.root["bob"].balance += 1
        with proxy.counting() as committing:
            tx.commit()
        assert (beginning, working, committing) == ([1], [0], [1])
    assert proxy.connections == 1


def test_a_transaction_that_only_reads_takes_one(warm, proxy):
    for begin in warm.snapshot, warm.transaction:
        with proxy.counting() as count, begin() as tx:
            assert tx.root["ann"].balance == 10
        assert count == [1]


def test_new_objects_take_no_more(warm, proxy):
    with proxy.counting() as count:
        for _ in range(20):
            put(warm, some=[Account() for _ in range(50)])
    assert count == [40]


def test_the_commits_of_others_come_along_with_the_beginning(warm, db, proxy):
    def change_bob():
        with db.transaction() as other:
            other.root["bob"].balance += 1

    for _ in range(3):
        change_bob()
    with proxy.counting() as count, warm.transaction() as tx:
        tx.root["ann"].balance += 1
        change_bob()
    assert count == [2]
    with proxy.counting() as count, warm.snapshot() as tx:
        assert tx.root["bob"].balance == 4
    assert count == [2]


def test_an_exclusive_transaction_takes_four_and_three(warm, proxy):
    """One of each is for the lock on the whole database."""
    increment(warm, exclusive=True)  # opens a second connection
    tx = warm.transaction(exclusive=True)
    with proxy.counting() as beginning:
        tx.root["ann"].balance += 1
    with proxy.counting() as committing:
        tx.commit()
    assert (beginning, committing) == ([4], [3])


def test_a_bulk_write_goes_in_batches(warm, proxy):
    with proxy.counting() as count:
        put(warm, many=objdb.Map({n: Thing(text=f"{n:4000}") for n in range(MANY)}))
    assert count[0] < 20


@pytest.mark.parametrize("reverse", [False, True])
def test_a_scan_goes_in_batches(db, proxy, url, rng, reverse):
    # Made in an order of their own, so that neighbours in the Map are not neighbours by oid.
    with db.transaction() as tx:
        tx.root["made"] = things = [Thing(account=Account(n)) for n in range(MANY)]
    with db.transaction() as tx:
        things = rng.sample(tx.root.pop("made"), MANY)
        tx.root["many"] = objdb.Map(enumerate(things))
    with objdb.open(proxy.url(url)) as cold, proxy.counting() as count, cold.snapshot() as tx:
        total = sum(thing.account.balance for thing in tx.root["many"].values(reverse=reverse))
    assert total == sum(range(MANY))
    assert count[0] < 2 * MANY / 100


@pytest.mark.parametrize("step", ["scan", "check"])
def test_batches_span_the_leaves_of_a_map(db, proxy, url, step):
    put(db, many=objdb.Map({n: Account(n) for n in range(MANY)}))
    with objdb.open(proxy.url(url)) as cold, proxy.counting() as count:
        if step == "scan":
            assert all(account.balance >= 0 for account in cold.snapshot().root["many"].values())
        else:
            assert cold.check() == []
    assert count[0] < MANY / 50  # it has a leaf for each 20


def test_a_scan_of_plain_values_goes_in_batches(db, proxy, url):
    put(db, many=objdb.Map({n: n for n in range(10 * MANY)}))
    with objdb.open(proxy.url(url)) as cold, proxy.counting() as count, cold.snapshot() as tx:
        assert sum(tx.root["many"].values()) == sum(range(10 * MANY))
    assert count[0] < 100


def test_compaction_takes_few_however_deep_the_graph(proxied, proxy, path):
    chain = None
    for _ in range(1000):
        chain = Thing(next=chain)
    put(proxied, chain=chain)
    with proxy.counting() as count:
        proxied.compact()
        assert proxied.check() == []
        proxied.backup(path)
    assert count[0] < 1000 / 10
