"""Random transactions, and a check that what they saw has a serial order.

Every row is a tuple to which writers append their own name. So the last value of a row is the
order of its versions, and any read says which version it saw. The check needs nothing else from
the database: it does not trust commit ids, read sets or write sets.

Locks are checked by the clock: each transaction notes a span in which it surely held one.
"""

import itertools
import math
import multiprocessing
import random
import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import objdb

WINDOW = 6  # rows in use at a time; it moves on, so that absent rows keep being read and inserted


class NotSerializableError(AssertionError):
    pass


class NotExcludedError(AssertionError):
    pass


class Use(NamedTuple):
    """A lock from its grant on, or a write from the start of its commit on."""

    since: int
    resource: tuple  # one that begins with another lies inside that
    mode: str


@dataclass
class Observed:
    """What one transaction did. The clock is the same in all processes."""

    name: str
    began: int = field(default_factory=time.monotonic_ns)
    returned: float | None = None  # None unless it committed
    # Each with the time before which it must have missed no commit.
    reads: list[tuple[int, tuple[str, ...], int]] = field(default_factory=list)
    appends: list[int] = field(default_factory=list)
    uses: list[Use] = field(default_factory=list)
    held_until: int = 0
    is_in_doubt: bool = False  # it is committing, and may be killed before it learns the outcome

    def read(self, key, value):
        if key in self.appends:
            assert value[-1:] == (self.name,), "it has lost its own write"
            value = value[:-1]
        self.reads.append((key, value, self.began))

    def hold(self, resource, mode):
        self.held_until = time.monotonic_ns()
        self.uses.append(Use(self.held_until, resource, mode))


def look(rows, seen, rng, keys):
    if rng.random() < 0.3:
        first, last = sorted(rng.sample(keys, 2))
        found = rows.scan(first, last)
        for key in range(first, last + 1):
            seen.read(key, found.get(key, ()))
    for key in rng.sample(keys, rng.randint(1, 2)):
        seen.read(key, rows.get(key, ()))


def append(rows, seen, key):
    if key not in seen.appends:
        seen.read(key, before := rows.get(key, ()))
        rows.put(key, (*before, seen.name))
        seen.appends.append(key)


def act(tx, rows, seen, rng, keys, meet, report):
    look(rows, seen, rng, keys)
    for key in rng.sample(keys, rng.choice([0, 1, 1, 1, 2])):
        append(rows, seen, key)
    meet()


def act_with_locks(tx, rows, seen, rng, keys, meet, report):
    """Locks of every kind, in no order, before and after reads and writes. Some take none."""
    if rng.random() < 0.4:
        look(rows, seen, rng, keys)
    if rng.random() < 0.2:
        append(rows, seen, rng.choice(keys))
    meet()  # not later, or a holder would wait there for one who waits for it
    for _ in range(rng.choice([0, 1, 1, 2, 3])):
        asked, is_first = time.monotonic_ns(), not seen.uses
        key = take_lock(tx, rows, seen, rng, keys)
        if is_first and seen.uses:
            seen.began = asked  # from here on it must see the newest version
        report(seen)
        time.sleep(0.001)
        if rng.random() < 0.7:
            append(rows, seen, key)
    if rng.random() < 0.5:
        append(rows, seen, rng.choice(keys))


def take_lock(tx, rows, seen, rng, keys):
    """Returns a key that is worth writing under it."""
    key, mode, table = rng.choice(keys), rng.choice(["shared", "exclusive"]), rows.rows
    ways = ["row", "row", "table", *["key", "key", "claim"] * isinstance(table, objdb.Map)]
    way, shared = rng.choice(ways), mode == "shared"
    if way == "table":
        tx.lock(table, shared=shared)
        seen.hold(("table",), mode)
    elif way == "key":
        tx.lock(table, key, shared=shared)
        seen.hold(("table", key), mode)
    elif way == "row" and is_shared_row(row := table.get(key), seen, key):
        tx.lock(row, shared=shared)
        seen.hold(("row", key), mode)
    elif way == "claim" and (claimed := tx.claim(table.select(min=keys[0], max=keys[-1]))):
        key, row = claimed
        seen.hold(("table", key), "exclusive")
        if is_shared_row(row, seen, key):
            seen.hold(("row", key), "exclusive")
        seen.read(key, rows.read(row))
    return key


def is_shared_row(row, seen, key):
    """Whether it is a persistent object that others can have too."""
    return hasattr(row, "_p_oid") and not is_inserted(seen, key)


def is_inserted(seen, key):
    return key in seen.appends and any(read[:2] == (key, ()) for read in seen.reads)


def note_commit(rows, seen):
    seen.held_until = now = time.monotonic_ns()
    seen.is_in_doubt = True
    for key in seen.appends:
        if is_shared_row(rows.rows[key], seen, key):
            seen.uses.append(Use(now, ("row", key), "write"))
        elif isinstance(rows.rows, objdb.Map):
            seen.uses.append(Use(now, ("table", key), "write"))


def run_client(db, table, client, seed, steps, barrier=None, act=act, report=lambda seen: None):
    """Run a transaction for each step. Now and then all clients meet with one open, so that
    transactions overlap however the clients are scheduled."""
    rng = random.Random(f"{seed} {client}")
    history = []
    try:
        for step in steps:
            history.append(seen := Observed(f"{client}.{step}"))
            meets = barrier and step % 4 == 0
            meet = partial(barrier.wait, 120) if meets else lambda: None
            keys = range(step // 4, step // 4 + WINDOW)
            exclusive = not meets and rng.random() < 0.05
            try:
                with db.transaction(exclusive=exclusive) as tx:
                    act(tx, rows := table(tx), seen, rng, keys, meet, report)
                    if rng.random() < 0.05:
                        tx.abort()
                        continue
                    note_commit(rows, seen)
                    report(seen)
                seen.returned = time.monotonic_ns()
            except objdb.ConflictError:
                assert not exclusive
            seen.is_in_doubt = False
            report(seen)
    except BaseException:
        if barrier:
            barrier.abort()
        raise
    return history


def run_mortal_client(location, table, client, seed, count):
    """Run the steps in child processes, each of which is killed soon after it has taken a lock.

    It forks, so call it in a process that has no other threads.
    """

    def live(steps, pipe):
        with objdb.open(location) as db:
            run_client(db, table, client, (seed, steps), steps, None, act_with_locks, pipe.send)

    rng, history, first = random.Random(f"{seed} {client}"), {}, 0
    context = multiprocessing.get_context("fork")
    while first < count:
        ours, theirs = context.Pipe(duplex=False)
        child = context.Process(target=live, args=(range(first, count), theirs))
        child.start()
        theirs.close()
        doom = rng.randrange(5, 25)
        with ours, suppress(EOFError, OSError):  # the last report may be cut short
            for number in itertools.count():
                seen = ours.recv()
                history[seen.name] = seen
                if number >= doom and seen.uses and not seen.returned:
                    time.sleep(rng.random() / 500)
                    child.kill()
        child.join()
        assert child.exitcode in (0, -9)
        first = count if child.exitcode == 0 else int(seen.name.partition(".")[2]) + 1
    return [*history.values()]


def check(db, table, history):
    """Raise NotSerializableError unless the history explains what the database now holds."""
    with db.snapshot() as tx:
        versions = table(tx).scan(0, 2**31)
    for seen in history:
        if seen.is_in_doubt and any(seen.name in versions.get(key, ()) for key in seen.appends):
            seen.returned = math.inf
    committed = {seen.name: seen for seen in history if seen.returned is not None}
    acknowledged = sorted((key, name) for name, seen in committed.items() for key in seen.appends)
    found = sorted((key, name) for key, names in versions.items() for name in names)
    if found != acknowledged:
        raise NotSerializableError(f"lost or unacknowledged: {set(found) ^ set(acknowledged)}")

    # An append also reads, so the edges from writer to writer are among these.
    precedes = TopologicalSorter()
    for seen in history:
        for key, value, began in seen.reads:
            order = versions.get(key, ())
            if value != order[: len(value)]:
                raise NotSerializableError(f"{seen.name} read {value}, never a version of {key}")
            overwriter = order[len(value)] if len(value) < len(order) else None
            if overwriter and committed[overwriter].returned < began:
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


def check_locks(history):
    """Raise NotExcludedError if two held locks that clash, or one wrote under another's lock."""
    uses = [(use, seen) for seen in history for use in seen.uses]
    held = []
    for use, seen in sorted(uses, key=lambda pair: pair[0].since):
        # A write can have waited for the lock, unless it returned while that was still held.
        at = (seen.returned or math.inf) if use.mode == "write" else use.since
        held = [(lock, holder) for lock, holder in held if holder.held_until >= use.since]
        for lock, holder in held:
            clashes = not lock.mode == use.mode == "shared" and all(
                ours == theirs for ours, theirs in zip(use.resource, lock.resource, strict=False)
            )
            if clashes and holder is not seen and at < holder.held_until:
                raise NotExcludedError(f"{seen.name} had {use} while {holder.name} held {lock}")
        if use.mode != "write":
            held.append((use, seen))
