"""Stored values as an outline: a line of text for each, and its parts by key."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta, timezone, tzinfo
from decimal import Decimal
from itertools import chain, islice
from typing import Any, NamedTuple
from uuid import UUID

from objdb.collections.keys import MAX_TUPLE_DEPTH
from objdb.maintenance.inert import Instance, Name, Opaque, Reference
from objdb.maintenance.nodes import Leaf
from objdb.maintenance.standard import ForeignZoned, Weak, sort_key, standard
from objdb.maintenance.stored import Stored, class_name
from objdb.storage.protocol import Snapshot
from objdb.storage.values import Oid, oid_text

_WRAPPERS = ("persistent.mapping:PersistentMapping", "persistent.list:PersistentList")
_CONTAINERS = (dict, list, tuple, set, frozenset)
_MAX_DECIMAL_BITS = 2000
_MAX_INLINE_DEPTH = 4


class Attribute(str):
    """A key that is shown without quotes."""


NO_KEY = Attribute("")  # a member of a set

Part = tuple[Any, Any]


class Outline(NamedTuple):
    title: str
    parts: Iterable[Part] = ()
    length: int | None = 0  # of the parts; None if only reading them all would tell
    identity: object = None  # equal for the same object or container, so that cycles show
    stored: Stored | None = None
    sequence: Sequence[Any] = ()  # the parts that an index reaches


class Outliner:
    def __init__(self, snapshot: Snapshot, width: int) -> None:
        self._snapshot = snapshot
        self._width = width

    def outline(self, value: Any, inline: bool = True) -> Outline:
        if type(value) is Reference:
            return self._object(Stored(self._snapshot, value.oid))
        known = standard(value)
        if type(known) not in (*_CONTAINERS, Instance):
            return Outline(self.text(known))
        if inline and (short := self._short(known)):
            return Outline(short)
        parts, count = _parts_of(known)
        if type(known) is Instance:
            title = self._name(known)
        else:
            title = f"{type(known).__name__} ({_counted(count, 'item')})"
        return Outline(title, parts, count, id(value), sequence=_sequence_of(known))

    def _object(self, stored: Stored) -> Outline:
        title, state = stored.label, stored.state
        if stored.kind in _WRAPPERS and type(state) is dict and state.keys() == {"data"}:
            parts, count = _parts_of(state["data"])
            title += f" ({_counted(count, 'item')})"
            return Outline(title, parts, count, stored.oid, stored, _sequence_of(state["data"]))
        attributes = attributes_of(state)
        if stored.arguments:
            attributes.insert(0, (Attribute("(arguments)"), stored.arguments[0]))
        if not stored.tree:
            if stored.head:
                title += f" = {self.text(stored.total())}"
            return Outline(title, attributes, len(attributes), stored.oid, stored)
        length = stored.total() if stored.head else None
        if type(length) is not int:
            return Outline(
                title,
                chain(attributes, entries_of(stored, stored.tree.leaves())),
                None,
                stored.oid,
                stored,
            )
        title += f" ({_counted(length, 'item')})"
        parts = chain(attributes, entries_of(stored, stored.tree.leaves()))
        return Outline(title, parts, len(attributes) + length, stored.oid, stored)

    def label(self, key: Any) -> str:
        return self._cut(key) if type(key) is Attribute else self.text(key)

    def text(self, value: Any, depth: int = 0) -> str:
        """One line, of about the width at most."""
        value = standard(value)
        kind = type(value)
        if kind in (str, bytes, bytearray):
            shown = repr(value[: self._width])
            unit = "character" if kind is str else "byte"
            is_cut = len(value) > self._width
            return f"{shown}... ({_counted(len(value), unit)})" if is_cut else shown
        if kind in _CONTAINERS or kind is Instance:
            return self._cut(self._inline(value, depth))
        if kind is ForeignZoned:
            return f"{self.text(value.naive)} in {self.text(value.zone, depth + 1)}"
        return self._cut(_TEXTS.get(kind, repr)(value))

    def _cut(self, text: str) -> str:
        return text if len(text) <= self._width else text[: self._width] + "..."

    def _name(self, instance: Instance) -> str:
        return instance.name or "object"

    def _inline(self, value: Any, depth: int) -> str:
        if depth > (MAX_TUPLE_DEPTH if type(value) is tuple else _MAX_INLINE_DEPTH):
            return "..."
        kind, texts, room = type(value), [], self._width
        for key, part in _parts_of(value)[0]:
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

    def _short(self, value: Any) -> str | None:
        """The whole of a value on one line, if it fits and has only simple parts."""
        parts, count = _parts_of(value)
        if count > self._width or not all(_is_simple(x) for part in parts for x in part):
            return None
        text = self._inline(value, 0)
        return text if len(text) <= self._width else None


def entries_of(stored: Stored, leaves: Iterable[Leaf]) -> Iterator[Part]:
    for leaf in leaves:
        if stored.is_set:
            yield from ((NO_KEY, key) for key in leaf.keys)
        else:
            yield from stored.entries_in(leaf)


def attributes_of(state: Any) -> list[Part]:
    if state is None:
        return []
    has_slots = type(state) is tuple and len(state) == 2 and type(state[1]) is dict
    groups = [group for group in (state if has_slots else [state]) if group is not None]
    if all(type(group) is dict and all(type(key) is str for key in group) for group in groups):
        return [(Attribute(key), value) for group in groups for key, value in group.items()]
    return [(Attribute("(state)"), state)]


def _parts_of(value: Any) -> tuple[Iterable[Part], int]:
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
    return type(standard(value)) not in (*_CONTAINERS, Instance, Reference)


def _counted(count: int, unit: str) -> str:
    return f"{count:,} {unit}{'' if count == 1 else 's'}"


def _clock_text(value: datetime | time) -> str:
    zone = value.tzinfo
    return (
        f"{value} {zone}" if isinstance(zone, tzinfo) and type(zone) is not timezone else f"{value}"
    )


def _object_text(kind: str, oid: Oid) -> str:
    return f"{class_name(kind)} {oid_text(oid)}"


_TEXTS: dict[type, Callable[[Any], str]] = {
    int: lambda value: str(value) if value.bit_length() <= _MAX_DECIMAL_BITS else hex(value),
    date: str,
    datetime: _clock_text,
    time: _clock_text,
    timedelta: str,
    Decimal: str,
    UUID: str,
    Name: lambda value: str(value.dotted),
    Reference: lambda value: _object_text(value.kind, value.oid),
    Weak: lambda value: f"weak reference to {oid_text(value.oid)}",
    Opaque: lambda value: f"a pickle that cannot be read ({value.reason})",
}
