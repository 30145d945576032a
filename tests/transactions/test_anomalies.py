"""None of the textbook anomalies can commit, however the data is kept."""

import pytest

import objdb
from tests.models import Account


def stored(db, table):
    with db.snapshot() as tx:
        return table(tx).scan(0, 99)


def loses_to(winner, loser):
    with pytest.raises(objdb.ConflictError) as caught:
        loser.commit()
    assert caught.value.winner == winner.id
    assert loser.id is None


@pytest.fixture(autouse=True, params=["cold", "warm"])
def caches(request, any_db):
    """A read that a warm cache serves must count like one that loads."""
    if request.param == "warm" and "table" in request.fixturenames:
        table = request.getfixturevalue("table")
        with any_db.transaction() as one, any_db.transaction() as two:
            assert table(one).scan(0, 99) == table(two).scan(0, 99)


def test_no_dirty_write(any_db, table):
    one, two = any_db.transaction(), any_db.transaction()
    table(one).put(1, 11)
    table(two).put(1, 12)
    table(two).put(2, 22)
    table(one).put(2, 21)
    one.commit()
    assert stored(any_db, table) == {1: 11, 2: 21}
    try:
        two.commit()  # writes that read nothing may simply come second
    except objdb.ConflictError:
        assert stored(any_db, table) == {1: 11, 2: 21}
    else:
        assert stored(any_db, table) == {1: 12, 2: 22}


def test_no_dirty_read(any_db, table):
    writer, reader = any_db.transaction(), any_db.transaction()
    table(writer).put(1, 101)
    table(writer).put(3, 30)
    writer.savepoint()
    assert table(reader).scan(0, 99) == stored(any_db, table) == {1: 10, 2: 20}
    writer.abort()
    table(reader).put(2, table(reader).get(1))
    reader.commit()
    assert stored(any_db, table) == {1: 10, 2: 10}


@pytest.mark.parametrize("isolation", ["serializable", "snapshot"])
def test_no_lost_update(any_db, table, isolation):
    one, two = (any_db.transaction(isolation=isolation) for _ in range(2))
    table(one).put(1, table(one).get(1) + 1)
    table(two).put(1, table(two).get(1) + 5)
    one.commit()
    loses_to(one, two)
    assert stored(any_db, table) == {1: 11, 2: 20}


def test_no_read_skew(any_db, table):
    reader = any_db.transaction()
    first = table(reader).get(1)
    with any_db.transaction() as mover:
        table(mover).put(1, 5)
        table(mover).put(2, 25)
    assert (first, table(reader).get(2)) == (10, 20)
    reader.commit()


def test_no_incorrect_summary(any_db, table):
    summer = any_db.transaction()
    total = table(summer).get(1)
    with any_db.transaction() as deposit:
        table(deposit).put(1, 110)
        table(deposit).put(2, 120)
    total += table(summer).get(2)
    assert total == 30
    summer.root["total"] = total
    loses_to(deposit, summer)


def skew(db, table, isolation):
    """Each takes 30 from a row of its own, having seen that the two rows together cover it."""
    pair = [db.transaction(isolation=isolation) for _ in range(2)]
    for key, tx in enumerate(pair, 1):
        assert table(tx).get(1) + table(tx).get(2) >= 30
        table(tx).put(key, table(tx).get(key) - 30)
    return pair


def test_no_write_skew(any_db, table):
    one, two = skew(any_db, table, "serializable")
    one.commit()
    loses_to(one, two)
    assert stored(any_db, table) == {1: -20, 2: 20}


def test_snapshot_isolation_lets_write_skew_through(any_db, table):
    one, two = skew(any_db, table, "snapshot")
    one.commit()
    if table.__name__ == "InBTree":  # its keys share a bucket, which both wrote
        loses_to(one, two)
    else:
        two.commit()
        assert stored(any_db, table) == {1: -20, 2: -10}


def test_no_phantom_in_a_range(any_db, table):
    counter = any_db.transaction()
    assert table(counter).scan(3, 9) == {}
    with any_db.transaction() as inserter:
        assert "count" not in inserter.root
        table(inserter).put(5, 50)
    assert table(counter).scan(3, 9) == {}
    counter.root["count"] = 0
    loses_to(inserter, counter)


def test_no_phantom_at_an_absent_key(any_db, table):
    one, two = any_db.transaction(), any_db.transaction()
    assert table(one).get(3) is table(two).get(4) is None
    table(one).put(4, 40)
    table(two).put(3, 30)
    one.commit()
    loses_to(one, two)


def test_no_read_only_anomaly(any_db, table):
    """Fekete, O'Neil and O'Neil: the report would show a state that no serial order has."""
    withdrawal = any_db.transaction()
    penalty = 1 if table(withdrawal).get(1) + table(withdrawal).get(2) < 40 else 0
    with any_db.transaction() as deposit:
        table(deposit).put(2, table(deposit).get(2) + 20)
    assert stored(any_db, table) == {1: 10, 2: 40}
    table(withdrawal).put(1, 10 - 40 - penalty)
    loses_to(deposit, withdrawal)


def test_transactions_on_different_objects_do_not_conflict(any_db):
    with any_db.transaction() as tx:
        tx.root.update({number: Account() for number in range(8)})
    all_open = [any_db.transaction() for _ in range(8)]
    for number, tx in enumerate(all_open):
        tx.root[number].balance += number + 1
    for tx in all_open:
        tx.commit()
    with any_db.snapshot() as tx:
        assert [account.balance for account in tx.root.values()] == [1, 2, 3, 4, 5, 6, 7, 8]
    assert any_db.stats()["conflicts"] == 0
