"""The log as docs/format.md describes it, with no help from objdb."""

import struct
from types import SimpleNamespace

PAGE, HEADER, FRAME = 4096, 36, 7
FIRST, LAST, PRESENT = 1, 2, 0xA4
PACKED = 0x10
NUMBERS = {
    1: ("record", ["oid", "id", "previous"], ["references", "kind", "state"]),
    2: (
        "commit",
        ["id", "parent", "previous", "flushed", "records"],
        ["write_set", "note", "detail"],
    ),
    3: ("seal", ["next_oid", "keep_history", "surveyed"], []),
}


def _remainder(byte):
    for _ in range(8):
        byte = byte >> 1 ^ (0x82F63B78 if byte & 1 else 0)
    return byte


_TABLE = [_remainder(byte) for byte in range(256)]


def crc32c(data):
    crc = 0xFFFFFFFF
    for byte in data:
        crc = _TABLE[(crc ^ byte) & 0xFF] ^ crc >> 8
    return crc ^ 0xFFFFFFFF


def checksum(log, offset, size, crc=crc32c):
    """Of the fragment at this offset."""
    return crc(log[16:24] + struct.pack("<Q", offset) + log[offset + 4 : offset + FRAME + size])


def fragments(log):
    """The offset, size and flags of each, up to the end of the file or to preallocated zeros."""
    magic, version, page, salt, salt_again, crc = struct.unpack_from("<8sIIQQI", log)
    assert (magic, page, salt) == (b"\x89objdb\r\n", PAGE, salt_again) and version in (1, 2)
    assert crc == crc32c(log[:32])
    offset = HEADER
    while True:
        if (room := PAGE - offset % PAGE) <= FRAME:
            assert not any(log[offset : offset + room])
            offset += room
        if not any(log[offset : offset + FRAME]):
            assert not any(log[offset:])
            return
        crc, size, flags = struct.unpack_from("<IHB", log, offset)
        assert flags & ~(FIRST | LAST) == PRESENT and 0 < size <= PAGE - offset % PAGE - FRAME
        assert crc == checksum(log, offset, size)
        yield offset, size, flags
        offset += FRAME + size


def entries(log):
    """Each with its `type`, `offset`, `end`, and the fields that the format names."""
    payload = b""
    for offset, size, flags in fragments(log):
        assert bool(flags & FIRST) == (not payload)
        if flags & FIRST:
            start = offset
        payload += log[offset + FRAME : offset + FRAME + size]
        if flags & LAST:
            yield SimpleNamespace(offset=start, end=offset + FRAME + size, **_decode(payload))
            payload = b""


def _number(data, at):
    """The one that starts there, and where it ends."""
    number = shift = 0
    while True:
        number |= (data[at] & 0x7F) << shift
        at, shift = at + 1, shift + 7
        if data[at - 1] < 0x80:
            return number, at


def _unpacked(steps):
    oids, oid, at = [], 0, 0
    while at < len(steps):
        step, at = _number(steps, at)
        oid = (oid + (-(step + 1) // 2 if step % 2 else step // 2)) % 2**64
        oids.append(struct.pack(">Q", oid))
    return b"".join(oids)


def _decode(payload):
    type_name, numbers, parts = NUMBERS[payload[0] & ~PACKED]
    fields, at = {"type": type_name}, 1
    for name in numbers + parts:
        fields[name], at = _number(payload, at)
    for name in parts:
        fields[name], at = payload[at : at + fields[name]], at + fields[name]
    if payload[0] & PACKED:
        fields[parts[0]] = _unpacked(fields[parts[0]])
    assert payload[at:] == (b"" if type_name == "record" else b"\n")
    return fields


def commits(log):
    return [entry for entry in entries(log) if entry.type == "commit"]


def newest_records(log):
    return {entry.oid: entry for entry in entries(log) if entry.type == "record"}


def oids_in(packed):
    return [oid for (oid,) in struct.iter_unpack(">Q", packed)]
