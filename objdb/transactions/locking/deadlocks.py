"""The waits-for graph. A new cycle passes through a new waiter, so only those are searched."""

from collections import deque
from collections.abc import Callable, Iterator
from operator import attrgetter

from objdb.transactions.locking.resources import ALL_MODES, CONFLICTS, EXPLICIT
from objdb.transactions.locking.table import LockTable, Owner


def _holders_awaited_by(table: LockTable, waiter: Owner) -> Iterator[Owner]:
    return iter(sorted(table.holders_against(waiter, waiter.steps[0]), key=attrgetter("id")))


def awaited_by(table: LockTable, waiter: Owner) -> Iterator[Owner]:
    """The edges from one owner, in an order that is the same in every process."""
    if not waiter.steps:
        return
    resource, mode = waiter.steps[0]
    yield from _holders_awaited_by(table, waiter)
    if resource not in waiter.holds:
        queue = table.locks[resource].queue
        for at in reversed(range(queue.index(waiter))):
            if (ahead := queue[at].steps[0][1]) & CONFLICTS[mode]:
                yield queue[at]
                if CONFLICTS[ahead] == ALL_MODES and resource not in queue[at].holds:
                    return  # that one waits for all the rest


def _decisive_edges(table: LockTable, waiter: Owner) -> Iterator[Owner]:
    """Enough to find every deadlock. One who waits for all holders need not be followed through
    the queue, which may be long, and leads only to the same holders."""
    if waiter.steps and CONFLICTS[waiter.steps[0][1]] == ALL_MODES:
        return _holders_awaited_by(table, waiter)
    return awaited_by(table, waiter)


def shortest_path(
    table: LockTable,
    start: Owner,
    is_goal: Callable[[Owner], bool],
    edges: Callable[[LockTable, Owner], Iterator[Owner]] = awaited_by,
) -> list[Owner]:
    """From `start`, which is left out, along the edges to a goal. Empty if there is none."""
    came_from: dict[Owner, Owner] = {}
    frontier = deque([start])
    while frontier:
        for other in edges(table, waiter := frontier.popleft()):
            if is_goal(other):
                path = [other]
                while waiter is not start:
                    path.append(waiter)
                    waiter = came_from[waiter]
                return path[::-1]
            if other not in came_from and other is not start:
                came_from[other] = waiter
                frontier.append(other)
    return []


def break_deadlocks(table: LockTable) -> None:
    while table.newly_waiting:
        waiter = table.newly_waiting.popleft()
        while cycle := _cycle_through(table, waiter):
            _break(table, cycle)


def _cycle_through(table: LockTable, waiter: Owner) -> list[Owner]:
    if not waiter.steps:
        return []
    is_last = table.locks[waiter.steps[0][0]].queue[-1] is waiter
    if is_last and waiter.holds.keys().isdisjoint(table.queued):
        return []  # nobody waits for it, as in a plain queue
    return shortest_path(table, waiter, lambda owner: owner is waiter, _decisive_edges)


def _break(table: LockTable, cycle: list[Owner]) -> None:
    """By the mildest means: only if no other serves is a transaction ended."""
    holders: list[Owner] = []
    by_automatic_locks: list[Owner] = []
    for waiter, awaited in zip(cycle, [*cycle[1:], cycle[0]], strict=True):
        step = waiter.steps[0]
        if not any(table.holders_against(waiter, step)):
            return table.jump_queue(waiter)
        if modes := awaited.modes_against(step):
            (holders if modes & EXPLICIT else by_automatic_locks).append(awaited)
    youngest = max(by_automatic_locks or holders or cycle, key=attrgetter("age", "id"))
    if by_automatic_locks:
        return table.revoke(youngest)
    at = cycle.index(youngest)
    youngest.cycle = [(each.name, each.steps[0][0]) for each in (*cycle[at:], *cycle[:at])]
    return table.release_all(youngest)
