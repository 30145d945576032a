"""Replacing the log with a copy that leaves out old versions and unreachable objects."""

import logging
import time
from typing import Any

from objdb._native import ffi, lib
from objdb.errors import StorageError
from objdb.storage.log import forking
from objdb.storage.log.attachment import AttachedLog
from objdb.storage.log.building import draft
from objdb.storage.log.checkpoints import write_checkpoint
from objdb.storage.log.file import LogFile
from objdb.storage.log.places import LOG_DRAFT, copy_access, directory_of
from objdb.storage.log.status import check, check_upkeep, disk_errors
from objdb.storage.values import CommitId

logger = logging.getLogger("objdb")

# The copy chases the writers until this little is left for it to do under the lock.
SMALL_REST = 256 << 10
MAX_ROUNDS = 8


class Compaction:
    """One run. Whoever makes it has the compacting role."""

    def __init__(self, log: AttachedLog) -> None:
        self._log = log
        self._session = log.current()[0]
        self._failures = self._session.shared.failures
        with log.locked():  # learns of a new keep_history, and of a dead compactor's switch
            visible = log.snapshot()
        self._source = visible.file
        tip = self._source.tip()
        self._end: int = tip.end
        self._horizon: CommitId = visible.id
        if tip.keep_history:
            kept_from = time.time_ns() // 1000 - tip.keep_history
            self._horizon = max(tip.oldest, min(visible.id, kept_from))

    def is_worthwhile(self) -> bool:
        """Whether over half of the log, beyond one step of slack, is garbage."""
        enough = max(self._end - lib.odb_survey_step, 0) // 2
        live = ffi.new("uint64_t *")
        check(lib.odb_live_bytes(self._source.native, self._horizon, enough, live), self._log.name)
        return bool(live[0] < enough)

    def run(self) -> None:
        log, copy = self._log, ffi.new("odb_copy **")
        with disk_errors(log.name), draft(log.place, LOG_DRAFT) as target:
            self._copy_access(target)
            try:
                status = lib.odb_copy_begin(self._source.native, target.native, self._horizon, copy)
                check(status, log.name)
                base_size = target.live_tip.end
                for _ in range(MAX_ROUNDS):
                    self._copy_until(copy[0], target, log.snapshot().id, base_size)
                    if self._session.shared.end - self._end <= SMALL_REST:
                        break
                # Held to the end, or a checkpoint of the old log could replace the new one's.
                with self._session.role(lib.ODB_CHECKPOINTING, wait=1.0) as had:
                    if had:
                        covered = write_checkpoint(log.place, target, flush=lambda _: None)
                        target.native.checkpoint_end = covered
                    self._copy_until(copy[0], target, log.snapshot().id, base_size)
                    self._switch(copy[0], target, base_size)
            finally:
                lib.odb_copy_free(copy[0])
        logger.info("%s: compacted from %d to %d bytes", log.name, self._end, target.live_tip.end)

    def _copy_access(self, target: LogFile) -> None:
        if not copy_access(self._source.native.fd, target.native.fd):
            raise StorageError(
                f"cannot compact {self._log.name} and keep its owner and group; "
                "do it as the owner or as root"
            )

    def _copy_until(self, copy: Any, target: LogFile, until: CommitId, surveyed: int) -> None:
        self._source.follow(until)
        check(lib.odb_copy_until(copy, until), target.name)
        tip = self._log.current()[1].tip()
        self._end = tip.end
        status = lib.odb_build_seal(target.native, tip.next_oid, tip.keep_history, surveyed)
        check(status, target.name)

    def _switch(self, copy: Any, target: LogFile, surveyed: int) -> None:
        log, place = self._log, self._log.place
        log.claim(self._session, target)
        with log.locked() as (session, current), directory_of(place) as directory:
            if session.shared.failures != self._failures:
                check(lib.ODB_STOPPED, log.name)
            if not place.holds("", current.native.fd):
                raise StorageError(f"{log.name} was moved or removed while it was open")
            # A crash may bring back either file, so both must hold every commit.
            log.flush(session.shared.appended)
            self._copy_until(copy, target, session.shared.appended, surveyed)
            self._copy_access(target)
            paths = place.path(LOG_DRAFT), place.path("")
            with log.reopening, forking.postponed:
                if directory < 0:
                    place.rename(LOG_DRAFT, "", replace=True)
                status = lib.odb_switch(session.native, target.native, *paths, directory)
                check_upkeep(status, log.name)
                log.adopt(session, target)
