"""Stored objects as JSON. docs/commands.md describes the format."""

import json
import math
import re
from base64 import b64encode
from collections.abc import Callable, Iterator
from datetime import date, datetime, time, timedelta, timezone, tzinfo
from decimal import Decimal
from typing import Any
from uuid import UUID

from objdb.collections.key_types import NoneKey, PathKey
from objdb.maintenance.pickles.safe_unpickle import Global, Instance, Reference, UnreadablePickle
from objdb.maintenance.pickles.standard_types import (
    EnumMember,
    ForeignZoneTime,
    NamedParts,
    WeakReference,
    int_text,
    to_standard,
)
from objdb.maintenance.pickles.stored_object import StoredObject, class_name
from objdb.maintenance.pickles.trees import Leaf
from objdb.maintenance.progress import Progress
from objdb.maintenance.traversal import Traversal
from objdb.storage.protocol import Version
from objdb.storage.values import oid_text

# Readers that hold every number as a double would round a larger one.
MAX_EXACT = 2**53

_dumps = json.JSONEncoder(check_circular=False, allow_nan=False).encode
_has_surrogate = re.compile("[\ud800-\udfff]").search


def export_lines(snapshot: Version, progress: Progress) -> Iterator[str]:
    """Yield a line for each live object, starting with the root. A long line comes in pieces."""
    for stored in Traversal(snapshot, progress):
        yield from object_line(stored)


def encoded(value: object) -> Any:
    """Return a value in the types of JSON."""
    return _Encoder().encode(value)


def value_line(value: object) -> str:
    """Return the line for a plain value."""
    return _dumps({"value": encoded(value)}) + "\n"


def object_line(stored: StoredObject) -> Iterator[str]:
    """Yield the line for one object, in pieces so that a collection need not fit in memory."""
    encoder, state = _Encoder(), stored.state
    line = {
        "oid": oid_text(stored.oid),
        "class": class_name(stored.kind),
        "commit": stored.record.commit_id,
    }
    if stored.arguments:
        args, kwargs = stored.arguments
        line["args"], line["kwargs"], line["state"] = encoder.encode([list(args), kwargs, state])
    elif state is not None or not (stored.head or stored.tree or stored.blob):
        line["state"] = encoder.encode(state)
    if stored.blob:
        line["size"] = _encode_int(stored.blob.size)
    if stored.indexes:
        line["indexes"] = [index.fields() for index in stored.indexes]
    if not stored.tree:
        if stored.head:
            line["value"] = encoder.encode(stored.head_value())
        yield _dumps(line) + "\n"
        return
    stored.load_head()
    yield _dumps(line)[:-1] + (', "members": [' if stored.is_set else ', "entries": [')
    separator = ""
    for leaf in stored.leaves():
        for batch in _batches(stored, leaf):
            yield separator + _dumps(encoder.encode(batch))[1:-1]
            separator = ", "
    yield "]}\n"


def _batches(stored: StoredObject, leaf: Leaf) -> Iterator[list[Any]]:
    """Yield a leaf's entries in groups that were pickled together, and so may share values."""
    if stored.head and not stored.is_set:
        yield from ([list(entry)] for entry in stored.entries_in(leaf))
    elif leaf.keys:
        yield list(leaf.keys if stored.is_set else map(list, stored.entries_in(leaf)))


def _base64(data: bytes | bytearray) -> str:
    return b64encode(data).decode()


def _encode_time(value: datetime | time) -> dict[str, Any]:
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


def _encode_int(number: int) -> object:
    if -MAX_EXACT < number < MAX_EXACT:
        return number
    return {"$int": int_text(number)}


def _encode_str(text: str) -> object:
    if text.isascii() or not _has_surrogate(text):
        return text
    return {"$str": _base64(text.encode("utf-8", "surrogatepass"))}


def _is_plain_key(key: object) -> bool:
    return type(key) is str and key[:1] != "$" and _encode_str(key) is key


# Immutable values are repeated wherever they occur, since sharing them has no effect.
_IMMUTABLE: dict[type, Callable[[Any], object]] = {
    type(None): lambda value: None,
    NoneKey: lambda value: None,
    PathKey: lambda value: {"$path": _encode_str(value.text), "class": value.kind},
    bool: bool,
    int: _encode_int,
    str: _encode_str,
    float: lambda value: value if math.isfinite(value) else {"$float": repr(value)},
    bytes: lambda value: {"$bytes": _base64(value)},
    complex: lambda value: {"$complex": repr(value)},
    Decimal: lambda value: {"$decimal": str(value)},
    UUID: lambda value: {"$uuid": str(value)},
    date: lambda value: {"$date": value.isoformat()},
    datetime: _encode_time,
    time: _encode_time,
    timedelta: lambda value: {"$timedelta": [value.days, value.seconds, value.microseconds]},
    Reference: lambda value: {"$ref": oid_text(value.oid)},
    WeakReference: lambda value: {"$weakref": oid_text(value.oid)},
    Global: lambda value: {"$name": value.dotted_name},
    UnreadablePickle: lambda value: {
        "$pickle": _base64(value.data),
        "references": [oid_text(reference.oid) for reference in value.references],
    },
}


class _Encoder:
    """Converts the values of one line to JSON types, and numbers those that are shared."""

    def __init__(self) -> None:
        self._last_id = 0

    def encode(self, value: object) -> Any:
        self._seen: dict[int, object] = {}  # holds the values, so that no id() is reused
        self._shared: dict[int, int] = {}
        encoded = self._value(value)
        if self._shared:  # a second pass gives an id to the first occurrence of each
            self._seen = {}
            encoded = self._value(value)
        return encoded

    def _value(self, value: Any) -> object:
        if convert := _IMMUTABLE.get(type(value)):
            return convert(value)
        rebuilt = to_standard(value)
        if convert := _IMMUTABLE.get(type(rebuilt)):
            return convert(rebuilt)
        if type(rebuilt) is ForeignZoneTime:
            return {**_encode_time(rebuilt.naive), "tzinfo": self._value(rebuilt.zone)}
        if type(value) is tuple and all(type(item) in _IMMUTABLE for item in value):
            return self._container(value)
        key = id(value)
        if key in self._seen:
            if key not in self._shared:
                self._last_id = self._shared[key] = self._last_id + 1
            return {"$same": self._shared[key]}
        self._seen[key] = value
        number = self._shared.get(key)
        encoded = self._container(value if isinstance(rebuilt, tzinfo) else rebuilt)
        return {"$id": number, "value": encoded} if number else encoded

    def _container(self, value: Any) -> object:
        kind, encode = type(value), self._value
        if kind is dict:
            if all(map(_is_plain_key, value)):
                return {key: encode(item) for key, item in value.items()}
            return {"$dict": self._pairs(value.items())}
        if kind is list:
            return [encode(item) for item in value]
        if kind in (tuple, set, frozenset):
            return {f"${kind.__name__}": [encode(item) for item in value]}
        if kind is EnumMember:
            return {"$enum": value.class_name, "value": encode(value.value)}
        if kind is NamedParts:
            return {"$namedtuple": value.class_name, "items": list(map(encode, value.parts))}
        if kind is Instance:
            return self._instance(value)
        return {"$bytearray": _base64(value)}

    def _pairs(self, pairs: Any) -> list[list[object]]:
        return [[self._value(key), self._value(item)] for key, item in pairs]

    def _instance(self, instance: Instance) -> object:
        encode = self._value
        tagged = {
            "$object" if instance.by_new else "$call": instance.name or encode(instance.factory)
        }
        if instance.args:
            tagged["args"] = [encode(argument) for argument in instance.args]
        if instance.kwargs:
            tagged["kwargs"] = encode(instance.kwargs)
        if instance.items:
            tagged["items"] = [encode(item) for item in instance.items]
        if instance.entries:
            tagged["entries"] = self._pairs(instance.entries)
        if instance.state is not None:
            tagged["state"] = encode(instance.state)
        if instance.setter:
            tagged["setter"] = instance.setter.dotted_name
        return tagged
