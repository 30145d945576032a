"""One open log file, with its index."""

import os
from array import array
from collections.abc import Iterator
from typing import Any

from objdb._native import ffi, lib
from objdb.errors import FormatError, MissingObjectError, SnapshotTooOldError
from objdb.storage.log import forking
from objdb.storage.log.cursors import commit_of, idle, parts_of, take_cursor
from objdb.storage.log.places import Place
from objdb.storage.log.status import check, disk_errors, error_for
from objdb.storage.values import Commit, CommitId, Oid, Record, commit_text, oid_text

# A cursor keeps its buffer, so one that has read more than this is not kept for reuse.
LARGE = 1 << 20
# When more commits than this must be turned round, only their offsets are held in memory.
FEW_COMMITS = 32


class LogFile:
    """Stays readable, after a compaction too, for as long as anything refers to it."""

    def __init__(self, native: Any, name: str) -> None:
        self.native = ffi.gc(native, lib.odb_log_free)
        self.name = name
        self.salt: int = native.salt
        self.live_tip = native.tip  # its fields move one by one; tip() is consistent
        forking.register(self)

    @classmethod
    def open(cls, place: Place, writable: bool) -> "LogFile":
        """Only the header is read: the index is empty."""
        native = ffi.new("odb_log **")
        with disk_errors(place.name), forking.postponed:
            fd = place.open("", writable)
            status = lib.odb_log_open(fd, native)
            if not status:
                return cls(native[0], place.name)
            is_empty = os.fstat(fd).st_size == 0
            os.close(fd)
        if is_empty:
            raise FormatError(
                f"{place.name} is empty, not an objdb database; remove it to start a new one"
            )
        raise error_for(status, place.name)

    def abandon(self) -> None:
        lib.odb_log_abandon(self.native)

    def tip(self) -> Any:
        tip = ffi.new("odb_tip *")
        lib.odb_log_tip(self.native, tip)
        return tip

    def follow(self, commit_id: CommitId) -> None:
        """Replay up to a commit that is known to be in the file."""
        if self.live_tip.id < commit_id:
            check(lib.odb_log_follow(self.native, commit_id), self.name)

    def scan(self, judge_tail: bool) -> None:
        """Replay every whole commit."""
        check(lib.odb_log_scan(self.native, judge_tail), self.name)

    def last_commit_id(self, at: CommitId) -> CommitId:
        cursor = take_cursor()
        status = lib.odb_log_find_commit(self.native, cursor, max(at, 0))
        if status == lib.ODB_MISSING:
            raise self.too_old()
        check(status, self.name)
        found: CommitId = cursor.entry.id
        self._give_back(cursor)
        return found

    def too_old(self) -> SnapshotTooOldError:
        return SnapshotTooOldError(
            f"{self.name} no longer keeps that point; its oldest is "
            f"{commit_text(self.live_tip.oldest)}. Open it with keep_history to keep more"
        )

    def history(self, until: CommitId) -> Iterator[Commit]:
        cursor = take_cursor()
        for entry in self._walk_back(cursor, 0, until):
            yield commit_of(entry)

    def commits_between(self, since: CommitId, until: CommitId) -> Iterator[Commit]:
        cursor = take_cursor()
        newest: list[Commit] = []
        offsets = array("Q")
        parent = None
        for entry in self._walk_back(cursor, since, until):
            parent = entry.parent
            if len(newest) < FEW_COMMITS:
                newest.append(commit_of(entry))
            else:
                offsets.append(entry.offset)
        if parent != since:
            raise self.too_old()
        for offset in reversed(offsets):
            check(lib.odb_cursor_read(cursor, offset), self.name)
            yield commit_of(cursor.entry)
        self._give_back(cursor)
        yield from reversed(newest)

    def _walk_back(self, cursor: Any, since: CommitId, until: CommitId) -> Iterator[Any]:
        status = lib.odb_log_find_commit(self.native, cursor, until)
        if status == lib.ODB_MISSING:
            return
        entry = cursor.entry
        while not status and entry.type == lib.ODB_COMMIT:
            if entry.id > since:
                yield entry
            if entry.parent <= since:
                return
            status = lib.odb_cursor_read(cursor, entry.previous)
        raise error_for(status or lib.ODB_DAMAGED, self.name)

    @staticmethod
    def _give_back(cursor: Any) -> None:
        if cursor.next - cursor.entry.offset < LARGE:
            idle.append(cursor)


class LogSnapshot:
    """Pins its version by keeping the file open, so a reader registers nowhere."""

    __slots__ = ("file", "id")

    def __init__(self, file: LogFile, commit_id: CommitId) -> None:
        self.file = file
        self.id = commit_id

    def load(self, oid: Oid) -> Record:
        cursor = take_cursor()
        status = lib.odb_log_load(self.file.native, cursor, oid, self.id)
        if status == lib.ODB_MISSING:
            raise missing_object(oid, self.file.name)
        if status:
            raise error_for(status, self.file.name)
        entry = cursor.entry
        references, kind, state = parts_of(entry)
        record = Record(oid, references, kind, state, entry.id)
        if len(state) < LARGE:
            idle.append(cursor)
        return record


def missing_object(oid: Oid, name: str) -> MissingObjectError:
    return MissingObjectError(
        f"{name} has no object {oid_text(oid)}: it was not stored by then, "
        "or was collected because nothing referred to it",
        oid,
    )
