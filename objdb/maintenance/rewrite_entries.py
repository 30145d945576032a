"""Storing a collection's keys and plain values again under today's names, a leaf at a time.

The values go through its tracker, as a program's writes do. The keys are pickled inside the nodes,
so those are stored again as objects, and the transaction loses to any commit that has written one.
Others learn of it from the head, so at least one key of each leaf is written.
"""

from bisect import bisect_right
from collections.abc import Iterator
from typing import Any

from objdb.collections.catalogue import find_catalogue
from objdb.collections.entries import BOXES, unboxed
from objdb.collections.nodes import Leaf
from objdb.collections.table import Table
from objdb.errors import LoadError
from objdb.objects import trees
from objdb.objects.native import Base, call_tracker, tracker_of
from objdb.objects.persistent import current_class
from objdb.objects.workspace import Workspace
from objdb.storage.values import split_oids

_NAMES_A_CLASS = b"\x93"  # pickle's STACK_GLOBAL


def settle_references(workspace: Workspace, oids: bytes) -> None:
    """Give these ghosts the classes that their records have, which their references then name."""
    for oid in split_oids(oids):
        if (obj := workspace.cache.find(oid)) is not None:
            _settle(obj)


def _settle(obj: Base) -> None:
    if current_class(obj) is not type(obj):
        Base._p_activate(obj)


def rewrite_entries(
    workspace: Workspace, collection: Base, after: Any
) -> Iterator[tuple[Any, int]]:
    """Do each leaf with keys above this one. Yields its last key, and its number of entries."""
    catalogue = find_catalogue(workspace.cache)
    has_links = catalogue is not None and collection is catalogue.links
    for *parents, leaf in _paths(tracker_of(collection).tree, after):
        items = [item for item in leaf.items() if after is None or item[0] > after]
        workspace.cache.stale.add(leaf._p_oid)  # the next transaction has no use for it
        if not items:
            continue
        if isinstance(collection, Table):
            _rewrite_table_leaf(workspace, collection, items, has_links)
        else:
            _rewrite_leaf(collection, items)
            for node in *parents, leaf:
                node._p_changed = True
        yield items[-1][0], len(items)


def _paths(node: Any, after: Any) -> Iterator[tuple[Any, ...]]:
    """The nodes on the way to each leaf, from the one where the key belongs."""
    if isinstance(node, Leaf):
        yield (node,)
    elif state := trees.tree_state(node):
        children, separators = state[0][::2], state[0][1::2]  # type: ignore[index]
        for child in children[0 if after is None else bisect_right(separators, after) :]:
            yield from ((node, *path) for path in _paths(child, after))


def _rewrite_leaf(collection: Base, items: list[tuple[Any, Any]]) -> None:
    for at, (key, entry) in enumerate(items):
        is_boxed = type(entry) in BOXES
        for obj in unboxed(entry)[1] if is_boxed else (entry,) if isinstance(entry, Base) else ():
            _settle(obj)
        if at == 0 or (is_boxed and _names_classes(entry)):
            call_tracker(collection, "set", key, call_tracker(collection, "get", key))


def _rewrite_table_leaf(
    workspace: Workspace, table: Table, items: list[tuple[Any, Any]], has_links: bool
) -> None:
    """A table's own keys name no class. Its values are keys of a Map, or links that hold one."""
    for key, entry in items:
        if type(entry) in BOXES:
            if not _names_classes(entry):
                continue
        elif not (has_links and _NAMES_A_CLASS in entry):
            continue
        value = table.get(key)
        if has_links:
            try:
                value = workspace.cache.codec.dump(workspace.cache.unpickle(value, None))[0]
            except LoadError:
                continue  # it is left over from a Map that is gone; a live one has the key too
        table.put(key, value)


def _names_classes(entry: Any) -> bool:
    data, references = unboxed(entry)
    return bool(references) or _NAMES_A_CLASS in data
