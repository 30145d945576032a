"""Reading a log from its start, past any damage."""

from collections.abc import Iterator
from typing import NamedTuple

from objdb._native import ffi, lib
from objdb.storage.log.cursors import commit_of, record_of, take_cursor
from objdb.storage.log.file import LogFile
from objdb.storage.log.status import check
from objdb.storage.oidset import OidSet
from objdb.storage.values import ROOT, Commit, CommitId, Oid, Record, oid_text, split_oids


class CommitEntry(NamedTuple):
    commit: Commit
    parent: CommitId
    records: int  # how many stand between it and the commit before
    flushed: CommitId  # the last commit that was on disk when it was appended


class Seal(NamedTuple):
    next_oid: int
    keep_history: int  # microseconds


class Gap(NamedTuple):
    """Bytes with no sound entry. The last gap, with no end, may be only preallocated room."""

    start: int
    end: int | None


def scan(fd: int, salt: int, name: str) -> Iterator[Record | CommitEntry | Seal | Gap]:
    """Every sound entry of a file, and the gaps between. The last item is an endless gap."""
    cursor = take_cursor()
    entry = cursor.entry
    lib.odb_cursor_aim(cursor, fd, salt)
    offset = lib.ODB_HEADER_SIZE
    while True:
        status = lib.odb_cursor_read(cursor, offset)
        if status == lib.ODB_DAMAGED:
            status = lib.odb_cursor_resync(cursor, offset + 1)
            if status == lib.ODB_MISSING:
                yield Gap(offset, None)
                return
            check(status, name)
            yield Gap(offset, entry.offset)
        check(status, name)
        if entry.type == lib.ODB_RECORD:
            yield record_of(entry)
        elif entry.type == lib.ODB_COMMIT:
            yield CommitEntry(commit_of(entry), entry.parent, entry.records, entry.flushed)
        else:
            yield Seal(entry.next_oid, entry.keep_history)
        offset = cursor.next


def entries_until(file: LogFile, until: CommitId) -> Iterator[Record | Commit]:
    """The records and commits up to one that is in the file; CorruptionError at any damage."""
    cursor = take_cursor()
    entry = cursor.entry
    lib.odb_cursor_aim(cursor, file.native.fd, file.salt)
    cursor.next = lib.ODB_HEADER_SIZE
    while entry.type != lib.ODB_COMMIT or entry.id < until or cursor.next == lib.ODB_HEADER_SIZE:
        check(lib.odb_cursor_read(cursor, cursor.next), file.name)
        if entry.type == lib.ODB_RECORD:
            yield record_of(entry)
        elif entry.type == lib.ODB_COMMIT:
            yield commit_of(entry)


def find_problems(file: LogFile, until: CommitId) -> Iterator[str]:
    """Verify every checksum and reference up to a commit that is in the file."""
    if lib.odb_header_read(file.native.fd, ffi.new("uint64_t[2]"), ffi.new("uint32_t *")):
        yield f"{file.name} is damaged at offset 0, in its header"
    stored = OidSet()
    awaited: dict[Oid, Oid] = {ROOT: ROOT}  # not stored so far -> an object that refers to it
    last, records, intact = 0, 0, True
    for item in scan(file.native.fd, file.salt, file.name):
        if isinstance(item, Record):
            records += 1
            stored.add(item.oid)
            awaited.pop(item.oid, None)
            for oid in split_oids(item.references):
                if oid not in stored:
                    awaited[oid] = item.oid
        elif isinstance(item, Gap):
            intact = False
            extent = f"{item.end - item.start} bytes" if item.end else "all the rest"
            yield f"{file.name} is damaged at offset {item.start} ({extent})"
        elif isinstance(item, CommitEntry):
            if intact and (item.parent, item.records) != (last, records):
                yield f"commit {item.commit.id} does not follow from what stands before it"
            for oid, holder in awaited.items():
                yield f"object {oid_text(holder)} refers to {oid_text(oid)}, which is missing"
            awaited.clear()
            last, records, intact = item.commit.id, 0, True
            if last >= until:
                return
