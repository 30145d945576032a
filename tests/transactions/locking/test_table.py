"""The lock table under random entries, against what must always hold of it."""

import random

import pytest

from objdb.transactions.locking import deadlocks, entries
from objdb.transactions.locking.resources import (
    CONFLICTS,
    DATABASE,
    EXCLUSIVE,
    SHARED,
    automatic,
    steps_to,
)
from objdb.transactions.locking.table import LockTable
from tests.effort import rounds

RESOURCES = [bytes([n] * 8) + key for n in (1, 2) for key in (b"", b"a", b"b")]


def random_entry(rng, table):
    name = rng.choice("ABCDEF")
    owner, kind = table.owners.get(name), rng.random()
    if owner and (owner.cycle or kind < 0.15):
        return entries.entry(entries.END, name)
    if owner and kind < 0.2:
        return entries.entry(rng.choice([entries.CANCEL, entries.REVOKE]), name)
    steps = steps_to(rng.choice(RESOURCES), rng.choice([SHARED, EXCLUSIVE]))
    if not owner and kind < 0.1:
        steps = steps_to(DATABASE, EXCLUSIVE)
    steps = automatic(steps) if rng.random() < 0.2 else steps
    verb = entries.TRY if rng.random() < 0.1 else entries.REQUEST
    return entries.entry(verb, [name, 1, name, rng.randrange(100), 1.0], steps)


def state(table):
    return {o.id: ([*o.holds.items()], o.steps, o.cycle) for o in table.owners.values()}, {
        resource: [o.id for o in lock.queue] for resource, lock in table.locks.items()
    }


def verify(table):
    for owner in table.owners.values():
        for resource, modes in owner.holds.items():
            for mode in (mode for mode in CONFLICTS if modes & mode):
                others = (each for each in table.owners.values() if each is not owner)
                assert not any(each.holds.get(resource, 0) & CONFLICTS[mode] for each in others)
    # If those who do not wait end one after another, everybody gets a turn.
    rest = LockTable()
    entries.replay(rest, entries.checkpoint(table))
    while rest.owners:
        running = [owner for owner in rest.owners.values() if not owner.steps]
        assert running, "all wait"
        entries.replay(rest, entries.entry(entries.END, running[0].id))
    assert not rest.locks and not rest.queued


def run(seed):
    rng, table, follower = random.Random(seed), LockTable(), LockTable()
    for _ in range(60):
        entry = random_entry(rng, table)
        entries.replay(table, entry)
        entries.replay(follower, entry)
        assert state(follower) == state(table), f"seed {seed}"
        verify(table)
        entries.replay(follower := LockTable(), entries.checkpoint(table))


def test_locks_never_clash_nobody_waits_for_ever_and_all_replays_agree(rng):
    for _ in range(rounds(100, 10_000)):
        run(rng.random())


def test_the_check_notices_deadlocks_that_are_left_unbroken(monkeypatch):
    monkeypatch.setattr(deadlocks, "_cycle_through", lambda table, waiter: [])
    with pytest.raises(AssertionError, match="all wait"):
        for seed in range(20):
            run(seed)


def play(*requests):
    table = LockTable()
    for name, number, mode in requests:
        steps = steps_to(RESOURCES[3 * number], mode)
        entries.replay(table, entries.entry(entries.REQUEST, [name, 1, name, ord(name), 1], steps))
    return table, [owner.id for owner in table.owners.values() if owner.cycle]


def test_a_younger_bystander_in_the_queue_is_not_the_victim():
    held = ("A", 0, EXCLUSIVE), ("B", 1, EXCLUSIVE)
    assert play(*held, ("Z", 0, EXCLUSIVE), ("A", 1, SHARED), ("B", 0, SHARED))[1] == ["B"]


def test_a_cycle_through_the_order_of_a_queue_ends_nobody():
    held = ("A", 0, SHARED), ("B", 1, EXCLUSIVE)
    table, victims = play(*held, ("Z", 0, EXCLUSIVE), ("B", 0, SHARED), ("A", 1, SHARED))
    assert victims == [] and not table.owners["B"].steps
