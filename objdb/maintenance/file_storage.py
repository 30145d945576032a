"""Opening a ZODB FileStorage, decoding its records, and telling damage from an unfinished end."""

import errno
import os
import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, BinaryIO

from objdb.errors import CorruptionError, Error, FormatError
from objdb.objects.pickling import MAX_SIZE

MAGIC, PYTHON_2_MAGIC = b"FS30", b"FS21"

_TRANSACTION_HEADER = struct.Struct(">8xQc")  # length, and a status that is "c" until the commit
_LENGTH = re.compile(rb"(?=(\0{3}(?!\0{5}).{5}))", re.DOTALL)  # 8 bytes that may be a length
_CHUNK = 1 << 20

# A storage wrapper marks the records that it transformed with a dot, which starts no pickle.
_TRANSFORM = re.compile(rb"\.[A-Za-z]")
_ZLIB = b".z"
_WRAPPERS = {b".e": "an encrypting storage wrapper", b".h": "ZODB's HexStorage"}


def open_file_storage(path: str) -> Any:
    """Open a FileStorage read-only, or raise an error that says what the path is instead."""
    if os.path.isdir(path):
        raise FormatError(f"{path} is a directory, not a ZODB FileStorage")
    if not os.path.isfile(path):
        os.stat(path)
        raise OSError(errno.EINVAL, "not a regular file", path)
    with open(path, "rb") as file:
        magic = file.read(len(MAGIC))
    if magic == PYTHON_2_MAGIC:
        raise FormatError(f"{path} was written by Python 2; convert it with zodbupdate first")
    if magic != MAGIC:
        raise FormatError(f"{path} is {'' if magic else 'empty, '}not a ZODB FileStorage")
    try:
        from ZODB.FileStorage import FileStorage
    except ImportError:
        raise Error("reading a FileStorage needs ZODB: pip install 'objdb[zodb]'") from None

    class WithoutIndexFile(FileStorage):  # type: ignore[misc]
        def _restore_index(self) -> None:
            """Ignore the index file: it may be stale, and unpickling it could run code."""

    try:
        return WithoutIndexFile(path, read_only=True)
    except OSError:
        raise
    except Exception as error:
        raise CorruptionError(f"ZODB cannot read {path}: {error}; try its fsrecover") from error


def open_blob_file(blob_dir: str, oid: bytes, serial: bytes) -> BinaryIO | None:
    """Open one version of a blob, in either layout of the directory. None if it is not there."""
    from ZODB.blob import LAYOUTS
    from ZODB.utils import tid_repr

    for layout in LAYOUTS.values():
        name = os.path.join(blob_dir, layout.oid_to_path(oid), f"{tid_repr(serial)}.blob")
        with suppress(FileNotFoundError):
            return open(name, "rb")
    return None


def decode_record(data: bytes) -> bytes:
    """Return a record's pickles, decompressed if zc.zlibstorage compressed them.

    ValueError means that this record is unusable, and FormatError that the whole file is.
    """
    is_cut = False
    if data.startswith(_ZLIB):
        decompressor = zlib.decompressobj()
        try:
            data = decompressor.decompress(data[len(_ZLIB) :], MAX_SIZE + 1)
        except zlib.error as error:
            raise ValueError(f"its compressed data is damaged: {error}") from None
        is_cut = not decompressor.eof
    if len(data) > MAX_SIZE:
        raise ValueError(f"its record is past the limit of {MAX_SIZE >> 20} MiB")
    if is_cut:
        raise ValueError("its compressed data is cut short")
    if mark := _TRANSFORM.match(data):
        wrapper = _WRAPPERS.get(mark[0], "an unknown storage wrapper")
        raise FormatError(
            f"the FileStorage has records that {wrapper} transformed (they start with "
            f"{mark[0].decode()!r}), and only zc.zlibstorage's can be read; open it with its "
            "wrapper, and copy it to a plain FileStorage with copyTransactionsFrom"
        )
    return data


def has_commit_at_or_after(path: str, offset: int) -> bool:
    """Tell whether a committed transaction starts at this offset or later.

    ZODB mistakes a damaged length for an unfinished end of the file. Each transaction repeats its
    length at its end, so later ones can still be found.
    """
    with open(path, "rb") as file:
        for end, length in _possible_lengths(file.fileno(), offset):
            if length >= _TRANSACTION_HEADER.size and (start := end - length) >= offset:
                stated, status = _TRANSACTION_HEADER.unpack(
                    os.pread(file.fileno(), _TRANSACTION_HEADER.size, start)
                )
                if status != b"c" and (start == offset or stated == length):
                    return True
    return False


def _possible_lengths(fd: int, offset: int) -> Iterator[tuple[int, int]]:
    """Yield the offset and value of every eight bytes that could be a transaction's length."""
    while chunk := os.pread(fd, _CHUNK + 7, offset):
        for match in _LENGTH.finditer(chunk):
            yield offset + match.start(), int.from_bytes(match[1], "big")
        offset += _CHUNK
