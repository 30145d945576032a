"""Replacing the log with a copy that leaves out old versions and unreachable objects."""

import time
from contextlib import suppress
from functools import partial

from objdb._native import ffi, lib
from objdb.errors import StorageError
from objdb.storage import forks
from objdb.storage.deferred import logger
from objdb.storage.greenlets import cooperative
from objdb.storage.log.building import draft
from objdb.storage.log.checkpoints import (
    discard_checkpoint_draft,
    draft_checkpoint,
    install_checkpoint,
)
from objdb.storage.log.file import LogFile
from objdb.storage.log.paths import copy_access, directory_of
from objdb.storage.log.session import Session
from objdb.storage.log.shared_log import SharedLog
from objdb.storage.log.side_files import LOG_DRAFT
from objdb.storage.log.status import check, check_rename, disk_errors
from objdb.storage.values import CommitId, LockRequest

# The copy catches up with new commits until at most this many bytes remain for the lock.
SMALL_REST = 256 << 10
MAX_ROUNDS = 8
# After this long it goes on with no checkpoint: whoever is taking one may be stopped.
CHECKPOINT_WAIT = 1.0


class Compaction:
    """One run. The caller has the compacting role, and passes `lock` if it holds that too."""

    def __init__(self, log: SharedLog, timeout: float, lock: LockRequest | None = None) -> None:
        self._log = log
        self._timeout = timeout
        self._lock = lock
        # Taking the lock runs recovery, in case a compactor died while it switched files.
        self._session, self._source, self._start, self._failures = log.under_lock(
            timeout,
            lambda session, file: (session, file, file.tip(), session.shared.failures),
            lock,
        )
        self.source_size: int = self._start.end
        self._copy = ffi.new("odb_copy **")
        self._copied_end = self._live_size = 0
        log.wait_visible(self._start.id)
        self._horizon: CommitId = self._start.id
        if self._start.keep_history:
            kept_from = time.time_ns() // 1000 - self._start.keep_history
            self._horizon = max(self._start.oldest, min(self._start.id, kept_from))
        self._horizon = max(self._start.oldest, log.sparing.limit(self._session, self._horizon))

    def keep_every_commit(self) -> None:
        """Make this run ignore keep_history."""
        self._horizon = self._start.oldest

    def is_worthwhile(self) -> bool:
        """Whether over half of the log, beyond one step of slack, is garbage."""
        return self.leaves_less_than(max(self._start.end - lib.odb_compaction_step, 0) // 2)

    def leaves_less_than(self, enough: int) -> bool:
        live, count = ffi.new("uint64_t *"), cooperative(lib.odb_live_bytes)
        status = count(self._source.native, self._horizon, self._start.end, enough, live)
        check(status, self._log.name)
        return bool(live[0] < enough)

    def run(self) -> None:
        log = self._log
        self._check_in_place("", self._source)
        with disk_errors(log.name), draft(log.paths, LOG_DRAFT) as target:
            self._copy_access(target)
            try:
                self._copy_live_data(target)
                for _ in range(MAX_ROUNDS):
                    self._catch_up(target, log.snapshot().id)
                    if self._session.shared.end - self._copied_end <= SMALL_REST:
                        break
                # Held to the end, or a checkpoint of the old log could replace the new one's.
                finish = partial(self._finish_with_checkpoint, target)
                if not self._session.in_role(lib.ODB_CHECKPOINTING, CHECKPOINT_WAIT, finish):
                    self._finish(target)
            finally:
                lib.odb_copy_free(self._copy[0])
        sizes = self._copied_end, target.live_tip.end
        logger.info("%s: compacted from %d to %d bytes", log.name, *sizes)

    def _check_in_place(self, suffix: str, file: LogFile) -> None:
        if not self._log.paths.holds(suffix, file.fd):
            raise StorageError(f"{self._log.name}{suffix} was moved or removed while it was open")

    def _copy_access(self, target: LogFile) -> None:
        if not copy_access(self._source.fd, target.fd):
            raise StorageError(
                f"cannot compact {self._log.name} and keep its owner and group; "
                "do it as the owner or as root"
            )

    def _copy_live_data(self, target: LogFile) -> None:
        begin = cooperative(lib.odb_copy_begin)
        check(begin(self._source.native, target.native, self._horizon, self._copy), target.name)
        check(cooperative(lib.odb_copy_until)(self._copy[0], self._start.id), target.name)
        self._live_size = target.live_tip.end

    def _catch_up(self, target: LogFile, until: CommitId) -> None:
        """Copy the commits up to this one, seal and flush."""
        self._source.follow(until)
        tip = self._log.current()[1].tip()
        self._copied_end = tip.end
        check(cooperative(lib.odb_copy_until)(self._copy[0], until), target.name)
        seal = cooperative(lib.odb_build_seal)
        check(seal(target.native, tip.next_oid, tip.keep_history, self._live_size), target.name)

    def _finish_with_checkpoint(self, target: LogFile) -> None:
        with suppress(StorageError):  # a disk that is nearly full needs the compaction more
            target.native.checkpoint_end = draft_checkpoint(self._log.paths, target).end
        try:
            self._finish(target)
        finally:
            discard_checkpoint_draft(self._log.paths)

    def _finish(self, target: LogFile) -> None:
        self._catch_up(target, self._log.snapshot().id)
        self._session.claim(target)
        self._log.under_lock(self._timeout, partial(self._switch, target), self._lock)

    def _switch(self, target: LogFile, session: Session, current: LogFile) -> None:
        log, paths = self._log, self._log.paths
        if session.shared.failures != self._failures:
            check(lib.ODB_STOPPED, log.name)
        # A crash may bring back either file, so both must hold every commit.
        log.flush(session.shared.appended)
        self._catch_up(target, session.shared.appended)
        self._copy_access(target)
        self._check_in_place("", current)
        self._check_in_place(LOG_DRAFT, target)
        # From here on, a failure makes the next writer look which files are in place.
        session.shared.unfinished = 1
        if target.native.checkpoint_end:
            install_checkpoint(paths)
        names = paths.path(LOG_DRAFT), paths.path("")
        with directory_of(paths, target.fd) as directory, log.reopening():
            log.check_open()
            if directory >= 0:
                switch = cooperative(lib.odb_switch)
                check_rename(switch(session.native, target.native, *names, directory), log.name)
                log.adopt(session, target)
                return
            with forks.postponed():  # a child copies the file in memory up to the adopted one's end
                paths.rename(LOG_DRAFT, "", replace=True)
                check(lib.odb_switch(session.native, target.native, *names, directory), log.name)
                log.adopt(session, target)
