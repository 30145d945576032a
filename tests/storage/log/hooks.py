"""Watching and failing the C code's I/O calls, and damaging files."""

import fcntl
import itertools
import os
import sys
import threading
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from objdb._native import ffi, lib
from tests.storage.log.children import die

OPERATIONS = {
    lib.ODB_READ: "read",
    lib.ODB_WRITE: "write",
    lib.ODB_FLUSH: "flush",
    lib.ODB_TRUNCATE: "truncate",
    lib.ODB_RENAME: "rename",
    lib.ODB_FLUSH_DIRECTORY: "flush directory",
}


class Call(NamedTuple):
    operation: str
    path: str
    fd: int
    offset: int
    size: int
    data: bytes

    def is_(self, operation, suffix=".db"):
        return self.operation == operation and self.path.endswith(suffix)


def path_of(fd):
    """As Linux gives it, which marks a file that has lost its name."""
    if sys.platform != "darwin":
        return os.readlink(f"/proc/self/fd/{fd}")
    path = os.fsdecode(fcntl.fcntl(fd, fcntl.F_GETPATH, bytes(1024)).partition(b"\0")[0])
    return path if os.fstat(fd).st_nlink else f"{path} (deleted)"


_watchers, _errors = [], []


# It lives for good, since a thread may be about to call it when a test takes it away.
@ffi.callback("int(*)(odb_io_call *)", onerror=lambda kind, error, trace: _errors.append(error))
def _hook(call):
    operation = OPERATIONS[call.op]
    path = os.fsdecode(ffi.string(call.data)) if operation == "rename" else path_of(call.fd)
    data = ffi.unpack(call.data, call.size) if operation == "write" else b""
    for watcher in _watchers[-1:]:
        return watcher(Call(operation, path, call.fd, call.offset, call.size, data)) or 0
    return 0


@contextmanager
def hooked(watcher):
    """Before each call, watcher(call) returns nothing, a negated errno, or a size to cut it to."""
    _watchers.append(watcher)
    lib.odb_io_hook = _hook
    try:
        yield watcher
    finally:
        _watchers.pop()
        if not _watchers:
            lib.odb_io_hook = ffi.NULL
    if _errors:
        error, _errors[:] = _errors[0], []
        raise error


@contextmanager
def recorded():
    calls = []
    with hooked(calls.append):
        yield calls


def failing(operation, code, suffix=".db"):
    return hooked(lambda call: -code if call.is_(operation, suffix) else 0)


def once(operation, suffix, action):
    """Run the action just before the first such call."""
    pending = [action]

    def watcher(call):
        return pending.pop()() if call.is_(operation, suffix) and pending else 0

    return hooked(watcher)


@contextmanager
def held_up(operation, suffix):
    """The first such call waits for the end of the block. Yields a function to wait for it."""
    arrived, released = threading.Event(), threading.Event()

    def wait():
        arrived.set()
        assert released.wait(60)

    def await_arrival():
        assert arrived.wait(60)

    with once(operation, suffix, wait):
        try:
            yield await_arrival
        finally:
            released.set()


def flip(path, offset, bits=0xFF):
    with open(path, "r+b") as file:
        byte = os.pread(file.fileno(), 1, offset)[0]
        os.pwrite(file.fileno(), bytes([byte ^ bits]), offset)


def beside(path, suffix):
    return Path(f"{path}{suffix}")


def files_in(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


def restore(folder, files):
    """Make the folder hold these files and no other."""
    folder.mkdir(exist_ok=True)
    for file in folder.iterdir():
        file.unlink()
    for name, content in files.items():
        (folder / name).write_bytes(content)


def dying_at(fatal_step):
    """A watcher that dies at that step, half-way if it is a write."""
    numbers = itertools.count()

    def watcher(call):
        if call.operation != "read":
            number = next(numbers)
            if number == fatal_step and call.operation == "write" and call.size > 1:
                return call.size // 2
            if number >= fatal_step:
                die()

    return watcher
