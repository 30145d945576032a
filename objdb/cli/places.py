"""Where in a holder an object is referred to, as a program would reach it: `.items[2]`."""

from collections.abc import Collection, Iterator
from itertools import chain, pairwise
from typing import Any

from objdb.cli.outline import (
    NO_KEY,
    PERSISTENT_CONTAINERS,
    Attribute,
    Outliner,
    Part,
    attributes_of,
    parts_of,
)
from objdb.maintenance.holders import entries_with
from objdb.maintenance.pickles.safe_unpickle import Instance, Reference, UnreadablePickle
from objdb.maintenance.pickles.stored_object import StoredObject
from objdb.storage.protocol import Version
from objdb.storage.values import Oid

WIDTH = 80
MAX_STEPS = 40  # of a path on one line
INSIDE = " (a part of it)"  # a node of a collection, or a place that cannot be read

_NESTED = (dict, list, tuple, set, frozenset, Instance)
MEMBER, _KEY = Attribute("(a member)"), Attribute("(a key)")

# The key of a part, and the way to its container.
Way = tuple[Any, Any] | None


class Places:
    def __init__(self, snapshot: Version) -> None:
        self._snapshot = snapshot
        self._outliner = Outliner(snapshot, WIDTH)

    def within(self, holder: StoredObject, targets: Collection[Oid]) -> Iterator[tuple[Oid, str]]:
        """Yield each place of a target, and at least one for each."""
        missing = set(targets)
        for part in _parts_of_object(holder, targets):
            for oid, way in _references_in(part):
                if oid in targets:
                    missing.discard(oid)
                    yield oid, place_text(self._outliner, way)
        yield from ((oid, INSIDE) for oid in missing)

    def steps(self, paths: list[list[Oid]]) -> dict[tuple[Oid, Oid], str]:
        """The first place for each step of these paths. Each holder is read once."""
        wanted: dict[Oid, set[Oid]] = {}
        for holder, held in chain.from_iterable(map(pairwise, paths)):
            wanted.setdefault(holder, set()).add(held)
        found: dict[tuple[Oid, Oid], str] = {}
        for holder, targets in wanted.items():
            left = len(targets)
            for oid, place in self.within(StoredObject(self._snapshot, holder), targets):
                left -= (holder, oid) not in found
                found.setdefault((holder, oid), place)
                if not left:
                    break
        return found

    def path_texts(self, paths: list[list[Oid]]) -> list[str]:
        """Each path as one line, with the middle of a very long one left out."""
        half = MAX_STEPS // 2
        parts = [
            [path] if len(path) <= MAX_STEPS + 1 else [path[: half + 1], path[-half - 1 :]]
            for path in paths
        ]
        steps = self.steps([*chain.from_iterable(parts)])
        return [
            "root"
            + f" ...{len(path) - 1 - MAX_STEPS:,} more... ".join(
                "".join(map(steps.__getitem__, pairwise(part))) for part in its_parts
            )
            for path, its_parts in zip(paths, parts, strict=True)
        ]


def place_text(outliner: Outliner, way: Way) -> str:
    steps = []
    while way:
        key, way = way
        label = outliner.label(key)
        if type(key) is not Attribute:
            steps.append(f"[{label}]")
        else:
            steps.append(f" {label}" if label.startswith("(") else f".{label}")
    return "".join(reversed(steps))


def own_parts(stored: StoredObject) -> list[Part]:
    """An object's attributes, without a collection's entries."""
    parts = attributes_of(stored.state)
    if stored.arguments:
        parts.append((Attribute("(arguments)"), stored.arguments))
    return parts


def shown_parts(stored: StoredObject) -> list[Part]:
    """The same, with the items of a PersistentList or PersistentMapping in place of its `data`."""
    parts = own_parts(stored)
    if stored.kind in PERSISTENT_CONTAINERS and [name for name, _ in parts] == ["data"]:
        return list(parts_of(parts[0][1])[0])
    return parts


def _parts_of_object(stored: StoredObject, targets: Collection[Oid]) -> Iterator[Part]:
    yield from shown_parts(stored)
    yield from ((Attribute(f"(index {index.name})"), index.table) for index in stored.indexes)
    yield Attribute("(catalogue)"), stored.catalogue
    for key, value in entries_with(stored, targets):
        yield (NO_KEY, key) if stored.is_set else (key, value)


def _references_in(part: Part) -> Iterator[tuple[Oid, Way]]:
    """Breadth first, and with no recursion: stored values may be deep, and may hold themselves."""
    pending: list[tuple[Any, Any, Way]] = [(*part, None)]
    seen = set()
    for key, value, outer in pending:
        way = (MEMBER if key is NO_KEY else key), outer
        if type(key) is Reference or type(key) in _NESTED:
            pending.append((_KEY, key, outer))
        if type(value) is Reference:
            yield value.oid, way
        elif type(value) is UnreadablePickle:
            yield from ((reference.oid, way) for reference in value.references)
        elif type(value) in _NESTED and id(value) not in seen:
            seen.add(id(value))
            pending += ((*each, way) for each in parts_of(value)[0])
