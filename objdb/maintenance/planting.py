"""Writing the records of a new tree or Map from its entries in key order."""

from collections.abc import Generator, Iterable, Iterator
from itertools import chain, islice
from typing import Any

from objdb.collections.entries import MAX_INLINE, stands_itself
from objdb.maintenance.inert import Reference
from objdb.maintenance.nodes import HEAD, LEAF, OVERFLOW, TREE
from objdb.maintenance.repickling import RecordMaker, dump
from objdb.storage.values import Record

# No more than any kind of tree allows.
LEAF_SIZE, BRANCH_SIZE = 30, 200

Entry = tuple[Any, ...]  # a key and its value as it stands in a leaf; in a BTrees set, only a key


def plant_tree(
    maker: RecordMaker, top: Reference, leaf_kind: str, entries: Iterable[Entry]
) -> Generator[Record, None, int]:
    """Returns the number of entries."""
    entries, length = iter(entries), 0
    level: list[tuple[Any, Reference, Reference]] = []  # least key, node, its first leaf
    batch = list(islice(entries, LEAF_SIZE))
    leaf = maker.new(leaf_kind)
    while batch:
        level.append((batch[0][0], leaf, leaf))
        length += len(batch)
        flat = tuple(chain.from_iterable(batch))
        batch = list(islice(entries, LEAF_SIZE))
        following = maker.new(leaf_kind) if batch else leaf
        yield maker.record(leaf, (flat, following) if batch else (flat,))
        leaf = following
    while len(level) > BRANCH_SIZE:
        groups = [level[at : at + BRANCH_SIZE] for at in range(0, len(level), BRANCH_SIZE)]
        level = [(group[0][0], maker.new(top.kind), group[0][2]) for group in groups]
        for (_, branch, _), group in zip(level, groups, strict=True):
            yield maker.record(branch, _branch_state(group))
    yield maker.record(top, _branch_state(level) if level else None)
    return length


def _branch_state(children: list[tuple[Any, Reference, Reference]]) -> object:
    return tuple(chain.from_iterable(child[:2] for child in children))[1:], children[0][2]


def plant_map(
    maker: RecordMaker, target: Reference, entries: Iterable[Entry], attributes: Any = ()
) -> Iterator[Record]:
    head, tree = maker.new(HEAD), maker.new(TREE)
    yield maker.record(target, {**dict(attributes), "_head": head, "_tree": tree})
    length = yield from plant_tree(maker, tree, LEAF, entries)
    yield maker.record(head, length)


def boxed(maker: RecordMaker, value: object) -> Generator[Record, None, object]:
    """Returns the value as it stands in a leaf of a Map."""
    if type(value) is Reference or stands_itself(value):
        return value
    image = dump(value)
    if len(image[0]) <= MAX_INLINE:
        return image
    overflow = maker.new(OVERFLOW)
    yield maker.record(overflow, image)
    return overflow
