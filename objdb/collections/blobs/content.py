"""The bytes of one blob: its tree, and the one chunk that is being written."""

from objdb.collections.blobs import nodes
from objdb.collections.blobs.nodes import CHUNK_SIZE, Bytes, Chunk, Node


class Content:
    """A chunk that is missing or short reads as zeros, and none reaches past `size`."""

    __slots__ = ("_dirty", "_dirty_number", "folder", "root", "size")

    def __init__(self, size: int = 0, root: Node = None) -> None:
        self.size, self.root = size, root
        self.folder: str | None = None  # for the temporary file of new chunks
        self._dirty: bytearray | None = None  # stands in for the tree's chunk of this number
        self._dirty_number = 0

    def chunk(self, number: int) -> Chunk | bytearray | None:
        if self._dirty is not None and number == self._dirty_number:
            return self._dirty
        return nodes.find(self.root, nodes.height_for(self.size), number)

    def write(self, position: int, data: memoryview) -> None:
        while data:
            number, start = divmod(position, CHUNK_SIZE)
            piece, data = data[: CHUNK_SIZE - start], data[CHUNK_SIZE - start :]
            position += len(piece)
            if len(piece) == CHUNK_SIZE:
                self.seal()
                self._put(number, Chunk(piece, self.folder), max(self.size, position))
            else:
                dirty = self._make_dirty(number)
                dirty.extend(bytes(max(start - len(dirty), 0)))
                dirty[start : start + len(piece)] = piece
                self._grow(position)

    def truncate(self, size: int) -> None:
        if size == 0:
            self.size, self.root, self._dirty = 0, None, None
        elif size >= self.size:
            self._grow(size)
        else:
            self.seal()
            number, last = divmod(size - 1, CHUNK_SIZE)
            chunk = nodes.find(self.root, nodes.height_for(self.size), number)
            if chunk is not None and len(data := nodes.bytes_of(chunk)) > last + 1:
                chunk = Chunk(data[: last + 1], self.folder)
            self._put(number, chunk, size, is_last=True)

    def seal(self) -> None:
        """Bring the tree up to date."""
        if self._dirty is not None:
            self._put(self._dirty_number, Chunk(self._dirty, self.folder), self.size)
            self._dirty = None

    def _make_dirty(self, number: int) -> bytearray:
        if self._dirty is None or number != self._dirty_number:
            self.seal()
            chunk = self.chunk(number) if number * CHUNK_SIZE < self.size else None
            data: Bytes = nodes.bytes_of(chunk) if isinstance(chunk, Chunk) else b""
            self._dirty_number, self._dirty = number, bytearray(data)
        return self._dirty

    def _root_for(self, size: int) -> Node:
        return nodes.with_height(self.root, nodes.height_for(self.size), nodes.height_for(size))

    def _grow(self, size: int) -> None:
        if size > self.size:
            self.root, self.size = self._root_for(size), size

    def _put(self, number: int, chunk: Chunk | None, size: int, is_last: bool = False) -> None:
        root = nodes.replaced(self._root_for(size), nodes.height_for(size), number, chunk, is_last)
        self.root, self.size = root, size
