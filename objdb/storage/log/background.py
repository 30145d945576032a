"""What follows a commit when the log has grown: a checkpoint, or a compaction."""

import threading
import time
from contextlib import suppress
from functools import partial

from objdb._native import lib
from objdb.errors import ClosedError, Error
from objdb.storage.deferred import logger
from objdb.storage.log.checkpoints import (
    discard_checkpoint_draft,
    draft_checkpoint,
    install_checkpoint,
)
from objdb.storage.log.compaction import Compaction
from objdb.storage.log.file import LogFile
from objdb.storage.log.session import POLL_SECONDS, Session
from objdb.storage.log.shared_log import SharedLog
from objdb.storage.scheduler import CompactionScheduler
from objdb.storage.values import LockRequest

# What is appended ahead is flushed in such steps, or another writer's flush would take long.
AHEAD_STEP = 16 << 20


class BackgroundWork:
    """Work that fails is logged, and tried again once the log has grown. The commit stands."""

    def __init__(self) -> None:
        self._scheduler = CompactionScheduler()
        self._flusher = CompactionScheduler()  # of what is appended ahead
        self._unflushed_from = 0  # where the log ended when that was last begun

    def after_commit(
        self, log: SharedLog, session: Session, file: LogFile, lock: LockRequest
    ) -> None:
        if lock.is_durable:
            self.checkpoint(log, session, file)
        elif not self._flush_in_steps(log, session, file, lock):
            return
        self._start_compaction(log, session)
        if lock.is_durable and _is_overdue_by_others(log, session):
            return
        deadline = time.monotonic() + log.patience
        while lib.odb_compaction_overdue(session.native) and not (
            lock.cancelled or self._scheduler.is_stopped
        ):
            if time.monotonic() >= deadline:
                logger.warning("%s: compaction is not keeping up, so the file grows", log.name)
                session.postpone_compaction()
                return
            time.sleep(POLL_SECONDS)
            self._start_compaction(log, session)  # the other compaction may have ended or died

    def _flush_in_steps(
        self, log: SharedLog, session: Session, file: LogFile, lock: LockRequest
    ) -> bool:
        """On another thread, so that the disk works while more is appended. Returns if it began."""
        if 0 <= session.shared.end - self._unflushed_from < AHEAD_STEP:
            return False
        self._unflushed_from = session.shared.end

        def flush() -> None:
            with suppress(Error):  # the next commit will hear of it
                log.flush(lock.commit_id)
            self.checkpoint(log, session, file)

        self._flusher.wait()
        self._flusher.start(flush, or_run_here=True)
        return True

    def checkpoint(self, log: SharedLog, session: Session, file: LogFile) -> None:
        if not lib.odb_checkpoint_due(session.native, file.native):
            return
        try:
            session.in_role(lib.ODB_CHECKPOINTING, 0, partial(_checkpoint, log, session, file))
        except ClosedError:
            pass
        except (Error, OSError) as error:
            if file.fd >= 0:  # otherwise close() caused the failure
                logger.warning("%s: no checkpoint was taken: %s", log.name, error)

    def _start_compaction(self, log: SharedLog, session: Session) -> None:
        if not (self._scheduler.is_ready() and lib.odb_compaction_due(session.native)):
            return
        if lib.odb_role_is_taken(session.native, lib.ODB_COMPACTING) != lib.ODB_BUSY:
            self._scheduler.start(partial(self._compact, log, session), or_run_here=True)

    def _compact(self, log: SharedLog, session: Session) -> None:
        try:
            session.in_role(lib.ODB_COMPACTING, 0, partial(self._compact_while_due, log, session))
        except ClosedError:
            pass
        except (Error, OSError, MemoryError) as error:
            session.postpone_compaction()
            logger.warning("%s: compaction failed; the old file stays in use: %s", log.name, error)

    def _compact_while_due(self, log: SharedLog, session: Session) -> None:
        while lib.odb_compaction_due(session.native):
            compaction = Compaction(log, log.patience)
            if compaction.is_worthwhile():
                compaction.run()
            else:
                session.postpone_compaction(compaction.source_size)
            if self._scheduler.is_stopped or not threading.main_thread().is_alive():
                return  # other processes could keep this loop going for ever

    def is_current_thread(self) -> bool:
        return self._scheduler.is_current_thread() or self._flusher.is_current_thread()

    def finish(self) -> None:
        """Start no more, and wait for the compaction that this handle began."""
        self._flusher.stop()
        self._scheduler.stop()


def _is_overdue_by_others(log: SharedLog, session: Session) -> bool:
    """While someone appends records ahead, it alone waits for the compaction."""
    if not lib.odb_compaction_overdue(session.native):
        return False
    newest = session.shared.appended
    try:
        return bool(log.sparing.limit(session, newest) < newest)
    except Error:  # the commit stands
        return False


def _checkpoint(log: SharedLog, session: Session, file: LogFile) -> None:
    if session.shared.generation != file.native.generation:
        return
    if file.native.checkpoint_failed:
        logger.warning("%s: rebuilt a damaged checkpoint from the log", log.name)
    # Set first, so that a failure is not tried again until the log has grown.
    file.native.checkpoint_failed = False
    session.shared.checkpointed = file.live_tip.end
    try:
        log.flush(draft_checkpoint(log.paths, file).id)
        install_checkpoint(log.paths)
    finally:
        discard_checkpoint_draft(log.paths)
