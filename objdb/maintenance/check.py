"""Verifying a database: the storage's checksums and references, collections, blobs and indexes."""

import operator
import os
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from typing import Any

from objdb.errors import CorruptionError, Error, MissingObjectError
from objdb.maintenance.check_indexes import index_problems
from objdb.maintenance.pickles.blobs import BLOB, StoredBlob
from objdb.maintenance.pickles.safe_unpickle import Reference, UnreadablePickle
from objdb.maintenance.pickles.standard_types import sort_key, sort_keys
from objdb.maintenance.pickles.stored_object import StoredObject
from objdb.maintenance.pickles.trees import (
    COUNTER,
    MAP,
    SET,
    TABLE,
    UNBOUNDED,
    Branch,
    BrokenNodeError,
    Tree,
    is_leaf_kind,
)
from objdb.maintenance.progress import Progress
from objdb.maintenance.traversal import Traversal
from objdb.storage.log.scanning import RawLog
from objdb.storage.protocol import Storage, Version
from objdb.storage.values import Oid, oid_text


def check(storage: Storage, progress: Progress | None = None) -> list[str]:
    """Return a line for each problem in the database, and none if it is sound."""
    progress = progress or Progress()
    problems: list[str] = []
    try:
        progress.begin("verifying checksums")
        if damage := storage.check():
            return damage  # the traversal would fail on the same damage
        progress.begin("verifying collections", storage.stats()["size"])
        for problem in live_problems(storage.snapshot(), progress):
            problems.append(problem)
    except CorruptionError as error:
        problems += check_unopened(storage.name, error)
    except MissingObjectError as error:
        problems.append(str(error))
    return problems


def live_problems(snapshot: Version, progress: Progress) -> Iterator[str]:
    """Yield what is wrong with the live collections and blobs, or if nothing is, with indexes."""
    indexed, is_sound = [], True
    records = Traversal(snapshot, progress, with_nodes=True).records(with_plain=False)
    for stored in filter(None, map(operator.itemgetter(1), records)):
        if found := list(collection_problems(stored)):
            is_sound = False
            yield f"{stored.label} is broken: {found[0]}"
        if stored.indexes:
            indexed.append(stored.oid)
    if is_sound:
        progress.begin("verifying indexes")
        yield from index_problems(snapshot, indexed)


def check_unopened(name: str, error: CorruptionError) -> list[str]:
    """List all the damage in a database that raised this error, which names only the first."""
    if os.path.isfile(name):
        with suppress(Error), closing(RawLog(name)) as log:
            return log.problems() or [str(error)]
    return [str(error)]


def collection_problems(stored: StoredObject) -> Iterator[str]:
    """Yield what is wrong with the structure of a collection or a blob. Others yield nothing."""
    if stored.kind in (MAP, SET, COUNTER, TABLE) and not (
        stored.head and (stored.tree or stored.kind == COUNTER)
    ):
        yield "its nodes are missing"
        return
    if stored.kind == BLOB and not stored.blob:
        yield "its size and its nodes cannot be read"
    if stored.has_malformed_part:
        yield "its indexes or its catalogue cannot be read"
    try:
        stored_length = stored.head_value() if stored.head else None
        if type(stored_length) is UnreadablePickle:
            yield f"its head cannot be read ({stored_length.reason})"
        if stored.blob:
            yield from _missing_nodes(stored.blob)
        if stored.tree:
            length = yield from _tree_problems(stored.tree)
            if stored.head and (type(stored_length) is not int or stored_length != length):
                shown = stored_length if type(stored_length) is int else "not a number"
                yield f"its length is {shown}, but it has {length} entries"
    except BrokenNodeError as error:
        yield error.problem
    except MissingObjectError as error:
        yield f"node {oid_text(error.oid)} is missing"


def _missing_nodes(blob: StoredBlob) -> Iterator[str]:
    """Walking the tree verifies the shape of those that are there."""
    return (f"node {oid_text(node.oid)} is missing" for node in blob.nodes() if not node.record)


def _tree_problems(tree: Tree) -> Generator[str, None, int]:
    """Yield a tree's problems, and return its number of entries.

    Look-ups descend the tree and iteration follows the leaves' links. So a tree is sound when both
    ways give the same leaves, and the keys are in order.
    """
    length = 0
    links: list[tuple[Oid, Reference | None]] = []  # (node, its link to the next leaf)
    for node, low, high in tree.nodes():
        oid = node.oid
        keys = node.separators if isinstance(node, Branch) else node.keys
        if not _in_order(low, keys, high):
            yield f"the keys of node {oid_text(oid)} are out of order"
        if isinstance(node, Branch):
            if len({is_leaf_kind(child.kind) for child in node.children}) > 1:
                yield f"node {oid_text(oid)} has both leaves and other nodes under it"
            links.append((oid, node.first_leaf))
            continue
        length += len(keys)
        if not keys and oid != tree.oid:
            yield f"leaf {oid_text(oid)} is empty"
        for holder, link in links:
            if link is None or link.oid != oid:
                yield f"node {oid_text(holder)} does not lead to the next leaf, {oid_text(oid)}"
        links = [(oid, node.next)]
    if not tree.is_single_leaf:
        for holder, link in links:
            if link is not None:
                yield f"the last leaf, {oid_text(holder)}, leads to another"
    return length


def _in_order(low: Any, keys: Any, high: Any) -> bool:
    """Tell whether the keys ascend strictly, from `low` inclusive to `high` exclusive."""
    try:
        ordered = sort_keys(keys)
        if ordered and low is not UNBOUNDED and ordered[0] < sort_key(low):
            return False
        if high is not UNBOUNDED:
            ordered.append(sort_key(high))
        return all(map(operator.lt, ordered, ordered[1:]))
    except (TypeError, ArithmeticError, RecursionError):
        return True  # the order is unknown without the keys' classes
