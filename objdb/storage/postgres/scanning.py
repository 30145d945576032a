"""Reading all that is kept, in one statement and so as of one moment."""

from collections.abc import Iterator

from objdb.errors import CorruptionError, SnapshotTooOldError
from objdb.storage.oidset import OidSet
from objdb.storage.postgres.connection import number
from objdb.storage.postgres.pool import Pool
from objdb.storage.postgres.rows import (
    commit_damage,
    corruption,
    record_damage,
    record_of,
    unpack_commits,
)
from objdb.storage.postgres.schema import LAST
from objdb.storage.values import ROOT, Commit, CommitId, Oid, Record, oid_text, split_oids

# Up to the first commit that is not visible, so that the records of a lost one are still met.
# The newest visible one is taken from the news, since format 1 has that function too.
_VISIBLE = f"""(
    SELECT coalesce(min(id) - 1, {LAST}) FROM {{s}}.objdb_commits WHERE id > (
        SELECT ('x' || encode(substring({{s}}.objdb_news(0, 0), 18, 8), 'hex'))::bit(64)::bigint))
"""

# A commit is a row with no oid: then come its packed form and the number of its records.
_EVERYTHING = f"""
    SELECT oid, refs, kind, state, commit_id, checksum, oldest FROM {{s}}.objdb_meta, LATERAL (
        (SELECT DISTINCT ON (oid) oldest AS place, oid, refs, kind, state, commit_id, checksum
            FROM {{s}}.objdb_records WHERE commit_id <= oldest AND collected IS NULL
            ORDER BY oid, commit_id DESC)
        UNION ALL SELECT commit_id, oid, refs, kind, state, commit_id, checksum
            FROM {{s}}.objdb_records WHERE commit_id > oldest
        UNION ALL SELECT id, NULL, {{s}}.objdb_pack(c, true), NULL, NULL, id, records
            FROM {{s}}.objdb_commits AS c WHERE id >= oldest
    ) AS entries WHERE place <= coalesce($1::bigint, {_VISIBLE}) ORDER BY place, oid NULLS LAST
"""
_HISTORY = f"""
    SELECT {{s}}.objdb_pack(c, true), (SELECT oldest FROM {{s}}.objdb_meta)
    FROM {{s}}.objdb_commits AS c
    WHERE id >= (SELECT oldest FROM {{s}}.objdb_meta) AND id <= {_VISIBLE} ORDER BY id DESC
"""


def history(pool: Pool) -> Iterator[Commit]:
    expected = None
    with pool.transaction() as connection:
        for packed, oldest in connection.stream(_HISTORY):
            (stored,) = unpack_commits(packed)
            if stored.commit is None or expected not in (None, stored.id):
                raise corruption(pool.name, commit_damage(expected or stored.id))
            expected = stored.parent if stored.id > number(oldest) else None
            yield stored.commit
    if expected:
        raise corruption(pool.name, commit_damage(expected))


def _scan(pool: Pool, until: CommitId | None) -> Iterator[Record | Commit | str]:
    """The sound entries in the order of Contents, and a description of each damage."""
    last, records, pending = 0, 0, b""
    with pool.transaction() as connection:
        for *row, oldest in connection.stream(_EVERYTHING, until):
            if row[0] is not None:
                records = records + 1 if row[4] == pending else 1
                pending = row[4]
                yield record_of(row) or record_damage(row[0], number(row[4]))
                continue
            (stored,) = unpack_commits(row[1])
            if stored.commit is None:
                yield commit_damage(stored.id)
            elif (stored.parent != last) if last else (stored.id != number(oldest)):
                yield f"has lost a commit before {stored.id} from objdb_commits"
            elif last and number(row[5]) != (records if pending == row[4] else 0):
                yield f"has lost records of commit {stored.id} from objdb_records"
            if stored.commit:
                yield stored.commit
            last, pending = stored.id, b""
    if pending:
        yield f"has lost commit {number(pending)} from objdb_commits"
    elif not last and until is None:
        yield "has lost all its commits"
    elif not last:
        raise SnapshotTooOldError(f"compaction of {pool.name} has just dropped commit {until}")


def _scan_with_references(pool: Pool, until: CommitId | None) -> Iterator[Record | Commit | str]:
    stored = OidSet()
    awaited: dict[Oid, Oid] = {ROOT: ROOT}  # not stored so far -> an object that refers to it
    for item in _scan(pool, until):
        if isinstance(item, Record):
            stored.add(item.oid)
            awaited.pop(item.oid, None)
            awaited.update(
                (oid, item.oid) for oid in split_oids(item.references) if oid not in stored
            )
        elif isinstance(item, Commit):
            for oid, holder in awaited.items():
                yield f"has object {oid_text(holder)} refer to {oid_text(oid)}, which is missing"
            awaited.clear()
        yield item


def entries_until(pool: Pool, until: CommitId | None) -> Iterator[Record | Commit]:
    for item in _scan(pool, until):
        if isinstance(item, str):
            raise corruption(pool.name, item)
        yield item


def find_problems(pool: Pool) -> Iterator[str]:
    try:
        for item in _scan_with_references(pool, None):
            if isinstance(item, str):
                yield f"{pool.name} {item}"
    except CorruptionError as error:  # the server's own checks found it
        yield str(error)
