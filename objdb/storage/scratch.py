"""Unnamed temporary files, for what a transaction has written and memory cannot hold."""

import os
import threading
from contextlib import suppress

from objdb._native import ffi, lib
from objdb.errors import StorageError
from objdb.storage.deferred import tempfile
from objdb.storage.uncopyable import Uncopyable


def folder_beside(name: str) -> str | None:
    """That of a database in a file. The system's temporary folder is often memory."""
    return os.path.dirname(name) if os.path.isabs(name) else None


def checksum(data: bytes) -> int:
    result: int = lib.odb_crc32c(0, data, len(data))
    return result


def _open_unnamed(folder: str | None) -> int:
    if folder is not None:
        with suppress(PermissionError, FileNotFoundError), tempfile.TemporaryFile(dir=folder) as f:
            return os.dup(f.fileno())
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())


class ScratchFile(Uncopyable):
    """It is only appended to. Its room comes back with its last reference, or with the process."""

    def __init__(self, folder: str | None) -> None:
        self.folder, self.size = folder, 0
        self._reserving = threading.Lock()
        try:
            self.fd = _open_unnamed(folder)
        except OSError as error:
            raise self._error("make", error.strerror) from error
        # Not __del__, whose Python code could swallow a KeyboardInterrupt.
        self._closer = ffi.gc(ffi.cast("int", self.fd), lib.close)

    def append(self, data: bytes) -> int:
        """Returns its offset."""
        with self._reserving:
            offset = self.size
            self.size += len(data)
        if status := lib.odb_write(self.fd, data, len(data), offset):
            raise self._error("write", os.strerror(-status)) from OSError(-status, "")
        return offset

    def read(self, offset: int, size: int) -> bytes:
        """Fewer bytes at the end of the file. The caller verifies them."""
        try:
            return os.pread(self.fd, size, offset)
        except OSError as error:
            raise self._error("read", error.strerror) from error

    def damaged(self) -> StorageError:
        return self._error("read", "its checksum is wrong")

    def _error(self, verb: str, why: str | None) -> StorageError:
        folder = self.folder or f"{tempfile.gettempdir()}, which TMPDIR chooses"
        return StorageError(f"cannot {verb} a temporary file in {folder}: {why}")
