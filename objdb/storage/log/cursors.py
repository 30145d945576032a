"""Reading entries through the C code's cursors."""

from typing import Any

from objdb._native import ffi, lib
from objdb.storage.values import NOTE_ENCODING, Commit, CommitId, Record

Cursor = Any
# A commit's parent, write set, note, detail and id.
RawCommit = tuple[CommitId, bytes, bytes, bytes, CommitId]


def new_cursor() -> Cursor:
    if not (cursor := lib.odb_cursor_new()):
        raise MemoryError
    return ffi.gc(cursor, lib.odb_cursor_free)


def parts_of(entry: Any) -> tuple[bytes, bytes, bytes]:
    (first, second, third), (size1, size2, size3) = entry.part, entry.size
    return ffi.unpack(first, size1), ffi.unpack(second, size2), ffi.unpack(third, size3)


def record_of(entry: Any) -> Record:
    return Record(entry.oid.to_bytes(8, "big"), *parts_of(entry), entry.id)


def commit_of(entry: Any) -> Commit:
    return commit_from((entry.parent, *parts_of(entry), entry.id))


def commit_from(raw: RawCommit) -> Commit:
    _, written, note, detail, commit_id = raw
    try:
        text = note.decode(*NOTE_ENCODING) if note else None
    except UnicodeDecodeError:
        text = note.decode(errors="replace")
    return Commit(commit_id, text, written, detail)
