"""One proposal on its way to the server, and finding out what became of it."""

import time
from contextlib import closing
from typing import NamedTuple

from objdb.errors import CommitUnknownError, Error
from objdb.storage.postgres import rows
from objdb.storage.postgres.connection import Connection, Value, new_token, number
from objdb.storage.postgres.footprint import Checks, Footprint, LargeFootprint
from objdb.storage.postgres.functions import ANSWER, BUSY, DONE
from objdb.storage.postgres.pool import Pool
from objdb.storage.postgres.timeline import Point
from objdb.storage.values import CommitId, Oid, Proposal

# Compaction is due when the commits since the last have added this much, and as much as it kept.
COMPACTION_STEP = 8 << 20
POLL_SECONDS = 0.05

_COMMIT = f"CALL {{s}}.objdb_commit({', '.join(f'${place}' for place in range(1, 27))}, NULL)"
# What that procedure does after appending, for a client that holds the lock.
_RELEASE = "COMMIT; SELECT {s}.objdb_announce()"
_RELEASE_AND_FLUSH = f"COMMIT; BEGIN; SELECT {{s}}.objdb_publish({{id}}, {{token}}); {_RELEASE}"
_OUTCOME = "SELECT * FROM {s}.objdb_outcome($1, $2)"
_VALIDATE = "SELECT stage[1], stage[2] FROM {s}.objdb_validate($1, $2) AS stage"
_UNSTARTED = b"42", b"3F"  # the classes of errors for a missing or forbidden procedure or schema
_BOOLEAN = (b"\0", b"\1")


class Answer(NamedTuple):
    status: int
    prevalidated: int = 0
    validated: int = 0
    id: CommitId = 0  # 0 unless it was stored
    parent: CommitId = 0
    locked_microseconds: int = 0
    first_oid: int = 0  # of a new block
    visible: CommitId = 0  # before any flush of this one
    missing: Oid = b""
    background_due: bool = False
    is_flushed: bool = False
    data: bytes = b""  # all of it, with the news after these fields
    has_lost_commits: bool = False  # the news says that the server lacks one that we know


def _answer_of(data: bytes) -> Answer:
    return Answer._make((*ANSWER.unpack_from(data), data, False))


class Request:
    def __init__(
        self,
        proposal: Proposal,
        vote_only: bool,
        sync: bool,
        is_durable: bool = True,
        least_id: CommitId = 0,
    ) -> None:
        since, reads, records, note, detail, self._locks_seen = proposal
        self._is_durable = is_durable
        self.since = since
        self.vote_only = vote_only
        self.prevalidated = 0  # apart from what its last answer counts
        self.token = 0  # of a try that the server may still be working on
        self.in_doubt = False  # and whether the server was told to commit it
        self._reads, self._sync, self._least_id = reads, sync, least_id
        self._records = records
        first = next(rows.batches(records))
        self._is_large = len(first) < len(records)
        self._first_batch = rows.columns_of([] if vote_only or self._is_large else first)
        self._oids = LargeFootprint(records) if self._is_large else Footprint(first)
        self._parts = self._oids.written, rows.encode_note(note), detail
        self._size = self._oids.size + sum(map(len, self._parts)) + rows.ROW_BYTES
        # Too large to send again after each slice of a wait, or to send in one statement.
        self.locks_first = self._is_large or self._size + len(reads or b"") > rows.BATCH_BYTES

    def prevalidate(self, pool: Pool) -> None:
        """For one that locks first. If it collides, the stage under the lock will say so."""
        ((through, checked),) = pool.rows(_VALIDATE, self.since, self._reads)
        self.prevalidated += number(checked)
        if through:
            self.since = number(through)

    def send(self, connection: Connection, known: Point, wait_ms: int, oids: bool) -> Answer | None:
        """None if the lock was not had. Ends the connection's transaction if it is stored."""
        is_explicit = not connection.is_idle
        self.in_doubt = not (is_explicit or self.vote_only)
        self.token = token = connection.token if is_explicit else new_token()

        def call(since: int, reads: bytes | None, checks: Checks, is_last: bool) -> bytes:
            parts = self._parts if is_last and not self.vote_only else (b"", b"", b"")
            return self._call(
                connection, known.id, known.token, token, _BOOLEAN[is_explicit], wait_ms,
                since, reads, *checks, _BOOLEAN[self.vote_only or not is_last],
                _BOOLEAN[self._sync], self._least_id, _BOOLEAN[oids],
                COMPACTION_STEP, self._size, rows.commit_checksum(token, *parts), *parts,
                *self._first_batch, self._locks_seen, _BOOLEAN[self._is_durable],
            )  # fmt: skip

        since, reads = self.since, self._reads
        for checks in self._oids.early_checks():  # rehearsals, with the lock held
            answer = _answer_of(call(since, reads, checks, is_last=False))
            if answer.status != DONE:
                return answer
            since, reads = answer.parent, b""
        data = call(since, reads, self._oids.checks, is_last=True)
        if number(data[:4]) == BUSY:
            self.token, self.since = 0, number(data[12:])
            self.prevalidated += number(data[4:12])
            return None
        answer = _answer_of(data)
        if answer.id and is_explicit:
            for batch in rows.batches(self._records) if self._is_large else ():
                ids = rows.bigint_array([answer.id] * len(batch))
                connection.rows(rows.INSERT_RECORDS, *rows.columns_of(batch), ids)
            self._release(connection, answer)
        return answer

    def _call(self, connection: Connection, *values: Value) -> bytes:
        try:
            return bytes(connection.rows(_COMMIT, *values)[0][0])
        except Error as error:
            sqlstate, context = connection.failure
            # Only an error from before the procedure's first COMMIT has rolled everything back.
            was_early = b"objdb_append(" in context or (sqlstate[:2] in _UNSTARTED and not context)
            if self.in_doubt and not was_early and not connection.closed:
                raise connection.lose(str(error)) from None
            raise

    def _release(self, connection: Connection, answer: Answer) -> None:
        self.in_doubt = True
        steps = _RELEASE_AND_FLUSH if answer.is_flushed else _RELEASE
        try:
            connection.script(connection.qualify(steps, id=str(answer.id), token=str(self.token)))
        except Error as error:
            if connection.closed:
                raise
            raise connection.lose(str(error)) from None


def resolve_outcome(
    pool: Pool, token: int, since: CommitId, patience: float, in_doubt: bool
) -> tuple[CommitId, CommitId]:
    """The id and parent of the token's commit, or zeros if it did not happen and now never will.

    A commit counts only once it is as durable as the server's settings ask.
    Even one that is not in doubt is asked about: that ends its session, which may hold the lock.
    """
    if not token:
        return 0, 0
    deadline, why = time.monotonic() + patience, ""
    # Not the handle's pool, which may be closed meanwhile.
    with closing(Pool(pool.address, patience, patience)) as asking:
        while True:
            try:
                (row,) = asking.rows(_OUTCOME, token, since)
                if row[0] is not None:
                    return number(row[0]), number(row[1])
                asking.end_orphan(token)  # objdb_outcome tries that too, but fails after SET ROLE
            except Error as error:
                why = f" ({error})"
            is_late = time.monotonic() >= deadline
            if not in_doubt and (why or is_late):
                return 0, 0
            if is_late:
                raise CommitUnknownError(
                    f"{pool.name} did not confirm a commit, nor say within {patience:g} s what "
                    "became of it, so it may or may not have happened; look once the server and "
                    f"any synchronous standby are back{why}"
                )
            time.sleep(POLL_SECONDS)
