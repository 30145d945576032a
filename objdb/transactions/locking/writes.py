"""Checking a commit's writes against the locks of others. A writer itself needs to hold none."""

from collections.abc import Iterator
from functools import partial

from objdb.objects.participant import Participant
from objdb.objects.workspace import Workspace
from objdb.storage.values import ROOT
from objdb.transactions.locking.client import LockClient
from objdb.transactions.locking.resources import (
    EXCLUSIVE,
    EXPLICIT,
    INTEND_EXCLUSIVE,
    Step,
    automatic,
    steps_to,
)
from objdb.transactions.locking.table import LockTable, OwnerId


def check_writes(
    client: LockClient, workspace: Workspace, writers: list[Participant], owner: OwnerId | None
) -> int | list[Step]:
    """The journal's position if the way is clear; else the locks that it has to wait for."""

    def check() -> int | list[Step]:
        client.catch_up()
        table = client.table
        against = partial(table.holders_against, table.owners.get(owner or ""))
        blocked = None
        for step in _needed(table, workspace, writers):
            # Explicit locks first. Two writers that wait for an automatic one would take it from
            # each other for ever, and never find their deadlock over the explicit ones.
            if any(against(step, EXPLICIT)):
                return automatic(steps_to(*step))
            if blocked is None and any(against(step)):
                blocked = automatic(steps_to(*step))
        return blocked or client.position

    return client.run(check)


def _needed(table: LockTable, workspace: Workspace, writers: list[Participant]) -> Iterator[Step]:
    """Only what somebody has locked. The commit lock is what holds it off an exclusive one."""
    locked, staged = table.locks, workspace.staged
    yield from ((oid, EXCLUSIVE) for oid in sorted(locked.keys() & staged.keys()))
    if (spill := workspace.spill) is not None:
        # It has only hashes of the keys that it wrote, so it needs each whole collection.
        collections = {log.oid for log in spill.redo_logs.values()}
        for oid in sorted(resource for resource in locked if len(resource) == len(ROOT)):
            if oid in collections or spill.has(oid):
                yield oid, EXCLUSIVE
    for writer in writers:
        if writer.oid in locked:
            yield writer.oid, INTEND_EXCLUSIVE
            keys = (writer.oid + encoded for encoded in writer.encoded_keys())
            yield from ((key, EXCLUSIVE) for key in keys if key in locked)
