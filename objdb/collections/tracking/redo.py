"""Making a transaction's buffered writes in the stored tree, as that is at the commit."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from operator import itemgetter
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
from objdb.collections.nodes import Head, Tree
from objdb.collections.splitting import append_items, small_item_bytes, split_leaves
from objdb.collections.tracking.writes import GONE, Write
from objdb.objects.native import keys_of_large_items
from objdb.objects.participant import Delta

BATCH = 500  # writes. All the leaves that one batch changes are in memory at once.

# Keys to delete, or else writes that each leave an entry. Unlike GONE, these can be pickled.
Batch = tuple[list[Any], list[Write]]


def in_batches(writes: Iterable[Write]) -> Iterator[Batch]:
    """Deletions first, as in `redo`; and in order, so that each leaf is loaded once."""
    deleted, stored = [], []
    for write in writes:
        if write[1] is not GONE:
            stored.append(write)
        elif is_key(write[0]):
            deleted.append(without_classes(write[0]))  # which need not be importable
    with suppress(*UNORDERED):
        deleted.sort()
    with suppress(*UNORDERED):
        stored.sort(key=itemgetter(0))
    for start in range(0, len(deleted), BATCH):
        yield deleted[start : start + BATCH], []
    for start in range(0, len(stored), BATCH):
        yield [], stored[start : start + BATCH]


def redo_batch(batch: tuple[Any, Head, list[Any], list[Write]]) -> Delta:
    tree, head, deleted, stored = batch
    deletions = [(key, GONE, True) for key in deleted] + [write for write in stored if write[2]]
    return redo(deletions, {key: entry for key, entry, _ in stored}, tree, head)


def redo(deletions: list[Write], entries: dict[Any, Any], tree: Any, head: Head) -> Delta:
    before = head.total
    # Deletions first: they may make room for keys of another type.
    removed, rewritten = _delete(deletions, tree) if deletions else ([], [])
    changed: list[Any] = []
    if not (added := _append(entries, tree) if len(entries) > Tree.max_leaf_size else []):
        for key, entry in entries.items():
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
        if large := keys_of_large_items(entries, small_item_bytes()):
            split_leaves(tree, large)
    head.total = after = before + len(added) - len(removed)
    return Delta(before, after, added, removed, changed, rewritten)


def _delete(writes: Iterable[Write], tree: Any) -> tuple[list[Any], list[Any]]:
    """Returns the keys that were removed, and those that were not there."""
    removed, absent = [], []
    for key, entry, _ in writes:
        if has_key(tree, key):
            stored_key = tree.minKey(key)
            if entry is GONE or not indistinguishable(stored_key, key):
                del tree[key]
                removed.append(stored_key)
        elif entry is GONE and is_key(key):
            absent.append(without_classes(key))  # which need not be importable
    return removed, absent


def _append(entries: dict[Any, Any], tree: Any) -> list[Any]:
    """Add the keys and return them, if they all follow those in the tree."""
    try:
        if tree and not tree.maxKey() < min(entries):
            return []
        keys = sorted(entries)
    except UNORDERED:
        return []
    items: list[Any] = [None] * (2 * len(keys))
    items[::2], items[1::2] = keys, map(entries.__getitem__, keys)
    append_items(tree, tuple(items))
    return keys
