"""Where each spilled record is, in about eight bytes for each."""

from array import array
from collections.abc import Iterator

from objdb.storage.values import Oid

# An entry is an offset, shifted past these flags. It is 0 for an oid that was not spilled.
NEW, INTERNAL, NODE, FLAG_BITS = 1, 2, 4, 3

_EMPTY_PAGE = bytes(8 * 256)
_LAST_BYTES = [bytes([number]) for number in range(256)]


class SpillIndex:
    """Oids are given out in runs, so it has a page for each 256 of them."""

    def __init__(self) -> None:
        self._pages: dict[bytes, array[int]] = {}
        self.count = 0

    def get(self, oid: Oid) -> int:
        page = self._pages.get(oid[:7])
        return page[oid[7]] if page else 0

    def put(self, oid: Oid, entry: int) -> None:
        """An object that was new stays so."""
        page = self._pages.get(oid[:7]) or self._pages.setdefault(oid[:7], array("Q", _EMPTY_PAGE))
        earlier = page[oid[7]]
        page[oid[7]] = entry | earlier & NEW
        self.count += not earlier

    def discard(self, oid: Oid) -> None:
        if self.get(oid):
            self._pages[oid[:7]][oid[7]] = 0
            self.count -= 1

    def items(self) -> Iterator[tuple[Oid, int]]:
        """In the order of the oids."""
        for start in sorted(self._pages):
            for last, entry in zip(_LAST_BYTES, self._pages[start], strict=True):
                if entry:
                    yield start + last, entry

    def entries(self) -> Iterator[int]:
        """In the same order."""
        for start in sorted(self._pages):
            yield from filter(None, self._pages[start])

    def copy(self) -> "SpillIndex":
        twin = SpillIndex()
        twin._pages = {start: page[:] for start, page in self._pages.items()}
        twin.count = self.count
        return twin
