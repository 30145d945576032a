"""Building the records of a new tree, Map or blob, bottom up, from its contents in order."""

from collections.abc import Container, Generator, Iterable, Iterator
from itertools import chain, islice
from typing import Any, BinaryIO

from objdb.collections.blobs.blob import PART as BLOB_PART
from objdb.collections.blobs.nodes import CHUNK_SIZE, FAN_OUT, chunk_state
from objdb.collections.entries import MAX_INLINE, stands_itself
from objdb.maintenance.pickles.blobs import CHUNK, PAGE
from objdb.maintenance.pickles.repickle import RecordBuilder, dump
from objdb.maintenance.pickles.safe_unpickle import Reference
from objdb.maintenance.pickles.trees import HEAD, LEAF, OVERFLOW, TREE
from objdb.storage.values import Record

# Small enough for every kind of tree.
LEAF_SIZE, BRANCH_SIZE = 30, 200

Entry = tuple[Any, ...]  # (key, encoded value), or (key,) in a BTrees set


def build_tree(
    builder: RecordBuilder, root_node: Reference, leaf_kind: str, entries: Iterable[Entry]
) -> Generator[Record, None, int]:
    """Yield the records of a tree with these entries, and return the number of entries."""
    entries, length = iter(entries), 0
    level: list[tuple[Any, Reference, Reference]] = []  # smallest key, node, first leaf
    batch = list(islice(entries, LEAF_SIZE))
    leaf = builder.allocate(leaf_kind)
    while batch:
        level.append((batch[0][0], leaf, leaf))
        length += len(batch)
        flat = tuple(chain.from_iterable(batch))
        batch = list(islice(entries, LEAF_SIZE))
        following = builder.allocate(leaf_kind) if batch else leaf
        yield builder.record(leaf, (flat, following) if batch else (flat,))
        leaf = following
    while len(level) > BRANCH_SIZE:
        groups = [level[at : at + BRANCH_SIZE] for at in range(0, len(level), BRANCH_SIZE)]
        level = [(group[0][0], builder.allocate(root_node.kind), group[0][2]) for group in groups]
        for (_, branch, _), group in zip(level, groups, strict=True):
            yield builder.record(branch, _branch_state(group))
    yield builder.record(root_node, _branch_state(level) if level else None)
    return length


def _branch_state(children: list[tuple[Any, Reference, Reference]]) -> object:
    return tuple(chain.from_iterable(child[:2] for child in children))[1:], children[0][2]


def build_map(
    builder: RecordBuilder, target: Reference, entries: Iterable[Entry], attributes: Any = ()
) -> Iterator[Record]:
    """Yield the records of a Map with these entries and attributes."""
    head, tree = builder.allocate(HEAD), builder.allocate(TREE)
    yield builder.record(target, {**dict(attributes), "_head": head, "_tree": tree})
    length = yield from build_tree(builder, tree, LEAF, entries)
    yield builder.record(head, length)


def build_blob(builder: RecordBuilder, target: Reference, file: BinaryIO) -> Iterator[Record]:
    """Yield the records of a blob with the bytes of this buffered file."""
    level: list[Reference] = []
    size = 0
    while data := file.read(CHUNK_SIZE):
        size += len(data)
        level.append(chunk := builder.allocate(CHUNK))
        yield Record(chunk.oid, b"", CHUNK.encode(), chunk_state(data), builder.commit_id)
    while len(level) > 1:
        groups = [level[at : at + FAN_OUT] for at in range(0, len(level), FAN_OUT)]
        level = [builder.allocate(PAGE) for _ in groups]
        yield from map(builder.record, level, map(tuple, groups))
    yield blob_record(builder, target, size, level[0] if level else None)


def blob_record(
    builder: RecordBuilder, target: Reference, size: int, root: Reference | None
) -> Record:
    return builder.record(target, {BLOB_PART: (size, root)})


def encode_value(builder: RecordBuilder, value: object) -> Generator[Record, None, object]:
    """Return the value as a Map's leaf stores it. For a large one, yield its overflow record."""
    if type(value) is Reference or stands_itself(value):
        return value
    image = dump(value)
    if len(image[0]) <= MAX_INLINE:
        return image
    overflow = builder.allocate(OVERFLOW)
    yield builder.record(overflow, image)
    return overflow


def unused_key(name: str, taken: Container[str]) -> str:
    """Return `name`, with as many "+" after it as make it differ from those taken."""
    while name in taken:
        name += "+"
    return name
