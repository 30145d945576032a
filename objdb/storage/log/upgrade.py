"""Upgrading a log from format 1, by a compaction that keeps every commit."""

import os
from contextlib import closing
from functools import partial

from objdb._native import lib
from objdb.errors import FormatError, StorageError
from objdb.storage.deferred import logger
from objdb.storage.log.compaction import Compaction
from objdb.storage.log.file import LogFile
from objdb.storage.log.paths import Paths
from objdb.storage.log.session import Session
from objdb.storage.log.shared_log import SharedLog
from objdb.storage.log.side_files import LOG_DRAFT
from objdb.storage.values import UPGRADED, upgrade_error


def upgrade_log(paths: Paths, timeout: float) -> None:
    """Bring the log to the current format, or wait for another process that is doing so."""
    if _is_old(paths):
        try:
            _Upgrade(paths, timeout).run()
        except StorageError as error:
            raise upgrade_error(paths.name, error) from error


def _is_old(paths: Paths) -> bool:
    with closing(LogFile.open(paths, writable=True)) as file:
        return bool(file.format_version < lib.ODB_FORMAT_VERSION)


def _draft_size(paths: Paths) -> int:
    try:
        return os.stat(paths.path(LOG_DRAFT)).st_size
    except OSError:
        return 0


class _Upgrade(SharedLog):
    """A handle that has the opening role for all its life, so that no writer can join it."""

    accepts_old_format = True

    def run(self) -> None:
        with closing(Session(self.paths, writable=True)) as session:
            job, copied = partial(self._upgrade, session), _draft_size(self.paths)
            # Another process's upgrade may take any time, so wait for as long as its copy grows.
            while not session.in_role(lib.ODB_OPENING, self.patience, job):
                before, copied = copied, _draft_size(self.paths)
                if copied == before:
                    raise session.opening_error(self.patience)

    def _upgrade(self, session: Session) -> None:
        if not _is_old(self.paths):
            return  # another process was quicker
        # No writer of this release keeps a log of format 1 open.
        if session.others_are_alive():
            raise FormatError(
                f"{self.name} has format 1, and cannot be upgraded while a writer of objdb's "
                "release 1 has it open; stop that program, or open it with read_only=True"
            )
        try:
            self._join(session)
            compaction = Compaction(self, self.patience)
            compaction.keep_every_commit()
            compaction.run()
            logger.warning(UPGRADED, self.name)
        finally:
            # This drops all roles at once. If the opening role went first after a failure, the
            # next opener would take this handle for a writer of release 1.
            self._detach(session)
