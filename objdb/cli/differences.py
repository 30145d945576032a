"""The report of `diff`: the smallest parts in which two versions of an object differ."""

import json
from collections.abc import Iterable, Iterator
from itertools import zip_longest
from os.path import commonprefix
from typing import Any, NamedTuple

from objdb.cli.outline import NO_KEY, Attribute, Outliner, Part, parts_of
from objdb.cli.places import MEMBER, Way, place_text, shown_parts
from objdb.cli.reports import Report
from objdb.maintenance.changes import ABSENT, Changes, ObjectChange
from objdb.maintenance.export import encoded
from objdb.maintenance.pickles.safe_unpickle import Instance, Reference
from objdb.maintenance.pickles.standard_types import to_standard
from objdb.maintenance.pickles.stored_object import StoredObject, class_name
from objdb.storage.values import oid_text

_CONTEXT = 10  # characters before the first that differs in two long texts
_BLOB_BYTES = 16  # that are shown of a blob


class _Difference(NamedTuple):
    way: Way
    before: Any
    after: Any


def changed_objects(changes: Changes, width: int, as_json: bool) -> Iterator[Report]:
    """Values are as in an export with `as_json`, and otherwise as `show` prints them."""
    outliner = Outliner(changes.after, width)

    def fields(difference: _Difference) -> Report:
        way, before, after = difference
        kind = "added" if before is ABSENT else "removed" if after is ABSENT else "changed"
        values = {"before": before, "after": after}
        shown = (
            {name: encoded(value) for name, value in values.items() if value is not ABSENT}
            if as_json
            else _texts(outliner, values, width)
        )
        return {"place": place_text(outliner, way), "kind": kind, **shown}

    for change in changes:
        differences = map(fields, _Comparison().of_object(change))
        yield {
            "oid": oid_text(change.after.oid),
            "class": class_name(change.after.kind),
            "kind": "changed" if change.before else "added",
            "differences": list(differences) if as_json else differences,
        }


def _texts(outliner: Outliner, values: dict[str, Any], width: int) -> Report:
    """Two long texts are shown from where they part."""
    before, after = values.values()
    skipped = 0
    if type(before) is type(after) and type(before) in (str, bytes, bytearray):
        common = len(commonprefix([before, after]))  # noqa: RUF071
        skipped = max(common - _CONTEXT, 0) if common >= width else 0
    if skipped:
        return {name: f"...{outliner.text(value[skipped:])}" for name, value in values.items()}
    return {name: outliner.text(value) for name, value in values.items() if value is not ABSENT}


def _identity(value: Any) -> Any:
    """Equal for values that were stored alike. Unlike ==, it tells 1 from 1.0."""
    if type(value) in (str, int, bytes, Attribute):
        return type(value), value
    return value.oid if type(value) is Reference else json.dumps(encoded(value))


def _all_parts(stored: StoredObject | None, has_changed_class: bool) -> list[Part]:
    if stored is None:
        return []
    parts = shown_parts(stored)
    if has_changed_class:
        parts.append((Attribute("(class)"), class_name(stored.kind)))
    if stored.head and not stored.tree:
        parts.append((Attribute("value"), stored.head_value()))
    if stored.blob:
        parts.append((Attribute("size"), stored.blob.size))
    for index in stored.indexes:
        parts.append(
            (Attribute(f"(index {index.name})"), "built" if index.is_built else "not built")
        )
    if stored.tree and stored.tree.is_single_leaf:  # a bucket of BTrees, which has no detail
        parts += ((NO_KEY, k) if stored.is_set else (k, value) for k, value in stored.entries())
    return parts


class _Comparison:
    def __init__(self) -> None:
        # The pairs of containers met, which may hold themselves. Holding them keeps their ids.
        self._seen: dict[tuple[int, int], tuple[Any, Any]] = {}

    def of_object(self, change: ObjectChange) -> Iterator[_Difference]:
        before, after, entries = change
        has_changed_class = before is not None and before.kind != after.kind
        old, new = (_all_parts(each, has_changed_class) for each in (before, after))
        yield from self._by_key(None, old, new)
        blob = before.blob if before else None
        if blob and after.blob and (found := blob.first_difference(after.blob, _BLOB_BYTES)):
            yield _Difference((Attribute(f"(bytes from {found[0]})"), None), *found[1:])
        for key, old_value, new_value in entries:
            if after.is_set:
                members = (ABSENT if each is ABSENT else key for each in (old_value, new_value))
                yield from self._of_values((MEMBER, None), *members)
            else:
                yield from self._of_values((key, None), old_value, new_value)
            self._seen.clear()

    def _of_values(self, way: Way, before: Any, after: Any) -> Iterator[_Difference]:
        if before is ABSENT or after is ABSENT:
            if before is not after:
                yield _Difference(way, before, after)
            return
        old, new = to_standard(before), to_standard(after)
        kind = type(old) if type(old) is type(new) else None
        if kind is Instance and (old.name != new.name or old.args or new.args):
            kind = None  # such as an enum's member, which reads better whole
        if kind not in (list, tuple, dict, set, frozenset, Instance):
            if _identity(before) != _identity(after):
                yield _Difference(way, before, after)
        elif (pair := (id(before), id(after))) not in self._seen:
            self._seen[pair] = before, after
            if kind in (list, tuple):
                yield from self._by_position(way, old, new)
            else:
                yield from self._by_key(way, parts_of(old)[0], parts_of(new)[0])

    def _by_key(self, way: Way, old: Iterable[Part], new: Iterable[Part]) -> Iterator[_Difference]:
        before, after = (
            {(key is NO_KEY, _identity(v if key is NO_KEY else key)): (key, v) for key, v in parts}
            for parts in (old, new)
        )
        for name, (key, _) in (before | after).items():
            values = (parts[name][1] if name in parts else ABSENT for parts in (before, after))
            yield from self._of_values((MEMBER if key is NO_KEY else key, way), *values)

    def _by_position(self, way: Way, old: Any, new: Any) -> Iterator[_Difference]:
        """Without the common end, so that one insertion does not shift all that follows."""
        shift, end = len(new) - len(old), len(old)
        while shift and end > max(0, -shift) and self._is_same(old[end - 1], new[end - 1 + shift]):
            end -= 1
        for at, pair in enumerate(zip_longest(old[:end], new[: end + shift], fillvalue=ABSENT)):
            yield from self._of_values((at, way), *pair)

    def _is_same(self, before: Any, after: Any) -> bool:
        return bool(_identity(before) == _identity(after))
