"""Dropping old versions and unreachable objects, in two steps.

A compaction hides them from new snapshots, and so begins a new generation. A sweep deletes their
rows once the snapshots of earlier generations have had time to end.
"""

from collections.abc import Iterable, Iterator
from itertools import islice

from objdb.storage.oidset import OidSet
from objdb.storage.postgres.connection import Connection, number
from objdb.storage.postgres.locking import LOCKS_HERE, Wait, try_lock
from objdb.storage.postgres.rows import (
    ROW_BYTES,
    bytea_array,
    corruption,
    links_are_sound,
    record_damage,
)
from objdb.storage.postgres.schema import COMMIT_LOCK, NOW, PINS, VISIBLE
from objdb.storage.postgres.sparing import SPARED_SINCE
from objdb.storage.values import ROOT, CommitId, Oid, oid_text, split_oids

GRACE_SECONDS = 600.0
RETRY_SECONDS = 60.0  # for a sweep that a snapshot holds up

# Compaction chases the writers until it finds this few records, and does the rest under the lock.
FEW_RECORDS = 500
MAX_ROUNDS = 8
MARKS_AT_ONCE = 10_000

_NEWEST = "SELECT id, position FROM {s}.objdb_commits ORDER BY id DESC LIMIT 1"
_HORIZON = f"""
    SELECT id, position, generation + 1 FROM {{s}}.objdb_meta, LATERAL (
        SELECT id, position FROM {{s}}.objdb_commits
        WHERE id <= greatest(oldest, least($1, {VISIBLE}, ({SPARED_SINCE}),
            (SELECT {NOW} - keep_history WHERE keep_history > 0)))
        ORDER BY id DESC LIMIT 1) AS horizon
"""
_ALL_BETWEEN = """
    SELECT oid, refs, commit_id, checksum FROM {s}.objdb_records
    WHERE commit_id > $1 AND commit_id <= $2
"""
_FEW_BETWEEN = """
    SELECT r.* FROM {s}.objdb_commits AS c, {s}.objdb_split(c.written) AS one, LATERAL (
        SELECT oid, refs, commit_id, checksum FROM {s}.objdb_records
        WHERE oid = one AND commit_id = c.id LIMIT 1) AS r
    WHERE c.id > $1 AND c.id <= $2
"""
_AT_HORIZON = """(
    SELECT * FROM {s}.objdb_records AS r WHERE r.oid = reached.oid AND commit_id <= $2
    ORDER BY commit_id DESC LIMIT 1) AS version"""
_REACH = f"""
    WITH RECURSIVE reached (oid) AS (
        SELECT * FROM {{s}}.objdb_split($1)
        UNION SELECT one FROM reached, LATERAL {_AT_HORIZON}, {{s}}.objdb_split(refs) AS one)
    SELECT reached.oid, refs, commit_id, checksum, length(refs) + length(kind) + length(state)
    FROM reached LEFT JOIN LATERAL {_AT_HORIZON} ON true
"""
_OBJECTS = "SELECT DISTINCT oid FROM {s}.objdb_records WHERE commit_id <= $1 AND collected IS NULL"
_MARK = "UPDATE {s}.objdb_records SET collected = $2 WHERE oid = ANY($1::bytea[])"
_SWITCH = f"""
    UPDATE {{s}}.objdb_meta SET oldest = $1, generation = $2, surveyed = $3, kept = $4,
        sweep_at = coalesce(sweep_at, {NOW} + $5),
        sweep_generation = coalesce(sweep_generation, $2), sweep_oldest = coalesce(sweep_oldest, $1)
"""

_SWEEP_STATE = f"""
    SELECT sweep_at <= {NOW}, sweep_generation, sweep_oldest, generation, oldest,
        (SELECT min(objid::bigint) - {PINS} FROM {LOCKS_HERE} AND objid >= {PINS})
    FROM {{s}}.objdb_meta WHERE sweep_at IS NOT NULL
"""
_DELETE_COMMITS = "DELETE FROM {s}.objdb_commits WHERE id < $1"
_DELETE_MARKS = f"DELETE FROM {{s}}.objdb_visible WHERE id < {VISIBLE}"
_DELETE_COLLECTED = "DELETE FROM {s}.objdb_records WHERE collected <= $1"
_DELETE_VERSIONS = """
    DELETE FROM {s}.objdb_records AS r USING (
        SELECT oid, max(commit_id) AS newest FROM {s}.objdb_records WHERE commit_id <= $1
        GROUP BY oid HAVING count(*) > 1) AS kept
    WHERE r.oid = kept.oid AND r.commit_id < kept.newest
"""
_POSTPONE = f"UPDATE {{s}}.objdb_meta SET sweep_at = {NOW} + $1"
_PLAN_NEXT = f"""
    UPDATE {{s}}.objdb_meta SET (sweep_at, sweep_generation, sweep_oldest) =
        (SELECT {NOW} + $2, generation, oldest WHERE generation > $1)
"""


class Compaction:
    """One run, in the transaction of a connection that has the compaction lock."""

    def __init__(self, connection: Connection, name: str) -> None:
        self._connection = connection
        self._name = name
        self._live, self._written, self._garbage = OidSet(), OidSet(), OidSet()
        self._bytes = 0
        self._seen, self._position = self._newest()
        (row,) = connection.rows(_HORIZON, self._seen)
        self._horizon, self._horizon_position, self._generation = map(number, row)

    def _newest(self) -> tuple[CommitId, int]:
        ((commit_id, position),) = self._connection.rows(_NEWEST)
        return number(commit_id), number(position)

    def run(self, wait: Wait) -> int:
        """Returns the bytes that are kept. The caller commits."""
        connection = self._connection
        roots, _ = self._used_between(_ALL_BETWEEN, self._horizon, self._seen)
        roots.add(ROOT)
        self._keep(roots)
        for (oid,) in connection.stream(_OBJECTS, self._horizon):
            if oid not in self._live:
                self._garbage.add(oid)
        self._mark(self._garbage, self._generation)
        for _ in range(MAX_ROUNDS):
            if self._catch_up() <= FEW_RECORDS:
                break
        for wait_ms in wait:
            if try_lock(connection, COMMIT_LOCK, wait_ms):
                break
        self._catch_up()
        kept = self._bytes + self._position - self._horizon_position
        grace = int(GRACE_SECONDS * 1e6)
        connection.rows(_SWITCH, self._horizon, self._generation, self._position, kept, grace)
        return kept

    def _catch_up(self) -> int:
        """The commits made meanwhile are roots too: they may have linked garbage back in."""
        since, (self._seen, self._position) = self._seen, self._newest()
        roots, records = self._used_between(_FEW_BETWEEN, since, self._seen)
        self._mark(self._keep(oid for oid in roots if oid in self._garbage), None)
        return records

    def _used_between(self, query: str, since: CommitId, until: CommitId) -> tuple[OidSet, int]:
        """What these commits wrote or referred to, and how many records they have."""
        used, records = OidSet(), 0
        for oid, references, commit_id, checksum in self._connection.stream(query, since, until):
            self._verify(oid, references, commit_id, checksum)
            records += 1
            self._written.add(oid)
            for one in (oid, *split_oids(references)):
                used.add(one)
        return used, records

    def _keep(self, roots: Iterable[Oid]) -> list[Oid]:
        """Keep all that these reach as of the horizon. Returns what of it was taken for garbage."""
        revived = []
        if joined := b"".join(oid for oid in roots if oid not in self._live):
            for oid, *version, size in self._connection.stream(_REACH, joined, self._horizon):
                if oid in self._live:
                    continue
                if size is not None:
                    self._verify(oid, *version)
                    self._bytes += number(size) + ROW_BYTES
                elif oid not in self._written:
                    raise corruption(self._name, f"has lost object {oid_text(oid)}")
                self._live.add(oid)
                if oid in self._garbage:
                    revived.append(oid)
        return revived

    def _verify(self, oid: Oid, references: bytes, commit_id: bytes, checksum: bytes) -> None:
        """Or one damaged reference would cost all that lies behind it."""
        if not links_are_sound(oid, references, commit_id, checksum):
            raise corruption(self._name, record_damage(oid, number(commit_id)))

    def _mark(self, oids: Iterable[Oid], generation: int | None) -> None:
        rest: Iterator[Oid] = iter(oids)
        while some := list(islice(rest, MARKS_AT_ONCE)):
            self._connection.rows(_MARK, bytea_array(some), generation)


def sweep(connection: Connection, in_use: Iterable[int], at_once: bool) -> None:
    """Delete what is due, unless a snapshot of an earlier generation is known to be open."""
    for is_due, *marks, pinned in connection.rows(_SWEEP_STATE):
        if not (at_once or number(is_due)):
            return
        generation, oldest = map(number, marks[2:] if at_once else marks[:2])
        if min([generation, *in_use, *([number(pinned)] if pinned else [])]) < generation:
            if number(is_due):
                connection.rows(_POSTPONE, int(RETRY_SECONDS * 1e6))
            return
        connection.rows(_DELETE_COMMITS, oldest)
        connection.rows(_DELETE_MARKS)
        connection.rows(_DELETE_COLLECTED, generation)
        connection.rows(_DELETE_VERSIONS, oldest)
        connection.rows(_PLAN_NEXT, generation, int(GRACE_SECONDS * 1e6))
