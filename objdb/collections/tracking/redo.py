"""Making a transaction's buffered writes in the stored tree, as that is at the commit."""

from collections.abc import Collection
from typing import Any

from objdb.collections.entries import same
from objdb.collections.keys import (
    UNORDERED,
    has_key,
    indistinguishable,
    is_key,
    unordered,
    without_classes,
)
from objdb.collections.nodes import Head
from objdb.collections.tracking.writes import GONE, Write
from objdb.objects.participant import Delta


def redo(writes: Collection[Write], tree: Any, head: Head) -> Delta:
    added: list[Any] = []
    changed: list[Any] = []
    rewritten: list[Any] = []
    # Deletions first: they may make room for keys of another type.
    removed: list[Any] = []
    for key, entry, deletes in writes:
        if not deletes:
            continue
        if has_key(tree, key):
            stored_key = tree.minKey(key)
            if entry is GONE or not indistinguishable(stored_key, key):
                del tree[key]
                removed.append(stored_key)
        elif entry is GONE and is_key(key):
            rewritten.append(without_classes(key))  # which need not be importable
    for key, entry, _ in writes:
        if entry is GONE:
            continue
        try:
            if tree.insert(key, entry):
                added.append(key)
            elif same(tree[key], entry):
                rewritten.append(key)
            else:
                tree[key] = entry
                changed.append(key)
        except UNORDERED as error:
            raise unordered(key, error) from None
    before = head.total
    head.total = after = before + len(added) - len(removed)
    return Delta(before, after, added, removed, changed, rewritten)
