"""One open log file, with its index."""

import os
from collections.abc import Iterator
from typing import Any, NoReturn

from objdb._native import ffi, lib
from objdb.errors import Error, FormatError, SnapshotTooOldError
from objdb.storage import forks
from objdb.storage.log.cursors import RawCommit, commit_from, new_cursor
from objdb.storage.log.native import Snapshot, read_commits
from objdb.storage.log.paths import Paths
from objdb.storage.log.status import disk_errors, error_for
from objdb.storage.uncopyable import Uncopyable
from objdb.storage.values import Commit, CommitId, Oid, missing_object, too_old


class LogFile(Uncopyable):
    """Stays readable, after a compaction too, while it is referred to and its handle is open."""

    def __init__(self, native: Any, name: str) -> None:
        self.native = ffi.gc(native, lib.odb_log_free)
        self.address = int(ffi.cast("uintptr_t", native))
        self.name = name
        self.salt: int = native.salt
        self.format_version: int = native.format_version
        self.live_tip = native.tip  # its fields move one by one; tip() is consistent
        self.adopted = False  # by a handle, which will close it
        forks.register(self)

    @classmethod
    def open(cls, paths: Paths, writable: bool) -> "LogFile":
        """Only the header is read: the index is empty."""
        native = ffi.new("odb_log **")
        with disk_errors(paths.name), forks.postponed():
            fd = paths.open("", writable)
            status = lib.odb_log_open(fd, native)
            if not status:
                return cls(native[0], paths.name)
            is_empty = os.fstat(fd).st_size == 0
            os.close(fd)
        if is_empty:
            raise FormatError(
                f"{paths.name} is empty, not an objdb database; "
                "opening it for writing with create=True makes it one"
            )
        raise error_for(status, paths.name)

    @property
    def fd(self) -> int:
        """The descriptor, or -1 once the file is closed."""
        fd: int = self.native.fd
        return fd

    def close(self) -> None:
        lib.odb_log_close(self.native)

    def after_fork(self) -> None:
        self.close()

    def error_for(self, status: int) -> Error:
        """Report any failure on a closed file as ClosedError, since close() may have caused it."""
        return error_for(lib.ODB_CLOSED if self.native.fd < 0 else status, self.name)

    def check(self, status: int) -> None:
        if status:
            raise self.error_for(status)

    def tip(self) -> Any:
        tip = ffi.new("odb_tip *")
        lib.odb_log_tip(self.native, tip)
        return tip

    def follow(self, commit_id: CommitId) -> None:
        """Replay up to a commit that is known to be in the file."""
        if self.live_tip.id < commit_id:
            self.check(lib.odb_log_follow(self.native, commit_id))

    def scan(self, verify_tail: bool) -> None:
        """Replay every whole commit."""
        self.check(lib.odb_log_scan(self.native, verify_tail))

    def has_tail(self) -> bool:
        """Whether more than the zeros of preallocated space follows what was replayed."""
        with disk_errors(self.name):
            return any(os.pread(self.native.fd, lib.ODB_PAGE_SIZE, self.live_tip.end))

    def last_commit_id(self, at: CommitId) -> CommitId:
        cursor = new_cursor()
        status = lib.odb_log_find_commit(self.native, cursor, max(at, 0))
        if status == lib.ODB_MISSING:
            raise self.too_old()
        self.check(status)
        found: CommitId = cursor.entry.id
        return found

    def too_old(self) -> SnapshotTooOldError:
        return too_old(self.name, self.live_tip.oldest)

    def history(self, until: CommitId) -> Iterator[Commit]:
        batch, offset = self._batch(0, 0, until)
        yield from map(commit_from, batch)
        while offset:
            batch, offset = self._batch(offset, 0, until)
            yield from map(commit_from, batch)

    def commits_between(self, since: CommitId, until: CommitId) -> Iterator[Commit]:
        """The log leads backwards. To bound memory, each batch but the oldest is read twice."""
        starts = [0]
        batch, offset = self._batch(0, since, until)
        while offset:
            starts.append(offset)
            batch, offset = self._batch(offset, since, until)
        if not batch or batch[-1][0] != since:
            raise self.too_old()
        yield from map(commit_from, reversed(batch))
        for start in reversed(starts[:-1]):
            yield from map(commit_from, reversed(self._batch(start, since, until)[0]))

    def _batch(self, offset: int, since: CommitId, until: CommitId) -> tuple[list[RawCommit], int]:
        found = read_commits(self, offset, since, until)
        if isinstance(found, int):
            raise self.error_for(found)
        return found


class LogSnapshot(Snapshot):
    """Pins its version by keeping the file open, so a reader registers nowhere."""

    __slots__ = ()
    lineage: object = None

    def _raise_for(self, status: int, oid: Oid) -> NoReturn:
        if status == lib.ODB_MISSING:
            raise missing_object(oid, self.file.name)
        raise self.file.error_for(status)
