"""A transaction that moves to later versions, against a dict with its writes laid over it."""

import random

import objdb
from tests.effort import rounds

GONE = object()


def view(committed, writes):
    return {k: v for k, v in sorted((committed | writes).items()) if v is not GONE}


def write(rng, numbers, into):
    for key in rng.sample(range(60), rng.choice([1, 2, 30])):
        if rng.random() < 0.5:
            numbers[key] = into[key] = rng.random()
        else:
            numbers[key] = None  # so that deleting it is no read
            del numbers[key]
            into[key] = GONE


def test_writes_savepoints_and_answers_survive_each_move(rng):
    with objdb.open(":memory:") as db:
        with db.transaction() as tx:
            tx.root["numbers"] = objdb.Map()
        committed, outcomes = {}, set()
        for _ in range(rounds(150, 5000)):
            try:
                committed = play(db, random.Random(rng.random()), committed)
                outcomes.add("committed")
            except objdb.ConflictError:
                committed = dict(db.snapshot().root["numbers"])
                outcomes.add("lost")
        assert db.check() == [] and len(outcomes) == 2


def play(db, rng, committed):
    writes, savepoints, answers, seen = {}, [], [], committed
    with db.transaction() as tx:
        numbers = tx.root["numbers"]
        for step in range(8):
            action = rng.random()
            if action < 0.3:
                write(rng, numbers, writes)
            elif action < 0.4:
                savepoints.append((tx.savepoint(), dict(writes)))
            elif action < 0.5 and savepoints:
                savepoints[-1][0].rollback()
                writes = dict(savepoints[-1][1])
            elif action < 0.6:
                ask = rng.choice([len, bool, bool])
                answers.append((ask, dict(writes), ask(numbers)))
                assert answers[-1][2] == ask(view(seen, writes))
            else:
                with db.transaction() as other:
                    write(rng, other.root["numbers"], theirs := {})
                committed = view(committed, theirs)
                if action < 0.9:
                    tx.lock(tx.root, step)
                    seen = committed
                    assert all(ask(view(seen, then)) == told for ask, then, told in answers)
        tx.lock(tx.root, -1)
        assert all(ask(view(committed, then)) == told for ask, then, told in answers)
        assert list(numbers.items()) == list(view(committed, writes).items())
        assert len(numbers) == len(view(committed, writes))
    return view(committed, writes)
