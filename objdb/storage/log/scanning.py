"""Reading a log from its start, past any damage."""

import errno
import os
from collections.abc import Iterator
from typing import NamedTuple

from objdb._native import ffi, lib
from objdb.errors import CorruptionError
from objdb.storage.log.cursors import Cursor, commit_of, new_cursor, record_of
from objdb.storage.log.file import LogFile
from objdb.storage.log.paths import DiskPaths
from objdb.storage.log.status import check, disk_errors, error_for
from objdb.storage.oidset import OidSet
from objdb.storage.uncopyable import Uncopyable
from objdb.storage.values import ROOT, Commit, CommitId, Record, oid_text, split_oids

# The CRC32C of any bytes that end in their own CRC32C.
_CHECKED_CRC = 0x48674BC7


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


Item = Record | CommitEntry | Seal | Gap


def scan(fd: int, salt: int, name: str, cursor: Cursor = None) -> Iterator[Item]:
    """Every sound entry of a file, and the gaps between. The last item is an endless gap."""
    cursor = cursor or new_cursor()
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
    cursor = new_cursor()
    entry = cursor.entry
    lib.odb_cursor_aim(cursor, file.fd, file.salt)
    cursor.next = lib.ODB_HEADER_SIZE
    while entry.type != lib.ODB_COMMIT or entry.id < until or cursor.next == lib.ODB_HEADER_SIZE:
        file.check(lib.odb_cursor_read(cursor, cursor.next))
        if entry.type == lib.ODB_RECORD:
            yield record_of(entry)
        elif entry.type == lib.ODB_COMMIT:
            yield commit_of(entry)


def find_problems(file: LogFile, until: CommitId) -> Iterator[str]:
    """Verify every checksum and reference up to a commit that is in the file."""
    return _problems(file.fd, file.salt, file.name, until)


def _problems(fd: int, salt: int, name: str, until: CommitId | None) -> Iterator[str]:
    if lib.odb_header_read(fd, ffi.new("uint64_t[2]"), ffi.new("uint32_t *")):
        yield f"{name} is damaged at offset 0, in its header"
    if until and _is_sound(fd, salt, until):
        return
    stored, awaited, missing = OidSet(), OidSet(), OidSet()
    last, records, intact, was_damaged = 0, 0, True, False
    for item in scan(fd, salt, name):
        if isinstance(item, Record):
            records += 1
            stored.add(item.oid)
            for oid in split_oids(item.references):
                if oid not in stored:
                    awaited.add(oid)
        elif isinstance(item, Gap):
            if item.end or until or not last:
                extent = f"{item.end - item.start} bytes" if item.end else "all the rest"
                yield f"{name} is damaged at offset {item.start} ({extent})"
            intact, was_damaged = False, was_damaged or bool(item.end)
        elif isinstance(item, CommitEntry):
            if intact and (item.parent, item.records) != (last, records):
                yield f"commit {item.commit.id} does not follow from what stands before it"
            for oid in awaited:
                if oid not in stored:
                    missing.add(oid)
            awaited = OidSet()
            last, records, intact = item.commit.id, 0, True
            if until and last >= until:
                break
    if was_damaged:
        return  # which explains whatever is missing
    if last and ROOT not in stored:
        yield "the root object is missing"
    if any(missing):
        yield from _dangling(scan(fd, salt, name), missing, last)


def _is_sound(fd: int, salt: int, until: CommitId) -> bool:
    """Far quicker than the pass that names each problem."""
    if not (verifier := lib.odb_verifier_new(fd, salt)):
        raise MemoryError
    verifier = ffi.gc(verifier, lib.odb_verifier_free)
    while (status := lib.odb_verify(verifier, until)) == lib.ODB_BUSY:
        pass
    return bool(status == lib.ODB_OK)


def _dangling(items: Iterator[Item], missing: OidSet, until: CommitId) -> Iterator[str]:
    """A second pass, so that the first need not remember who refers to what."""
    named = OidSet()
    for item in items:
        if isinstance(item, CommitEntry) and item.commit.id >= until:
            return
        if not isinstance(item, Record):
            continue
        for oid in split_oids(item.references):
            if oid in missing and oid not in named:
                named.add(oid)
                yield f"object {oid_text(item.oid)} refers to {oid_text(oid)}, which is missing"


class RawLog(Uncopyable):
    """A log that may be too damaged to open. Only that one file is read, and nothing is locked."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        paths = DiskPaths(path)
        self.name = paths.name
        if not paths.exists():
            raise FileNotFoundError(errno.ENOENT, "no such objdb database", self.name)
        with disk_errors(self.name):
            self._fd = paths.open("", writable=False)
        self._lookup = new_cursor()
        try:
            self._salt = self._find_salt()
        except BaseException:
            self.close()
            raise
        self.size = os.fstat(self._fd).st_size

    def _find_salt(self) -> int:
        """The header has it twice; the right one makes the entries' checksums hold."""
        salts = ffi.new("uint64_t[2]")
        status = lib.odb_header_read(self._fd, salts, ffi.new("uint32_t *"))
        self.damaged_header = Gap(0, lib.ODB_HEADER_SIZE) if status else None
        if not status:
            return int(salts[0])
        header = os.pread(self._fd, lib.ODB_HEADER_SIZE, 0)
        is_as_written = lib.odb_crc32c(0, header, len(header)) == _CHECKED_CRC
        if status == lib.ODB_DAMAGED or (salts[0] == salts[1] and not is_as_written):
            for salt in salts:
                lib.odb_cursor_aim(self._lookup, self._fd, salt)
                if not lib.odb_cursor_resync(self._lookup, lib.ODB_HEADER_SIZE):
                    return int(salt)
        if status == lib.ODB_DAMAGED:
            raise CorruptionError(
                f"{self.name} is damaged at offset 0, and nothing after that can be read; "
                "restore a backup"
            )
        raise error_for(status, self.name)

    def items(self) -> Iterator[tuple[int, Item]]:
        """As scan, each entry with its offset."""
        cursor = new_cursor()
        for item in scan(self._fd, self._salt, self.name, cursor):
            yield item.start if isinstance(item, Gap) else cursor.entry.offset, item

    def record_at(self, offset: int) -> Record:
        lib.odb_cursor_aim(self._lookup, self._fd, self._salt)
        check(lib.odb_cursor_read(self._lookup, offset), self.name)
        return record_of(self._lookup.entry)

    def end_of_data(self, start: int) -> int:
        """Where the zeros of preallocated room begin, if not before `start`."""
        end = self.size
        while end > start:
            chunk_start = max(start, end - (1 << 20))
            if data := os.pread(self._fd, end - chunk_start, chunk_start).rstrip(b"\0"):
                return chunk_start + len(data)
            end = chunk_start
        return start

    def problems(self) -> list[str]:
        return list(_problems(self._fd, self._salt, self.name, None))

    def close(self) -> None:
        fd, self._fd = self._fd, -1
        if fd >= 0:
            os.close(fd)
