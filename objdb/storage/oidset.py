"""A set of oids that takes about a bit for each."""

from collections.abc import Iterator

from objdb.storage.values import Oid


class OidSet:
    def __init__(self) -> None:
        self._pages: dict[bytes, int] = {}

    def add(self, oid: Oid) -> None:
        page = oid[:7]
        self._pages[page] = self._pages.get(page, 0) | 1 << oid[7]

    def discard(self, oid: Oid) -> None:
        if oid in self:
            self._pages[oid[:7]] ^= 1 << oid[7]

    def __contains__(self, oid: Oid) -> bool:
        return bool(self._pages.get(oid[:7], 0) >> oid[7] & 1)

    def __iter__(self) -> Iterator[Oid]:
        """In ascending order."""
        for page, bits in sorted(self._pages.items()):
            while bits:
                lowest = bits & -bits
                yield page + bytes([lowest.bit_length() - 1])
                bits ^= lowest
