"""Where a log and the files beside it live: in a directory, or in memory."""

import errno
import itertools
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Protocol

from objdb._native import ffi, lib
from objdb.errors import FormatError, StorageError
from objdb.storage.deferred import logger
from objdb.storage.log.side_files import LOG_DRAFT, SUFFIXES, is_database, is_foreign
from objdb.storage.log.status import check_rename
from objdb.storage.uncopyable import Uncopyable

COPY_BYTES = 1 << 20


class Paths(Protocol):
    """A suffix names a file beside the log; the log's own is empty."""

    name: str

    def exists(self) -> bool: ...

    def open(self, suffix: str, writable: bool) -> int:
        """A descriptor with locks of its own, unless the file is in memory."""

    def holds(self, suffix: str, fd: int) -> bool:
        """Whether the name still leads to this open file."""

    def create(self, suffix: str) -> int:
        """A new file, with the log's owner and mode where that can be done."""

    def remove(self, suffix: str) -> None: ...

    def rename(self, source: str, target: str, replace: bool) -> None: ...

    def path(self, suffix: str) -> bytes: ...

    def open_directory(self, file: int) -> int:
        """What odb_flush_directory takes, given a file in it; -1 if there is no directory."""

    def detach_from_parent(self, end: int) -> None:
        """Called in a forked child, with the end of the log at the fork."""

    def close(self) -> None: ...


@contextmanager
def directory_of(paths: Paths, file: int) -> Iterator[int]:
    fd = paths.open_directory(file)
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
    lib.odb_copy_access_list(source, target)
    os.fchmod(target, stat.S_IMODE(wanted.st_mode))
    got = os.fstat(target)
    return (got.st_uid, got.st_gid) == (wanted.st_uid, wanted.st_gid)


def _resolve(location: str | os.PathLike[str]) -> str:
    typed = os.fsdecode(location)
    if not typed:
        raise ValueError("the database's path is empty")
    if typed.endswith(("/", "/.")):
        why = "this is the name of a folder (a directory); add the name of the database's file"
        raise IsADirectoryError(errno.EISDIR, why, typed)
    expanded = os.path.expanduser(typed)
    # A database that is already in a folder called "~" must not give way to a new, empty one.
    if expanded != typed and not os.path.lexists(expanded) and is_database(typed):
        expanded = typed
    return os.path.realpath(expanded)


class DiskPaths:
    def __init__(self, location: str | os.PathLike[str]) -> None:
        # Resolved once, so that every spelling finds the same lock file, whatever chdir does.
        self.name = _resolve(location)
        self._side_paths: dict[str, str] = {}

    def _path(self, suffix: str, to_change: bool = False) -> str:
        """A side file whose name is taken by someone else's file gets a number after it."""
        if suffix not in SUFFIXES:
            return self.name + suffix
        path = self._side_paths.get(suffix)
        if path is None or (to_change and is_foreign(path, suffix)):
            path, numbers = self.name + suffix, itertools.count(1)
            while is_foreign(path, suffix):
                path = f"{self.name}{suffix}.{next(numbers)}"
            self._side_paths[suffix] = path
        return path

    def exists(self) -> bool:
        try:
            about = os.stat(self.name)
        except FileNotFoundError:
            return False
        if not stat.S_ISREG(about.st_mode):
            what = "a directory" if stat.S_ISDIR(about.st_mode) else "a special file"
            raise FormatError(f"{self.name} is {what}, not an objdb database")
        return True

    def check_name_clashes(self) -> None:
        """No database may stand where another keeps a disposable file, and would be disposed of."""
        for suffix in SUFFIXES:
            if self.name.endswith(suffix) and is_database(other := self.name.removesuffix(suffix)):
                why = f"the database {other} needs this name; use another"
                raise FileExistsError(errno.EEXIST, why, self.name)
            if is_database(self.name + suffix) and not (suffix == LOG_DRAFT and self.exists()):
                why = f"{self.name} needs the name of this other database; rename one of them"
                if suffix == LOG_DRAFT:
                    why += ". It may be a compaction that a crash left unfinished"
                raise FileExistsError(errno.EEXIST, why, self.name + suffix)

    def is_empty(self) -> bool:
        return os.stat(self.name).st_size == 0

    def used_side_file(self) -> str | None:
        """One that shows that a database has been open under this name."""
        for path in map(self._path, SUFFIXES):
            with suppress(FileNotFoundError):
                if os.stat(path).st_size:
                    return path
        return None

    def warn_of_risks(self, log: int) -> None:
        if kind := lib.odb_shared_folder_kind(log):
            logger.warning(
                "%s is on %s. Using it from the host, another machine or another mount at the "
                "same time can corrupt it, and a power cut can lose commits; prefer a local disk",
                *(self.name, ffi.string(kind).decode()),
            )
        for suffix in SUFFIXES:
            if (path := self._path(suffix)) != self.name + suffix:
                logger.warning(
                    "%s%s is not objdb's, or is damaged; it is left alone, and %s takes its place",
                    *(self.name, suffix, path),
                )

    def open(self, suffix: str, writable: bool) -> int:
        flags = (os.O_RDWR if writable else os.O_RDONLY) | os.O_NOFOLLOW | os.O_NONBLOCK
        fd = os.open(self._path(suffix, to_change=writable), flags)
        if writable and lib.odb_is_networked(fd):
            os.close(fd)
            raise StorageError(
                f"{self.name} is on a network file system, where processes cannot share memory; "
                "move it to a local disk, or use PostgreSQL"
            )
        return fd

    def holds(self, suffix: str, fd: int) -> bool:
        try:
            return os.path.samestat(os.stat(self._path(suffix)), os.fstat(fd))
        except (FileNotFoundError, NotADirectoryError):
            return False

    def create(self, suffix: str) -> int:
        path = self._path(suffix, to_change=True)
        try:
            fd = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)
        except PermissionError as error:
            folder = os.path.dirname(path)
            why = f"{error.strerror}; objdb needs write access to the folder {folder}"
            raise PermissionError(error.errno, why, path) from None
        with suppress(OSError), open(self.name, "rb") as log:
            copy_access(log.fileno(), fd)
        return fd

    def remove(self, suffix: str) -> None:
        with suppress(FileNotFoundError):
            os.unlink(self._path(suffix, to_change=True))

    def rename(self, source: str, target: str, replace: bool) -> None:
        status = lib.odb_rename(self.path(source), self.path(target), replace)
        if status == -errno.EEXIST:
            raise FileExistsError(errno.EEXIST, "refusing to overwrite", self.name + target)
        check_rename(status, self.name)

    def path(self, suffix: str) -> bytes:
        return os.fsencode(self._path(suffix))

    def open_directory(self, file: int) -> int:
        try:
            return os.open(os.path.dirname(self.name), os.O_RDONLY | os.O_DIRECTORY)
        except PermissionError:
            return os.dup(file)

    def detach_from_parent(self, end: int) -> None:
        """Parent and child go on sharing a file on disk."""

    def close(self) -> None:
        """It holds no descriptor."""


def _checked(result: int) -> int:
    if result < 0:
        raise OSError(-result, os.strerror(-result))
    return result


class _MemoryFile(Uncopyable):
    """Closed with its last reference, so never under a thread that is using it."""

    def __init__(self, suffix: str) -> None:
        self.fd = _checked(lib.odb_memory_file(b"objdb" + suffix.encode()))
        # Not __del__, whose Python code could swallow a KeyboardInterrupt.
        self._closer = ffi.gc(ffi.cast("int", self.fd), lib.close)

    def open(self, writable: bool) -> int:
        return _checked(lib.odb_memory_file_open(self.fd, writable))

    def is_open_as(self, fd: int) -> bool:
        return os.path.sameopenfile(self.fd, fd)

    def copy_start(self, size: int) -> "_MemoryFile":
        copy, done = _MemoryFile(""), 0
        while chunk := os.pread(self.fd, min(size - done, COPY_BYTES), done):
            _checked(lib.odb_write(copy.fd, chunk, len(chunk), done))
            done += len(chunk)
        return copy


class MemoryPaths(Uncopyable):
    """Anonymous files, which vanish with the last descriptor.

    Only one session may use them at a time, since their descriptors may share their locks.
    """

    name = ":memory:"

    def __init__(self) -> None:
        self._files: dict[str, _MemoryFile] = {}
        self._inherited_end = 0

    def _file(self, suffix: str) -> _MemoryFile:
        try:
            return self._files[suffix]
        except KeyError:
            raise FileNotFoundError(suffix) from None

    def exists(self) -> bool:
        return "" in self._files

    def open(self, suffix: str, writable: bool) -> int:
        if self._inherited_end:
            # The parent only appends, so the log as it was at the fork is still there.
            self._files[""] = self._file("").copy_start(self._inherited_end)
            self._inherited_end = 0
        return self._file(suffix).open(writable)

    def holds(self, suffix: str, fd: int) -> bool:
        return suffix in self._files and self._file(suffix).is_open_as(fd)

    def create(self, suffix: str) -> int:
        self._files[suffix] = _MemoryFile(suffix)
        return self.open(suffix, writable=True)

    def remove(self, suffix: str) -> None:
        self._files.pop(suffix, None)

    def rename(self, source: str, target: str, replace: bool) -> None:
        self._files[target] = self._file(source)
        self.remove(source)

    def path(self, suffix: str) -> bytes:
        return b""

    def open_directory(self, file: int) -> int:
        return -1

    def detach_from_parent(self, end: int) -> None:
        self._inherited_end = end
        for suffix in list(self._files):
            if suffix:
                self.remove(suffix)

    def close(self) -> None:
        self._files.clear()
