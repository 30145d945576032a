"""The oids that a transaction has read."""

from collections.abc import Callable, Iterator
from itertools import chain

from objdb.objects.native import sorted_oids
from objdb.storage.oidset import OidSet
from objdb.storage.values import Oid


class ReadSet:
    __slots__ = ("evicted", "oids", "suspect")

    def __init__(self, oids: set[Oid]) -> None:
        self.oids = oids
        self.evicted: OidSet | None = None
        # Set when the program made ghosts behind our back: says what may have been read.
        self.suspect: Callable[[Oid], bool] | None = None

    def evict(self, oid: Oid) -> None:
        """Keep the oid in a bit instead of a hundred bytes."""
        if oid in self.oids:
            if self.evicted is None:
                self.evicted = OidSet()
            self.evicted.add(oid)
            self.oids.remove(oid)

    def __iter__(self) -> Iterator[Oid]:
        return chain(self.oids, self.evicted or ())

    def intersection(self, write_set: list[Oid]) -> set[Oid]:
        common = self.oids.intersection(write_set)
        if self.evicted:
            common.update(filter(self.evicted.__contains__, write_set))
        if self.suspect:
            common.update(filter(self.suspect, write_set))
        return common

    def packed(self) -> bytes | None:
        """As a Proposal takes it."""
        return None if self.suspect else sorted_oids([*self.oids, *(self.evicted or ())])
