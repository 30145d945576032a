"""Stored objects as JSON. docs/operations.md describes the format."""

import json
import math
import re
from base64 import b64encode
from collections.abc import Callable, Iterator
from datetime import date, datetime, time, timedelta, timezone, tzinfo
from decimal import Decimal
from typing import Any
from uuid import UUID

from objdb.maintenance.inert import Instance, Name, Opaque, Reference
from objdb.maintenance.nodes import Leaf
from objdb.maintenance.progress import Progress
from objdb.maintenance.standard import ForeignZoned, Weak, standard
from objdb.maintenance.stored import Stored, class_name
from objdb.maintenance.walking import Walk
from objdb.storage.protocol import Snapshot
from objdb.storage.values import oid_text

# Readers that hold every number as a double would round a larger one.
MAX_EXACT = 2**53
# Python refuses to convert much longer numbers to or from decimal.
MAX_DECIMAL_BITS = 2000

_dumps = json.JSONEncoder(check_circular=False, allow_nan=False).encode
_has_surrogate = re.compile("[\ud800-\udfff]").search


def export(snapshot: Snapshot, progress: Progress) -> Iterator[str]:
    """A line for each live object, the root's first. A long line comes in pieces."""
    for stored in Walk(snapshot, progress):
        yield from object_line(stored)


def value_line(value: object) -> str:
    return _dumps({"value": _Encoder().encode(value)}) + "\n"


def object_line(stored: Stored) -> Iterator[str]:
    encoder, state = _Encoder(), stored.state
    line = {
        "oid": oid_text(stored.oid),
        "class": class_name(stored.kind),
        "commit": stored.record.commit_id,
    }
    if stored.arguments:
        args, kwargs = stored.arguments
        line["args"], line["kwargs"], line["state"] = encoder.encode([list(args), kwargs, state])
    elif state is not None or not (stored.head or stored.tree):
        line["state"] = encoder.encode(state)
    if not stored.tree:
        if stored.head:
            line["value"] = encoder.encode(stored.total())
        yield _dumps(line) + "\n"
        return
    if stored.head:
        stored.total()  # so that a walk takes the head for a part of this object
    yield _dumps(line)[:-1] + (', "members": [' if stored.is_set else ', "entries": [')
    separator = ""
    for leaf in stored.tree.leaves():
        for batch in _batches(stored, leaf):
            yield separator + _dumps(encoder.encode(batch))[1:-1]
            separator = ", "
    yield "]}\n"


def _batches(stored: Stored, leaf: Leaf) -> Iterator[list[Any]]:
    """The entries that share one pickle, and so may share values."""
    if stored.head and not stored.is_set:
        yield from ([list(entry)] for entry in stored.entries_in(leaf))
    elif leaf.keys:
        yield list(leaf.keys if stored.is_set else map(list, stored.entries_in(leaf)))


def _base64(data: bytes | bytearray) -> str:
    return b64encode(data).decode()


def _clock(value: datetime | time) -> dict[str, Any]:
    tagged: dict[str, Any] = {f"${type(value).__name__}": value.isoformat()}
    zone = value.tzinfo
    if isinstance(zone, timezone):
        if str(zone) != str(timezone(zone.utcoffset(None))):
            tagged["zone_name"] = str(zone)
    elif zone:
        tagged["zone"] = str(zone)
    if value.fold:
        tagged["fold"] = 1
    return tagged


def _integer(number: int) -> object:
    if -MAX_EXACT < number < MAX_EXACT:
        return number
    return {"$int": str(number) if number.bit_length() <= MAX_DECIMAL_BITS else hex(number)}


def _text(text: str) -> object:
    if text.isascii() or not _has_surrogate(text):
        return text
    return {"$str": _base64(text.encode("utf-8", "surrogatepass"))}


def _is_plain_key(key: object) -> bool:
    return type(key) is str and key[:1] != "$" and _text(key) is key


# These are written out wherever they stand, since it makes no difference who shares them.
_IMMUTABLE: dict[type, Callable[[Any], object]] = {
    type(None): lambda value: None,
    bool: bool,
    int: _integer,
    str: _text,
    float: lambda value: value if math.isfinite(value) else {"$float": repr(value)},
    bytes: lambda value: {"$bytes": _base64(value)},
    complex: lambda value: {"$complex": repr(value)},
    Decimal: lambda value: {"$decimal": str(value)},
    UUID: lambda value: {"$uuid": str(value)},
    date: lambda value: {"$date": value.isoformat()},
    datetime: _clock,
    time: _clock,
    timedelta: lambda value: {"$timedelta": [value.days, value.seconds, value.microseconds]},
    Reference: lambda value: {"$ref": oid_text(value.oid)},
    Weak: lambda value: {"$weakref": oid_text(value.oid)},
    Name: lambda value: {"$name": value.dotted},
    Opaque: lambda value: {
        "$pickle": _base64(value.data),
        "references": [oid_text(reference.oid) for reference in value.references],
    },
}


class _Encoder:
    """One for each line, within which the ids of shared values are unique."""

    def __init__(self) -> None:
        self._last_id = 0

    def encode(self, value: object) -> Any:
        self._met: dict[int, object] = {}  # keeps them alive, so that no id() is used twice
        self._shared: dict[int, int] = {}
        encoded = self._value(value)
        if self._shared:  # only now is it known which of them need an id
            self._met = {}
            encoded = self._value(value)
        return encoded

    def _value(self, value: Any) -> object:
        if convert := _IMMUTABLE.get(type(value)):
            return convert(value)
        known = standard(value)
        if convert := _IMMUTABLE.get(type(known)):
            return convert(known)
        if type(known) is ForeignZoned:
            return {**_clock(known.naive), "tzinfo": self._value(known.zone)}
        if type(value) is tuple and all(type(item) in _IMMUTABLE for item in value):
            return self._container(value)
        key = id(value)
        if key in self._met:
            if key not in self._shared:
                self._last_id = self._shared[key] = self._last_id + 1
            return {"$same": self._shared[key]}
        self._met[key] = value
        number = self._shared.get(key)
        encoded = self._container(value if isinstance(known, tzinfo) else known)
        return {"$id": number, "value": encoded} if number else encoded

    def _container(self, value: Any) -> object:
        kind, each = type(value), self._value
        if kind is dict:
            if all(map(_is_plain_key, value)):
                return {key: each(item) for key, item in value.items()}
            return {"$dict": self._pairs(value.items())}
        if kind is list:
            return [each(item) for item in value]
        if kind in (tuple, set, frozenset):
            return {f"${kind.__name__}": [each(item) for item in value]}
        if kind is Instance:
            return self._instance(value)
        return {"$bytearray": _base64(value)}

    def _pairs(self, pairs: Any) -> list[list[object]]:
        return [[self._value(key), self._value(item)] for key, item in pairs]

    def _instance(self, instance: Instance) -> object:
        each = self._value
        tagged = {"$object" if instance.by_new else "$call": instance.name or each(instance.maker)}
        if instance.args:
            tagged["args"] = [each(argument) for argument in instance.args]
        if instance.kwargs:
            tagged["kwargs"] = each(instance.kwargs)
        if instance.items:
            tagged["items"] = [each(item) for item in instance.items]
        if instance.entries:
            tagged["entries"] = self._pairs(instance.entries)
        if instance.state is not None:
            tagged["state"] = each(instance.state)
        if instance.setter:
            tagged["setter"] = instance.setter.dotted
        return tagged
