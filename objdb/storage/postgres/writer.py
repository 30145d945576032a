"""The writable handle: the commit lock, commits, and the upkeep that follows them."""

import os
from collections.abc import Hashable
from contextlib import suppress
from datetime import timedelta
from weakref import WeakSet

from objdb.errors import CommitUnknownError, Error, SnapshotTooOldError, StorageError
from objdb.storage.postgres import schema
from objdb.storage.postgres.committing import NEWS_AT, Answer, Request
from objdb.storage.postgres.connection import Connection, DisconnectedError
from objdb.storage.postgres.locking import Wait, try_lock
from objdb.storage.postgres.oids import OidSupply
from objdb.storage.postgres.pool import Pool
from objdb.storage.postgres.reader import PostgresReader
from objdb.storage.postgres.timeline import Point, Timeline
from objdb.storage.postgres.upkeep import Upkeep
from objdb.storage.values import MICROSECOND, Oid, Proposal, Ticket, missing_object

# How often a commit is sent, if each time the connection is lost and it did not happen.
MAX_SENDS = 3
# However small `timeout` is, the server has this long to say what became of a commit.
MIN_PATIENCE = 2.0
RESTORE_NOTE = "objdb: the server has lost commits that followed the one before this"

_KEEP_HISTORY = f"""
    UPDATE {{s}}.objdb_meta SET keep_history = $1 WHERE keep_history <> $1
    RETURNING (SELECT {schema.BE_DURABLE})
"""


class WritablePostgres(PostgresReader):
    read_only = False

    def __init__(self, pool: Pool, identity: Hashable, sync: bool, timeout: float) -> None:
        super().__init__(pool, identity)
        self._sync = sync
        self._timeout = timeout
        self._has_committed = False
        self.forget_process()
        _writers.add(self)

    def forget_process(self) -> None:
        self._oids = OidSupply(self._pool)
        self._upkeep = Upkeep(self._pool, self._leases, self._timeout)
        # Whoever uses one of these takes it out meanwhile, so no two threads ever share it.
        self._held: dict[Ticket, Connection] = {}

    def new_oid(self) -> Oid:
        self._pool.check_open()
        return self._oids.take()

    def lock(self, ticket: Ticket) -> None:
        try:
            wait = Wait(self._pool, ticket, self._timeout)
            self._lock(ticket, wait)
            while not self._ask(timeline := self._timeline):
                self.unlock(ticket)  # starting over may take a commit
                self._start_over(timeline)
                self._lock(ticket, wait)
        except BaseException:
            self.unlock(ticket)
            raise

    def _lock(self, ticket: Ticket, wait: Wait) -> None:
        for wait_ms in wait:
            if ticket in self._held:
                return
            lane, connection = self._pool.write_lanes.next(), None
            try:
                if lane.acquire(timeout=wait_ms / 1000):
                    connection = self._pool.begin()
                    if try_lock(connection, schema.COMMIT_LOCK, wait_ms):
                        self._hold(ticket, connection)
                        return
                    self._pool.give_back(connection)
            except BaseException:
                if connection:
                    connection.close()
                raise
            finally:
                with suppress(RuntimeError):
                    lane.release()

    def _hold(self, ticket: Ticket, connection: Connection) -> None:
        self._held[ticket] = connection
        if self._pool.closed:
            self.unlock(ticket)
            self._pool.check_open()

    def unlock(self, ticket: Ticket) -> None:
        if connection := self._held.pop(ticket, None):
            self._pool.give_back(connection)

    def commit(self, ticket: Ticket, proposal: Proposal, rehearse: bool = False) -> bool:
        timeline = self._timeline
        if proposal.since < timeline.first:
            return False
        answer = self._submit(ticket, Request(proposal, rehearse, self._sync), timeline)
        if answer.status == schema.MISSING:
            raise missing_object(answer.missing, self.name)
        if answer.status == schema.OID_TAKEN:
            self._oids.drop()
            raise SnapshotTooOldError(f"{self.name} was restored, and gave out an oid twice")
        if answer.id and answer.upkeep_due:
            self._upkeep.start()
        return answer.status == schema.DONE

    def _submit(self, ticket: Ticket, request: Request, timeline: Timeline) -> Answer:
        """Send it until there is an answer, and never again unless it surely did not happen."""
        came_with_lock, sends = ticket in self._held, 0
        wait = Wait(self._pool, ticket, self._timeout)
        try:
            while True:
                try:
                    return self._send(ticket, request, timeline, wait)
                except BaseException as error:
                    is_lost = isinstance(error, DisconnectedError)
                    if isinstance(error, Error) and not is_lost:
                        raise
                    if is_lost:
                        self._pool.drop_idle()
                    answer = self._settle(ticket, request, timeline, error)
                    if not is_lost:
                        raise
                    if answer.id:
                        return answer
                    if (sends := sends + 1) == MAX_SENDS:
                        raise StorageError(f"{error}; the commit did not happen") from None
                    request.token = 0
                    request.locks_first |= came_with_lock
                    wait = Wait(self._pool, ticket, self._timeout)
        finally:
            if not came_with_lock:
                self.unlock(ticket)

    def _send(self, ticket: Ticket, request: Request, timeline: Timeline, wait: Wait) -> Answer:
        if request.locks_first:
            self._lock(ticket, wait)
        if ticket in self._held:
            answer = self._send_once(ticket, request, timeline, 0)
            assert answer
            return answer
        for wait_ms in wait:
            lane = self._pool.write_lanes.next()
            try:
                if lane.acquire(timeout=wait_ms / 1000) and (
                    answer := self._send_once(ticket, request, timeline, wait_ms)
                ):
                    break
            finally:
                with suppress(RuntimeError):
                    lane.release()
        assert answer
        return answer

    def _send_once(
        self, ticket: Ticket, request: Request, timeline: Timeline, wait_ms: int
    ) -> Answer | None:
        known, connection = timeline.newest, None
        try:
            connection = self._held.pop(ticket, None) or self._pool.take()
            answer = request.send(connection, known, wait_ms, self._oids.is_low)
        except BaseException:
            if connection:
                connection.close()
            raise
        if answer and answer.id:
            self._acknowledge(ticket, answer)
        if connection.is_idle:
            self._pool.give_back(connection)
        else:
            self._hold(ticket, connection)
        if answer:
            timeline.learn(known, answer.data, NEWS_AT)
            self._counters["validated_in_lock"] += answer.validated
            self._counters["locked_ns"] += 1000 * answer.locked_microseconds
            if answer.first_oid:
                self._oids.add_block(answer.first_oid)
        return answer

    def _acknowledge(self, ticket: Ticket, answer: Answer) -> None:
        ticket.parent, ticket.commit_id = answer.parent, answer.id
        self._has_committed = True
        self._counters["flushes"] += self._sync

    def _settle(
        self, ticket: Ticket, request: Request, timeline: Timeline, cause: BaseException
    ) -> Answer:
        if ticket.commit_id:
            answer = Answer(schema.DONE, ticket.commit_id, ticket.parent)
        else:
            try:
                outcome = request.settle(self._pool, max(self._timeout, MIN_PATIENCE))
            except CommitUnknownError as unknown:
                if isinstance(cause, Exception):
                    raise
                raise cause from unknown
            answer = Answer(schema.DONE, *outcome)
            if answer.id:
                self._acknowledge(ticket, answer)
        if answer.id:
            timeline.advance(Point(answer.id, request.token, timeline.newest.generation))
        return answer

    def _leave(self, lost: Timeline, timeline: Timeline) -> None:
        """A cache may hold a lost commit of its own, and yet stand at one that has survived. It
        is looked at only when the newest commit is another, so make sure that it is."""
        self._oids.drop()
        if self._has_committed and timeline.newest.id <= lost.newest.id:
            proposal = Proposal(timeline.newest.id, b"", [], RESTORE_NOTE)
            request = Request(proposal, False, self._sync, least_id=lost.newest.id + 1)
            if not self._submit(Ticket(), request, timeline).id:
                raise StorageError(f"{self.name} keeps going back to an earlier state")

    def keep_history(self, period: timedelta) -> None:
        self._pool.rows(_KEEP_HISTORY, min(period // MICROSECOND, 2**62))

    def compact(self) -> None:
        self._upkeep.compact()

    def close(self) -> None:
        for ticket in list(self._held):
            self.unlock(ticket)
        self._upkeep.finish()
        super().close()


_writers: WeakSet[WritablePostgres] = WeakSet()


def _after_fork() -> None:
    for writer in list(_writers):
        writer.forget_process()


os.register_at_fork(after_in_child=_after_fork)
