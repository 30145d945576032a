"""How a writable handle finds the current log, takes the commit lock, and recovers."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar

from objdb._native import ffi, lib
from objdb.errors import StorageError
from objdb.storage import greenlets
from objdb.storage.deferred import logger
from objdb.storage.greenlets import cooperative
from objdb.storage.log.checkpoints import open_indexed
from objdb.storage.log.file import LogFile, LogSnapshot
from objdb.storage.log.journal import LogJournal
from objdb.storage.log.native import Attachment, recent_write_sets
from objdb.storage.log.paths import Paths, directory_of
from objdb.storage.log.reader import LogReader
from objdb.storage.log.session import POLL_SECONDS, Session
from objdb.storage.log.side_files import CHECKPOINT, CHECKPOINT_DRAFT, LOG_DRAFT
from objdb.storage.log.sparing import Sparing
from objdb.storage.log.status import check, check_without_commit, disk_errors, error_for
from objdb.storage.values import CommitId, LockRequest

T = TypeVar("T")

# A wait for the lock comes back to Python this often, to see whether it was cancelled.
SLICE_MS = 50
# However small `timeout` is, waits for and by recovery and compaction may take this long.
MIN_PATIENCE = 5.0


class SharedLog(Attachment, LogReader):
    read_only = is_remote = False
    accepts_old_format = False  # only the upgrade does

    def __init__(self, paths: Paths, timeout: float) -> None:
        LogReader.__init__(self, paths)
        self.paths = paths
        self.timeout = timeout
        self.patience = max(timeout, MIN_PATIENCE)
        self._failures = 0
        self._doubted_until: CommitId = 0  # a failed flush may have lost the commits up to this
        self.sparing = Sparing(self.name)
        self._waiting: set[LockRequest] = set()  # those of greenlets that wait for the commit lock

    @property
    def journal(self) -> LogJournal:
        return LogJournal(self.name, lambda: self.current()[0], self.patience)

    def after_fork(self) -> None:
        super().after_fork()
        if self._attached:
            self.paths.detach_from_parent(self._attached[1].live_tip.end)
        self._attached = self._latest = None
        self._waiting.clear()
        self.sparing = Sparing(self.name)

    def current(self) -> tuple[Session, LogFile]:
        """The session, and the log file that is in use now."""
        attached = self._attached
        if attached and attached[0].shared.generation == attached[1].native.generation:
            return attached
        while True:
            with self.reopening():
                self.check_open()
                session, file = self._attached or self._attach()
                if session.shared.generation == file.native.generation:
                    return session, file
                if self._reopen(session):
                    continue
            # A compaction is putting its file in place, or died doing so.
            self.under_lock(self.patience, lambda session, file: None)

    def _visible(self) -> LogSnapshot:
        session, file = self._attached or self.current()
        visible = session.shared.visible
        while session.shared.generation != file.native.generation:  # it may be another file's
            session, file = self.current()
            visible = session.shared.visible
        latest = self._latest
        if not (latest and latest.id == visible and latest.file is file):
            file.follow(visible)
            latest = self._latest = LogSnapshot(file, visible)
        return latest

    def _appended(self) -> LogSnapshot:
        while True:
            session, file = self.current()
            appended = session.shared.appended
            if session.shared.generation == file.native.generation:
                file.follow(appended)
                return LogSnapshot(file, appended)

    def recent_write_sets(self, since: CommitId, until: CommitId) -> list[bytes] | None:
        file = (self._attached or self.current())[1]  # mostly it is current, and replayed that far
        return recent_write_sets(file, since, until) or super().recent_write_sets(since, until)

    def is_far_behind(self, commit_id: CommitId) -> bool:
        # In this order, since the first call may be the one that learns of a recovery.
        return super().is_far_behind(commit_id) and commit_id > self._doubted_until

    def _kept_microseconds(self) -> int:
        kept: int = self.current()[0].shared.keep_history
        return kept

    def wait_visible(self, commit_id: CommitId) -> None:
        if self.current()[0].shared.visible < commit_id:
            self.flush(commit_id)

    def settled(self, lock: LockRequest) -> LogSnapshot:
        session, _ = self.current()
        if session.is_taken(lib.ODB_COMMITTING) or session.shared.unfinished:
            try:
                self.lock_current(lock, self.patience)
            finally:
                self.unlock(lock)
        self.wait_visible(session.shared.appended)
        return self._visible()

    def wait_for_commit(self, after: CommitId, seconds: float) -> None:
        session, _ = self.current()
        appended = session.shared.appended
        cooperative(lib.odb_await_commit)(session.native.shared, after, int(1000 * seconds), True)
        if session.shared.visible <= after < appended:  # its writer was killed before the flush
            self.flush(appended)

    def flush(self, commit_id: CommitId) -> None:
        status = lib.ODB_STALE
        while status == lib.ODB_STALE:
            session, file = self.current()
            status = cooperative(lib.odb_flush_until)(session.native, file.native, commit_id)
        check(status, self.name)

    def _attach(self) -> tuple[Session, LogFile]:
        self._open_log(LogFile.open).close()  # leave nothing beside a file that is not ours
        session = Session(self.paths, writable=True)
        try:
            if not session.in_role(lib.ODB_OPENING, self.patience, partial(self._join, session)):
                raise session.opening_error(self.patience)
            assert self._attached
            return self._attached
        except BaseException:
            self._detach(session)
            raise

    def _join(self, session: Session) -> None:
        session.record_opener_pid()
        # If no other handle is open, the shared memory may be stale or torn, so it is reset.
        first = not session.others_are_alive()
        if not session.map(reset=first):
            raise session.split_error()
        if first or session.shared.failures & 1 or not self._reopen(session):
            self._acquire(session, lock := LockRequest(), self.patience)
            self._recover(session)
            self.unlock(lock)
        if first:
            self._remove_leftovers(*self.current())
        check(lib.odb_session_announce(session.native), self.name)

    def _remove_leftovers(self, session: Session, file: LogFile) -> None:
        """Remove stale side files. Nobody else has the log open, so none is being written."""
        session.match_access(file)
        with suppress(OSError):
            self.paths.remove(LOG_DRAFT)
            self.paths.remove(CHECKPOINT_DRAFT)
            if not file.native.checkpoint_end:
                self.paths.remove(CHECKPOINT)

    def _detach(self, session: Session) -> None:
        try:
            session.close()
        finally:
            with self.reopening():
                if self._attached:
                    self._note_file_stats(self._attached[1])
                self._attached = self._latest = None
                self._close_files()

    def _open_log(self, opener: Callable[[Paths, bool], LogFile]) -> LogFile:
        try:
            return opener(self.paths, True)
        except (FileNotFoundError, NotADirectoryError):
            self.check_open()
            raise error_for(lib.ODB_MOVED, self.name) from None

    def _open_claimed(self, session: Session) -> LogFile:
        file = self._open_log(open_indexed)
        if file.format_version < lib.ODB_FORMAT_VERSION and not self.accepts_old_format:
            file.close()
            raise self._replaced_error()  # by a copy from before the upgrade
        with self.reopening():
            self.check_open()
            self._files.add(file)
            session.claim(file)
        return file

    def _reopen(self, session: Session) -> bool:
        """Open the log that the shared memory names; False if the path leads to another."""
        generation = session.shared.generation
        file = self._open_claimed(session)
        if file.salt != session.shared.salt:
            return False
        file.native.generation = generation
        self.adopt(session, file)
        return True

    def adopt(self, session: Session, file: LogFile) -> None:
        with self.reopening():
            self.check_open()
            if self._failures != session.shared.failures:
                self._failures = session.shared.failures
                self._recent.clear()  # some of those commits may be lost
                if self._attached:
                    self._doubted_until = max(self._doubted_until, self._attached[1].live_tip.id)
            self._files.add(file)
            file.adopted = True
            self._attached = session, file
            self._latest = None

    def _recover(self, session: Session) -> None:
        """The caller holds the commit lock."""
        shared = session.shared
        file = self._open_claimed(session)
        if not shared.unfinished and not shared.failures & 1 and file.salt != shared.salt:
            raise self._replaced_error()
        in_use, dropped = bool(shared.generation), ffi.new("uint64_t *")
        with disk_errors(self.name), directory_of(self.paths, file.fd) as directory:
            status = cooperative(lib.odb_recover)(session.native, file.native, directory, dropped)
        if status == lib.ODB_DAMAGED and in_use and file.salt != shared.salt:
            raise self._replaced_error()  # by a file that lacks commits
        if dropped[0]:
            logger.warning(
                "%s: dropped a torn tail of %d bytes after commit %d",
                *(self.name, dropped[0], file.live_tip.id),
            )
        check_without_commit(status, self.name)
        tip = file.tip()
        report = logger.info if in_use or tip.seal_at < tip.commit_at else logger.debug
        report(
            "%s: recovered up to commit %d by replaying %d bytes",
            *(self.name, tip.id, tip.end - file.native.checkpoint_end),
        )
        self.adopt(session, file)

    def _replaced_error(self) -> StorageError:
        return StorageError(
            f"{self.name} was replaced while it was open; close every handle, then open it again"
        )

    def _acquire(self, session: Session, lock: LockRequest, timeout: float) -> None:
        started = time.monotonic()
        wait_ms = 0 if greenlets.are_in_use() else int(min(SLICE_MS, timeout * 1000))
        if self._waiting and not session.holds_lock(lock):
            time.sleep(POLL_SECONDS)  # or a greenlet that locks in a loop would starve them
        while (status := lib.odb_lock(session.native, id(lock), wait_ms)) == lib.ODB_BUSY:
            self._keep_waiting(session, lock, started, timeout)
        check(status, self.name)

    def _keep_waiting(
        self, session: Session, lock: LockRequest, started: float, timeout: float
    ) -> None:
        """The commit lock was busy. A thread waits for it in C, but a greenlet does so here."""
        while not lock.cancelled and time.monotonic() - started < timeout:
            if not (greenlets.are_in_use() and session.is_taken(lib.ODB_COMMITTING)):
                return
            try:
                self._waiting.add(lock)
                time.sleep(POLL_SECONDS)
            finally:
                self._waiting.discard(lock)
        raise session.timeout_error(timeout)

    def lock_current(self, lock: LockRequest, timeout: float) -> tuple[Session, LogFile]:
        """Take the commit lock, and catch up with the log, recovering it if need be."""
        session = (self._attached or self.current())[0]
        try:
            self._acquire(session, lock, timeout)
            while True:
                file = (self._attached or self.current())[1]
                status = lib.odb_catch_up(session.native, file.native)
                if status == lib.ODB_UNFINISHED:
                    self._recover(session)
                elif status != lib.ODB_STALE:
                    file.check(status)
                    return session, file
                elif not self._reopen(session):
                    raise self._replaced_error()
        except BaseException:
            lib.odb_unlock(session.native, id(lock))
            raise

    def under_lock(
        self, timeout: float, job: Callable[[Session, LogFile], T], lock: LockRequest | None = None
    ) -> T:
        """Run the job under the commit lock. A given `lock` is held already, and stays held."""
        if lock:
            return job(*self.lock_current(lock, timeout))
        session, lock = (self._attached or self.current())[0], LockRequest()
        lock_id = id(lock)  # not in `finally`, where an interrupt after it would skip the unlock
        try:
            return job(*self.lock_current(lock, timeout))
        finally:
            lib.odb_unlock(session.native, lock_id)

    def trim(self, session: Session, file: LogFile) -> None:
        """Give back the preallocated space. The caller holds the commit lock."""
        check(lib.odb_trim(session.native, file.native), self.name)

    def lock(self, lock: LockRequest) -> None:
        session, _ = self.lock_current(lock, self.timeout)
        self.wait_visible(session.shared.appended)

    def unlock(self, lock: LockRequest) -> None:
        if attached := self._attached:
            lib.odb_unlock(attached[0].native, id(lock))
