"""The writable handle: the commit lock, commits, and the background work that follows them."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import partial

from objdb.errors import CommitUnknownError, Error, SnapshotTooOldError, StorageError
from objdb.storage import forks
from objdb.storage.postgres.background import BackgroundWork
from objdb.storage.postgres.committing import Answer, Request, resolve_outcome
from objdb.storage.postgres.connection import (
    PROBE,
    SILENCE,
    Connection,
    DisconnectedError,
    SilentError,
    new_token,
    number,
)
from objdb.storage.postgres.functions import ANSWER, DONE, MET_LOCKS, MISSING, OID_TAKEN
from objdb.storage.postgres.locking import Wait
from objdb.storage.postgres.oids import OidSupply
from objdb.storage.postgres.pool import Pool
from objdb.storage.postgres.publishing import allow_updates
from objdb.storage.postgres.reader import PostgresReader
from objdb.storage.postgres.schema import BE_DURABLE, HEAR_WARNINGS
from objdb.storage.postgres.snapshots import PostgresSnapshot
from objdb.storage.postgres.sparing import Sparing
from objdb.storage.postgres.timeline import Point, Timeline
from objdb.storage.values import MICROSECOND, CommitId, LockRequest, Oid, Proposal, missing_object

# How often a commit is sent, if each time the connection is lost and it did not happen.
MAX_SENDS = 3
# However small `timeout` is, the server has this long to say what became of a commit.
MIN_PATIENCE = 2.0
RESTORE_NOTE = "objdb: the server has lost commits that followed the one before this"

_HOLD = "SELECT {s}.objdb_hold($1, $2, $3, $4)"
_SETTLE = "CALL {s}.objdb_settle($1, $2, $3, NULL)"
_PUBLISH = "SELECT {s}.objdb_publish(id, token) FROM {s}.objdb_unpublished($1)"
_ADOPT = "SELECT {s}.objdb_adopt()"
_KEPT_HISTORY = "SELECT keep_history FROM {s}.objdb_meta"
# It always writes, so that it waits for a synchronous standby when it is sent again too.
_KEEP_HISTORY = f"""
    UPDATE {{s}}.objdb_meta SET keep_history = $1 RETURNING (SELECT {BE_DURABLE}), {HEAR_WARNINGS}
"""


class WritablePostgres(PostgresReader):
    read_only = False

    def __init__(self, pool: Pool, identity: Hashable, sync: bool, timeout: float) -> None:
        self._adopted_at = -1  # the pool's count of losses by then
        super().__init__(pool, identity)
        self._sync = sync
        self._timeout = timeout
        self.after_fork()
        forks.register(self)

    def after_fork(self) -> None:
        self._oids = OidSupply(self._pool)
        self._sparing = Sparing(self._pool)
        self._background = BackgroundWork(self._pool, self._leases, self._timeout)
        # Whoever uses one of these takes it out meanwhile, so no two threads ever share it.
        self._held: dict[LockRequest, Connection] = {}

    def new_oid(self) -> Oid:
        self._pool.check_open()
        return self._oids.take()

    def _ask(self, timeline: Timeline) -> Point | None:
        while True:
            if (losses := self._pool.losses) != self._adopted_at:
                self._pool.rows(_ADOPT)
                self._adopted_at = losses
            point = super()._ask(timeline)
            if self._pool.losses == losses:
                return point

    def wait_visible(self, commit_id: CommitId) -> None:
        """Share the flush that its writer waits for, or make one if that writer is gone."""
        if commit_id > self._timeline.visible:
            self._pool.rows(_PUBLISH, commit_id)

    def settled(self, lock: LockRequest) -> PostgresSnapshot:
        if lock in self._held:
            return self.snapshot()
        wait = Wait(self._pool, lock, self._timeout)
        while True:
            timeline = self._timeline
            known = timeline.newest
            news = wait.until(partial(self._try_settle, known))
            if point := timeline.learn(known, news):
                timeline.note_visible(point.id)
                return PostgresSnapshot(self._pool, point, self._leases, timeline)
            self._start_over(timeline)

    def _try_settle(self, known: Point, wait_ms: int) -> bytes | None:
        news: bytes | None = self._pool.rows(_SETTLE, wait_ms, known.id, known.token)[0][0]
        return news

    def lock(self, lock: LockRequest) -> None:
        try:
            wait = Wait(self._pool, lock, self._timeout)
            while not self._acquire(lock, timeline := self._timeline, wait):
                self.unlock(lock)  # starting over may take a commit
                self._start_over(timeline)
            self.wait_visible(timeline.newest.id)
        except BaseException:
            self.unlock(lock)
            raise

    def _acquire(self, lock: LockRequest, timeline: Timeline, wait: Wait) -> bool:
        """Returns whether the server is still on this timeline."""
        self._pool.check_open()
        if lock in self._held:
            return True
        known = timeline.newest
        try:
            news = wait.until(lambda wait_ms: self._try_lock(lock, known, wait_ms))
        except DisconnectedError as error:
            self._pool.drop_idle()
            if isinstance(error, SilentError):
                raise
            news = wait.until(lambda wait_ms: self._try_lock(lock, known, wait_ms))
        if not timeline.learn(known, news, 8):
            return False
        timeline.note_visible(number(news[:8]))
        return True

    def _try_lock(self, lock: LockRequest, known: Point, wait_ms: int) -> bytes | None:
        connection = self._pool.begin()
        try:
            connection.token = new_token()
            ((news,),) = connection.rows(_HOLD, connection.token, wait_ms, known.id, known.token)
        except BaseException as error:
            connection.close()
            if isinstance(error, DisconnectedError) and not isinstance(error, SilentError):
                resolve_outcome(
                    self._pool, connection.token, known.id, MIN_PATIENCE, in_doubt=False
                )
            raise
        if news is None:
            self._pool.give_back(connection)
            return None
        self._hold(lock, connection)
        return bytes(news)

    def _hold(self, lock: LockRequest, connection: Connection) -> None:
        connection.is_committing = False
        self._held[lock] = connection
        if self._pool.closed:
            self.unlock(lock)
            self._pool.check_open()

    def unlock(self, lock: LockRequest) -> None:
        if connection := self._held.pop(lock, None):
            self._pool.give_back(connection)

    def commit(self, lock: LockRequest, proposal: Proposal, vote_only: bool = False) -> bool:
        self._pool.check_open()
        timeline = self._timeline
        if proposal.since < timeline.first:
            return False
        request = Request(proposal, vote_only, self._sync, lock.is_durable)
        answer = self._submit(lock, request, timeline)
        lock.met_locks = answer.status == MET_LOCKS
        if answer.status == MISSING:
            raise missing_object(answer.missing, self.name)
        if answer.status == OID_TAKEN:
            self._oids.drop()
            raise SnapshotTooOldError(f"{self.name} was restored, and gave out an oid twice")
        if answer.has_lost_commits and lock not in self._held:
            self._newest()  # starts over, or each further try would be refused too
        if answer.id and answer.background_due:
            self._background.start()
        return answer.status == DONE

    def _submit(self, lock: LockRequest, request: Request, timeline: Timeline) -> Answer:
        """Send it until there is an answer, and never again unless it surely did not happen."""
        came_with_lock, sends = lock in self._held, 0
        wait = Wait(self._pool, lock, self._timeout)
        try:
            while True:
                try:
                    return self._send(lock, request, timeline, wait)
                except BaseException as error:
                    is_lost = isinstance(error, DisconnectedError)
                    if isinstance(error, Error) and not is_lost:
                        raise
                    if is_lost:
                        self._pool.drop_idle()
                    answer = self._resolve_outcome(lock, request, timeline, error)
                    if not is_lost:
                        raise
                    if answer.id:
                        return answer
                    if (sends := sends + 1) == MAX_SENDS or isinstance(error, SilentError):
                        self._pool.check_open()
                        raise StorageError(f"{error}; the commit did not happen") from None
                    request.token = 0
                    request.locks_first |= came_with_lock
                    wait = Wait(self._pool, lock, self._timeout)
        finally:
            if not came_with_lock:
                self.unlock(lock)

    def _send(self, lock: LockRequest, request: Request, timeline: Timeline, wait: Wait) -> Answer:
        if request.locks_first and lock not in self._held:
            request.prevalidate(self._pool)
            self._acquire(lock, timeline, wait)
        if lock in self._held:
            answer = self._send_once(lock, request, timeline, 0)
            assert answer
            return answer
        return wait.until(lambda wait_ms: self._send_once(lock, request, timeline, wait_ms))

    def _send_once(
        self, lock: LockRequest, request: Request, timeline: Timeline, wait_ms: int
    ) -> Answer | None:
        known, connection = timeline.newest, None
        try:
            connection = self._held.pop(lock, None) or self._pool.take()
            connection.is_committing = True
            answer = request.send(connection, known, wait_ms, self._oids.is_low)
        except BaseException:
            if connection:
                connection.close()
            raise
        if answer and answer.id:
            self._acknowledge(lock, answer, request.token, timeline)
        if connection.is_idle or (answer and answer.id):
            self._pool.give_back(connection)
        else:
            self._hold(lock, connection)
        if answer:
            if timeline.learn(known, answer.data, ANSWER.size):
                timeline.note_visible(answer.id if answer.is_flushed else answer.visible)
            else:
                answer = answer._replace(has_lost_commits=True)
            self._counters["prevalidated_by_server"] += request.prevalidated + answer.prevalidated
            self._counters["validated_in_lock"] += answer.validated
            self._counters["locked_ns"] += 1000 * answer.locked_microseconds
            if answer.first_oid:
                self._oids.add_block(answer.first_oid)
        return answer

    def _acknowledge(
        self, lock: LockRequest, answer: Answer, token: int, timeline: Timeline
    ) -> None:
        lock.parent, lock.commit_id = answer.parent, answer.id
        self._counters["flushes"] += answer.is_flushed
        point = Point(answer.id, token, timeline.newest.generation)
        lock.snapshot = PostgresSnapshot(self._pool, point, self._leases, timeline)

    def _resolve_outcome(
        self, lock: LockRequest, request: Request, timeline: Timeline, cause: BaseException
    ) -> Answer:
        if lock.commit_id:
            answer = Answer(DONE, id=lock.commit_id, parent=lock.parent)
        else:
            patience = max(self._timeout, MIN_PATIENCE)
            if isinstance(cause, SilentError):
                patience *= 1 - SILENCE - PROBE  # what is left of it
            try:
                commit_id, parent = resolve_outcome(
                    self._pool, request.token, request.since, patience, request.in_doubt
                )
            except CommitUnknownError as unknown:
                if isinstance(cause, Exception):
                    raise
                raise cause from unknown
            answer = Answer(DONE, id=commit_id, parent=parent, is_flushed=True)
            if answer.id:
                self._acknowledge(lock, answer, request.token, timeline)
        if answer.id:
            timeline.advance(Point(answer.id, request.token, timeline.newest.generation))
        return answer

    def _skip_lost_ids(self, lost: Timeline, timeline: Timeline) -> None:
        """Commit past every lost id. Or the server might give one out again, and a transaction
        that read the lost commit would be validated as if it had read the new one."""
        self._oids.drop()
        if timeline.newest.id <= lost.newest.id:
            proposal = Proposal(timeline.newest.id, b"", [], RESTORE_NOTE, locks_seen=None)
            request = Request(proposal, False, self._sync, least_id=lost.newest.id + 1)
            if not self._submit(LockRequest(), request, timeline).id:
                raise StorageError(f"{self.name} keeps going back to an earlier state")

    def keep_history(self, period: timedelta) -> None:
        microseconds = min(period // MICROSECOND, 2**62)
        if any(number(kept) != microseconds for (kept,) in self._pool.rows(_KEPT_HISTORY)):
            allow_updates(self._pool, self._timeout)
            self._pool.rows(_KEEP_HISTORY, microseconds)

    @contextmanager
    def sparing_unreferenced(self) -> Iterator[None]:
        since = self.snapshot().id  # first, since it notices a fork
        with self._sparing.since(since):
            yield

    def compact(self) -> None:
        self._pool.check_open()
        self._background.compact()

    def close(self) -> None:
        forks.notice()
        for lock in list(self._held):
            self.unlock(lock)
        self._background.finish()
        super().close()
