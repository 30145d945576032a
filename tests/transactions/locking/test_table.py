"""The lock table under random entries, against what must always hold of it."""

import random

import pytest

from objdb.transactions.locking import deadlocks, entries
from objdb.transactions.locking.resources import (
    CONFLICTS,
    DATABASE,
    EXCLUSIVE,
    INTEND_EXCLUSIVE,
    INTEND_SHARED,
    SHARED,
    automatic,
    steps_to,
)
from objdb.transactions.locking.table import LockTable
from tests.effort import rounds
from tests.transactions.scenes import calls_in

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
    return entries.entry(verb, [name, 1, name, rng.randrange(100), 1.0, rng.random() < 0.5], steps)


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
        entries.replay(
            table, entries.entry(entries.REQUEST, [name, 1, name, ord(name), 1, False], steps)
        )
    return table, [owner.id for owner in table.owners.values() if owner.cycle]


def test_a_younger_bystander_in_the_queue_is_not_the_victim():
    held = ("A", 0, EXCLUSIVE), ("B", 1, EXCLUSIVE)
    assert play(*held, ("Z", 0, EXCLUSIVE), ("A", 1, SHARED), ("B", 0, SHARED))[1] == ["B"]


def test_a_cycle_through_the_order_of_a_queue_ends_nobody():
    held = ("A", 0, SHARED), ("B", 1, EXCLUSIVE)
    table, victims = play(*held, ("Z", 0, EXCLUSIVE), ("B", 0, SHARED), ("A", 1, SHARED))
    assert victims == [] and not table.owners["B"].steps


def asking(table):
    def request(name, step):
        header = [name, 1, name, ord(name[0]), 1, False]
        entries.replay(table, entries.entry(entries.REQUEST, header, [step]))

    return request


def test_a_deadlock_is_found_through_one_who_holds_nothing_but_stands_in_the_way():
    request, (first, second) = asking(table := LockTable()), RESOURCES[::3]
    request("D", (second, EXCLUSIVE))
    request("E", (first, SHARED))
    request("A", *automatic([(first, INTEND_SHARED)]))
    request("B", *automatic([(first, SHARED)]))
    request("A", *automatic([(second, EXCLUSIVE)]))
    request("D", (first, INTEND_EXCLUSIVE))
    request("B", (first, EXCLUSIVE))  # goes before D as an upgrade, and then loses its lock
    verify(table)


def test_an_upgrade_goes_before_waiters_whose_automatic_locks_were_taken_away():
    request, resource = asking(table := LockTable()), RESOURCES[0]
    request("holder", (resource, SHARED))
    for name in "AB":
        request(name, *automatic([(resource, INTEND_SHARED)]))
    request("upgrader", (resource, INTEND_SHARED))
    for name in "AB":
        request(name, (resource, INTEND_EXCLUSIVE))
    request("upgrader", (resource, EXCLUSIVE))
    for kind, name in (entries.REVOKE, "A"), (entries.REVOKE, "B"), (entries.END, "holder"):
        entries.replay(table, entries.entry(kind, name))
    assert not table.owners["upgrader"].steps


@pytest.mark.parametrize("held, wanted", [(EXCLUSIVE, SHARED), (SHARED, EXCLUSIVE)])
@pytest.mark.parametrize("ending", [entries.END, entries.CANCEL])
def test_a_waiter_costs_no_more_in_a_longer_queue(held, wanted, ending):
    def calls(length):
        def come_and_go():
            table = play(("A", 0, held), *((name, 0, wanted) for name in names))[0]
            for name in names if ending == entries.CANCEL else ["A", *names]:
                entries.replay(table, entries.entry(ending, name))

        names = [chr(1000 + number) for number in range(length)]
        return calls_in(come_and_go)

    assert calls(400) < 4.2 * calls(100)
