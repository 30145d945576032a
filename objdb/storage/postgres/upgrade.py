"""Upgrading a schema from format 1: one transaction adds tables and replaces the functions."""

from objdb.errors import LockTimeoutError, StorageError
from objdb.storage.deferred import logger
from objdb.storage.postgres.address import Address
from objdb.storage.postgres.connection import Connection, number
from objdb.storage.postgres.functions import definitions
from objdb.storage.postgres.locking import Wait, try_lock
from objdb.storage.postgres.pool import Pool
from objdb.storage.postgres.publishing import allow_updates
from objdb.storage.postgres.schema import (
    ADDED_TABLES,
    BE_DURABLE,
    COMMIT_LOCK,
    COMPACTION_LOCK,
    CREATION_LOCK,
    FORMAT_VERSION,
    SHOW_ALL,
)
from objdb.storage.values import UPGRADED, LockRequest, upgrade_error

# However small `timeout` is, the upgrade waits this long for each lock.
MIN_PATIENCE = 5.0

# Logical replication copies the version to a subscriber, but not the functions.
_IS_CURRENT = f"""
    SELECT format_version >= {FORMAT_VERSION} AND EXISTS (
        SELECT FROM pg_proc JOIN pg_namespace AS n ON n.oid = pronamespace
        WHERE nspname = $1::text AND proname = 'objdb_append')
    FROM {{s}}.objdb_meta
"""
# The new tables get the owner and the privileges of the old, so that every role can go on.
_COPY_RIGHTS = """
    WITH old AS (
        SELECT relowner, relacl FROM pg_class
        WHERE oid = format('%I.objdb_commits', $1::text)::regclass
    ), added AS (
        SELECT format('%I.%I', $1::text, unnest(ARRAY['objdb_visible', 'objdb_journal'])) AS name)
    SELECT format('GRANT %s ON %s TO %s', privilege_type, name,
        CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END)
    FROM old, added, aclexplode(relacl) WHERE grantee <> relowner
    UNION ALL SELECT format('ALTER TABLE %s OWNER TO %s', name, relowner::regrole) FROM old, added
"""
_SET_VERSION = f"UPDATE {{s}}.objdb_meta SET format_version = {FORMAT_VERSION}"


def upgrade_schema(pool: Pool, timeout: float) -> None:
    """Bring the schema to the current format, or wait for another client that is doing so."""
    if is_current(pool, pool.address.schema):
        return
    patience = max(timeout, MIN_PATIENCE)
    try:
        allow_updates(pool, patience)
        with pool.transaction() as connection:
            connection.mark()
            _lock(connection, CREATION_LOCK, patience, f"another upgrade of {pool.name}")
            if is_current(connection, pool.address.schema):
                return  # another client was quicker
            _wait_for_writers(pool, connection, patience)
            _add_tables(connection, pool.address)
            connection.script(";".join(definitions(pool.address)))
            connection.rows(_SET_VERSION)
            connection.script(f"SELECT {BE_DURABLE}; COMMIT")
    except StorageError as error:
        raise upgrade_error(pool.name, error) from error
    logger.warning(UPGRADED, pool.name)


def is_current(server: Pool | Connection, schema: str) -> bool:
    return bool(number(server.rows(_IS_CURRENT, schema.encode())[0][0]))


def _add_tables(connection: Connection, address: Address) -> None:
    connection.script(address.qualify(f"{ADDED_TABLES}; {SHOW_ALL}"))
    statements = connection.rows(_COPY_RIGHTS, address.schema.encode())
    connection.script(";".join(statement.decode() for (statement,) in statements))


def _wait_for_writers(pool: Pool, connection: Connection, patience: float) -> None:
    """Take both locks, so that each compaction and commit comes wholly before or after."""
    _lock(connection, COMPACTION_LOCK, patience, f"a compaction of {pool.name}")
    for wait_ms in Wait(pool, LockRequest(), patience):
        if try_lock(connection, COMMIT_LOCK, wait_ms):
            return


def _lock(connection: Connection, which: int, patience: float, holder: str) -> None:
    if not try_lock(connection, which, int(min(1000 * patience, 2**31 - 1))):
        raise LockTimeoutError(
            f"waited {patience:g} s to upgrade from format 1, for {holder} to end; "
            "try again after that, or raise `timeout`"
        )
