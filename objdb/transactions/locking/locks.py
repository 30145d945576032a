"""One transaction's locks, and its waits for more."""

import os
import socket
import threading
import time
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial
from itertools import pairwise

from objdb.errors import (
    DeadlockError,
    Error,
    InactiveTransactionError,
    LocksUnavailableError,
    LockTimeoutError,
    SelfWaitError,
)
from objdb.storage.values import ROOT, Oid
from objdb.transactions.assignment import Assigned
from objdb.transactions.handle import Handle
from objdb.transactions.locking import entries
from objdb.transactions.locking.client import LockClient
from objdb.transactions.locking.deadlocks import awaited_by, shortest_path
from objdb.transactions.locking.resources import (
    AUTOMATIC,
    DATABASE,
    EXCLUSIVE,
    EXPLICIT,
    Resource,
    Step,
    covers,
    describe,
)
from objdb.transactions.locking.table import Owner, OwnerId
from objdb.transactions.sleeping import Wait, Wake

MAX_LOCKS = 50_000
MIN_PATIENCE = 0.5  # seconds that others wait for an automatic lock, before they take it away
STAND_BACK_SECONDS = 0.01
POLL_SECONDS = 0.02
LOOK_SECONDS = 0.25  # between looks for a wait that has come to depend on its own caller

# Across all handles of this process, with the identity of the database.
_live: dict[OwnerId, tuple[Hashable, "Locks"]] = {}


def client_of(handle: Handle) -> LockClient:
    client = handle.part("locks", LockClient)
    assert isinstance(client, LockClient)
    return client


class Locks(Assigned):
    def __init__(self, handle: Handle, age: int = 0, patience: float = MIN_PATIENCE) -> None:
        self.client = client_of(handle)
        self.id: OwnerId = os.urandom(8).hex()
        self.age = age or time.time_ns() // 1000
        self._patience = patience
        self._timeout = handle.timeout
        self._counters = handle.counters
        self._storage = handle.storage
        self._pid = os.getpid()
        self._name = ""
        self._deadlines: dict[Step, float] = {}  # of its commit, which may have to ask again
        self.is_waiting = self.has_asked = self._is_released = False
        self.is_behind = False  # the transaction has not moved to the newest version since it asked
        # By its claims: the keys that it has got, by collection, and the entries that others held.
        self.claimed: dict[Oid, set[object]] = {}
        self.passed: dict[Resource, list[Step]] = {}

    @property
    def owner(self) -> Owner | None:
        """None before its first request, and if others have taken its handle for dead."""
        return self.client.table.owners.get(self.id)

    def holds(self, steps: list[Step]) -> bool:
        """Whether it has them all, or has locked the whole collection instead of the key."""
        if (owner := self.owner) is None:
            return False
        resource, mode = steps[-1]
        if covers(owner.holds.get(resource[: len(ROOT)], 0), mode):
            return True
        return all(covers(owner.holds.get(resource, 0), mode) for resource, mode in steps)

    def send(self, kind: str, steps: list[Step]) -> None:
        """Within LockClient.run."""
        if (owner := self.owner) and len(owner.holds) >= MAX_LOCKS and steps[0][1] & EXPLICIT:
            raise Error(
                f"this transaction holds {MAX_LOCKS:,} locks, which is the limit; lock the whole "
                "collection with tx.lock(collection), which covers every key"
            )
        self._name = self._name or _name_of_caller()
        self.client.member = self.client.journal.member()
        is_committing = bool(self._deadlines)
        header = self.id, self.client.member, self._name, self.age, self._patience, is_committing
        self.has_asked = self.is_behind = True
        _live[self.id] = self._storage.identity, self
        if self._is_released:  # tested last: either this sees the release, or that sees `_live`
            _live.pop(self.id, None)
            raise InactiveTransactionError("this transaction was ended while it waited for a lock")
        self.client.send(entries.entry(kind, header, steps), self.id)

    def unlock(self, resources: list[Resource]) -> None:
        """Take back a claim. A shared lock that it had before stays."""
        self.client.run(self.client.send, entries.entry(entries.UNLOCK, self.id, resources))

    def release(self) -> None:
        """Safe to repeat. In a forked child the locks are the parent's."""
        self._is_released = True
        self.unassign()
        if self._is_live():
            self.client.end(self.id)
        _live.pop(self.id, None)

    def _is_live(self) -> bool:
        return self.id in _live and self._pid == os.getpid()

    def acquire(
        self,
        steps: list[Step],
        class_name: Callable[[Oid], str],
        blocks: bool,
        wake: Wake,
        deadline: float | None = None,
    ) -> Wait[None]:
        """Take the locks in order. `blocks` says that its thread does nothing else meanwhile."""
        client = self.client
        deadline = deadline or time.monotonic() + self._timeout
        request = _Request(self, steps, class_name, blocks, deadline)
        try:
            self.is_waiting, client.waiters[self.id] = True, wake
            if (seconds := client.run(request.begin)) is not None:
                self._counters.lock_waits += 1
                client.listen()
            while seconds is not None:
                yield seconds
                seconds = client.run(request.look)
        except DeadlockError:
            self._counters.deadlocks += 1
            raise
        except BaseException:
            if self._is_live():
                with suppress(Error):  # if this fails too, the transaction's end will see to it
                    client.run(client.send, entries.entry(entries.CANCEL, self.id))
            raise
        finally:
            self.is_waiting = False
            client.waiters.pop(self.id, None)

    def acquire_or_poll(
        self, steps: list[Step], class_name: Callable[[Oid], str], blocks: bool, wake: Wake
    ) -> Wait[None]:
        """For a commit, which must wait for locks even where it cannot take any."""
        deadline = self._deadlines.setdefault(steps[-1], time.monotonic() + self._timeout)
        with suppress(LocksUnavailableError):
            return (yield from self.acquire(steps, class_name, blocks, wake, deadline))
        client = self.client
        if time.monotonic() < deadline:
            yield POLL_SECONDS
        elif holder := client.run(
            lambda: next(client.table.holders_against(None, steps[-1]), None)
        ):
            raise self.timeout_error(describe(steps[-1][0], class_name), holder)
        return None

    def would_queue(self, steps: list[Step]) -> bool:
        """Whether others are waiting for that lock already."""
        return steps[-1][0] in self.client.table.queued

    def stand_back(self, wake: Wake) -> Wait[None]:
        """A writer at a hot spot mostly loses to the holder, and would only lengthen the queue."""
        yield min(STAND_BACK_SECONDS, self._timeout)

    def timeout_error(self, what: str, blocker: Owner) -> LockTimeoutError:
        if DATABASE in blocker.holds and covers(blocker.holds[DATABASE], EXCLUSIVE):
            what, remedy = "the commit lock", "end its exclusive transaction"
        else:
            what, remedy = f"the lock on {what}", "end its transaction"
        return LockTimeoutError(
            f"waited {self._timeout:g} s for {what} of {self._storage.name}, which {blocker.name} "
            f"holds; {remedy}, resume or kill it, or raise `timeout`"
        )

    def is_callers(self, owner: Owner, blocks: bool) -> bool:
        """Whether that transaction cannot go on while the caller waits."""
        identity, other = _live.get(owner.id, (None, None))
        if other is None or other is self or identity != self._storage.identity:
            return False
        return other._is_live() and other.needs_caller(blocks)


class _Request:
    def __init__(
        self,
        locks: Locks,
        steps: list[Step],
        class_name: Callable[[Oid], str],
        blocks: bool,
        deadline: float,
    ) -> None:
        self._locks, self._client = locks, locks.client
        self._steps = steps
        self._class_name = class_name
        self._blocks = blocks
        self._deadline = deadline
        self._blocked_since: dict[OwnerId, float] = {}

    def begin(self) -> float | None:
        self._locks.send(entries.REQUEST, self._steps)
        return self.look()

    def look(self) -> float | None:
        """How long to sleep, or None once it has the locks."""
        locks, client = self._locks, self._client
        while True:
            if (owner := locks.owner) is None:
                locks.send(entries.REQUEST, self._steps)
            elif owner.cycle:
                raise self._deadlock(owner.cycle)
            elif not owner.steps:
                if self._steps[0][1] & AUTOMATIC or locks.holds(self._steps):
                    return None
                locks.send(entries.REQUEST, self._steps)  # what has ended was an earlier request
            elif giving_way := self._who_gives_way(owner):
                client.send(entries.entry(entries.REVOKE, giving_way.id))
            elif (left := self._deadline - time.monotonic()) > 0:
                return min(left, LOOK_SECONDS) if locks.may_share_caller(self._blocks) else left
            else:
                position = client.position
                client.catch_up(must_reap=True)  # with a short timeout no listener has looked yet
                if client.position == position or self._deadline + 1 < time.monotonic():
                    self._time_out()

    def _time_out(self) -> None:
        table, owner = self._client.table, self._locks.owner
        if owner and owner.steps:
            step = owner.steps[0]
            if (blocker := next(table.holders_against(owner, step), None)) is None:
                blocker = shortest_path(table, owner, lambda other: not other.steps)[-1]
            raise self._locks.timeout_error(describe(step[0], self._class_name), blocker)

    def _who_gives_way(self, owner: Owner) -> Owner | None:
        """One whose automatic lock has been in the way for too long, or would be for ever."""
        table, now = self._client.table, time.monotonic()
        if path := self._path_to_own_transaction(owner):
            for waiter, awaited in pairwise([owner, *path]):
                # If it holds nothing in the way, it is ahead in the queue.
                modes = awaited.modes_against(waiter.steps[0]) or awaited.steps[0][1]
                if not modes & EXPLICIT:
                    return awaited
            raise self._self_wait(owner, path[-1])
        for holder in table.holders_against(owner, owner.steps[0], AUTOMATIC):
            since = self._blocked_since.setdefault(holder.id, now)
            if now >= min(since + holder.patience, self._deadline):
                return holder
        if now >= self._deadline and not any(table.holders_against(owner, owner.steps[0])):
            in_line = awaited_by(table, owner)
            return next((each for each in in_line if each.steps[0][1] & AUTOMATIC), None)
        return None

    def _path_to_own_transaction(self, owner: Owner) -> list[Owner]:
        if not self._locks.may_share_caller(self._blocks):
            return []
        is_own = partial(self._locks.is_callers, blocks=self._blocks)
        return shortest_path(self._client.table, owner, is_own)

    def _self_wait(self, owner: Owner, own: Owner) -> SelfWaitError:
        what = describe(owner.steps[0][0], self._class_name)
        how = "is held by" if own in awaited_by(self._client.table, owner) else "depends on"
        if _live[own.id][1].needs_another_task():
            who = "another task on this thread"
            remedy = "on an event loop use `async with`, a decorated `async def` and `tx.alock`"
        else:
            who = f"another transaction of this very {'thread' if self._blocks else 'task'}"
            remedy = "end that one first"
        return SelfWaitError(
            f"the lock on {what} {how} {who} (pid {os.getpid()}), so a wait would never end; "
            f"{remedy}"
        )

    def _deadlock(self, cycle: list[tuple[str, Resource]]) -> DeadlockError:
        names = ["this transaction", *(name for name, _ in cycle[1:]), "this transaction"]
        waits = "; ".join(
            f"{waiter} waited for {describe(resource, self._class_name)}, behind {holder}"
            for waiter, holder, (_, resource) in zip(names, names[1:], cycle, strict=False)
        )
        return DeadlockError(
            f"this transaction was ended to break a deadlock, and nothing was stored: {waits}. "
            "Take locks in one fixed order, or let @db.transactional run it again",
            [resource[: len(ROOT)] for _, resource in cycle if resource],
        )


def _name_of_caller() -> str:
    return f"pid {os.getpid()} on {socket.gethostname()} ({threading.current_thread().name})"
