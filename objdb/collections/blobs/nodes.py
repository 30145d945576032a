"""The nodes of a blob. None of them ever changes: a write makes new ones, up to the root."""

import pickle
from typing import Any, TypeAlias

from objdb.objects.bulk import Bulky, extent_of, new_extent
from objdb.objects.classes import stored_as
from objdb.objects.native import Base, CacheBase
from objdb.objects.pickling import PROTOCOL

# These two are part of the format.
CHUNK_SIZE = 128 << 10
FAN_OUT = 256

SMALL = 4 << 10  # up to this size a new chunk stays in memory, as any object does

_START = pickle.PROTO + bytes([PROTOCOL]) + pickle.BINBYTES
_DATA_AT = len(_START) + 4

Bytes: TypeAlias = bytes | bytearray | memoryview


@stored_as("objdb:Chunk", node=True)
class Chunk(Bulky):
    def __init__(self, data: Bytes, folder: str | None) -> None:
        if len(data) <= SMALL:
            self.data = bytes(data)
        else:
            self._p_extent = new_extent(chunk_state(data), folder)

    def __getstate__(self) -> bytes:
        return self.data

    def __setstate__(self, state: bytes) -> None:
        self.data = state


@stored_as("objdb:Page", node=True)
class Page(Base):
    def __init__(self, children: tuple["Node", ...]) -> None:
        self.children = children

    def __getstate__(self) -> Any:
        return self.children

    def __setstate__(self, state: Any) -> None:
        self.children = state


Node: TypeAlias = Chunk | Page | None  # None stands for zeros


def _header(size: int) -> bytes:
    return _START + size.to_bytes(4, "little")


def chunk_state(data: Bytes) -> bytes:
    """A pickle without a frame or a memo, so that `bytes_of` can read it past the cache."""
    return b"".join((_header(len(data)), data, pickle.STOP))


def bytes_of(chunk: Chunk) -> Bytes:
    """A large one is read past the cache, or one blob would push all else out of that."""
    if extent := extent_of(chunk):
        return memoryview(extent.read())[_DATA_AT:-1]
    cache: Any = chunk._p_jar
    if chunk._p_changed is None and isinstance(cache, CacheBase):
        state = cache.large_state(chunk._p_oid)  # type: ignore[attr-defined]
        if state and state.startswith(_header(len(state) - _DATA_AT - 1)):
            return memoryview(state)[_DATA_AT:-1]
    return chunk.data


def height_for(size: int) -> int:
    """How many levels of pages a blob of this size has."""
    height = 0
    while CHUNK_SIZE * FAN_OUT**height < size:
        height += 1
    return height


def find(node: Any, height: int, number: int) -> Chunk | None:
    while height and node is not None:
        height -= 1
        place, number = divmod(number, FAN_OUT**height)
        node = children[place] if place < len(children := node.children) else None
    return node  # type: ignore[no-any-return]


def replaced(node: Any, height: int, number: int, chunk: Chunk | None, is_last: bool) -> Node:
    """A tree with this chunk under that number, and with `is_last` none after it."""
    if not height:
        return chunk
    place, number = divmod(number, FAN_OUT ** (height - 1))
    children = () if node is None else node.children
    children += (None,) * (place + 1 - len(children))
    child = replaced(children[place], height - 1, number, chunk, is_last)
    return Page((*children[:place], child, *(() if is_last else children[place + 1 :])))


def with_height(node: Any, height: int, wanted: int) -> Node:
    while node is not None and height != wanted:
        node, height = (
            (Page((node,)), height + 1) if height < wanted else (node.children[0], height - 1)
        )
    return node  # type: ignore[no-any-return]
