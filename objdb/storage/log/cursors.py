"""Reading entries through the C code's cursors."""

from typing import Any

from objdb._native import ffi, lib
from objdb.storage.values import Commit, Record

Cursor = Any
NOTE_ENCODING = ("utf-8", "surrogatepass")

# Cursors between uses. One that is lost to an exception is simply freed.
idle: list[Cursor] = []


def take_cursor() -> Cursor:
    try:
        return idle.pop()
    except IndexError:
        cursor = lib.odb_cursor_new()
        if not cursor:
            raise MemoryError from None
        return ffi.gc(cursor, lib.odb_cursor_free)


def parts_of(entry: Any) -> tuple[bytes, bytes, bytes]:
    (first, second, third), (size1, size2, size3) = entry.part, entry.size
    return ffi.unpack(first, size1), ffi.unpack(second, size2), ffi.unpack(third, size3)


def record_of(entry: Any) -> Record:
    return Record(entry.oid.to_bytes(8, "big"), *parts_of(entry), entry.id)


def commit_of(entry: Any) -> Commit:
    written, note, detail = parts_of(entry)
    try:
        text = note.decode(*NOTE_ENCODING)
    except UnicodeDecodeError:
        text = note.decode(errors="replace")
    return Commit(entry.id, text or None, written, detail)
