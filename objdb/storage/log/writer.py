"""The writable handle: commits, and the background work that follows them."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import partial

from objdb._native import lib
from objdb.errors import Error, LockTimeoutError
from objdb.storage import forks, greenlets
from objdb.storage.deferred import logger
from objdb.storage.greenlets import ReentrantLock, cooperative
from objdb.storage.log.background import BackgroundWork
from objdb.storage.log.batches import pack_into_file
from objdb.storage.log.compaction import Compaction
from objdb.storage.log.disk_space import OUT_OF_SPACE, SpaceReclaimer
from objdb.storage.log.file import LogFile
from objdb.storage.log.native import pack_changes
from objdb.storage.log.paths import DiskPaths, Paths
from objdb.storage.log.session import Session
from objdb.storage.log.shared_log import SLICE_MS, SharedLog
from objdb.storage.log.status import check_without_commit, error_for
from objdb.storage.values import (
    MICROSECOND,
    LockRequest,
    Oid,
    Proposal,
    missing_object,
)

# Blocks double up to this size, so that a short-lived process leaves no hole in the index.
MAX_OID_BLOCK = 1024
# How long close() waits to seal the log. Whoever keeps the lock longer seals it later.
SEAL_WAIT = 0.1


class WritableLog(SharedLog):
    def __init__(self, paths: Paths, sync: bool, timeout: float) -> None:
        super().__init__(paths, timeout)
        self._flags = lib.ODB_SYNC if sync else 0
        self._wait_ms = int(min(SLICE_MS, timeout * 1000))
        self._counters: dict[str, int] = {}
        self._reset_process_state()
        try:
            self._visible()
            session, file = self.current()
            if isinstance(paths, DiskPaths):
                paths.warn_of_risks(file.fd)
            if not file.native.checkpoint_end:
                session.shared.checkpointed = 0  # whatever the other handles believe
            self._background.checkpoint(self, session, file)
        except BaseException:
            if self._attached:
                self._detach(self._attached[0])
            paths.close()
            raise

    def _reset_process_state(self) -> None:
        self._oids: Iterator[int] = iter(())
        self._oid_block = 1
        self._background = BackgroundWork()
        self._reclaimer = SpaceReclaimer()
        self._closing = ReentrantLock()  # a signal handler may close it too

    def after_fork(self) -> None:
        super().after_fork()
        self._reset_process_state()

    def new_oid(self) -> Oid:
        while (number := next(self._oids, None)) is None:
            count, self._oid_block = self._oid_block, min(2 * self._oid_block, MAX_OID_BLOCK)
            session, _ = self.current()
            first = lib.odb_reserve_oids(session.native, count)
            self._oids = iter(range(first, first + count))
        return number.to_bytes(8, "big")

    def commit(self, lock: LockRequest, proposal: Proposal, vote_only: bool = False) -> bool:
        changes: bytes | int
        if isinstance(records := proposal.records, list):
            changes = pack_changes(records)
        else:
            changes = (_batches := pack_into_file(records, self.name)).fd
        flags = self._flags if lock.is_durable else lib.ODB_AHEAD
        if vote_only:
            flags |= lib.ODB_VOTE_ONLY
        append: Callable[..., int] = self._append
        wait_ms = self._wait_ms
        if greenlets.are_in_use():
            append, wait_ms = cooperative(append), 0
        started = time.monotonic()
        attached = self._attached or self.current()  # the C code checks that it is current
        while status := append(attached, lock, proposal, changes, flags, wait_ms):
            session, file = attached
            if status in (lib.ODB_BACKGROUND_DUE, lib.ODB_LOW_ON_SPACE):
                if status == lib.ODB_LOW_ON_SPACE:
                    self._reclaimer.when_low(self, file)
                self._background.after_commit(self, session, file, lock)
                break
            if status in (lib.ODB_CONFLICT, lib.ODB_LOCKED):
                lock.met_locks = status == lib.ODB_LOCKED
                return False
            if status == lib.ODB_MISSING:
                raise missing_object(lock.missing.to_bytes(8, "big"), self.name)
            if status == lib.ODB_BUSY:
                self._keep_waiting(session, lock, started, self.timeout)
            elif status == lib.ODB_UNFINISHED:
                self.lock_current(lock, self.timeout)
                self.unlock(lock)
            elif status in OUT_OF_SPACE and self._reclaimer.when_full(self, file, lock):
                started = time.monotonic()
            elif status != lib.ODB_STALE:  # that means the log was replaced, so try again
                raise error_for(status, self.name)
            attached = self.current()
        return True

    def keep_history(self, period: timedelta) -> None:
        microseconds = min(period // MICROSECOND, 2**62)
        if self._kept_microseconds() != microseconds:
            self.under_lock(self.timeout, partial(self._seal, microseconds))

    @contextmanager
    def sparing_unreferenced(self) -> Iterator[None]:
        since, (session, _) = self.snapshot().id, self.current()
        try:
            with self.sparing.since(session, since):
                yield
        except BaseException:
            if session.shared.appended > since:  # what it appended is garbage now
                self._reclaimer = SpaceReclaimer()
                _make_compaction_due(session)
            raise

    def compact(self) -> None:
        session, _ = self.current()
        try:
            done = session.in_role(
                lib.ODB_COMPACTING, self.patience, lambda: Compaction(self, self.timeout).run()
            )
        except (Error, OSError):
            self.check_open()  # a compaction that close() overtook can fail in any way
            raise
        if not done:
            raise LockTimeoutError(
                f"waited {self.patience:g} s for another compaction of {self.name} to end"
            )

    def stats(self) -> dict[str, int]:
        counters = super().stats() | self._counters
        if attached := self._attached:
            counters |= _counters_of(attached[0])
        return counters

    def close(self) -> None:
        forks.notice()
        if self._background.is_current_thread():
            return  # the garbage collector ran here; the files close once this thread ends
        with self._closing():
            with self.reopening():
                if not self._attached:
                    self._closed = True
                    self.paths.close()
                    return
                session = self._attached[0]
            try:
                self._background.finish()
                self.flush(session.shared.appended)  # needs no lock, unlike the seal
                self.under_lock(SEAL_WAIT, self._seal_to_close)
                self._background.checkpoint(self, *self.current())
            except LockTimeoutError:
                pass
            except (Error, OSError) as error:
                logger.warning("%s was not sealed: %s", self.name, error)
            finally:
                self._closed = True
                self._counters = _counters_of(session)
                try:
                    self._detach(session)
                finally:
                    self.paths.close()

    def _seal_to_close(self, session: Session, file: LogFile) -> None:
        self._seal(file.live_tip.keep_history, session, file, trim=not session.others_are_alive())

    def _seal(self, keep_history: int, session: Session, file: LogFile, trim: bool = False) -> None:
        status = cooperative(lib.odb_seal)(session.native, file.native, keep_history, trim)
        check_without_commit(status, self.name)


def _make_compaction_due(session: Session) -> None:
    """But not overdue, which would make other writers wait."""
    shared = session.shared
    if (size := shared.end - max(lib.odb_compaction_step, shared.end // 8)) > 0:
        shared.surveyed = min(shared.surveyed, size)


def _counters_of(session: Session) -> dict[str, int]:
    native = session.native
    return {
        "flushes": native.flushes,
        "validated_in_lock": native.validated,
        "locked_ns": native.locked_ns,
    }
