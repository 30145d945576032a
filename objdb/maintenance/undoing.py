"""tx.undo without the application's classes.

No class may be imported. Objects and plain values go back as bytes, so they need none. A subclass
of a collection gets a stand-in, which has its entries but none of its attributes.
"""

from collections.abc import Iterator
from contextlib import closing, suppress
from typing import Any, NoReturn

from objdb.collections.counter import Counter
from objdb.collections.map import Map
from objdb.errors import LoadError, MissingObjectError, UndoError, UnstorableError
from objdb.maintenance.changes import Changes, find_commit
from objdb.maintenance.pickles.stored_object import StoredObject, class_name
from objdb.maintenance.pickles.trees import COUNTER, MAP, SET
from objdb.objects.classes import ClassTable
from objdb.storage import open_storage
from objdb.storage.protocol import Storage
from objdb.storage.values import Commit, CommitId
from objdb.transactions.handle import Handle
from objdb.transactions.retry import decorator
from objdb.transactions.transaction import Transaction

CACHE_SIZE, TIMEOUT = 64 << 20, 30.0


def undo(location: str, commit_id: CommitId) -> CommitId | None:
    """Return the id of the commit that takes this one back, or None if it changed nothing."""
    # Read-only at first, since a writable handle would upgrade format 1 only to refuse.
    with closing(open_storage(location, read_only=True)) as storage:
        commit = find_commit(storage, commit_id)
        kinds = {each.kind: bool(each.tree) for each in _collections_in(storage, commit)}
    stand_ins = {
        class_name(kind): _stand_in(kind, Map if has_keys else Counter)
        for kind, has_keys in kinds.items()
        if kind not in (MAP, SET, COUNTER)
    }
    classes = ClassTable(stand_ins, allow=stand_ins.values())
    attempts: list[Transaction] = []

    def take_back(tx: Transaction) -> None:
        attempts.append(tx)
        tx.undo(commit_id)

    note = f"objdb: undo {commit_id}" + (f" ({commit.note})" if commit.note else "")
    storage = open_storage(location, timeout=TIMEOUT)
    with closing(Handle(storage, classes, CACHE_SIZE, True, TIMEOUT)) as handle:
        try:
            decorator(handle, take_back, note=note)()
        except (LoadError, UnstorableError) as error:
            raise UndoError(
                f"cannot undo commit {commit_id} without the application's classes, which an "
                "index needs, or a collection's keys or attributes; nothing was changed. "
                f"Call tx.undo({commit_id}) in a program that has them"
            ) from error
    return attempts[-1].id


def _collections_in(storage: Storage, commit: Commit) -> Iterator[StoredObject]:
    """Yield those that it wrote: before it, after it and now, since a class may be renamed."""
    now = storage.snapshot()
    for before, after, _ in Changes(storage, commit):
        if before and before.head:
            yield before
        if after.head:
            yield after
            with suppress(MissingObjectError):
                if (current := StoredObject(now, after.oid)).head:
                    yield current


def _stand_in(kind: str, base: type) -> type:
    """Only the real class knows what its attributes mean, so no index may read them here."""

    def drop_state(self: object, state: Any) -> None:
        pass

    def refuse(self: object) -> NoReturn:
        raise UnstorableError(f"a stand-in for {class_name(kind)} cannot be stored")

    module, _, name = kind.partition(":")
    names = {"__module__": module, "__qualname__": name}
    methods = {"__setstate__": drop_state, "__getstate__": refuse}
    return type(name.rpartition(".")[2], (base,), names | methods)
