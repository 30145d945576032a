"""db.rewrite: storing objects again with today's classes, in small transactions.

It lists the objects that a snapshot reaches, and does them in the order of their oids. With a
function, each batch records how far it has come, so that no object is done twice.
"""

import inspect
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from objdb.collections.catalogue import Catalogue
from objdb.collections.sorted import SortedCollection
from objdb.collections.table import Table
from objdb.errors import MissingObjectError
from objdb.maintenance.oid_list import OidList
from objdb.maintenance.pickles.stored_object import StoredObject
from objdb.maintenance.rewrite_entries import rewrite_entries, settle_references
from objdb.maintenance.rewrite_record import FINISHED, RewriteRecord, rename_classes
from objdb.maintenance.traversal import live_records
from objdb.objects import trees
from objdb.objects.classes import ClassTable, Unloadable, stored_name
from objdb.objects.native import NODE_CLASSES, Base
from objdb.objects.workspace import Workspace
from objdb.storage.oidset import OidSet
from objdb.storage.values import Oid, oid_text
from objdb.transactions.batches import BATCH_SECONDS, check_may_run, in_transaction
from objdb.transactions.handle import Handle
from objdb.transactions.signatures import is_kind_of_function
from objdb.transactions.transaction import Transaction

Function = Callable[[Any], object]

_RUN_LATER = inspect.iscoroutinefunction, inspect.isgeneratorfunction, inspect.isasyncgenfunction
_STAGE_EVERY = 32  # objects; staging is most of the work, so a batch's time must include it


def rewrite(handle: Handle, cls: type | None, function: Function | None) -> int:
    _check_arguments(cls, function)
    check_may_run(handle, "rewrite")
    with handle.pool.caches_set_aside():
        if function is None:
            return _Renaming(handle, cls).run()
        return _Conversion(handle, cls or Base, function).run()


def _check_arguments(cls: object, function: Function | None) -> None:
    if not isinstance(cls, type | None):
        raise TypeError(f"rewrite takes a class and then a function, not {cls!r:.80}")
    if cls is not None and not issubclass(cls, Base):
        raise TypeError(
            f"{cls.__name__} is not a persistent class, so its instances are stored inside others; "
            "rewrite the class that holds them, or everything with rewrite()"
        )
    if function is None:
        return
    if not callable(function):
        raise TypeError(f"rewrite takes a function of one object, not {function!r:.80}")
    if getattr(function, "__name__", "<lambda>") == "<lambda>":
        raise ValueError(
            f"a rewrite is recorded by its function's name, and {function!r:.80} has none; "
            "define it with def"
        )
    if any(is_kind_of_function(kind, function) for kind in _RUN_LATER):
        raise TypeError(f"{function.__name__} must be a plain function, which runs when called")
    if cls is not None and _is_btrees(cls):
        raise TypeError(
            f"a {cls.__name__} cannot be told from the nodes inside it; "
            "rewrite the class that holds it"
        )


def _is_btrees(cls: type) -> bool:
    return trees.is_tree(cls) or trees.is_leaf(cls)


def _list_objects(handle: Handle, is_wanted: Callable[[type], bool]) -> tuple[OidList, list[Any]]:
    """The live objects of the wanted classes, and the stand-ins for those that cannot be had."""
    with Transaction(handle, read_only=True) as tx:
        cache = tx.use().cache
        classes: ClassTable = cache.classes
        snapshot = cache.snapshot
    assert snapshot
    found, missing = OidSet(), []
    verdicts: dict[bytes, bool] = {}
    for record in live_records(snapshot):
        if (verdict := verdicts.get(record.kind)) is None:
            cls = classes.class_of_kind(record.kind)
            if issubclass(cls, Unloadable):
                missing.append(cls)
            verdict = verdicts[record.kind] = cls not in NODE_CLASSES and is_wanted(cls)
        if verdict:
            found.add(record.oid)
    return OidList.of(found), missing


def _warn_of(missing: list[Any], cls: type) -> None:
    if names := [stored_name(each).replace(":", ".") for each in missing]:
        warnings.warn(
            f"rewrite leaves out the objects of {names!a}, which cannot be loaded; if any is a "
            f"{cls.__name__} under an old name, open the database with `renames`",
            stacklevel=5,
        )


def _fetch(workspace: Workspace, oid: Oid) -> Any:
    """The loaded object, or None if compaction has collected it since it was listed."""
    try:
        obj = workspace.cache.get(oid)
    except MissingObjectError:
        return None
    Base._p_activate(obj)
    workspace.cache.stale.add(oid)  # a full cache would only slow Python's garbage collector
    return obj


def _mark_changed(workspace: Workspace, obj: Base) -> None:
    obj._p_changed = True
    if workspace.watched_names:  # today's class may give it other index keys
        workspace.watched_changes[obj._p_oid] = obj


class _Batch:
    """Knows when one transaction has done enough. The other half of its time is the commit's."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._deadline = time.monotonic() + BATCH_SECONDS / 2
        self._size = 0

    def is_full_after(self, objects: int) -> bool:
        self._size += objects
        if self._size >= _STAGE_EVERY:
            self._workspace.stage()
            self._size = 0
        return time.monotonic() >= self._deadline


class _Conversion:
    """A rewrite with a function. Any number of processes may be at work on it together."""

    def __init__(self, handle: Handle, cls: type, function: Function) -> None:
        self._handle, self._cls, self._function = handle, cls, function
        self._note = f"objdb: rewrite {function.__name__}"
        self._oids: OidList | None = None

    def run(self) -> int:
        with Transaction(self._handle, read_only=True) as tx:
            progress = self._record(tx.use()).progress
        if progress is None:
            oids, missing = _list_objects(self._handle, self._is_wanted)
            _warn_of(missing, self._cls)
            in_transaction(self._handle, self._note, partial(self._begin, oids))
        total = 0
        while progress is not FINISHED:
            count, progress = in_transaction(self._handle, self._note, self._do_batch)
            total += count
        return total

    def _record(self, workspace: Workspace) -> RewriteRecord:
        return RewriteRecord(workspace, self._function.__name__, self._cls)

    def _is_wanted(self, cls: type) -> bool:
        is_ours = issubclass(cls, Catalogue | Table | Unloadable)
        return issubclass(cls, self._cls) and not is_ours and not _is_btrees(cls)

    def _begin(self, oids: OidList, workspace: Workspace) -> None:
        if (record := self._record(workspace)).progress is None:  # or another process was quicker
            record.begin(oids)

    def _do_batch(self, workspace: Workspace) -> tuple[int, bool | bytes]:
        record, batch, count = self._record(workspace), _Batch(workspace), 0
        if not isinstance(record.progress, bytes):
            return 0, FINISHED
        self._oids = self._oids or record.oids()
        progress: bool | bytes = FINISHED
        for oid in self._oids.after(record.progress):
            obj = _fetch(workspace, oid)
            if issubclass(type(obj), self._cls):  # it may be gone, or of another class by now
                self._convert(obj)
                _mark_changed(workspace, obj)
                count += 1
            if batch.is_full_after(1):
                progress = oid
                break
        record.advance(progress)
        return count, progress

    def _convert(self, obj: Base) -> None:
        try:
            self._function(obj)
        except Exception as error:
            if add_note := getattr(error, "add_note", None):  # from Python 3.11 on
                add_note(
                    f"rewrite was at {type(obj).__name__} {oid_text(obj._p_oid)}; "
                    "the next call goes on with the objects that are not done"
                )
            raise


class _Renaming:
    """A rewrite without a function. It keeps no record, since the next may have other classes."""

    def __init__(self, handle: Handle, cls: type | None) -> None:
        self._handle, self._cls = handle, cls
        self._run = partial(in_transaction, handle, "objdb: rewrite")

    def run(self) -> int:
        oids, missing = _list_objects(self._handle, self._is_wanted)
        if self._cls:
            _warn_of(missing, self._cls)
        elif missing:
            raise type(missing[0]._p_error)(*missing[0]._p_error.args)
        self._run(rename_classes)
        total, last = 0, b""
        while last is not None:
            count, last, collections = self._run(partial(self._do_batch, oids, last))
            total += count
            for oid, key in collections:
                while key is not None:
                    key = self._run(partial(self._go_on_in, oid, key))
        return total

    def _is_wanted(self, cls: type) -> bool:
        return issubclass(cls, self._cls or Base) and cls is not Catalogue

    def _do_batch(self, oids: OidList, last: bytes, workspace: Workspace) -> tuple[int, Any, Any]:
        """Returns a count, the last oid unless all are done, and a collection to go on in."""
        batch, count = _Batch(workspace), 0
        for oid in oids.after(last):
            if (obj := _fetch(workspace, oid)) is not None:
                count += not isinstance(obj, Table)
                self._store_again(workspace, obj)
                if isinstance(obj, SortedCollection | Table) and (
                    rest := self._do_entries(workspace, batch, obj, None)
                ):
                    return count, oid, [(oid, rest)]
            if batch.is_full_after(1):
                return count, oid, []
        return count, None, []

    def _store_again(self, workspace: Workspace, obj: Any) -> None:
        cache, oid = workspace.cache, obj._p_oid
        record = cache.readable_snapshot(oid).load(oid)
        # All who use a collection read its own record, so that is not written without need.
        if isinstance(obj, SortedCollection | Table):
            has_state = not isinstance(obj, Table) and (
                obj.__getstate__() or StoredObject(cache.readable_snapshot(oid), oid).state
            )
            if not has_state and record.kind == cache.classes.layout_of(type(obj)).kind:
                return
        if record.references:
            settle_references(workspace, record.references)
        _mark_changed(workspace, obj)

    def _go_on_in(self, oid: Oid, after: tuple[Any], workspace: Workspace) -> tuple[Any] | None:
        collection = _fetch(workspace, oid)
        if collection is None:
            return None
        return self._do_entries(workspace, _Batch(workspace), collection, after[0])

    def _do_entries(
        self, workspace: Workspace, batch: _Batch, collection: Base, after: Any
    ) -> tuple[Any] | None:
        """Returns the last key that it did, unless it came to the end."""
        leaves: Iterator[tuple[Any, int]] = rewrite_entries(workspace, collection, after)
        return next(((key,) for key, size in leaves if batch.is_full_after(size)), None)
