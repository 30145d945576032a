"""The entries of the lock journal, each a line of JSON, and what they do to the lock table."""

import json
from collections.abc import Iterable
from typing import Any

from objdb.transactions.locking.deadlocks import break_deadlocks
from objdb.transactions.locking.resources import EXCLUSIVE, Resource, Step
from objdb.transactions.locking.table import Lock, LockTable, Owner

# These two are followed by an owner's header and its steps.
REQUEST, TRY = "request", "try"
# These by an owner's id, and the first by the resources of a claim that it takes back.
UNLOCK, CANCEL, REVOKE, END = "unlock", "cancel", "revoke", "end"
DEAD = "dead"  # followed by a member
CHECKPOINT = "checkpoint"  # followed by all owners and all queues

_encode = json.JSONEncoder(separators=(",", ":"), default=bytes.hex).encode


def entry(*fields: object) -> bytes:
    return _encode(fields).encode() + b"\n"


def checkpoint(table: LockTable) -> bytes:
    """What the whole journal can be replaced with."""
    owners = [
        (owner.header, [*owner.holds.items()], owner.steps, owner.cycle)
        for owner in table.owners.values()
    ]
    queues = [(each, [owner.id for owner in table.locks[each].queue]) for each in table.queued]
    return entry(CHECKPOINT, owners, queues) if owners else b""


def replay(table: LockTable, entries: bytes) -> None:
    for kind, first, *rest in json.loads(b"[%s]" % entries[:-1].replace(b"\n", b",")):
        if kind in (REQUEST, TRY):
            ask = table.request if kind == REQUEST else table.take_if_free
            ask(_owner(table, first), _steps(rest[0]))
        elif kind == DEAD:
            for dead in [owner for owner in table.owners.values() if owner.member == first]:
                table.remove(dead)
        elif kind == CHECKPOINT:
            _restore(table, first, rest[0])
        elif (owner := table.owners.get(first)) and kind == UNLOCK:
            table.release(owner, [*map(bytes.fromhex, rest[0])], EXCLUSIVE)
        elif owner:
            {CANCEL: table.cancel, REVOKE: table.revoke, END: table.remove}[kind](owner)
        break_deadlocks(table)


def _owner(table: LockTable, header: list[Any]) -> Owner:
    if (owner := table.owners.get(header[0])) is None:
        owner = table.owners[header[0]] = Owner(*header)
    owner.member = header[1]  # its handle may have lost its connection since
    owner.is_committing = header[5]
    return owner


def _steps(pairs: Iterable[tuple[str, int]]) -> list[Step]:
    return [(bytes.fromhex(resource), modes) for resource, modes in pairs]


def _restore(table: LockTable, owners: list[Any], queues: list[Any]) -> None:
    for header, holds, steps, cycle in owners:
        owner = _owner(table, header)
        owner.holds, owner.steps = dict(_steps(holds)), _steps(steps)
        owner.cycle = cycle and [(name, bytes.fromhex(resource)) for name, resource in cycle]
        for resource, modes in owner.holds.items():
            holders = table.locks.setdefault(resource, Lock()).holders
            for mode in (1 << bit for bit in range(8) if modes >> bit & 1):
                holders.setdefault(mode, set()).add(owner)
    for text, waiters in queues:
        queued: Resource = bytes.fromhex(text)
        for at, waiter in enumerate(waiters):
            table.locks[queued].enqueue(table.owners[waiter], at)
        table.queued.add(queued)
