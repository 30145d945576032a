"""The oids that a commit writes, and those that the server must check for it."""

from collections.abc import Iterable, Iterator, Sequence
from io import BytesIO
from itertools import islice

from objdb.storage.oidset import OidSet
from objdb.storage.postgres.rows import size_of
from objdb.storage.values import Oid, Record, split_oids

CHECKS_AT_ONCE = 50_000

Checks = tuple[bytes, bytes]  # joined oids: those that must exist, and those that must not


class Footprint:
    """Of a commit that fits in one statement."""

    def __init__(self, records: Sequence[Record]) -> None:
        fresh = {record.oid for record in records if not record.commit_id}
        written = sorted([record.oid for record in records])
        needed = {*written, *split_oids(b"".join([record.references for record in records]))}
        self.written = b"".join(written)
        self.checks: Checks = b"".join(sorted(needed - fresh)), b"".join(fresh)
        self.size = sum(map(size_of, records))

    def early_checks(self) -> Iterable[Checks]:
        """Those that do not travel with the commit."""
        return ()


class LargeFootprint(Footprint):
    """Reads the records once, and keeps about nine bytes for each."""

    def __init__(self, records: Iterable[Record]) -> None:
        written, self._needed, self._fresh = OidSet(), OidSet(), OidSet()
        self.checks, self.size = (b"", b""), 0
        for record in records:
            self.size += size_of(record)
            written.add(record.oid)
            (self._needed if record.commit_id else self._fresh).add(record.oid)
            for oid in split_oids(record.references):
                self._needed.add(oid)
        joined = BytesIO()
        joined.writelines(written)
        self.written = joined.getvalue()

    def early_checks(self) -> Iterator[Checks]:
        for some in _in_batches(oid for oid in self._needed if oid not in self._fresh):
            yield some, b""
        for some in _in_batches(iter(self._fresh)):
            yield b"", some


def _in_batches(oids: Iterator[Oid]) -> Iterator[bytes]:
    while some := b"".join(islice(oids, CHECKS_AT_ONCE)):
        yield some
