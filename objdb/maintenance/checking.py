"""Verifying a database: the storage's checksums and references, and then its collections."""

import os
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from itertools import pairwise
from typing import Any

from objdb.errors import CorruptionError, Error, MissingObjectError
from objdb.maintenance.inert import Opaque, Reference
from objdb.maintenance.nodes import (
    COUNTER,
    MAP,
    SET,
    UNBOUNDED,
    Branch,
    BrokenNodeError,
    Tree,
    is_leaf_kind,
)
from objdb.maintenance.progress import Progress
from objdb.maintenance.standard import sort_key
from objdb.maintenance.stored import Stored
from objdb.maintenance.walking import Walk
from objdb.storage.log.scanning import RawLog
from objdb.storage.protocol import Storage
from objdb.storage.values import Oid, oid_text


def check(storage: Storage, progress: Progress | None = None) -> list[str]:
    progress = progress or Progress()
    problems: list[str] = []
    try:
        progress.begin("verifying checksums")
        if damage := storage.check():
            return damage  # a walk would only trip over it
        progress.begin("verifying collections", storage.stats()["size"])
        for stored in Walk(storage.snapshot(), progress):
            if flaws := list(flaws_of(stored)):
                problems.append(f"{stored.label} is broken: {flaws[0]}")
    except CorruptionError as error:
        problems += check_unopened(storage.name, error)
    except MissingObjectError as error:
        problems.append(str(error))
    return problems


def check_unopened(name: str, error: CorruptionError) -> list[str]:
    """All the damage in a database that failed to open with this error, not only the first."""
    if os.path.isfile(name):
        with suppress(Error), closing(RawLog(name)) as log:
            return log.problems() or [str(error)]
    return [str(error)]


def flaws_of(stored: Stored) -> Iterator[str]:
    """What is wrong with the structure of a collection. Other objects have none."""
    if stored.kind in (MAP, SET, COUNTER) and not (
        stored.head and (stored.tree or stored.kind == COUNTER)
    ):
        yield "its nodes are missing"
        return
    try:
        total = stored.total() if stored.head else None
        if type(total) is Opaque:
            yield f"its head cannot be read ({total.reason})"
        if stored.tree:
            length = yield from _tree_flaws(stored.tree)
            if stored.head and (type(total) is not int or total != length):
                stated = total if type(total) is int else "not a number"
                yield f"its length is {stated}, but it has {length} entries"
    except BrokenNodeError as error:
        yield error.flaw
    except MissingObjectError as error:
        yield f"node {oid_text(error.oid)} is missing"


def _tree_flaws(tree: Tree) -> Generator[str, None, int]:
    """Returns the number of entries. Look-ups descend and iteration follows the leaves' links,
    so a tree is sound when both ways give the same leaves, and the keys are in order."""
    length = 0
    expecting: list[tuple[Oid, Reference | None]] = []  # the nodes that point at the next leaf
    for node, low, high in tree.nodes():
        oid = node.record.oid
        keys = node.separators if isinstance(node, Branch) else node.keys
        if not _in_order(low, keys, high):
            yield f"the keys of node {oid_text(oid)} are out of order"
        if isinstance(node, Branch):
            if len({is_leaf_kind(child.kind) for child in node.children}) > 1:
                yield f"node {oid_text(oid)} has both leaves and other nodes under it"
            expecting.append((oid, node.first_leaf))
            continue
        length += len(keys)
        if not keys and oid != tree.top.oid:
            yield f"leaf {oid_text(oid)} is empty"
        for holder, link in expecting:
            if link is None or link.oid != oid:
                yield f"node {oid_text(holder)} does not lead to the next leaf, {oid_text(oid)}"
        expecting = [(oid, node.next)]
    if not is_leaf_kind(tree.top.kind):
        for holder, link in expecting:
            if link is not None:
                yield f"the last leaf, {oid_text(holder)}, leads to another"
    return length


def _in_order(low: Any, keys: Any, high: Any) -> bool:
    try:
        row = [sort_key(key) for key in keys]
        if row and low is not UNBOUNDED and row[0] < sort_key(low):
            return False
        if high is not UNBOUNDED:
            row.append(sort_key(high))
        return all(left < right for left, right in pairwise(row))
    except (TypeError, ArithmeticError, RecursionError):
        return True  # only their own classes could tell
