"""Compacting ahead of time, when the disk, a quota or a file size limit leaves little space."""

import errno
from functools import partial

from objdb._native import lib
from objdb.errors import ClosedError, Error
from objdb.storage.deferred import logger
from objdb.storage.log.compaction import Compaction
from objdb.storage.log.file import LogFile
from objdb.storage.log.shared_log import SharedLog
from objdb.storage.values import LockRequest

OUT_OF_SPACE = frozenset((-errno.ENOSPC, -errno.EDQUOT, -errno.EFBIG))
# To free less than this, a compaction would have to run every few commits.
MIN_GARBAGE = 256 << 10
# How long a commit that has succeeded waits for the lock, in order to compact.
LOCK_WAIT = 1.0


class SpaceReclaimer:
    """Compacts on the committing thread, which would otherwise use up the space for the copy."""

    def __init__(self) -> None:
        self._tried = 0, 0  # the log's salt and end at the last try

    def when_low(self, log: SharedLog, file: LogFile) -> None:
        """Call it after a commit that found little space left."""
        salt, end = self._tried
        if salt != file.salt or file.live_tip.end >= end + end // 8:
            self._try(log, file, 0, LOCK_WAIT, None)

    def when_full(self, log: SharedLog, file: LogFile, lock: LockRequest) -> bool:
        """Call it after a commit that did not fit. Returns whether to try that again."""
        if self._tried == (file.salt, file.live_tip.end):
            return False
        if log.current()[0].holds_lock(lock):  # so no other compaction can end meanwhile
            return self._try(log, file, 0, log.timeout, lock)
        return self._try(log, file, log.patience, log.timeout, None)

    def _try(
        self, log: SharedLog, full: LogFile, wait: float, timeout: float, lock: LockRequest | None
    ) -> bool:
        if full.live_tip.end <= MIN_GARBAGE:
            return False
        try:
            compact = partial(self._compact, log, full, timeout, lock)
            log.current()[0].in_role(lib.ODB_COMPACTING, wait, compact)
            return log.current()[1].salt != full.salt
        except ClosedError:
            return False
        except (Error, OSError) as error:
            logger.warning("%s: room is short, and compaction failed: %s", log.name, error)
            return False

    def _compact(
        self, log: SharedLog, full: LogFile, timeout: float, lock: LockRequest | None
    ) -> None:
        if log.current()[1].salt != full.salt:
            return  # another writer was quicker
        compaction = Compaction(log, timeout, lock)
        end = compaction.source_size
        self._tried = full.salt, end
        if compaction.leaves_less_than(end - max(end // 8, MIN_GARBAGE)):
            log.under_lock(timeout, log.trim, lock)
            compaction.run()
