"""Random transactions, and a check that what they saw has a serial order.

Every row is a tuple to which writers append their own name. So the last value of a row is the
order of its versions, and any read says which version it saw. The check needs nothing else from
the database: it does not trust commit ids, read sets or write sets.
"""

import random
import time
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter

import objdb

WINDOW = 6  # rows in use at a time; it moves on, so that absent rows keep being read and inserted


class NotSerializableError(AssertionError):
    pass


@dataclass
class Observed:
    """What one transaction did. The clock is the same in all processes."""

    name: str
    began: int = field(default_factory=time.monotonic_ns)
    returned: int | None = None  # None unless it committed
    reads: list[tuple[int, tuple[str, ...]]] = field(default_factory=list)
    appends: list[int] = field(default_factory=list)


def act(rows, seen, rng, low):
    keys = range(low, low + WINDOW)
    if rng.random() < 0.3:
        first, last = sorted(rng.sample(keys, 2))
        found = rows.scan(first, last)
        seen.reads += [(key, found.get(key, ())) for key in range(first, last + 1)]
    seen.reads += [(key, rows.get(key, ())) for key in rng.sample(keys, rng.randint(1, 2))]
    for key in rng.sample(keys, rng.choice([0, 1, 1, 1, 2])):
        before = rows.get(key, ())
        seen.reads.append((key, before))
        rows.put(key, (*before, seen.name))
        seen.appends.append(key)


def run_client(db, table, client, seed, count, barrier, isolation="serializable"):
    """Run `count` transactions. Now and then all clients meet with one open, so that
    transactions overlap however the clients are scheduled."""
    rng = random.Random(f"{seed} {client}")
    history = []
    try:
        for step in range(count):
            history.append(seen := Observed(f"{client}.{step}"))
            meets = step % 4 == 0
            exclusive = not meets and rng.random() < 0.05
            try:
                with db.transaction(isolation=isolation, exclusive=exclusive) as tx:
                    act(table(tx), seen, rng, step // 4)
                    if meets:
                        barrier.wait(120)
                    if rng.random() < 0.05:
                        tx.abort()
                        continue
                seen.returned = time.monotonic_ns()
            except objdb.ConflictError:
                assert not exclusive
    except BaseException:
        barrier.abort()
        raise
    return history


def check(db, table, history):
    """Raise NotSerializableError unless the history explains what the database now holds."""
    with db.snapshot() as tx:
        versions = table(tx).scan(0, 2**31)
    committed = {seen.name: seen for seen in history if seen.returned is not None}
    acknowledged = sorted((key, name) for name, seen in committed.items() for key in seen.appends)
    found = sorted((key, name) for key, names in versions.items() for name in names)
    if found != acknowledged:
        raise NotSerializableError(f"lost or unacknowledged: {set(found) ^ set(acknowledged)}")

    # An append also reads, so the edges from writer to writer are among these.
    precedes = TopologicalSorter()
    for seen in history:
        for key, value in seen.reads:
            order = versions.get(key, ())
            if value != order[: len(value)]:
                raise NotSerializableError(f"{seen.name} read {value}, never a version of {key}")
            overwriter = order[len(value)] if len(value) < len(order) else None
            if overwriter and committed[overwriter].returned < seen.began:
                raise NotSerializableError(f"{seen.name} missed {overwriter}, which had returned")
            if seen.name in committed:
                if value:
                    precedes.add(seen.name, value[-1])
                if overwriter not in (None, seen.name):
                    precedes.add(overwriter, seen.name)
    try:
        precedes.prepare()
    except CycleError as error:
        raise NotSerializableError(f"a cycle: {' -> '.join(error.args[1])}") from None
