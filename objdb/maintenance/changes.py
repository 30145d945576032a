"""What one commit changed, with the values before and after, read from its detail."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from objdb.errors import CorruptionError, MissingObjectError
from objdb.maintenance.pickles.safe_unpickle import safe_loads
from objdb.maintenance.pickles.standard_types import sort_key
from objdb.maintenance.pickles.stored_object import StoredObject
from objdb.objects import detail
from objdb.objects.participant import Delta
from objdb.storage.protocol import Storage
from objdb.storage.values import ROOT, Commit, CommitId, Oid
from objdb.transactions.history import require_detail

ABSENT: Any = object()


class ObjectChange(NamedTuple):
    before: StoredObject | None
    after: StoredObject
    # For a collection: each key that was written, with its value before and after, or ABSENT.
    entries: Iterator[tuple[Any, Any, Any]]


def find_commit(storage: Storage, commit_id: CommitId) -> Commit:
    for commit in storage.history():
        if commit.id == commit_id and not detail.is_ahead(commit):
            return commit
        if commit.id < commit_id:
            break
    else:
        storage.snapshot(commit_id)  # if that is too old, its error names the oldest
    raise ValueError(f"{storage.name} has no commit {commit_id}; take an id from `objdb history`")


class Changes:
    """Iterates over the objects that a commit added or changed, in the order of their oids."""

    def __init__(self, storage: Storage, commit: Commit) -> None:
        require_detail(commit)
        self.after = storage.snapshot(commit.id)
        public = detail.ADDED, detail.CHANGED
        self._fates = {oid: fate for oid, fate in detail.fates_of(commit) if fate in public}
        self._deltas = _deltas_by_collection(commit)
        self._oids = sorted(self._fates.keys() | self._deltas.keys())
        is_all_new = all(self._fates.get(oid) == detail.ADDED for oid in self._oids)
        self._before = self.after if is_all_new else storage.snapshot(commit.id - 1)

    def __iter__(self) -> Iterator[ObjectChange]:
        for oid in self._oids:
            before, after = None, StoredObject(self.after, oid)
            if self._fates.get(oid) != detail.ADDED:
                with suppress(MissingObjectError):  # it was garbage then, and has been collected
                    before = StoredObject(self._before, oid)
            delta = self._deltas.get(oid)
            keys = [*delta.removed, *delta.added, *delta.changed] if delta else []
            if oid in self._fates or keys or not after.tree:
                yield ObjectChange(before, after, _entries(before, after, keys))


def _deltas_by_collection(commit: Commit) -> dict[Oid, Delta]:
    if not (data := detail.pickled_deltas(commit)):
        return {}
    try:
        deltas = detail.decode_deltas(data, lambda part: safe_loads(part, b""), repr).values()
        found = {each.collection: each for each in deltas if each.collection is not None}
        for oid, delta in found.items():
            if type(oid) is not bytes or len(oid) != len(ROOT):
                raise TypeError
            delta.written()
    except (TypeError, AttributeError):
        raise CorruptionError(f"the detail of commit {commit.id} cannot be read") from None
    return found


def _entries(
    before: StoredObject | None, after: StoredObject, keys: list[Any]
) -> Iterator[tuple[Any, Any, Any]]:
    old, new = _Finder(before), _Finder(after)
    try:
        # A key that gave way to an equal one of another type is both removed and added.
        in_order = sorted({sort_key(key): key for key in keys}.items(), key=lambda pair: pair[0])
    except (TypeError, ArithmeticError):  # the commit replaced all keys with those of another type
        in_order = [(_sort_key_if_any(key), key) for key in keys]
    for place, key in in_order:
        yield key, old.value_at(place), new.value_at(place)


def _sort_key_if_any(key: Any) -> Any:
    try:
        return sort_key(key)
    except (TypeError, ArithmeticError):
        return ABSENT


class _Finder:
    """Looks keys up in a collection. It keeps the last leaf, since they come in order."""

    def __init__(self, stored: StoredObject | None) -> None:
        self._stored = stored
        self._leaf: dict[Any, Any] = {}

    def value_at(self, key: Any) -> Any:
        if self._stored is None:
            return ABSENT
        if key not in self._leaf:
            with suppress(TypeError, ArithmeticError):  # it does not compare with the keys there
                if leaf := self._stored.leaf_for(key):
                    values = leaf.values or [None] * len(leaf.keys)
                    self._leaf = dict(zip(map(sort_key, leaf.keys), values, strict=True))
        return self._stored.decode_value(self._leaf[key]) if key in self._leaf else ABSENT
