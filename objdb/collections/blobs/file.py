"""What Blob.open gives. It has no buffer of its own, so a commit finds nothing left unflushed."""

import io
import operator
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from objdb.collections.blobs.content import Content
from objdb.collections.blobs.nodes import CHUNK_SIZE, Bytes, Chunk, bytes_of
from objdb.errors import InactiveTransactionError
from objdb.objects.cache import Cache
from objdb.objects.native import Base, announce_assignment, instance_dict
from objdb.objects.pool import likely_folder
from objdb.storage.scratch import folder_beside

CONTENT = "_p_content"  # in a blob's __dict__; with this prefix it is no part of the state
MODES = ("rb", "wb", "ab", "r+b")
MAX_SIZE = 2**63 - 1
PEEK_SIZE = 512  # readline peeks once for each line

_ZEROS = memoryview(bytes(CHUNK_SIZE))


def locked(blob: Base) -> AbstractContextManager[None]:
    return blob._p_jar.lock if isinstance(blob._p_jar, Cache) else nullcontext()


def content_of(blob: Base) -> Content:
    """The caller holds the lock. This counts as reading the blob."""
    blob._p_activate()
    attributes = instance_dict(blob)
    content: Content = attributes.get(CONTENT) or attributes.setdefault(CONTENT, Content())
    return content


class BlobFile(io.BufferedIOBase):
    def __init__(self, blob: Base, mode: str) -> None:
        self._blob, self.mode = blob, mode
        self._position = 0
        self._transaction: object = None  # the first in which it was used
        self._seen: tuple[int, object] | None = None  # the size and the root at its last use
        self._last: tuple[Chunk | None, Bytes] = None, b""  # so that small reads are cheap
        with locked(blob):
            size = self._content().size
        if mode == "wb":
            self._change(Content.truncate, 0)
        elif mode != "rb":
            self._check_writable()
            self._position = size if mode == "ab" else 0

    def readable(self) -> bool:
        self._check_open()
        return self.mode in ("rb", "r+b")

    def writable(self) -> bool:
        self._check_open()
        return self.mode != "rb"

    def seekable(self) -> bool:
        self._check_open()
        return True

    def tell(self) -> int:
        self._check_open()
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        self._check_open()
        position = operator.index(offset)
        if whence == io.SEEK_END:
            with locked(self._blob):
                position += self._content().size
        elif whence == io.SEEK_CUR:
            position += self._position
        elif whence != io.SEEK_SET:
            raise ValueError(f"whence is 0, 1 or 2, not {whence!r}")
        if position < 0 and whence == io.SEEK_SET:
            raise ValueError(f"cannot seek to the negative position {position}")
        self._position = max(position, 0)
        return self._position

    def read(self, size: int | None = -1, /) -> bytes:
        data = self._read(-1 if size is None else operator.index(size))
        self._position += len(data)
        return data

    def read1(self, size: int = -1, /) -> bytes:
        return self.read(CHUNK_SIZE if size is None or size < 0 else size)

    def peek(self, size: int = 0, /) -> bytes:
        return self._read(max(size, PEEK_SIZE))

    def write(self, data: Any, /) -> int:
        view = memoryview(data)
        view = view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes())
        self._change(self._write, view)
        return len(view)

    def truncate(self, size: int | None = None, /) -> int:
        size = self._position if size is None else operator.index(size)
        self._change(Content.truncate, _checked_size(size))
        return size

    def close(self) -> None:
        blob, self._last = self._blob, (None, b"")
        try:
            # Or each of many blobs would keep its last chunk in memory.
            if not self.closed and self.mode != "rb":
                with locked(blob):
                    if blob._p_jar is None or (blob._p_changed and not blob._p_jar.busy):
                        content_of(blob).seal()
        finally:
            super().close()

    def __repr__(self) -> str:
        return f"<objdb blob file, mode {self.mode!r}>"

    def _check_open(self) -> None:
        if self.closed:
            raise ValueError("I/O operation on closed file")

    def _check_writable(self) -> None:
        if not self.writable():
            raise io.UnsupportedOperation("this blob was opened only for reading")
        if isinstance(cache := self._blob._p_jar, Cache):
            cache.check_writable(self._blob)

    def _content(self) -> Content:
        """The caller holds the lock. A blob moves on to later versions, but its file must not."""
        content, cache = content_of(self._blob), self._blob._p_jar
        if self.mode == "rb":
            content.seal()
        now = content.size, content.root
        if not isinstance(cache, Cache):
            pass
        elif self._transaction is None:
            self._transaction = cache.workspace or cache
        elif cache.workspace is not self._transaction and (self.mode != "rb" or now != self._seen):
            raise InactiveTransactionError(
                "this blob's file outlived its transaction; close it there, "
                "and open the blob again in a new one"
            )
        self._seen = now
        return content

    def _read(self, size: int) -> bytes:
        if not self.readable():
            raise io.UnsupportedOperation("this blob was opened only for writing")
        pieces: list[Bytes] = []
        with locked(self._blob):
            content, position = self._content(), self._position
            end = content.size if size < 0 else min(content.size, position + size)
            while position < end:
                number, start = divmod(position, CHUNK_SIZE)
                length = min(end - position, CHUNK_SIZE - start)
                pieces.append(piece := self._bytes(content, number)[start : start + length])
                if len(piece) < length:
                    pieces.append(_ZEROS[: length - len(piece)])
                position += length
        return b"".join(pieces)

    def _bytes(self, content: Content, number: int) -> Bytes:
        chunk = content.chunk(number)
        if chunk is None or isinstance(chunk, bytearray):
            return chunk or b""
        if chunk is not self._last[0]:
            self._last = chunk, bytes_of(chunk)
        return self._last[1]

    def _write(self, content: Content, data: memoryview) -> None:
        position = content.size if self.mode == "ab" else self._position
        _checked_size(position + len(data))
        content.write(position, data)
        self._position = position + len(data)

    def _change(self, step: Callable[[Content, Any], None], argument: Any) -> None:
        blob = self._blob
        with locked(blob):
            self._check_writable()
            content, cache = self._content(), blob._p_jar
            announce_assignment(blob, "size")
            if isinstance(cache, Cache):
                content.folder = folder_beside(cache.storage.name)
                cache.run_busy(step, content, argument)  # so that no load evicts the blob
            else:
                content.folder = content.folder or likely_folder()
                step(content, argument)


def _checked_size(size: int) -> int:
    if not 0 <= size <= MAX_SIZE:
        raise ValueError(f"a blob cannot have the size {size}")
    return size
