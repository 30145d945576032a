"""Indexing many new objects at once, one index after the other.

It stores what the Indexer would store for each of them, with no Python step for each. Whatever
needs care is left to the Indexer, a whole batch at a time.
"""

import pickle
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial
from itertools import repeat
from operator import add, attrgetter
from typing import Any, NamedTuple

from objdb.collections.indexes.defaults import keep_defaults, with_defaults
from objdb.collections.indexes.extraction import simple_keys
from objdb.collections.indexes.stored import StoredIndex
from objdb.collections.key_encoding import encode_key
from objdb.collections.table import Table
from objdb.objects.native import Base, call_tracker
from objdb.objects.pickling import PROTOCOL
from objdb.objects.workspace import Workspace
from objdb.storage.values import Oid

FEWEST_KEYS, MOST_KEYS = 8, 256
_PLAINLY_PICKLED = frozenset({int, str, bytes})  # of the keys, which links have


class Batch(NamedTuple):
    collection: Base
    keys: list[Any]
    oids: list[Oid]  # of their values
    indexes: list[StoredIndex]
    columns: list[list[bytes]]  # for each index, the encoded index key of each value

    def store(self, links: Table) -> None:
        keys, encoded_keys = self.keys, list(map(encode_key, self.keys))
        for index, column in zip(self.indexes, self.columns, strict=True):
            positions = column if index.is_unique else map(add, column, encoded_keys)
            _put_all(index.table, positions, keys)
        numbers = [index.number for index in self.indexes]
        entries = map(dict, map(zip, repeat(numbers), zip(*map(zip, self.columns), strict=True)))
        link_keys = map(b"".join, zip(self.oids, repeat(self.collection._p_oid), encoded_keys))
        pickles = map(pickle.dumps, zip(keys, entries, strict=True), repeat(PROTOCOL))
        _put_all(links, link_keys, pickles)


def batch_of(
    workspace: Workspace,
    collection: Base,
    keys: list[Any],
    indexes: list[StoredIndex],
    fits: Callable[[StoredIndex, object], bool],
) -> Batch | None:
    """For keys that had no value, unless one needs care.

    `fits` tells whether index keys of some types are known to compare with the others.
    """
    if not (indexes and (values := _objects_of(workspace, collection, keys, indexes))):
        return None
    columns = []
    for index in indexes:
        if not (column := _index_keys(index, values, fits)):
            return None
        columns.append(column)
    oids = list(map(attrgetter("_p_oid"), values))
    # Of a new object that is staged, any later change is noticed, and nobody else can make one.
    are_new = all(map(workspace.new_objects.__contains__, oids))
    if not (are_new and workspace.registered.keys().isdisjoint(oids)):
        return None
    return Batch(collection, keys, oids, indexes, columns)


def _objects_of(
    workspace: Workspace, collection: Base, keys: list[Any], indexes: list[StoredIndex]
) -> list[Base]:
    """The values of the keys, if they are objects of one class that have their oids."""
    if not _PLAINLY_PICKLED.issuperset(map(type, keys)):
        return []
    values = list(map(partial(call_tracker, collection, "get"), keys))
    kind, *others = set(map(type, values))
    if others or not issubclass(kind, Base):
        return []
    if set(map(attrgetter("_p_jar"), values)) != {workspace.cache}:
        return []
    for index in indexes:
        if names := with_defaults(kind, index.attributes):
            for value in values:
                value._p_activate()
                keep_defaults(workspace, value, names)
    return values


def _index_keys(
    index: StoredIndex, values: list[Base], fits: Callable[[StoredIndex, object], bool]
) -> list[bytes]:
    """One for each value, or none if any needs care."""
    found = simple_keys(values, index.attributes) if index.is_built else None
    if not (found and fits(index, found[1])):
        return []
    column = list(map(encode_key, found[0]))
    if index.is_unique:
        holders = map(partial(call_tracker, index.table, "get"), column, repeat(None))
        if len(set(column)) < len(column) or set(map(type, holders)) != {type(None)}:
            return []
    return column


def _put_all(table: Table, keys: Iterable[bytes], values: Iterable[Any]) -> None:
    deque(map(partial(call_tracker, table, "set"), keys, values), maxlen=0)
