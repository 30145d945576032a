"""Restoring into a schema of a PostgreSQL server.

The backup is first copied into a new schema. Then one transaction swaps the rows of the two, so the
tables keep their privileges and publications. To an open handle that is a restore of the server.
"""

import os
from contextlib import closing, suppress
from dataclasses import replace
from urllib.parse import quote

from psycopg.sql import Identifier

from objdb.errors import Error, LockTimeoutError, StorageError
from objdb.storage.postgres import CREATION_TIMEOUT
from objdb.storage.postgres.address import MAX_NAME_BYTES, Address, parse_url
from objdb.storage.postgres.building import HAS_SCHEMA, build, identify
from objdb.storage.postgres.connection import Connection, number
from objdb.storage.postgres.functions import definitions
from objdb.storage.postgres.locking import try_lock
from objdb.storage.postgres.pool import Pool
from objdb.storage.postgres.publishing import allow_updates
from objdb.storage.postgres.schema import BE_DURABLE, COMMIT_LOCK, COMPACTION_LOCK, OID_BLOCK
from objdb.storage.postgres.upgrade import upgrade_schema
from objdb.storage.protocol import Storage
from objdb.storage.values import Contents

PATIENCE_MS = 1000  # the server takes a moment to notice that a client has gone

# The sessions of writable handles share this lock.
_EXCLUDE_WRITERS = "SELECT pg_advisory_xact_lock({key}::bigint << 32)"

# A commit that was given up must stay void, so those tokens are not swapped.
_TABLES = """
    SELECT relname::text FROM pg_class JOIN pg_namespace AS n ON n.oid = relnamespace
    WHERE nspname = $1::text AND relkind = 'r' AND relname <> 'objdb_voided'
"""
_SWAP = """
    CREATE UNLOGGED TABLE {other}.incoming AS TABLE {other}.{table};
    TRUNCATE {other}.{table};
    INSERT INTO {other}.{table} TABLE {s}.{table};
    DELETE FROM {s}.{table};
    INSERT INTO {s}.{table} TABLE {other}.incoming;
    DROP TABLE {other}.incoming
"""
_NEXT_OID = f"""
    SELECT max(last_value) + {OID_BLOCK} FROM (
        SELECT last_value FROM {{s}}.objdb_oids UNION SELECT last_value FROM {{other}}.objdb_oids
    ) AS both_sequences
"""
_SET_NEXT_OID = "SELECT setval(format('%I.objdb_oids', $1::text), $2, false)"
_FOLLOW_ON = """
    UPDATE {s}.objdb_meta SET (identity, generation) =
        (SELECT identity, generation + 1 FROM {other}.objdb_meta)
"""


def restore_schema(backup: Storage, contents: Contents, url: str, stamp: str) -> str | None:
    address = parse_url(url)
    with closing(Pool(address, CREATION_TIMEOUT)) as pool:
        if (identity := identify(pool)) is None:
            build(pool, contents, CREATION_TIMEOUT)
            return None
        if identity == backup.identity:
            raise ValueError(
                f"{pool.name} is the backup itself; name the database that it replaces"
            )
        upgrade_schema(pool, CREATION_TIMEOUT)
        with pool.transaction() as connection:  # fail now, not after the copy
            _exclude_writers(connection, address)
        allow_updates(pool, CREATION_TIMEOUT)
        draft = _beside(address, f"_new_{os.urandom(6).hex()}")
        try:
            with closing(Pool(draft, CREATION_TIMEOUT)) as drafting:
                build(drafting, contents, CREATION_TIMEOUT)
            with pool.transaction() as connection:
                kept = _swap(connection, address, draft, stamp)
        except BaseException:
            with suppress(Error):  # once the swap has committed there is no schema of this name
                pool.rows(f"DROP SCHEMA IF EXISTS {_quoted(draft).translate(_BRACES)} CASCADE")
            raise
    return kept.name


_BRACES = {ord("{"): "{{", ord("}"): "}}"}  # a statement is a template


def _quoted(address: Address) -> str:
    return Identifier(address.schema).as_string()


def _beside(address: Address, suffix: str) -> Address:
    stem = address.schema.encode()[: MAX_NAME_BYTES - len(suffix)].decode(errors="ignore")
    name = f"{address.name.rpartition('?schema=')[0]}?schema={quote(stem + suffix, safe='')}"
    return replace(address, name=name, schema=stem + suffix)


def _exclude_writers(connection: Connection, address: Address) -> None:
    connection.mark()
    with suppress(LockTimeoutError):
        connection.script(f"SET LOCAL lock_timeout = {PATIENCE_MS}")
        connection.rows(_EXCLUDE_WRITERS)
        connection.script("SET LOCAL lock_timeout = 0")
        if all(try_lock(connection, lock, PATIENCE_MS) for lock in (COMPACTION_LOCK, COMMIT_LOCK)):
            return
    raise StorageError(
        f"{address.name} is open for writing, so nothing was restored; "
        "stop the programs that use it"
    )


def _swap(connection: Connection, address: Address, draft: Address, stamp: str) -> Address:
    _exclude_writers(connection, address)
    other, suffix = _quoted(draft), f"_replaced_{stamp.lower()}"
    kept, count = _beside(address, suffix), 1
    while connection.rows(HAS_SCHEMA, kept.schema.encode()):
        kept = _beside(address, f"{suffix}_{(count := count + 1)}")
    for (table,) in connection.rows(_TABLES, draft.schema.encode()):
        connection.script(address.qualify(_SWAP, other=other, table=table.decode()))
    connection.script(address.qualify(_FOLLOW_ON, other=other))
    # An id that either database gave out is not given again.
    ((next_oid,),) = connection.rows(_NEXT_OID.replace("{other}", other.translate(_BRACES)))
    for each in address, draft:
        connection.rows(_SET_NEXT_OID, each.schema.encode(), number(next_oid))
    connection.script(f"ALTER SCHEMA {other} RENAME TO {_quoted(kept)}")
    connection.script(";".join(definitions(kept)))  # they spell out their schema
    connection.script(f"SELECT {BE_DURABLE}; COMMIT")
    return kept
