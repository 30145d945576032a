"""The lock table: who holds what, and who waits in which queue.

It is a state machine with no clock and no I/O. Every handle feeds it the same entries of the lock
journal, and so they all agree on each grant and each victim without asking one another.
"""

from collections import deque
from collections.abc import Iterator
from itertools import takewhile
from typing import Any

from objdb.transactions.locking.resources import (
    ALL_MODES,
    AUTOMATIC,
    CONFLICTS,
    Resource,
    Step,
    automatic,
    covers,
    steps_to,
)

OwnerId = str


class Owner:
    """One transaction."""

    __slots__ = (
        "age",
        "cycle",
        "holds",
        "id",
        "is_committing",
        "member",
        "name",
        "patience",
        "steps",
    )

    def __init__(
        self,
        id: OwnerId,
        member: int,
        name: str,
        age: int,
        patience: float,
        is_committing: bool = False,
    ) -> None:
        self.id = id
        self.member = member  # its handle
        self.name = name  # for messages
        self.age = age  # when its first attempt asked for a lock; the youngest loses a deadlock
        self.patience = patience  # how many seconds others wait for its automatic locks
        self.is_committing = is_committing
        self.holds: dict[Resource, int] = {}
        self.steps: list[Step] = []  # it waits for the first of them
        self.cycle: list[tuple[str, Resource]] | None = None  # if it is a victim: who awaited what

    @property
    def header(self) -> list[Any]:
        return [self.id, self.member, self.name, self.age, self.patience, self.is_committing]

    def modes_against(self, step: Step) -> int:
        """Those of its locks that are in the way of that step."""
        resource, mode = step
        return self.holds.get(resource, 0) & CONFLICTS[mode]


class Lock:
    __slots__ = ("holders", "queue", "wanted")

    def __init__(self) -> None:
        self.holders: dict[int, set[Owner]] = {}  # by mode
        self.queue: list[Owner] = []
        self.wanted: dict[int, int] = {}  # for each mode, how many in the queue wait for it

    def enqueue(self, owner: Owner, at: int) -> None:
        self.queue.insert(at, owner)
        mode = owner.steps[0][1]
        self.wanted[mode] = self.wanted.get(mode, 0) + 1

    def dequeue(self, owner: Owner) -> None:
        self.queue.remove(owner)
        mode = owner.steps[0][1]
        self.wanted[mode] -= 1
        if not self.wanted[mode]:
            del self.wanted[mode]


class LockTable:
    def __init__(self) -> None:
        self.owners: dict[OwnerId, Owner] = {}
        self.locks: dict[Resource, Lock] = {}
        self.queued: set[Resource] = set()  # those that someone waits for
        self.newly_waiting: deque[Owner] = deque()  # for whoever looks for deadlocks
        self.done_waiting: list[OwnerId] = []  # for whoever wakes them

    def holders_against(
        self, owner: Owner | None, step: Step, among: int = ALL_MODES
    ) -> Iterator[Owner]:
        """The others whose locks of the modes `among` are in the way. One may come twice."""
        resource, mode = step
        if lock := self.locks.get(resource):
            for held, holders in lock.holders.items():
                if held & CONFLICTS[mode] & among:
                    yield from (each for each in holders if each is not owner)

    def is_free(self, owner: Owner | None, step: Step) -> bool:
        """Whether it would be granted at once. An upgrade does not queue behind others."""
        resource, mode = step
        lock, held = self.locks.get(resource), owner.holds.get(resource, 0) if owner else 0
        if lock is None or covers(held, mode):
            return True
        if any(self.holders_against(owner, step)):
            return False
        return bool(held) or not sum(lock.wanted) & CONFLICTS[mode]

    def first_taken(self, owner: Owner | None, steps: list[Step]) -> Step | None:
        return next((step for step in steps if not self.is_free(owner, step)), None)

    def request(self, owner: Owner, steps: list[Step]) -> None:
        if not (owner.steps or owner.cycle):  # an entry may be sent twice
            owner.steps = steps
            self._proceed(owner)

    def take_if_free(self, owner: Owner, steps: list[Step]) -> None:
        if not self.first_taken(owner, steps):
            self.request(owner, steps)

    def _proceed(self, owner: Owner) -> None:
        while owner.steps and self.is_free(owner, owner.steps[0]):
            self.grant(owner, owner.steps.pop(0))
        if not owner.steps:
            self.done_waiting.append(owner.id)
            return
        # An upgrade goes first, since those in the queue may be waiting for what it holds.
        self._enqueue(owner, is_first=owner.steps[0][0] in owner.holds)

    def _enqueue(self, owner: Owner, is_first: bool) -> None:
        """Even the first stands behind the upgrades that are there."""
        lock = self.locks[resource := owner.steps[0][0]]
        upgrades = takewhile(lambda each: resource in each.holds, lock.queue)
        lock.enqueue(owner, len([*upgrades]) if is_first else len(lock.queue))
        self.queued.add(resource)
        self.newly_waiting.append(owner)

    def grant(self, owner: Owner, step: Step) -> None:
        resource, mode = step
        if not covers(held := owner.holds.get(resource, 0), mode):
            owner.holds[resource] = held | mode
            if (lock := self.locks.get(resource)) is None:
                lock = self.locks[resource] = Lock()
            lock.holders.setdefault(mode, set()).add(owner)

    def _grant_awaited(self, owner: Owner) -> bool:
        """A commit may have lost the intention locks above that one. If another has locked the
        whole collection since, the wait ends with no grant, and the commit asks again."""
        resource, mode = owner.steps[0]
        above = automatic(steps_to(resource, mode >> 4)[:-1]) if mode & AUTOMATIC else []
        if self.first_taken(owner, above):
            return False
        for step in (*above, owner.steps[0]):
            self.grant(owner, step)
        return True

    def jump_queue(self, owner: Owner) -> None:
        """Grant what it waits for, which only other waiters are in the way of."""
        self.locks[owner.steps[0][0]].dequeue(owner)
        self._grant_awaited(owner)
        self._serve(owner.steps.pop(0)[0])
        self._proceed(owner)

    def cancel(self, owner: Owner) -> None:
        """End its wait."""
        if owner.steps:
            self.locks[resource := owner.steps[0][0]].dequeue(owner)
            owner.steps = []
            self.done_waiting.append(owner.id)
            self._serve(resource)

    def release(self, owner: Owner, resources: list[Resource], modes: int = ALL_MODES) -> None:
        freed = [resource for resource in resources if owner.holds.get(resource, 0) & modes]
        for resource in freed:
            holders, held = self.locks[resource].holders, owner.holds[resource]
            for mode in [mode for mode in holders if mode & held & modes]:
                holders[mode].discard(owner)
                if not holders[mode]:
                    del holders[mode]
            owner.holds[resource] &= ~modes
            if not owner.holds[resource]:
                del owner.holds[resource]
                if owner.steps and owner.steps[0][0] == resource:  # it is no upgrade any more
                    self.locks[resource].dequeue(owner)
                    self._enqueue(owner, is_first=True)
        for resource in freed:
            self._serve(resource)

    def revoke(self, owner: Owner) -> None:
        """Take away its automatic locks, and its place in a queue for one.

        A commit loses that place only once it has no such locks. Woken, it would take them again
        at once, renew a cycle without end, and hide a deadlock behind it.
        """
        if owner.steps and owner.steps[0][1] & AUTOMATIC:
            del owner.steps[1:]
            if not (owner.is_committing and any(held & AUTOMATIC for held in owner.holds.values())):
                self.cancel(owner)
        self.release(owner, [*owner.holds], AUTOMATIC)

    def release_all(self, owner: Owner) -> None:
        self.cancel(owner)
        self.release(owner, [*owner.holds])

    def remove(self, owner: Owner) -> None:
        self.release_all(owner)
        del self.owners[owner.id]

    def _serve(self, resource: Resource) -> None:
        """Grant the lock to each waiter that no holder and no earlier waiter is in the way of."""
        if (lock := self.locks.get(resource)) is None:
            return
        served, blocked, wanted = [], 0, sum(lock.wanted)
        for owner in lock.queue:
            is_upgrade, step = resource in owner.holds, owner.steps[0]
            if not (wanted & ~blocked or is_upgrade):
                break
            if (is_upgrade or not step[1] & blocked) and not any(self.holders_against(owner, step)):
                served.append(owner)
                if not self._grant_awaited(owner):
                    continue
            elif not is_upgrade:  # the same holders are in the way of all who want this mode
                blocked |= step[1]
            blocked |= CONFLICTS[step[1]]
        for owner in served:
            lock.dequeue(owner)
            del owner.steps[0]
        if not lock.queue:
            self.queued.discard(resource)
            if not lock.holders:
                del self.locks[resource]
        for owner in served:
            self._proceed(owner)
