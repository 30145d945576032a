"""One handle's use of the lock file: its shared memory, and the roles that handles take."""

import errno
import os
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from objdb._native import ffi, lib
from objdb.errors import LockTimeoutError, StorageError
from objdb.storage import forks
from objdb.storage.greenlets import cooperative
from objdb.storage.log.file import LogFile
from objdb.storage.log.native import SharedMemory
from objdb.storage.log.paths import Paths, copy_access
from objdb.storage.log.side_files import LOCK
from objdb.storage.log.status import check, disk_errors
from objdb.storage.uncopyable import Uncopyable
from objdb.storage.values import LockRequest
from objdb.storage.weak import WeakMembers

POLL_SECONDS = 0.002
# The pid of the last to open the log stands after the shared memory, which it may have to reset.
OPENER_AT = ffi.sizeof("odb_shared")
_LAYOUT_AT = ffi.offsetof("odb_shared", "layout")

_sessions: "WeakMembers[Session]" = WeakMembers()  # of this process


def _open_lock_file(paths: Paths, writable: bool) -> int:
    try:
        return paths.open(LOCK, writable)
    except PermissionError as error:
        why = f"{error.strerror}; give it the database's owner, or remove it while that is closed"
        raise PermissionError(error.errno, why, error.filename) from None


class Session(Uncopyable):
    shared: SharedMemory  # once it is mapped; C functions take native.shared

    def __init__(self, paths: Paths, writable: bool) -> None:
        self._paths = paths
        self._writable = writable
        with disk_errors(paths.name), forks.postponed():
            if writable and not self._lock_file_exists():
                with suppress(FileExistsError):
                    os.close(paths.create(LOCK))
            self.native = self._open_privately()
            self.address = int(ffi.cast("uintptr_t", self.native))
            forks.register(self)
        about = os.fstat(self._fd)
        self._identity = hash((about.st_dev, about.st_ino)) % 2**64
        self.member = 0  # of the lock journal, once it has joined that
        if writable:
            _sessions.add(self)

    def _open_privately(self) -> Any:
        """A child that C code forks before the descriptor is private would keep our locks alive."""
        native = ffi.new("odb_session **")
        while True:
            forks_made = lib.odb_forks_made
            self._fd = _open_lock_file(self._paths, self._writable)
            if status := lib.odb_session_open(self._fd, self._paths.path(""), native):
                os.close(self._fd)
            check(status, self._paths.name)
            if forks_made == lib.odb_forks_made:
                return ffi.gc(native[0], lib.odb_session_free)
            lib.odb_session_free(native[0])

    def _lock_file_exists(self) -> bool:
        try:
            os.close(_open_lock_file(self._paths, writable=True))
        except FileNotFoundError:
            return False
        return True

    def map(self, reset: bool = False) -> bool:
        """Map the shared memory, with `reset` as zeros; False if it is not what we expect."""
        with disk_errors(self._paths.name):
            fd = self._paths.open(LOCK, self._writable)
        try:
            if not os.path.sameopenfile(fd, self._fd):
                return False
            if reset:
                # The layout stays, since by it others tell a lock file from a stranger's file.
                self._write_zeros(0, _LAYOUT_AT)
                self._write_zeros(_LAYOUT_AT + 4, OPENER_AT)
            status = lib.odb_session_map(self.native, fd, self._writable)
        finally:
            os.close(fd)
        if status == lib.ODB_FOREIGN:
            return False
        if status in (-errno.EINVAL, -errno.ENODEV):
            raise StorageError(
                f"{self._paths.name} is on a file system that cannot map shared memory; "
                "move it to a local disk, or use PostgreSQL"
            )
        check(status, self._paths.name)
        self.shared = SharedMemory(self.native, int(ffi.cast("uintptr_t", self.native.shared)))
        status = lib.odb_session_start(self.native, reset)
        if status == lib.ODB_FOREIGN:
            return False
        if status and self._writable:  # a reader may look on, since no writer depends on it
            raise StorageError(
                f"{self._paths.name} is in use by another build of objdb: one of the two was built "
                "with OBJDB_POSIX=1. Close it there, or use the same build in every process"
            )
        if reset:
            self._write_zeros(lib.ODB_JOURNAL_AT, lib.ODB_JOURNAL_DATA)
        return True

    def _write_zeros(self, start: int, end: int) -> None:
        """Written, not truncated: a full disk must fail here, and not as SIGBUS later."""
        check(lib.odb_write(self._fd, bytes(end - start), end - start, start), self._paths.name)

    def is_current(self) -> bool:
        return self._paths.holds(LOCK, self._fd)

    def match_access(self, file: LogFile) -> None:
        """Follow a chmod or chown of the log, as far as this user may."""
        with suppress(OSError):
            if os.fstat(self._fd).st_nlink == 1:
                copy_access(file.fd, self._fd)

    def others_are_alive(self) -> bool:
        return self.is_taken(lib.ODB_ALIVE)

    def is_taken(self, role: int) -> bool:
        status = lib.odb_role_is_taken(self.native, role)
        if status != lib.ODB_BUSY:
            check(status, self._paths.name)
        return bool(status)

    def holds_lock(self, lock: LockRequest) -> bool:
        return bool(lib.odb_role_owner(self.native, lib.ODB_COMMITTING) == id(lock))

    def claim(self, file: LogFile) -> None:
        """Refuse a log whose other writers would not see our locks, nor we theirs."""
        status = lib.odb_log_claim(file.native, self._identity)
        if status == lib.ODB_BUSY or not self.is_current():
            lib.odb_log_disclaim(file.native)
            raise self.split_error()
        check(status, file.name)

    def split_error(self) -> StorageError:
        name = self._paths.name
        return StorageError(
            f"{name} is in use through another lock file: {name}{LOCK} was removed or "
            "overwritten, or the database is hard-linked or mounted without it. "
            "Close every handle, then open it again by one path"
        )

    def in_role(self, role: int, wait: float, job: Callable[[], object]) -> bool:
        """Do the job if the role can be had within `wait` seconds.

        Not a context manager: an interrupt on entering its __exit__ would leave the role taken.
        """
        deadline, token = time.monotonic() + wait, object()
        owner = id(token)
        try:
            while (status := lib.odb_role_take(self.native, role, owner)) == lib.ODB_BUSY:
                if time.monotonic() >= deadline:
                    return False
                time.sleep(POLL_SECONDS)
            check(status, self._paths.name)
            job()
            return True
        finally:
            lib.odb_role_drop(self.native, role, owner)

    def postpone_compaction(self, size: int | None = None) -> None:
        """Count the log's growth afresh, from this size or else from its present one."""
        self.shared.surveyed = self.shared.end if size is None else size

    def record_opener_pid(self) -> None:
        with suppress(OSError):  # it serves only a message
            os.pwrite(self._fd, os.getpid().to_bytes(4, "little"), OPENER_AT)

    def opening_error(self, timeout: float) -> LockTimeoutError:
        pid = int.from_bytes(os.pread(self._fd, 4, OPENER_AT), "little")
        return LockTimeoutError(
            f"waited {timeout:g} s for pid {pid} to finish opening {self._paths.name}; "
            "resume or kill it, or raise `timeout`"
        )

    def timeout_error(self, timeout: float) -> LockTimeoutError:
        pid = self.shared.holder
        whose = ""
        if pid == os.getpid():  # which a process in another container can have too
            whose = " (this process)" if self._is_locked_here() else " (of another pid namespace)"
        return LockTimeoutError(
            f"waited {timeout:g} s for the commit lock of {self._paths.name}, which pid {pid}"
            f"{whose} holds; end its exclusive transaction, resume or kill it, or raise `timeout`"
        )

    def _is_locked_here(self) -> bool:
        return any(
            lib.odb_role_owner(session.native, lib.ODB_COMMITTING)
            for session in _sessions.alive()
            if session._identity == self._identity
        ) or not self.is_taken(lib.ODB_COMMITTING)  # the holder has only just let go

    def close(self) -> None:
        self._fd = -1
        cooperative(lib.odb_session_close)(self.native)

    def after_fork(self) -> None:
        lib.odb_session_abandon(self.native)
