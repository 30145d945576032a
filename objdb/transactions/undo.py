"""tx.undo: taking back a commit as an ordinary change.

An object gets its earlier record back, byte for byte, so that needs no class. What the commit
wrote must still be as it left it; objdb's own tables are left alone, and the indexes follow.
"""

from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice
from typing import Any, NoReturn

from objdb.collections import undoing
from objdb.collections.base import PART_NAMES, Collection
from objdb.errors import MissingObjectError, ReadOnlyError, SnapshotTooOldError, UndoError
from objdb.objects import detail
from objdb.objects.cache import Cache, object_name
from objdb.objects.classes import Unloadable
from objdb.objects.layouts import WITH_ARGUMENTS, Layout
from objdb.objects.native import Base
from objdb.objects.workspace import Workspace
from objdb.storage.values import ROOT, Commit, CommitId, Oid, Record, oid_text, split_oids
from objdb.transactions.history import require_detail
from objdb.transactions.transaction import Transaction

NAMED = 3  # in a message
_HEAD = b"objdb:Head"


def undo(transaction: Transaction, commit_id: CommitId) -> None:
    workspace, handle = transaction.use(), transaction.handle
    if not isinstance(commit_id, int) or isinstance(commit_id, bool):
        raise TypeError(f"undo takes a commit's id, not {commit_id!r:.80}")
    if not workspace.writable:
        raise ReadOnlyError("cannot undo a commit in a read-only transaction")
    unknown = ValueError(
        f"{handle.storage.name} has no commit {commit_id} that this transaction sees"
    )
    if not 0 < commit_id <= workspace.cache.readable_snapshot(ROOT).id:
        raise unknown
    with ExitStack() as stack:
        before, after = (Transaction(handle, True, at=at) for at in (commit_id - 1, commit_id))
        for snapshot in before, after:
            stack.callback(snapshot.abort)
        if after.id != commit_id or before.id is None:
            raise unknown
        (commit,) = handle.storage.commits_between(before.id, commit_id)
        if detail.is_ahead(commit):
            raise unknown
        require_detail(commit)
        job = _Undo(commit, before.use().cache, after.use().cache, workspace)
        try:
            with transaction.savepoint():
                job.refuse_if_changed()
                job.take_back()
                workspace.stage()
        except MissingObjectError as error:
            raise SnapshotTooOldError(
                f"cannot undo commit {commit_id}: compaction has collected object "
                f"{oid_text(error.oid)}. Open with keep_history to keep more"
            ) from None


class _Undo:
    def __init__(self, commit: Commit, before: Cache, after: Cache, workspace: Workspace) -> None:
        self._id = commit.id
        self._before, self._after = before, after
        self._workspace, self._now = workspace, workspace.cache
        fates = detail.fates_of(commit)
        self._fates = {oid: fate for oid, fate in fates if fate in (detail.ADDED, detail.CHANGED)}
        deltas = detail.deltas_of(commit, self._now.codec).values()
        self._deltas = {delta.collection: delta for delta in deltas if delta.collection is not None}
        self._layouts: dict[bytes, Layout] = {}

    def refuse_if_changed(self) -> None:
        changed = dict.fromkeys(islice(self._changed_since(), NAMED + 1))
        if changed:
            named = ", ".join([*changed][:NAMED]) + (" and more" if len(changed) > NAMED else "")
            raise UndoError(
                f"cannot undo commit {self._id}, because of later changes to {named}; nothing "
                "was changed. Undo the later commits first"
            )

    def _changed_since(self) -> Iterator[str]:
        for oid, fate in self._fates.items():
            then = _load(self._after, oid)
            if fate == detail.CHANGED and self._is_same(_load(self._before, oid), then):
                continue  # only objdb's own parts of it were
            if not self._is_same(then, self._current(oid)):
                yield self._name(oid)
            elif fate == detail.CHANGED:
                yield from map(self._name, self._changed_below(then))
            elif self._is_collection(then) and not undoing.has_same_total(
                self._after.get(oid), self._now.get(oid)
            ):
                yield self._name(oid)
        for oid, delta in self._deltas.items():
            keys = undoing.keys_changed_since(self._after.get(oid), self._now.get(oid), delta)
            yield from (f"{key} of {self._name(oid)}" for key in keys)

    def _changed_below(self, node: Record, edges_only: bool = False) -> Iterator[Oid]:
        """A node of BTrees gets its old bounds back. A key that was added next to one of them
        since then would lie outside, and be lost."""
        if self._is_tree(node):
            children = split_oids(node.references)
            for oid in dict.fromkeys(children[:1] + children[-2:] if edges_only else children):
                child = _load(self._after, oid)
                if child.kind == node.kind or self._layout(child.kind).is_btrees:
                    if not self._is_same(child, self._current(oid)):
                        yield oid
                    yield from self._changed_below(child, edges_only=True)

    def take_back(self) -> None:
        for oid, delta in self._deltas.items():
            if self._fates.get(oid) != detail.ADDED:  # that only has to become unreachable
                undoing.take_back(self._before.get(oid), self._now.get(oid), delta, self._twin)
        for oid, fate in self._fates.items():
            if fate == detail.CHANGED:
                old, then = _load(self._before, oid), _load(self._after, oid)
                if not self._is_same(old, then):
                    self._restore(old, self._current(oid))

    def _restore(self, old: Record, current: Record) -> None:
        image = old.state, tuple(map(self._object, split_oids(old.references)))
        if self._has_parts(old) or self._has_parts(current):
            state = self._state(old)
            _attributes(state).update(self._parts(current))
            image = self._now.codec.dump(state)
        self._workspace.stage_image(self._object(old.oid), self._layout(old.kind), image)

    # Records

    def _current(self, oid: Oid) -> Record:
        """As this transaction has it. That is a read under any isolation."""
        self._workspace.rely_on(oid)
        if staged := self._workspace.staged.get(oid):
            references = b"".join([each._p_oid for each in staged[3]])
            return Record(oid, references, staged[1].kind, staged[2], 0)
        return _load(self._now, oid)

    def _is_same(self, first: Record, second: Record) -> bool:
        if first[:4] == second[:4]:
            return True
        if first.kind != second.kind or not (self._has_parts(first) or self._has_parts(second)):
            return False
        (data, references), (other, others) = (
            self._now.codec.dump(self._state(each)) for each in (first, second)
        )
        return data == other and [*map(id, references)] == [*map(id, others)]

    def _has_parts(self, record: Record) -> bool:
        """Whether it may be a collection's that leads to indexes or to the catalogue."""
        names = map(str.encode, PART_NAMES)
        return self._is_collection(record) and any(name in record.state for name in names)

    def _is_collection(self, record: Record) -> bool:
        """One whose class is missing is told by its head."""
        cls = self._layout(record.kind).cls
        if issubclass(cls, Unloadable) and _HEAD in record.state:
            return any(self._current(oid).kind == _HEAD for oid in split_oids(record.references))
        return issubclass(cls, Collection)

    def _is_tree(self, node: Record) -> bool:
        """One whose class is missing is told by its first child and its link to the first leaf."""
        layout, children = self._layout(node.kind), split_oids(node.references)
        if not issubclass(layout.cls, Unloadable) or len(children) < 2:
            return layout.is_tree
        if not self._layout(_load(self._after, children[-1]).kind).is_leaf:
            return False
        return children[0] == children[-1] or _load(self._after, children[0]).kind == node.kind

    def _decode(self, record: Record) -> Any:
        return self._now.decode(
            (record.state, (*map(self._object, split_oids(record.references)),))
        )

    def _parts(self, record: Record) -> dict[str, Any]:
        return {k: v for k, v in _attributes(self._decode(record)).items() if k in PART_NAMES}

    def _state(self, record: Record) -> Any:
        """Without those parts."""
        state = self._decode(record)
        for name in PART_NAMES:
            _attributes(state).pop(name, None)
        return state

    def _layout(self, kind: bytes) -> Layout:
        """One that stores an object as this kind, whatever its class is called today."""
        if kind not in self._layouts:
            name = kind.removesuffix(WITH_ARGUMENTS).decode(errors="replace")
            cls = (classes := self._now.classes).class_named(name)
            self._layouts[kind] = layout = Layout(cls, name, classes.attributes.of(cls))
            layout.kind = kind
            if issubclass(cls, Unloadable):  # or an index would take raw state for its attributes
                layout.restores_plainly, layout.restore = False, _refuse_loading
        return self._layouts[kind]

    # Objects

    def _object(self, oid: Oid) -> Base:
        """This transaction's, without reading it. MissingObjectError if it was collected."""
        obj = self._now.find(oid)
        if obj is not None and obj._p_changed is not None:
            return obj
        kind = (
            self._current(oid).kind if oid in self._workspace.staged else _load(self._now, oid).kind
        )
        return self._now.ghost(oid, self._layout(kind).cls)

    def _twin(self, obj: Base) -> Base:
        return self._object(obj._p_oid)

    def _name(self, oid: Oid) -> str:
        return object_name(oid, self._now.class_name)


def _refuse_loading(obj: Unloadable, state: Any) -> NoReturn:
    error = type(obj)._p_error
    raise type(error)(*error.args)


def _load(cache: Cache, oid: Oid) -> Record:
    return cache.readable_snapshot(oid).load(oid)


def _attributes(state: Any) -> dict[str, Any]:
    """Within a collection's state, which may have slots too, and before those its arguments."""
    while type(state) is tuple:
        state = state[0] if len(state) == 2 else state[-1]
    return state  # type: ignore[no-any-return]
