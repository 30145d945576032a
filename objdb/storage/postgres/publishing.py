"""Lets objdb_meta be updated while a publication for logical replication includes it.

The server refuses that for a table without a key, unless its whole row is declared to be one.
"""

import time

from objdb.errors import LockTimeoutError
from objdb.storage.postgres.locking import SLICE_MS
from objdb.storage.postgres.pool import Pool

SET_REPLICA_IDENTITY = "ALTER TABLE {s}.objdb_meta REPLICA IDENTITY FULL"

_IS_REFUSED = """
    SELECT FROM pg_class AS c JOIN pg_namespace AS n ON n.oid = relnamespace
    WHERE nspname = $1::text AND relname = 'objdb_meta' AND CASE
        WHEN relreplident IN ('f', 'i') OR relreplident = 'd' AND EXISTS (
            SELECT FROM pg_index WHERE indrelid = c.oid AND indisprimary) THEN false
        ELSE EXISTS (
            SELECT FROM pg_publication_tables JOIN pg_publication USING (pubname)
            WHERE pubupdate AND schemaname = nspname AND tablename = relname) END
"""


def allow_updates(pool: Pool, timeout: float) -> None:
    """Declare it for a schema that release 1 made, if a publication makes that necessary."""
    deadline = time.monotonic() + timeout
    while pool.rows(_IS_REFUSED, pool.address.schema.encode()):
        try:
            with pool.transaction() as connection:
                connection.mark()
                # Every other client queues behind this wait, so it is short, with pauses between.
                connection.script(f"SET LOCAL lock_timeout = {SLICE_MS}")
                connection.rows(SET_REPLICA_IDENTITY)
                connection.script("COMMIT")
        except LockTimeoutError:
            if time.monotonic() >= deadline:
                raise LockTimeoutError(
                    f"{pool.name} is in a publication, so objdb_meta needs a replica identity, "
                    "which cannot be set during a backup, a check or an exclusive transaction; "
                    "try again after that, or raise `timeout`"
                ) from None
            time.sleep(SLICE_MS / 1000)
