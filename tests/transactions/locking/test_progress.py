"""Random transactions on the real lock table, in a random order: each must come to an end."""

import random
from types import SimpleNamespace

import pytest

from objdb.transactions.locking.deadlocks import break_deadlocks
from objdb.transactions.locking.resources import AUTOMATIC, EXCLUSIVE, SHARED, automatic, steps_to
from objdb.transactions.locking.table import LockTable, Owner
from objdb.transactions.locking.writes import check_writes
from tests.effort import rounds

OBJECTS = [bytes([number] * 8) for number in (1, 2, 3)]
COLLECTIONS = [bytes([number] * 8) for number in (0, 9)]
KEYS = [b"a", b"b"]
RESOURCES = [*OBJECTS, *COLLECTIONS, *(oid + key for oid in COLLECTIONS for key in KEYS)]
MAX_TURNS = 1000


def random_lock(rng):
    return steps_to(rng.choice(RESOURCES), rng.choice([SHARED, EXCLUSIVE]))


def random_writes(rng):
    """What `check_writes` uses of a workspace and of its writers."""
    staged = dict.fromkeys(rng.sample(OBJECTS, rng.randint(0, 2)))
    writers = [
        SimpleNamespace(oid=oid, encoded_keys=rng.sample(KEYS, rng.randint(1, 2)).copy)
        for oid in rng.sample(COLLECTIONS, rng.randint(0, 2))
    ]
    if rng.random() < 0.2:
        spill = SimpleNamespace(redo_logs=dict(enumerate(writers)), has=staged.__contains__)
        return SimpleNamespace(staged={}, spill=spill), []
    return SimpleNamespace(staged=staged, spill=None), writers


def holds_only_under_intention_locks(owner):
    return all(
        above in owner.holds for held in owner.holds for above, _ in steps_to(held, SHARED)[:-1]
    )


def comes_to_an_end(rng):
    """One may be slow, and run only when the others can do nothing but wait for it."""
    table, to_lock, writes = LockTable(), {}, {}
    client = SimpleNamespace(table=table, position=1, catch_up=lambda: None, run=lambda job: job())
    for name in "abcde"[: rng.randint(2, 5)]:
        owner = table.owners[name] = Owner(name, 0, name, rng.randrange(100), 1)
        for _ in range(rng.randint(0, 3)):
            steps = random_lock(rng)
            table.take_if_free(owner, automatic(steps) if rng.random() < 0.3 else steps)
        to_lock[name] = [random_lock(rng) for _ in range(rng.choice([0, 0, 1, 2]))]
        writes[name] = random_writes(rng)
    slow = table.owners.get(rng.choice("az"))
    for _ in range(MAX_TURNS):
        if not (running := [owner for owner in table.owners.values() if not owner.steps]):
            break
        owner = rng.choice([each for each in running if each is not slow] or running)
        if owner is slow and (out_of_time := awaited_for_automatic_locks(table)):
            table.revoke(table.owners[rng.choice(out_of_time)])
        elif owner.cycle:
            table.remove(owner)
        elif to_lock[owner.id]:
            table.request(owner, to_lock[owner.id].pop())
        elif isinstance(steps := check_writes(client, *writes[owner.id], owner.id), list):
            owner.is_committing = True
            table.request(owner, steps)
        else:
            table.remove(owner)
        break_deadlocks(table)
        assert all(map(holds_only_under_intention_locks, table.owners.values()))
    return not table.owners


def awaited_for_automatic_locks(table):
    return sorted(
        holder.id
        for waiter in table.owners.values()
        if waiter.steps
        for holder in table.holders_against(waiter, waiter.steps[0], AUTOMATIC)
    )


def test_every_transaction_commits_or_is_the_victim_of_a_deadlock(rng):
    seeds = [rng.getrandbits(32) for _ in range(rounds(10_000, 1_000_000))]
    assert [seed for seed in seeds if not comes_to_an_end(random.Random(seed))] == []


def test_a_cycle_is_broken_without_waking_one_who_would_renew_it():
    table, (first, second, third) = LockTable(), OBJECTS
    old, middle, young = (Owner(name, 0, name, age, 1, True) for age, name in enumerate("abc"))
    table.request(old, automatic(steps_to(first, EXCLUSIVE)))
    table.request(middle, steps_to(second, EXCLUSIVE))
    table.request(young, automatic(steps_to(third, EXCLUSIVE)))
    for owner, wanted in (old, second), (middle, third), (young, first):
        table.request(owner, automatic(steps_to(wanted, EXCLUSIVE)))
    table.done_waiting.clear()
    break_deadlocks(table)
    assert table.done_waiting == [middle.id]
    assert {second, third} <= middle.holds.keys()
    assert not any(owner.cycle for owner in table.owners.values())


@pytest.mark.parametrize("is_collection_taken", [False, True])
def test_a_commit_that_gave_way_keeps_its_turn_if_the_collection_is_free(is_collection_taken):
    table, collection = LockTable(), COLLECTIONS[0]
    key = collection + KEYS[0]
    holder, writer, later, other = (Owner(name, 0, name, 0, 1, name == "b") for name in "abcd")
    table.request(holder, steps_to(key, SHARED))
    table.request(writer, automatic(steps_to(key, EXCLUSIVE)))
    table.revoke(writer)
    table.request(later, steps_to(key, SHARED))
    if is_collection_taken:
        table.request(other, steps_to(collection, SHARED))
    table.release_all(holder)
    assert not writer.steps
    assert (key in writer.holds, collection in writer.holds) == (not is_collection_taken,) * 2
    assert (key in later.holds) == is_collection_taken


def test_one_who_jumps_a_queue_gets_no_key_without_its_collection():
    table, collection = LockTable(), COLLECTIONS[0]
    key = collection + KEYS[0]
    holder, ahead, behind = (Owner(name, 0, name, 0, 1, True) for name in "abc")
    table.request(holder, steps_to(key, SHARED))
    table.request(ahead, steps_to(key, EXCLUSIVE))
    table.request(behind, automatic(steps_to(key, SHARED)))
    table.revoke(behind)
    table.jump_queue(behind)
    assert {key, collection} <= behind.holds.keys()
