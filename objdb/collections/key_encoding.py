"""Stored keys as bytes that sort as the keys do, after FoundationDB's tuple layer.

Equal keys have equal bytes. Each key and each element of a tuple begins with a tag, which keys
share only if their types compare. Encodings can be concatenated: those that continue a whole
encoding `e` are exactly the ones in [e, e + b"\\xfe"). docs/format.md has the table.
"""

import re
from collections.abc import Callable
from datetime import time, timedelta, timezone
from decimal import Decimal
from typing import Any
from uuid import UUID

from objdb.collections.key_types import NONE, EnumKey, NamedKey, NoneKey, ObjectKey, PathKey
from objdb.collections.keys import MAX_TUPLE_DEPTH, checked_key, checked_prefix
from objdb.collections.number_encoding import decode_number, encode_number
from objdb.collections.plain_values import Standard
from objdb.objects.native import key_encoder

END, NULL, BYTES, STR, TUPLE, NUMBER = b"\x00", b"\x01", b"\x02", b"\x03", b"\x04", b"\x05"
DATE, DATETIME, AWARE_DATETIME, TIME, AWARE_TIME = b"\x06", b"\x07", b"\x08", b"\x09", b"\x0a"
TIMEDELTA, UUID_TAG, PATH, WINDOWS_PATH = b"\x0b", b"\x0c", b"\x0d", b"\x0e"
ENUM, OBJECT = b"\x0f", b"\x10"
ABOVE_TAGS = b"\xfe"

# A zero that is followed by one of these two bytes, which no tag is, does not end a string.
_ESCAPED_ZERO, _SEPARATOR = b"\x00\xff", b"\x00\xfe"
_find_end = re.compile(rb"\x00(?![\xfe\xff])").search

_MICROSECOND, _SECOND, _DAY = timedelta(microseconds=1), timedelta(seconds=1), timedelta(days=1)
_ALL_TIME: timedelta = Standard.datetime.max - Standard.datetime.min


def encode_any_key(key: Any) -> bytes:
    """Return the encoding of a stored key, or of None."""
    if encode := _ENCODERS.get(type(key)):
        return encode(key)
    key = checked_key(key)  # freezegun makes pickle load dates as its own subclasses
    return _ENCODERS[type(key)](key)


encode_key = key_encoder(encode_any_key)


def _escaped(text: str) -> bytes:
    return text.encode("utf-8", "surrogatepass").replace(END, _ESCAPED_ZERO)


def _encode_tuple(key: tuple[Any, ...]) -> bytes:
    return TUPLE + b"".join(map(encode_key, key)) + END


def _span(span: timedelta, size: int) -> bytes:
    """Encode a span of at least minus one day, which is as far as an offset can move a time."""
    return ((span + _DAY) // _MICROSECOND).to_bytes(size, "big")


def _encode_datetime(key: Any) -> bytes:
    offset = key.utcoffset()
    if offset is None:
        return DATETIME + _span(key - Standard.datetime.min, 8)
    return AWARE_DATETIME + _span(key.replace(tzinfo=None) - Standard.datetime.min - offset, 8)


def _encode_time(key: time) -> bytes:
    span = timedelta(0, key.hour * 3600 + key.minute * 60 + key.second, key.microsecond)
    if (offset := key.utcoffset()) is None:
        return TIME + _span(span, 5)
    # Python leaves out an offset's microseconds when it compares times.
    return AWARE_TIME + _span(span - offset // _SECOND * _SECOND, 5)


def _encode_path(key: PathKey) -> bytes:
    tag = WINDOWS_PATH if key.is_windows else PATH
    return tag + _SEPARATOR.join(map(_escaped, key.parts)) + END


def _encode_object(key: ObjectKey) -> bytes:
    if len(key.oid) != 8:
        raise ValueError(f"an oid has 8 bytes, and {key.oid!r} has not")
    return OBJECT + key.oid


_ENCODERS: dict[type, Callable[[Any], bytes]] = {
    str: lambda key: STR + _escaped(key) + END,
    **dict.fromkeys((int, bool, float, Decimal), lambda key: NUMBER + encode_number(key)),
    bytes: lambda key: BYTES + key.replace(END, _ESCAPED_ZERO) + END,
    tuple: _encode_tuple,
    NamedKey: _encode_tuple,
    type(None): lambda key: NULL,
    NoneKey: lambda key: NULL,
    Standard.date: lambda key: DATE + key.toordinal().to_bytes(3, "big"),
    Standard.datetime: _encode_datetime,
    time: _encode_time,
    timedelta: lambda key: TIMEDELTA + (key // _MICROSECOND + 2**71).to_bytes(9, "big"),
    UUID: lambda key: UUID_TAG + key.bytes,
    PathKey: _encode_path,
    EnumKey: lambda key: (b"" if key.is_mixed else ENUM) + encode_key(key.value),
    ObjectKey: _encode_object,
}


def prefix_range(prefix: Any) -> tuple[bytes, bytes]:
    """Return the half-open range of the encodings whose key begins with a str, bytes or tuple."""
    low = encode_key(checked_prefix(prefix))[:-1]
    if low.startswith(TUPLE):
        return low, low + ABOVE_TAGS
    stem = low.rstrip(b"\xff")
    return low, stem[:-1] + bytes([stem[-1] + 1])


def tag_offsets(key: Any) -> list[int]:
    """Return where each tag stands in a key's encoding. A plain enum's value has one too."""
    parts: tuple[Any, ...]
    if type(key) is EnumKey:
        if key.is_mixed:
            return tag_offsets(key.value)
        parts = (key.value,)
    elif isinstance(key, tuple):
        parts = key
    else:
        return [0]
    offsets, at = [0], 1
    for part in parts:
        offsets += [at + offset for offset in tag_offsets(part)]
        at += len(encode_key(part))
    return offsets


def decode_key(data: bytes) -> Any:
    """Return a stored key that equals the encoded one, or raise ValueError."""
    keys = decode_keys(data)
    if len(keys) != 1:
        raise ValueError("these bytes are not one encoded key")
    return keys[0]


def decode_keys(data: bytes) -> list[Any]:
    """Return the keys of concatenated encodings, or raise ValueError.

    The data may be hostile. Time and memory are linear in its length.
    """
    keys, at = [], 0
    try:
        while at < len(data):
            key, at = _decode(data, at, 0)
            keys.append(None if key is NONE else key)
        # This one test refuses all that is cut short, padded or spelled in a second way.
        if b"".join(map(encode_key, keys)) == data:
            return keys
    except (ValueError, LookupError, ArithmeticError):
        pass
    raise ValueError("these bytes are not an encoded key")


def _decode(data: bytes, at: int, depth: int) -> tuple[Any, int]:
    tag, at = data[at : at + 1], at + 1
    if tag == NUMBER:
        return decode_number(data, at)
    if tag in _FIXED_SIZE:
        size, build = _FIXED_SIZE[tag]
        return build(int.from_bytes(data[at : at + size], "big")), at + size
    if tag in _TERMINATED and (end := _find_end(data, at)):
        return _TERMINATED[tag](data[at : end.start()]), end.end()
    if tag == ENUM and depth < MAX_TUPLE_DEPTH:
        value, at = _decode(data, at, depth + 1)
        return EnumKey(None, value), at
    if tag == TUPLE and depth < MAX_TUPLE_DEPTH:
        parts = []
        while data[at] != END[0]:
            part, at = _decode(data, at, depth + 1)
            parts.append(part)
        return tuple(parts), at + 1
    raise ValueError


def _unescaped(data: bytes) -> str:
    return data.replace(_ESCAPED_ZERO, END).decode("utf-8", "surrogatepass")


def _decode_span(microseconds: int) -> timedelta:
    return microseconds * _MICROSECOND - _DAY


def _decode_aware_datetime(microseconds: int) -> Any:
    span = _decode_span(microseconds)
    local = min(max(span, timedelta()), _ALL_TIME)  # in UTC it may be outside the years 1 to 9999
    return (Standard.datetime.min + local).replace(tzinfo=timezone(local - span))


def _decode_aware_time(microseconds: int) -> Any:
    seconds, fraction = divmod(_decode_span(microseconds), _SECOND)
    local = min(max(seconds, 0), 86399)
    zone = timezone(max((local - seconds) * _SECOND, _MICROSECOND - _DAY))
    return (Standard.datetime.min + local * _SECOND + fraction).time().replace(tzinfo=zone)


_FIXED_SIZE: dict[bytes, tuple[int, Callable[[int], Any]]] = {
    NULL: (0, lambda n: NONE),
    DATE: (3, Standard.date.fromordinal),
    DATETIME: (8, lambda n: Standard.datetime.min + _decode_span(n)),
    AWARE_DATETIME: (8, _decode_aware_datetime),
    TIME: (5, lambda n: (Standard.datetime.min + _decode_span(n)).time()),
    AWARE_TIME: (5, _decode_aware_time),
    TIMEDELTA: (9, lambda n: (n - 2**71) * _MICROSECOND),
    UUID_TAG: (16, lambda n: UUID(int=n)),
    OBJECT: (8, lambda n: ObjectKey(n.to_bytes(8, "big"))),
}
_TERMINATED: dict[bytes, Callable[[bytes], Any]] = {
    BYTES: lambda data: data.replace(_ESCAPED_ZERO, END),
    STR: _unescaped,
    PATH: lambda data: PathKey("PurePosixPath", _unescaped(data.replace(_SEPARATOR, b"/"))),
    WINDOWS_PATH: lambda data: PathKey(
        "PureWindowsPath", _unescaped(data.replace(_SEPARATOR, b"\\"))
    ),
}
