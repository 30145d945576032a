"""Who holds and who waits, for `objdb info`. It needs no classes, and writes nothing."""

from collections.abc import Callable
from typing import Any

from objdb.errors import Error
from objdb.storage.protocol import Storage
from objdb.storage.values import Oid
from objdb.transactions.locking import entries
from objdb.transactions.locking.deadlocks import awaited_by
from objdb.transactions.locking.resources import (
    EXCLUSIVE,
    EXPLICIT,
    SHARED,
    Resource,
    describe,
    of_either_kind,
)
from objdb.transactions.locking.table import LockTable

SHOWN = 10  # locks of one holder
_SHARED, _EXCLUSIVE = of_either_kind(SHARED), of_either_kind(EXCLUSIVE)


def lock_report(storage: Storage) -> list[dict[str, Any]]:
    """A row for each live transaction that holds a lock or waits for one."""
    table, snapshot = LockTable(), storage.snapshot()
    if journal := storage.journal.read(0).entries:
        entries.replay(table, journal)
        for member in storage.journal.dead(sorted({o.member for o in table.owners.values()})):
            entries.replay(table, entries.entry(entries.DEAD, member))

    def class_name(oid: Oid) -> str:
        try:
            return snapshot.load(oid).kind.decode(errors="replace").rpartition(":")[2]
        except Error:
            return "object"

    rows = []
    for owner in table.owners.values():
        held = [step for step in owner.holds.items() if step[1] & (_SHARED | _EXCLUSIVE)]
        if held or owner.steps:
            rows.append(
                {
                    "holder": owner.name,
                    "count": len(held),
                    "holds": [_text(*step, class_name) for step in held[:SHOWN]],
                    "waits_for": _text(*owner.steps[-1], class_name) if owner.steps else None,
                    "behind": next((other.name for other in awaited_by(table, owner)), None),
                }
            )
    return rows


def _text(resource: Resource, modes: int, class_name: Callable[[Oid], str]) -> str:
    mode = "shared" if modes & _SHARED and not modes & _EXCLUSIVE else "exclusive"
    return f"{describe(resource, class_name)} ({mode}{'' if modes & EXPLICIT else ', automatic'})"
