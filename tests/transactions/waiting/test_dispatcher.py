"""How the dispatcher finds the few sleepers that a commit concerns."""

import pytest

import objdb
from objdb.transactions.waiting.dispatcher import Dispatcher, Sleeper
from objdb.transactions.waiting.interests import interest_of
from objdb.transactions.waiting.intervals import Intervals
from tests.effort import rounds
from tests.models import Thing
from tests.transactions.scenes import calls_in

READS = {
    "an object": lambda tx, n, oids: tx.get(oids[n]).size,
    "a key": lambda tx, n, oids: tx.root["map"][n],
    "a range": lambda tx, n, oids: list(tx.root["map"].values(n, n)),
    "an open range": lambda tx, n, oids: next(iter(tx.root["map"].values(n))),
    "all keys": lambda tx, n, oids: list(tx.root["map"].keys()),
    "the length": lambda tx, n, oids: len(tx.root["map"]),
}


@pytest.mark.parametrize("read", READS)
def test_a_commit_costs_no_more_among_more_sleepers_that_it_does_not_concern(db, read):
    def calls(count):
        with db.transaction() as tx:
            things = [Thing(size=n) for n in range(count)]
            tx.root.update(things=things, map=objdb.Map(dict.fromkeys(range(-1, count + 1), 0)))
        oids, storage = [thing._p_oid for thing in things], db._handle.storage
        dispatcher = Dispatcher(storage, db._handle.pool)
        dispatcher._listener.start = lambda *_: None  # this thread takes its place
        for n in range(count):
            with db.transaction() as tx:
                READS[read](tx, n, oids)
                dispatcher.add(Sleeper([interest_of(tx.use())], lambda: pytest.fail("woken")))
        for step in range(1, 11):
            with db.transaction() as tx:
                tx.root["map"].update({-1: step, count: step})
            work = calls_in(dispatcher._listen)
        return work

    assert calls(200) < 1.2 * calls(50)


def test_the_intervals_agree_with_a_scan(rng):
    for _ in range(rounds(20)):
        intervals, held = Intervals(), set()
        for _ in range(300):
            if held and rng.random() < 0.4:
                held.remove(entry := rng.choice(sorted(held)))
                intervals.discard(*entry)
            else:
                low = rng.randrange(100)
                held.add(entry := ((low, low + rng.choice([0, 3, 60])), rng.randrange(50)))
                intervals.add(*entry)
            points = rng.sample(range(-5, 165), rng.randrange(4))
            expected = {m for (low, high), m in held if any(low <= p <= high for p in points)}
            assert intervals.around(points) == expected and bool(intervals) == bool(held)


def test_what_does_not_compare_may_lie_anywhere():
    intervals = Intervals()
    intervals.add((1, 2), "numbers")
    for _ in range(10):
        assert intervals.around(["a"]) == {"numbers"} and not intervals.around([3])
    intervals.add(("a", "b"), "text")
    for _ in range(10):
        assert "numbers" in intervals.around([1]) and "text" in intervals.around(["a"])
