"""The reading side of a log, and the read-only handle."""

import os
import time
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from contextlib import suppress
from datetime import timedelta
from typing import NoReturn

from objdb._native import lib
from objdb.errors import ClosedError, Error, ReadOnlyError
from objdb.storage import forks
from objdb.storage.deferred import logger
from objdb.storage.greenlets import ReentrantLock, cooperative
from objdb.storage.log.checkpoints import open_indexed
from objdb.storage.log.file import LogFile, LogSnapshot
from objdb.storage.log.journal import LogJournal
from objdb.storage.log.native import recent_write_sets
from objdb.storage.log.paths import Paths
from objdb.storage.log.scanning import entries_until, find_problems
from objdb.storage.log.session import Session
from objdb.storage.recent import RecentCommits
from objdb.storage.uncopyable import Uncopyable
from objdb.storage.values import Commit, CommitId, Contents
from objdb.storage.weak import WeakMembers

# How often a read-only handle looks at a file that no writer has open.
IDLE_POLL_SECONDS = 0.05

_TORN = "%s: ignoring a torn tail after commit %d; a writer crashed, or the file was cut short"


class LogReader(Uncopyable, ABC):
    def __init__(self, paths: Paths) -> None:
        self.name = paths.name
        self.identity: Hashable = paths.name if paths.path("") else object()
        self._paths = paths
        self._closed = False
        # As last seen, for stats() after close().
        self._file_stats = dict.fromkeys(("size", "index_bytes", "format_version"), 0)
        self._recent = RecentCommits()
        self._files: WeakMembers[LogFile] = WeakMembers()  # the current one, and those still pinned
        self.reopening = ReentrantLock()
        forks.register(self)

    @abstractmethod
    def _visible(self) -> LogSnapshot:
        """The newest visible commit, in a file that is replayed that far."""

    @abstractmethod
    def _appended(self) -> LogSnapshot:
        """The same for the newest appended commit."""

    @abstractmethod
    def _kept_microseconds(self) -> int:
        """keep_history, which a seal after the newest commit may have changed."""

    def after_fork(self) -> None:
        self._files = WeakMembers()
        self.reopening = ReentrantLock()

    def check_open(self) -> None:
        if self._closed:
            raise ClosedError(f"{self.name} is closed")

    def snapshot(self, at: CommitId | None = None) -> LogSnapshot:
        return self._find_snapshot(at)

    def _find_snapshot(self, at: CommitId | None) -> LogSnapshot:
        if at is None:
            return self._visible()
        newest = self._appended()
        if at >= newest.id:
            return newest
        file = self._file_with(at, newest.file)
        return LogSnapshot(file, file.last_commit_id(at))

    def recent_write_sets(self, since: CommitId, until: CommitId) -> list[bytes] | None:
        return recent_write_sets(self._appended().file, since, until)

    def is_far_behind(self, commit_id: CommitId) -> bool:
        return bool(commit_id < self._appended().file.native.far_behind)

    def commits_between(self, since: CommitId, until: CommitId) -> Iterator[Commit]:
        while since < until:
            if commit := self._recent.after(since):
                yield commit
                since = commit.id
                continue
            for commit in self._file_with(since, self._appended().file, 1).commits_between(
                since, until
            ):
                self._recent.add(since, commit)
                yield self._recent.after(since) or commit  # that one may be decoded already
                since = commit.id

    def _file_with(self, commit_id: CommitId, current: LogFile, later: int = 0) -> LogFile:
        """A file that has this commit, and with `later` another after it."""
        if commit_id >= current.live_tip.oldest:
            return current
        with self.reopening():
            retired = [file for file in self._files.alive() if file.salt != current.salt]
        for file in retired:
            if 0 < file.live_tip.oldest <= commit_id:
                file.scan(verify_tail=False)
                if file.live_tip.id >= commit_id + later:
                    return file
        raise current.too_old()

    def history(self) -> Iterator[Commit]:
        visible = self._visible()
        return visible.file.history(visible.id)

    def contents(self, at: CommitId | None = None) -> Contents:
        visible = self._visible()
        file, tip = visible.file, visible.file.tip()
        until = visible.id if at is None else file.last_commit_id(min(at, visible.id))
        keep_history = timedelta(microseconds=self._kept_microseconds())
        return Contents(entries_until(file, until), keep_history, tip.next_oid)

    def check(self) -> list[str]:
        visible = self._visible()
        try:
            return list(find_problems(visible.file, visible.id))
        finally:
            self.check_open()  # what was read after close() only looks like damage

    def stats(self) -> dict[str, int]:
        counters = dict.fromkeys(("flushes", "validated_in_lock", "locked_ns"), 0)
        with suppress(ClosedError):
            self._note_file_stats(self._visible().file)
        return counters | self._file_stats

    def _note_file_stats(self, file: LogFile) -> None:
        with self.reopening():
            self._file_stats["format_version"] = file.format_version
            if file.fd >= 0:
                self._file_stats["size"] = os.fstat(file.fd).st_size
                self._file_stats["index_bytes"] = lib.odb_log_index_bytes(file.native)

    def _close_files(self) -> None:
        """Close every log file, even those that snapshots still refer to."""
        with self.reopening():
            for file in self._files.alive():
                lib.odb_log_disclaim(file.native)
                file.close()


class ReadOnlyLog(LogReader):
    """Takes no lock and writes nothing. It asks live writers what is visible, or else the file."""

    read_only = True
    is_remote = False

    def __init__(self, paths: Paths) -> None:
        super().__init__(paths)
        self._file: LogFile | None = None
        self._session: Session | None = None
        self._verified: tuple[int, int] | None = None
        self._quiet_after: CommitId = 0  # a commit that no other has followed closely
        self._visible()

    def after_fork(self) -> None:
        super().after_fork()
        self._file = self._session = None

    def _visible(self) -> LogSnapshot:
        with self.reopening():
            self.check_open()
            file = self._file
            if file is None or self._was_replaced(file):
                file = self._file = open_indexed(self._paths, writable=False)
                self._files.add(file)
                self._verified = None
                self._recent.clear()  # after a restore, other commits may follow the same one
            visible = self._ask_writers(file) or self._ask_file(file)
            file.follow(visible)
            return LogSnapshot(file, visible)

    _appended = _visible

    def _was_replaced(self, file: LogFile) -> bool:
        """A log that was only removed is still read, so that backup() can save it."""
        return not self._paths.holds("", file.native.fd) and self._paths.exists()

    def _kept_microseconds(self) -> int:
        file = self._visible().file
        file.scan(verify_tail=False)
        kept: int = file.live_tip.keep_history
        return kept

    def _ask_file(self, file: LogFile) -> CommitId:
        """The newest visible commit, when no writer has answered."""
        about = os.fstat(file.native.fd)
        verified, stamp = self._verified, (about.st_size, about.st_mtime_ns)
        file.scan(verify_tail=verified != stamp)
        self._verified = stamp
        seems_torn = verified is None and file.has_tail()
        # A writer may have come meanwhile, and appended what is not flushed yet.
        if visible := self._ask_writers(file):
            return visible
        newest: CommitId = file.live_tip.id
        if seems_torn:
            file.scan(verify_tail=False)  # or it may have come, committed and gone
            if file.live_tip.id == newest and file.has_tail():
                logger.warning(_TORN, self.name, newest)
        return newest

    def _ask_writers(self, file: LogFile) -> CommitId:
        """The newest visible commit, or 0 if no live writer keeps the shared memory valid."""
        session = self._session
        if session is None or not session.others_are_alive():
            self._session = None
            try:
                session = Session(self._paths, writable=False)
                if not (session.others_are_alive() and session.map()):
                    return 0
            except (OSError, Error):
                return 0
            self._session = session
        visible: CommitId = session.shared.visible
        return visible if session.shared.salt == file.salt else 0

    def appended(self) -> CommitId:
        return self._visible().id

    def wait_visible(self, commit_id: CommitId) -> None:
        """This handle knows of no commit that is not visible."""

    def wait_for_commit(self, after: CommitId, seconds: float) -> None:
        if (session := self._live_session()) is None:
            time.sleep(min(seconds, IDLE_POLL_SECONDS))
            return
        # See odb_announce_commit for why the first sleeps are short.
        shared, wait_ms = session.shared, 1 if after != self._quiet_after else 1000 * seconds
        while shared.visible <= after and wait_ms <= 1000 * seconds:
            cooperative(lib.odb_await_commit)(session.native.shared, after, int(wait_ms), False)
            wait_ms *= 2
        self._quiet_after = after if shared.appended <= after else 0

    def _live_session(self) -> Session | None:
        self._visible()
        return self._session

    @property
    def journal(self) -> LogJournal:
        return LogJournal(self.name, self._live_session, 0)

    def unlock(self, lock: object) -> None:
        """Nobody holds the lock through this handle."""

    def _refuse(self, *arguments: object, **keywords: object) -> NoReturn:
        raise ReadOnlyError(f"{self.name} was opened with read_only=True")

    new_oid = commit = lock = settled = keep_history = compact = sparing_unreferenced = _refuse

    def close(self) -> None:
        forks.notice()
        with self.reopening():
            self._closed = True
            if self._file:
                self._note_file_stats(self._file)
            if self._session:
                self._session.close()
            self._file = self._session = None
            self._close_files()
