"""Recognizing a database in a schema, and creating one there in a single transaction."""

import errno
import os
from collections.abc import Hashable, Iterable, Iterator

from psycopg.sql import Identifier

from objdb.errors import (
    CommitUnknownError,
    FormatError,
    LockTimeoutError,
    StorageError,
    UnstorableError,
)
from objdb.storage.postgres import rows
from objdb.storage.postgres.connection import Connection, DisconnectedError, new_token, number
from objdb.storage.postgres.functions import definitions
from objdb.storage.postgres.pool import Pool
from objdb.storage.postgres.publishing import SET_REPLICA_IDENTITY
from objdb.storage.postgres.schema import (
    ADDED_TABLES,
    BE_DURABLE,
    CREATION_LOCK,
    FORMAT_VERSION,
    SHOW_ALL,
    TABLES,
)
from objdb.storage.values import MICROSECOND, Commit, Contents, Record, oid_text

MAX_OID = 2**62  # the sequence counts in a bigint

_OUR_TABLES = """
    SELECT relname::text, EXISTS (
        SELECT FROM pg_attribute WHERE attrelid = c.oid AND attname = 'format_version')
    FROM pg_class AS c JOIN pg_namespace AS n ON n.oid = relnamespace
    WHERE nspname = $1::text AND relname IN
        ('objdb_meta', 'objdb_commits', 'objdb_records', 'objdb_voided', 'objdb_oids',
            'objdb_visible', 'objdb_journal')
"""
_VERSION = "SELECT format_version::text FROM {s}.objdb_meta"
_IDENTITY = "SELECT identity, current_database()::text FROM {s}.objdb_meta"
_SOURCE = """
    SELECT prosrc FROM pg_proc JOIN pg_namespace AS n ON n.oid = pronamespace
    WHERE nspname = $1::text AND proname = 'objdb_outcome'
"""
HAS_SCHEMA = "SELECT 1 FROM pg_namespace WHERE nspname = $1::text"
_LIMIT_WAIT = "SELECT set_config('lock_timeout', $1::bigint::text, true)"
_LOCK = f"SELECT pg_advisory_xact_lock({{key}}, {CREATION_LOCK})"
_INSERT_COMMITS = """
    INSERT INTO {s}.objdb_commits SELECT
        unnest($1::bigint[]), unnest($2::bigint[]), unnest($3::bigint[]), unnest($4::bigint[]),
        unnest($5::bigint[]), unnest($6::bigint[]),
        unnest($7::bytea[]), unnest($8::bytea[]), unnest($9::bytea[])
"""
_FINISH = f"""
    INSERT INTO {{s}}.objdb_meta (format_version, identity, keep_history, oldest, surveyed, kept)
    VALUES ({FORMAT_VERSION}, $1, $2, $3, $4, $4)
    RETURNING setval(format('%I.objdb_oids', $5::text), $6, false), (SELECT {BE_DURABLE})
"""


def identify(pool: Pool) -> Hashable | None:
    """What tells this database from all others; None if there is none in the schema."""
    tables = {
        name: number(flag) for name, flag in pool.rows(_OUR_TABLES, pool.address.schema.encode())
    }
    if not tables:
        return None
    versions = pool.rows(_VERSION) if tables.get(b"objdb_meta") else []
    if len(versions) != 1 or not (versions[0][0] or b"").isdigit():
        raise FormatError(f"{pool.name} has tables with objdb's names, but no objdb database")
    if int(versions[0][0]) > FORMAT_VERSION:
        raise FormatError(
            f"{pool.name} has a format newer than version {FORMAT_VERSION}; upgrade objdb"
        )
    _check_name(pool)
    return (*pool.rows(_IDENTITY)[0], pool.address.schema)


def _check_name(pool: Pool) -> None:
    """The functions spell out their schema, so after a rename they would work on another."""
    ours = pool.address.qualify("FROM {s}.objdb_commits").encode()
    if not any(ours in source for (source,) in pool.rows(_SOURCE, pool.address.schema.encode())):
        raise FormatError(
            f"{pool.name} was made under another schema's name, or has lost its functions; "
            "rename it back, and use `objdb backup` to copy it to the new name"
        )


def build(pool: Pool, contents: Contents, timeout: float) -> None:
    """Create the database, or raise FileExistsError."""
    schema = pool.address.schema
    with pool.transaction() as connection:
        connection.mark()
        connection.rows(_LIMIT_WAIT, int(min(1000 * timeout, 2**31 - 1)))
        try:
            connection.rows(_LOCK)
        except LockTimeoutError:
            raise LockTimeoutError(
                f"waited {timeout:g} s for another client that is creating {pool.name}"
            ) from None
        if connection.rows(_OUR_TABLES, schema.encode()):
            raise FileExistsError(errno.EEXIST, "refusing to overwrite", pool.name)
        # IF NOT EXISTS would ask for the right to create schemas even where this one exists.
        if not connection.rows(HAS_SCHEMA, schema.encode()):
            connection.script(f"CREATE SCHEMA {Identifier(schema).as_string()}")
        tables = map(pool.address.qualify, (TABLES, ADDED_TABLES))
        connection.script(";".join([*tables, *definitions(pool.address)]))
        connection.rows(SET_REPLICA_IDENTITY)
        _Filling(connection).fill(contents, schema)
        try:
            connection.script("COMMIT")
        except DisconnectedError as error:
            raise _CreationUnknownError(
                f"{error}; the database is either whole or absent, and a standby may lack it"
            ) from None


class _CreationUnknownError(CommitUnknownError, StorageError):
    """Callers catch it by either base: trying again is safe, since nothing is overwritten."""


class _Filling:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._commits: list[tuple[tuple[int, ...], tuple[bytes, ...]]] = []
        self._commit_bytes = 0
        self._oldest = self._newest = self._position = self._next_oid = 0

    def fill(self, contents: Contents, schema: str) -> None:
        for batch in rows.batches(self._records_of(contents.entries)):
            ids = rows.bigint_array(record.commit_id for record in batch)
            self._connection.rows(rows.INSERT_RECORDS, *rows.columns_of(batch), ids)
        self._send_commits()
        self._connection.rows(SHOW_ALL)
        self._connection.rows(
            _FINISH, os.urandom(16), min(contents.keep_history // MICROSECOND, 2**62),
            self._oldest, self._position, schema.encode(),
            min(max(self._next_oid, contents.next_oid, 1), MAX_OID),
        )  # fmt: skip

    def _records_of(self, entries: Iterable[Record | Commit]) -> Iterator[Record]:
        """Stores the commits on the way."""
        latest = count = 0  # the newest commit among the records since the last, and its records
        for entry in entries:
            if isinstance(entry, Commit):
                if entry.id <= self._newest or entry.id < latest:
                    raise ValueError(f"commit {entry.id} is out of order")
                self._add_commit(entry, count if latest == entry.id else 0)
                latest = count = 0
                continue
            if entry.commit_id > latest:
                latest, count = entry.commit_id, 0
            count += entry.commit_id == latest
            self._next_oid = max(self._next_oid, int.from_bytes(entry.oid, "big") + 1)
            if self._next_oid > MAX_OID:
                raise UnstorableError(f"oid {oid_text(entry.oid)} is too large for PostgreSQL")
            self._position += rows.size_of(entry)
            yield entry
        if count or not self._newest:
            raise ValueError("the contents of a database must end with a commit")

    def _add_commit(self, commit: Commit, records: int) -> None:
        parent, token = self._newest, new_token()
        parts = commit.written, rows.encode_note(commit.note), commit.detail
        checksum = rows.commit_checksum(token, *parts) ^ commit.id ^ parent << 1
        size = sum(map(len, parts)) + rows.ROW_BYTES
        self._position += size
        self._oldest, self._newest = self._oldest or commit.id, commit.id
        self._commits.append(((commit.id, parent, token, checksum, self._position, records), parts))
        self._commit_bytes += size
        if self._commit_bytes > rows.BATCH_BYTES:
            self._send_commits()

    def _send_commits(self) -> None:
        if self._commits:
            numbers, parts = zip(*self._commits, strict=True)
            self._connection.rows(
                _INSERT_COMMITS,
                *map(rows.bigint_array, zip(*numbers, strict=True)),
                *map(rows.bytea_array, zip(*parts, strict=True)),
            )
        self._commits, self._commit_bytes = [], 0
