"""db.check(load=True): loading the newest version of everything with today's classes."""

import dataclasses
from collections.abc import Iterator
from functools import cache as memoize
from typing import Any

from objdb.collections.indexes.extraction import ExtractionError, keys_of
from objdb.collections.indexes.stored import StoredIndex, stored_indexes
from objdb.collections.keys import public_key
from objdb.collections.ranges import Range, walk
from objdb.collections.sorted import SortedCollection
from objdb.collections.table import Table
from objdb.collections.text import short
from objdb.errors import LoadError
from objdb.maintenance.pickles.stored_object import kind_of, object_label
from objdb.maintenance.traversal import live_records
from objdb.objects.cache import Cache
from objdb.objects.classes import stored_name
from objdb.objects.fields import attributes_of_dataclass
from objdb.objects.native import NODE_CLASSES, Base, call_tracker, instance_dict, tracker_of
from objdb.objects.persistent import is_custom
from objdb.storage.values import Record, oid_text
from objdb.transactions.handle import Handle
from objdb.transactions.transaction import Transaction


def loading_problems(handle: Handle) -> list[str]:
    """Return a line for each kind of problem, with the first place that has it."""
    with handle.pool.caches_set_aside():
        tx = Transaction(handle, read_only=True)
        try:
            workspace = tx.use()
            workspace.discard_cache()
            return _Loading(workspace.cache).problems()
        finally:
            tx.abort()


class _Loading:
    def __init__(self, cache: Cache) -> None:
        self._cache = cache
        self._found: dict[str, tuple[str, int]] = {}  # for each problem: where first, and how often
        self._record: Record | None = None
        self._key: tuple[Any, ...] = ()
        self._attributes_of = memoize(attributes_of_dataclass)
        cache.codec.observer = self._check_plain_state

    def problems(self) -> list[str]:
        cache = self._cache
        assert cache.snapshot and cache.workspace
        for record in live_records(cache.snapshot):
            if cache.classes.class_of_kind(record.kind) not in NODE_CLASSES:
                self._record, self._key = record, ()
                try:
                    self._load(cache.get(record.oid))
                except LoadError as error:
                    self._report(str(error).replace(f" {oid_text(record.oid)}:", ":", 1))
                cache.workspace.reads.clear()  # nothing validates them, and they take memory
        return [
            f"{place}{f' and {count - 1:,} more' if count > 1 else ''}: {problem}"
            for problem, (place, count) in self._found.items()
        ]

    def _report(self, problem: str) -> None:
        if problem not in self._found:
            assert self._record
            place = object_label(kind_of(self._record), self._record.oid)
            self._found[problem] = place + "".join(f"[{short(key)}]" for key in self._key), 0
        place, count = self._found[problem]
        self._found[problem] = place, count + 1

    def _load(self, obj: Base) -> None:
        Base._p_activate(obj)
        cls = type(obj)
        if dataclasses.is_dataclass(cls) and cls.__dictoffset__ and not is_custom(cls.__setstate__):
            self._check_names(cls, instance_dict(obj))
        if isinstance(obj, SortedCollection | Table):
            unchecked = stored_indexes(obj)
            for key, _ in walk(tracker_of(obj).tree, Range()):
                self._key = (key,)
                try:
                    public_key(key)
                    value = call_tracker(obj, "get", key)
                    while unchecked:
                        self._check_index(unchecked.pop(), value)
                except LoadError as error:
                    self._report(str(error).replace(f"[{short(key)}]:", ":", 1))
                self._key = ()

    def _check_index(self, index: StoredIndex, value: Any) -> None:
        """One value is enough to show that an attribute is gone, so writes would be refused."""
        try:
            keys_of(value, self._cache.classes.attributes.current(value, index.attributes))
        except ExtractionError as error:
            self._report(f"the stored index {index.name} does not fit: {error}; call db.reindex")

    def _check_plain_state(self, cls: type, state: Any) -> None:
        own = getattr(getattr(cls, "__setstate__", None), "__module__", "objdb.") or ""
        if dataclasses.is_dataclass(cls) and own.startswith(("objdb.", "dataclasses")):
            for part in _dicts_in(state):
                self._check_names(cls, part)

    def _check_names(self, cls: type, attributes: dict[Any, Any]) -> None:
        known, shown = self._attributes_of(cls), stored_name(cls).replace(":", ".")
        for name in attributes:
            if name not in known and not str(name).startswith(("_v_", "_p_")):
                self._report(
                    f"{shown} has no field {name!r} now, but it is stored; rename it with "
                    f"renames={{({cls.__name__}, {name!r}): 'new_name'}}, or remove it with rewrite"
                )


def _dicts_in(state: Any) -> Iterator[dict[Any, Any]]:
    return (part for part in (state if type(state) is tuple else (state,)) if type(part) is dict)
