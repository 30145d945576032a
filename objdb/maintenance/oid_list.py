"""Oids in ascending order, at about a bit each: the objects that a rewrite has to do."""

import zlib
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from itertools import groupby

from objdb.storage.values import Oid

# A page is the first seven bytes of its oids, and a bit for each value of the eighth.
_PREFIX, _BITMAP = 7, 32
_PAGE = _PREFIX + _BITMAP


class OidList:
    def __init__(self, pages: bytes) -> None:
        self._pages = pages

    @staticmethod
    def of(ascending: Iterable[Oid]) -> "OidList":
        pages = bytearray()
        for prefix, oids in groupby(ascending, lambda oid: oid[:_PREFIX]):
            pages += prefix + sum(1 << oid[_PREFIX] for oid in oids).to_bytes(_BITMAP, "little")
        return OidList(bytes(pages))

    @staticmethod
    def decoded(data: bytes) -> "OidList":
        return OidList(zlib.decompress(data))

    def encoded(self) -> bytes:
        return zlib.compress(self._pages)

    def after(self, last: bytes) -> Iterator[Oid]:
        """Those above this oid; all of them for b""."""
        pages, starts = self._pages, range(0, len(self._pages), _PAGE)
        first = bisect_left(starts, last[:_PREFIX], key=lambda at: pages[at : at + _PREFIX])
        for at in starts[first:]:
            prefix = pages[at : at + _PREFIX]
            bits = int.from_bytes(pages[at + _PREFIX : at + _PAGE], "little")
            while bits:
                lowest = bits & -bits
                if (oid := prefix + bytes([lowest.bit_length() - 1])) > last:
                    yield oid
                bits ^= lowest
