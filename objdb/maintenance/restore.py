"""Putting a backup in the place of a database, and keeping what was there."""

import errno
import itertools
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from datetime import datetime, timezone
from functools import partial

from objdb._native import lib
from objdb.errors import CorruptionError, FormatError, StorageError
from objdb.maintenance.check import check
from objdb.maintenance.progress import Progress
from objdb.maintenance.salvage import SKIPPED_OIDS
from objdb.storage import create_storage, is_url, open_storage
from objdb.storage.log.building import build
from objdb.storage.log.file import LogSnapshot
from objdb.storage.log.paths import DiskPaths
from objdb.storage.log.session import Session
from objdb.storage.log.shared_log import MIN_PATIENCE
from objdb.storage.log.side_files import is_database
from objdb.storage.protocol import Storage
from objdb.storage.values import Commit, Contents, Record


def restore(backup: Storage, location: str, progress: Progress) -> str | None:
    """Returns the name under which the replaced database is kept, if there was one."""
    _check_backup(backup, progress)
    progress.begin("copying", backup.stats()["size"])
    contents = backup.contents()
    contents = contents._replace(entries=progress.track(contents.entries))
    stamp = f"{datetime.now(timezone.utc):%Y%m%dT%H%M%SZ}"
    if is_url(location):
        from objdb.maintenance.restore_postgres import restore_schema

        return restore_schema(backup, contents, location, stamp)
    paths = DiskPaths(location)
    if paths.exists() and os.path.exists(backup.name) and os.path.samefile(paths.name, backup.name):
        raise ValueError(f"{paths.name} is the backup itself; name the database that it replaces")
    return _FileRestore(paths, contents, stamp).run()


def _check_backup(backup: Storage, progress: Progress) -> None:
    if problems := check(backup, progress):
        raise CorruptionError(f"the backup is damaged, so nothing was restored: {problems[0]}")
    snapshot = backup.snapshot()
    if isinstance(snapshot, LogSnapshot) and snapshot.file.has_tail():
        raise CorruptionError(
            f"{backup.name} ends in the middle of a commit, so nothing was restored; it may have "
            "been cut short. To restore it all the same, first copy it with `objdb backup`"
        )


class _FileRestore:
    """At every moment the name leads to the old database or to the new one, whole."""

    def __init__(self, paths: DiskPaths, contents: Contents, stamp: str) -> None:
        self._paths, self._contents, self._stamp = paths, contents, stamp
        self._kept: str | None = None

    def run(self) -> str | None:
        paths = self._paths
        was_used = paths.used_side_file() is not None
        if not (was_used or paths.exists()):
            create_storage(paths.name, self._contents)
            return None
        if not (was_used or paths.is_empty() or is_database(paths.name)):
            raise FormatError(f"{paths.name} is not an objdb database, so it was not replaced")
        paths.check_name_clashes()
        with closing(Session(paths, writable=True)) as session:
            # While it has this role no writer can open the database.
            if not session.in_role(lib.ODB_OPENING, MIN_PATIENCE, partial(self._replace, session)):
                raise session.opening_error(MIN_PATIENCE)
        return self._kept

    def _replace(self, session: Session) -> None:
        paths, contents = self._paths, self._contents
        if session.others_are_alive():
            raise StorageError(
                f"{paths.name} is open for writing, so nothing was restored; "
                "stop the programs that use it"
            )
        contents = contents._replace(next_oid=self._next_oid())
        if not paths.exists():
            build(paths, contents)
            return
        old = paths.open("", writable=False)
        try:
            build(paths, contents._replace(entries=self._then_keep(contents.entries)), old)
        except BaseException:
            if self._kept and paths.holds("", old):
                os.unlink(self._kept)
            raise
        finally:
            os.close(old)

    def _next_oid(self) -> int:
        """An id that the replaced database gave out must not be given again."""
        restored = self._contents.next_oid
        with (
            suppress(CorruptionError, FormatError, FileNotFoundError),
            closing(open_storage(self._paths.name, read_only=True)) as old,
        ):
            return max(restored, old.contents().next_oid)
        return restored + SKIPPED_OIDS

    def _then_keep(self, entries: Iterable[Record | Commit]) -> Iterator[Record | Commit]:
        """The old file gets its second name at the last moment before it loses its first."""
        yield from entries
        name = self._paths.name
        for number in itertools.count(1):
            kept = f"{name}-replaced-{self._stamp}{f'-{number}' if number > 1 else ''}"
            with suppress(FileExistsError):
                _link_or_copy(name, kept)
                self._kept = kept
                return


def _link_or_copy(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except OSError as error:
        if error.errno not in (errno.EPERM, errno.ENOTSUP, errno.EMLINK):
            raise
        descriptor = os.open(target, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        with open(descriptor, "wb") as copy, open(source, "rb") as original:
            try:
                shutil.copyfileobj(original, copy)
                copy.flush()
                os.fsync(descriptor)
            except BaseException:
                os.unlink(target)
                raise
