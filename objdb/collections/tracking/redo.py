"""Making a transaction's buffered writes in the stored tree, as that is at the commit."""

from collections.abc import Collection, Iterable, Iterator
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
from objdb.collections.nodes import Head
from objdb.collections.tracking.writes import GONE, Write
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
    return redo([(key, GONE, True) for key in deleted] + stored, tree, head)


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
