"""Stored values as an outline: a line of text for each, and its parts by key."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta, timezone, tzinfo
from decimal import Decimal
from itertools import chain, islice
from typing import Any, NamedTuple
from uuid import UUID

from objdb.collections.keys import MAX_TUPLE_DEPTH
from objdb.maintenance.pickles.safe_unpickle import Global, Instance, Reference, UnreadablePickle
from objdb.maintenance.pickles.standard_types import (
    EnumMember,
    ForeignZoneTime,
    NamedParts,
    WeakReference,
    int_text,
    sort_key,
    to_standard,
)
from objdb.maintenance.pickles.stored_object import StoredObject, object_label
from objdb.maintenance.pickles.trees import Leaf
from objdb.storage.protocol import Version
from objdb.storage.values import oid_text

PERSISTENT_CONTAINERS = ("persistent.mapping:PersistentMapping", "persistent.list:PersistentList")
_CONTAINERS = (dict, list, tuple, set, frozenset)
_MAX_INLINE_DEPTH = 4


class Attribute(str):
    """The name of an attribute, which unlike a string key is shown without quotes."""


NO_KEY = Attribute("")  # the key of a set's member

Part = tuple[Any, Any]


class Outline(NamedTuple):
    title: str
    parts: Iterable[Part] = ()
    length: int | None = 0  # the number of parts, or None if it is not stored
    identity: object = None  # the oid or id(), by which cycles are detected
    stored: StoredObject | None = None
    sequence: Sequence[Any] = ()  # the parts that an index reaches
    indexes: Sequence[tuple[str, str]] = ()  # of a Map: the name and description of each


class Outliner:
    """Describes values, and truncates each text to about `width` characters."""

    def __init__(self, snapshot: Version, width: int) -> None:
        self._snapshot = snapshot
        self._width = width

    def outline(self, value: Any, inline: bool = True) -> Outline:
        """Return a value's title and parts. With `inline`, a small container is all title."""
        if type(value) is Reference:
            return self._object(StoredObject(self._snapshot, value.oid))
        rebuilt = to_standard(value)
        if type(rebuilt) not in (*_CONTAINERS, Instance):
            return Outline(self.text(rebuilt))
        if inline and (short := self._one_line(rebuilt)):
            return Outline(short)
        parts, count = parts_of(rebuilt)
        if type(rebuilt) is Instance:
            title = self._name(rebuilt)
        else:
            title = f"{type(rebuilt).__name__} ({_count_text(count, 'item')})"
        return Outline(title, parts, count, id(value), sequence=_sequence_of(rebuilt))

    def _object(self, stored: StoredObject) -> Outline:
        title, state = stored.label, stored.state
        if (
            stored.kind in PERSISTENT_CONTAINERS
            and type(state) is dict
            and state.keys() == {"data"}
        ):
            parts, count = parts_of(state["data"])
            title += f" ({_count_text(count, 'item')})"
            return Outline(title, parts, count, stored.oid, stored, _sequence_of(state["data"]))
        attributes = attributes_of(state)
        if stored.arguments:
            attributes.insert(0, (Attribute("(arguments)"), stored.arguments[0]))
        if not stored.tree:
            if stored.head:
                title += f" = {self.text(stored.head_value())}"
            elif stored.blob:
                title += f" ({_count_text(stored.blob.size, 'byte')})"
            return Outline(title, attributes, len(attributes), stored.oid, stored)
        length = stored.head_value() if stored.head else None
        if type(length) is not int:
            return Outline(
                title,
                chain(attributes, entries_of(stored, stored.leaves())),
                None,
                stored.oid,
                stored,
            )
        title += f" ({_count_text(length, 'item')})"
        parts = chain(attributes, entries_of(stored, stored.leaves()))
        indexes = [
            (self._truncate(index.name), index_text(index.fields(), self._truncate))
            for index in stored.indexes
        ]
        return Outline(title, parts, len(attributes) + length, stored.oid, stored, (), indexes)

    def label(self, key: Any) -> str:
        """Return a key or an attribute's name as it is printed."""
        return self._truncate(key) if type(key) is Attribute else self.text(key)

    def text(self, value: Any, depth: int = 0) -> str:
        """Return a value as one truncated line."""
        value = to_standard(value)
        kind = type(value)
        if kind in (str, bytes, bytearray):
            shown = repr(value[: self._width])
            unit = "character" if kind is str else "byte"
            is_truncated = len(value) > self._width
            return f"{shown}... ({_count_text(len(value), unit)})" if is_truncated else shown
        if kind in _CONTAINERS or kind is Instance:
            return self._truncate(self._inline(value, depth))
        if kind is EnumMember or kind is NamedParts:
            inside = self._inline((value.value,) if kind is EnumMember else value.parts, depth)
            return self._truncate(value.class_name + re.sub(r",\)$", ")", inside))
        if kind is ForeignZoneTime:
            return f"{self.text(value.naive)} in {self.text(value.zone, depth + 1)}"
        return self._truncate(_FORMATTERS.get(kind, repr)(value))

    def _truncate(self, text: str) -> str:
        return text if len(text) <= self._width else text[: self._width] + "..."

    def _name(self, instance: Instance) -> str:
        return instance.name or "object"

    def _inline(self, value: Any, depth: int) -> str:
        if depth > (MAX_TUPLE_DEPTH if type(value) is tuple else _MAX_INLINE_DEPTH):
            return "..."
        kind, texts, room = type(value), [], self._width
        for key, part in parts_of(value)[0]:
            text = self.text(part, depth + 1)
            if kind is dict or (kind is Instance and type(key) not in (int, Attribute)):
                text = f"{self.text(key, depth + 1)}: {text}"
            elif type(key) is Attribute and key and not key.startswith("("):
                text = f"{key}={text}"
            texts.append(text)
            if (room := room - len(text) - 2) < 0:
                texts.append("...")
                break
        inside = ", ".join(texts)
        if kind is Instance:
            return f"{self._name(value)}({inside})"
        if kind is tuple:
            return f"({inside},)" if len(value) == 1 else f"({inside})"
        if kind in (set, frozenset) and not value:
            return f"{kind.__name__}()"
        return f"[{inside}]" if kind is list else f"{{{inside}}}"

    def _one_line(self, value: Any) -> str | None:
        """Return a container as one line, or None if it is too long or has nested parts."""
        parts, count = parts_of(value)
        if count > self._width or not all(_is_simple(x) for part in parts for x in part):
            return None
        text = self._inline(value, 0)
        return text if len(text) <= self._width else None


def index_text(fields: dict[str, Any], shorten: Callable[[str], str] = str) -> str:
    """Describe an index, given its fields in a report."""
    kind, attributes = "Unique" if fields["unique"] else "Index", ", ".join(fields["attributes"])
    return f"{kind}({shorten(attributes)}), {'built' if fields['built'] else 'not built'}"


def entries_of(stored: StoredObject, leaves: Iterable[Leaf]) -> Iterator[Part]:
    for leaf in leaves:
        if stored.is_set:
            yield from ((NO_KEY, key) for key in leaf.keys)
        else:
            yield from stored.entries_in(leaf)


def attributes_of(state: Any) -> list[Part]:
    """Return the attributes in an object's state. A state of another shape is one part."""
    if state is None:
        return []
    has_slots = type(state) is tuple and len(state) == 2 and type(state[1]) is dict
    groups = [group for group in (state if has_slots else [state]) if group is not None]
    if all(type(group) is dict and all(type(key) is str for key in group) for group in groups):
        return [(Attribute(key), value) for group in groups for key, value in group.items()]
    return [(Attribute("(state)"), state)]


def parts_of(value: Any) -> tuple[Iterable[Part], int]:
    if type(value) is dict:
        return value.items(), len(value)
    if type(value) in (list, tuple):
        return enumerate(value), len(value)
    if type(value) is Instance:
        arguments = [(Attribute(f"(argument {at})"), each) for at, each in enumerate(value.args)]
        parts = [*arguments, *attributes_of(value.kwargs), *attributes_of(value.state)]
        parts += [*enumerate(value.items), *value.entries]
        return parts, len(parts)
    if type(value) not in (set, frozenset):
        return [(Attribute("data"), value)], 1
    with suppress(TypeError, ArithmeticError):
        value = sorted(value, key=sort_key)
    return [(NO_KEY, member) for member in value], len(value)


def _sequence_of(value: Any) -> Sequence[Any]:
    if type(value) is Instance:
        return value.items
    return value if type(value) in (list, tuple) else ()


def _is_simple(value: Any, depth: int = 0) -> bool:
    if type(value) is tuple and depth < 2:
        return all(_is_simple(each, depth + 1) for each in islice(value, 100))
    return type(to_standard(value)) not in (*_CONTAINERS, Instance, Reference)


def _count_text(count: int, unit: str) -> str:
    return f"{count:,} {unit}{'' if count == 1 else 's'}"


def _time_text(value: datetime | time) -> str:
    zone = value.tzinfo
    return (
        f"{value} {zone}" if isinstance(zone, tzinfo) and type(zone) is not timezone else f"{value}"
    )


_FORMATTERS: dict[type, Callable[[Any], str]] = {
    int: int_text,
    date: str,
    datetime: _time_text,
    time: _time_text,
    timedelta: str,
    Decimal: str,
    UUID: str,
    Global: lambda value: str(value.dotted_name),
    Reference: lambda value: object_label(value.kind, value.oid),
    WeakReference: lambda value: f"weak reference to {oid_text(value.oid)}",
    UnreadablePickle: lambda value: f"a pickle that cannot be read ({value.reason})",
}
