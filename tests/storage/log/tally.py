"""A workload in which a lost, partial or altered commit shows.

Each commit advances one writer's count in four objects, one of them new, and leaves garbage.
"""

import hashlib

import objdb
from tests.models import Thing


def filling(writer, count):
    """From a few bytes to more than a page."""
    return hashlib.shake_128(b"%d %d" % (writer, count)).digest(count * 1777 % 5000 + 1)


def create(db, writers=1):
    with db.transaction() as tx:
        tx.root["total"] = Thing(count=0)
        tx.root["tallies"] = [
            Thing(count=0, kept=Thing(count=0), fresh=Thing(data=filling(writer, 0)))
            for writer in range(writers)
        ]


def stage(tx, writer=0):
    tally = tx.root["tallies"][writer]
    tally.count += 1
    tally.kept.count += 1
    tally.fresh = Thing(data=filling(writer, tally.count))
    tx.root["total"].count += 1
    return tally.count


def advance(db, writer=0, times=1):
    """Returns the count that the last commit stored."""
    return [db.transactional(stage)(writer) for _ in range(times)][-1]


def counts_in(tx):
    counts = []
    for writer, tally in enumerate(tx.root["tallies"]):
        assert tally.kept.count == tally.count, "a commit is partial"
        assert tally.fresh.data == filling(writer, tally.count), "a commit is partial or altered"
        counts.append(tally.count)
    assert tx.root["total"].count == sum(counts), "a commit is partial"
    return counts


def counts(db):
    with db.snapshot() as tx:
        return counts_in(tx)


def count(db):
    return sum(counts(db))


def count_at(path, **options):
    """Through a new handle, which must find the file sound."""
    with objdb.open(path, create=False, **options) as db:
        assert db.check() == []
        return count(db)
