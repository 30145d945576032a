"""Selection and Page: the lazy answer to a query, and one piece of it."""

import binascii
import zlib
from collections.abc import Callable, Iterator
from itertools import islice
from operator import itemgetter
from typing import TYPE_CHECKING, Any, Generic, NoReturn, Protocol, TypeVar

from objdb.collections.text import preview, short
from objdb.collections.views import Redirectable
from objdb.objects.native import Base
from objdb.storage.deferred import base64, load

if TYPE_CHECKING:
    from objdb.collections.page import Page

K = TypeVar("K")
V = TypeVar("V")

# Where it stands in the query's order, a key of the Map, and its value if that was asked for.
Row = tuple[Any, ...]


class Query(Protocol):
    @property
    def collection(self) -> Base: ...

    @property
    def name(self) -> str:
        """Tells its cursors from those of a query with another order."""

    def rows(self, with_values: bool, after: bytes | None = None, most: int = 0) -> Iterator[Row]:
        """ValueError if `after` is no position of this query. It may stop after `most`."""

    def unclaimed_keys(self, is_claimed: Callable[[Any], bool]) -> Iterator[Any]:
        """The keys of the Map in its rows, without those that this transaction has claimed."""

    def position(self, row: Row) -> bytes: ...

    def includes(self, key: Any) -> bool:
        """Whether it finds this entry of the Map. That reads the entry, and no range."""

    def prepare(self) -> None:
        """Do now whatever writing it must do before it can run."""

    @property
    def look_up(self) -> Callable[[Any], Any]:
        """From a key of the Map to its value."""

    def redirected(self, find: Callable[[Any], Any]) -> "Query": ...


class Selection(Redirectable, Generic[K, V]):
    """The entries of a Map that a query finds. Each use runs it, and reads what it consumes."""

    __module__ = "objdb"
    __slots__ = ("_predicates", "_query")

    def __init__(self, query: Query, predicates: tuple[Callable[[V], object], ...] = ()) -> None:
        self._query = query
        self._predicates = predicates

    def redirected(self, find: Callable[[Any], Any]) -> "Selection[K, V]":
        return Selection(self._query.redirected(find), self._predicates)

    def _rows(self, with_values: bool, after: bytes | None = None, most: int = 0) -> Iterator[Row]:
        if not self._predicates:
            return self._query.rows(with_values, after, most)
        rows, predicates = self._query.rows(True, after), self._predicates
        return (row for row in rows if all(passes(row[2]) for passes in predicates))

    def __iter__(self) -> Iterator[V]:
        return map(itemgetter(2), self._rows(True))

    def keys(self) -> Iterator[K]:
        return map(itemgetter(1), self._rows(False))

    def items(self) -> Iterator[tuple[K, V]]:
        return map(itemgetter(1, 2), self._rows(True))

    def __len__(self) -> int:
        return sum(1 for _ in self._rows(False))

    def __bool__(self) -> bool:
        return next(self._rows(False), None) is not None

    def first(self) -> V | None:
        return next(iter(self), None)

    def where(self, predicate: Callable[[V], object]) -> "Selection[K, V]":
        """The values that pass."""
        if not callable(predicate):
            raise TypeError(f"where takes a function of one value, not {short(predicate)}")
        return Selection(self._query, (*self._predicates, predicate))

    def page(self, size: int, after: str | None = None) -> "Page[K, V]":
        """Up to `size` entries, from the start or after the page whose `next` this is."""
        if not isinstance(size, int) or isinstance(size, bool):
            raise TypeError(f"a page's size is an int, not {short(size)}")
        if size < 1:
            raise ValueError(f"a page's size is at least 1, not {size}")
        query, size = self._query, min(size, 1 << 62)
        name = query.name
        found = self._rows(False, None if after is None else _read_cursor(after, name), size + 1)
        rows = list(islice(found, size))
        is_last = len(rows) < size or next(found, None) is None
        keys = list(map(itemgetter(1), rows))
        values = [row[2] for row in rows] if self._predicates else list(map(query.look_up, keys))
        cursor = None if is_last else _cursor(query.position(rows[-1]), name)
        page: Page[K, V] = load("objdb.collections.page").Page(values, keys, cursor)
        return page

    def __reduce__(self) -> NoReturn:
        raise TypeError("a Selection is a query and not its answer; store list(selection)")

    def __repr__(self) -> str:
        return preview(self, lambda: map(short, self), "[]")


class Candidates:
    """A selection in single steps, so that a claim can pass over an entry without loading it."""

    def __init__(self, selection: Selection[Any, Any]) -> None:
        self._query = query = selection._query
        self._predicates = selection._predicates
        self.collection, self.value = query.collection, query.look_up
        self.prepare, self.includes = query.prepare, query.includes
        self.unclaimed_keys = query.unclaimed_keys

    def passes(self, value: Any) -> bool:
        return all(passes(value) for passes in self._predicates)


def _checksum(position: bytes, name: str) -> bytes:
    return zlib.crc32(position, zlib.crc32(name.encode(errors="replace"))).to_bytes(4, "big")


def _cursor(position: bytes, name: str) -> str:
    return base64.urlsafe_b64encode(position + _checksum(position, name)).rstrip(b"=").decode()


def _read_cursor(cursor: object, name: str) -> bytes:
    if isinstance(cursor, str) and cursor.isascii():
        try:
            position = base64.urlsafe_b64decode(cursor + "==")[:-4]
        except binascii.Error:
            position = b""
        if position and _cursor(position, name) == cursor:
            return position
    raise ValueError(f"{short(cursor)} is not the `next` of a page of this selection")
