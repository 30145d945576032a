"""Snapshots. One holds nothing on the server: it reads the versions up to its commit."""

import time
from contextlib import suppress

from objdb.errors import Error, SnapshotTooOldError
from objdb.storage.postgres.connection import Connection
from objdb.storage.postgres.pool import Pool
from objdb.storage.postgres.readahead import ReadAhead
from objdb.storage.postgres.rows import corruption, record_damage, sound_records
from objdb.storage.postgres.schema import FORMAT_DECLARED, PINS
from objdb.storage.postgres.timeline import Point
from objdb.storage.uncopyable import Uncopyable
from objdb.storage.values import Oid, Record, commit_text, missing_object
from objdb.storage.weak import WeakMembers

# A snapshot that still loads at this age, in seconds, asks compaction to spare its versions.
PIN_AFTER = 60.0

_LOAD = f"SELECT * FROM {{s}}.objdb_load($1, $2, $3, $4) WHERE {FORMAT_DECLARED}"
_PIN = f"SELECT pg_advisory_xact_lock_shared({{key}}, ({PINS} + $1::bigint)::integer)"


class Lease(Uncopyable):
    """Shared by a handle's snapshots of one generation, and alive for as long as any of them."""

    _pin: Connection | None = None
    pinned_at = 0.0

    def __init__(self, generation: int) -> None:
        self.generation = generation

    def pin(self, pool: Pool) -> None:
        """Done again now and then, since a restart of the server drops it."""
        self.pinned_at = time.monotonic()
        with suppress(Error):  # without it the snapshot may fail later, but is never wrong
            self._pin = pool.keep(_PIN, self.generation)  # the one before closes as it is dropped

    def release(self) -> None:
        self._pin = None


class Leases(WeakMembers[Lease]):
    """The leases of one handle's snapshots."""

    def generations(self) -> list[int]:
        return [lease.generation for lease in self.alive()]

    def share(self, generation: int) -> Lease:
        for lease in self.alive():
            if lease.generation == generation:
                return lease
        lease = Lease(generation)
        self.add(lease)
        return lease


class PostgresSnapshot:
    __slots__ = ("_ahead", "_began", "_lease", "_point", "_pool", "generation", "id", "lineage")

    def __init__(self, pool: Pool, point: Point, leases: Leases, lineage: object) -> None:
        self.id = point.id
        self.generation = point.generation
        self.lineage = lineage
        self._pool = pool
        self._point = point
        self._lease = leases.share(point.generation)
        self._began = time.monotonic()
        self._ahead: ReadAhead | None = None

    def load(self, oid: Oid) -> Record:
        if self._ahead is None:
            self._ahead = ReadAhead()
        return self._ahead.get(oid) or self._fetch(oid, self._ahead)

    def _fetch(self, oid: Oid, ahead: ReadAhead) -> Record:
        pool, lease = self._pool, self._lease
        if time.monotonic() - max(self._began, lease.pinned_at) >= PIN_AFTER:
            lease.pin(pool)
        wanted = b"".join([oid, *ahead.guess(oid)])
        found = pool.rows(_LOAD, *self._point, wanted, typed=True)
        if found and found[0][0] is None:
            raise SnapshotTooOldError(
                f"{pool.name} no longer has {commit_text(self.id)}, which this transaction "
                "reads: compaction has dropped it, or the server was restored. Begin again"
            )
        if not found or found[0][0] != oid:
            raise missing_object(oid, pool.name)
        records = sound_records(found)
        if not records or records[0].oid != oid:
            raise corruption(pool.name, record_damage(oid, found[0][4]))
        ahead.keep(records)
        return records[0]
