"""Where a log and the files beside it live: in a directory, or in memory."""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Protocol

from objdb._native import ffi, lib
from objdb.errors import FormatError, StorageError
from objdb.storage.log.status import check

LOCK, CHECKPOINT, CHECKPOINT_DRAFT = "-lock", "-index", "-index-new"
# What a crash leaves of this one looks like a database, so only its name sets it apart.
LOG_DRAFT = "-compact-draft"
ACCESS_LIST = "system.posix_acl_access"


class Place(Protocol):
    """A suffix names a file beside the log; the log's own is empty."""

    name: str

    def exists(self) -> bool: ...

    def open(self, suffix: str, writable: bool) -> int:
        """A descriptor with locks of its own."""

    def holds(self, suffix: str, fd: int) -> bool:
        """Whether the name still leads to this open file."""

    def create(self, suffix: str) -> int:
        """A new file, with the log's owner and mode where that can be done."""

    def remove(self, suffix: str) -> None: ...

    def rename(self, source: str, target: str, replace: bool) -> None: ...

    def path(self, suffix: str) -> bytes: ...

    def open_directory(self) -> int:
        """-1 if there is none."""

    def keep_private(self, end: int) -> None:
        """Called in a forked child, with the end of the log at the fork."""


@contextmanager
def directory_of(place: Place) -> Iterator[int]:
    fd = place.open_directory()
    try:
        yield fd
    finally:
        if fd >= 0:
            os.close(fd)


def copy_access(source: int, target: int) -> bool:
    """Give a file the owner, mode and access list of another; False if the owner differs."""
    wanted = os.fstat(source)
    for owner in (-1, wanted.st_uid):
        with suppress(OSError):
            os.fchown(target, owner, wanted.st_gid)
    try:
        os.setxattr(target, ACCESS_LIST, os.getxattr(source, ACCESS_LIST))
    except OSError:
        with suppress(OSError):
            os.removexattr(target, ACCESS_LIST)  # one that the directory handed down
    os.fchmod(target, stat.S_IMODE(wanted.st_mode))
    got = os.fstat(target)
    return (got.st_uid, got.st_gid) == (wanted.st_uid, wanted.st_gid)


def _is_log(path: str) -> bool:
    if not os.path.isfile(path):
        return False
    with suppress(OSError), open(path, "rb", buffering=0) as file:
        status = lib.odb_header_read(file.fileno(), ffi.new("uint64_t[2]"), ffi.new("uint32_t *"))
        return status in (lib.ODB_OK, lib.ODB_DAMAGED, lib.ODB_NEWER)
    return False


class DiskPlace:
    def __init__(self, location: str | os.PathLike[str]) -> None:
        if not os.fspath(location):
            raise ValueError("the database's path is empty")
        # Resolved once, so that every spelling finds the same lock file, whatever chdir does.
        self.name = os.path.realpath(os.fsdecode(location))

    def exists(self) -> bool:
        try:
            about = os.stat(self.name)
        except FileNotFoundError:
            return False
        if not stat.S_ISREG(about.st_mode):
            what = "a directory" if stat.S_ISDIR(about.st_mode) else "a special file"
            raise FormatError(f"{self.name} is {what}, not an objdb database")
        return True

    def check_neighbours(self) -> None:
        """No database may stand where another keeps a disposable file, and would be disposed of."""
        for suffix in LOCK, CHECKPOINT, CHECKPOINT_DRAFT, LOG_DRAFT:
            if self.name.endswith(suffix) and _is_log(other := self.name.removesuffix(suffix)):
                why = f"the database {other} needs this name; use another"
                raise FileExistsError(errno.EEXIST, why, self.name)
            if _is_log(self.name + suffix) and not (suffix == LOG_DRAFT and self.exists()):
                why = f"{self.name} needs the name of this other database; rename one of them"
                if suffix == LOG_DRAFT:
                    why += ". It may be a compaction that a crash left unfinished"
                raise FileExistsError(errno.EEXIST, why, self.name + suffix)

    def open(self, suffix: str, writable: bool) -> int:
        flags = (os.O_RDWR if writable else os.O_RDONLY) | os.O_NOFOLLOW | os.O_NONBLOCK
        fd = os.open(self.name + suffix, flags)
        if writable and lib.odb_is_networked(fd):
            os.close(fd)
            raise StorageError(
                f"{self.name} is on a network file system, where processes cannot share memory; "
                "move it to a local disk, or use PostgreSQL"
            )
        return fd

    def holds(self, suffix: str, fd: int) -> bool:
        try:
            return os.path.samestat(os.stat(self.name + suffix), os.fstat(fd))
        except FileNotFoundError:
            return False

    def create(self, suffix: str) -> int:
        fd = os.open(self.name + suffix, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)
        with suppress(OSError), open(self.name, "rb") as log:
            copy_access(log.fileno(), fd)
        return fd

    def remove(self, suffix: str) -> None:
        with suppress(FileNotFoundError):
            os.unlink(self.name + suffix)

    def rename(self, source: str, target: str, replace: bool) -> None:
        status = lib.odb_rename(self.path(source), self.path(target), replace)
        if status == -errno.EEXIST:
            raise FileExistsError(errno.EEXIST, "refusing to overwrite", self.name + target)
        check(status, self.name)

    def path(self, suffix: str) -> bytes:
        return os.fsencode(self.name + suffix)

    def open_directory(self) -> int:
        return os.open(os.path.dirname(self.name), os.O_RDONLY | os.O_DIRECTORY)

    def keep_private(self, end: int) -> None:
        """Parent and child go on sharing a file on disk."""


class MemoryPlace:
    """Anonymous files, which vanish with the last descriptor."""

    name = ":memory:"

    def __init__(self) -> None:
        self._files: dict[str, int] = {}
        self._inherited_end = 0

    def __del__(self) -> None:
        for fd in self._files.values():
            os.close(fd)

    def exists(self) -> bool:
        return "" in self._files

    def open(self, suffix: str, writable: bool) -> int:
        if self._inherited_end:
            self._copy_inherited()
        if suffix not in self._files:
            raise FileNotFoundError(suffix)
        flags = os.O_RDWR if writable else os.O_RDONLY
        return os.open(f"/proc/self/fd/{self._files[suffix]}", flags)

    def holds(self, suffix: str, fd: int) -> bool:
        return suffix in self._files and os.path.sameopenfile(self._files[suffix], fd)

    def create(self, suffix: str) -> int:
        self._files[suffix] = os.memfd_create("objdb" + suffix)
        return self.open(suffix, writable=True)

    def remove(self, suffix: str) -> None:
        if suffix in self._files:
            os.close(self._files.pop(suffix))

    def rename(self, source: str, target: str, replace: bool) -> None:
        if target in self._files:
            os.dup2(self._files[source], self._files[target], inheritable=False)
            self.remove(source)
        else:
            self._files[target] = self._files.pop(source)

    def path(self, suffix: str) -> bytes:
        return b""

    def open_directory(self) -> int:
        return -1

    def keep_private(self, end: int) -> None:
        self._inherited_end = end
        for suffix in list(self._files):
            if suffix:
                self.remove(suffix)

    def _copy_inherited(self) -> None:
        """The parent only appends, so the log as it was at the fork is still there."""
        end, self._inherited_end = self._inherited_end, 0
        self._files[LOG_DRAFT] = copy = os.memfd_create("objdb")
        done = 0
        while done < end and (sent := os.sendfile(copy, self._files[""], done, end - done)):
            done += sent
        self.rename(LOG_DRAFT, "", replace=True)
