"""The reading side of a database on PostgreSQL, and the read-only handle."""

from collections.abc import Hashable, Iterator
from typing import NoReturn

from objdb.errors import ReadOnlyError, SnapshotTooOldError
from objdb.storage.deferred import logger
from objdb.storage.postgres import scanning
from objdb.storage.postgres.connection import number
from objdb.storage.postgres.journal import PostgresJournal
from objdb.storage.postgres.listening import Listener
from objdb.storage.postgres.pool import Pool
from objdb.storage.postgres.rows import BATCH_BYTES, commit_damage, corruption, unpack_commits
from objdb.storage.postgres.schema import COMMIT_LISTENERS, FORMAT_DECLARED, LAST, OID_BLOCK
from objdb.storage.postgres.snapshots import Leases, PostgresSnapshot
from objdb.storage.postgres.timeline import NEWS, Point, Timeline
from objdb.storage.protocol import LockJournal
from objdb.storage.uncopyable import Uncopyable
from objdb.storage.values import MICROSECOND, Commit, CommitId, Contents, too_old

_POINT_AT = """
    SELECT oldest, id, token, generation FROM {s}.objdb_meta LEFT JOIN LATERAL (
        SELECT id, token FROM {s}.objdb_commits WHERE id BETWEEN oldest AND $1
        ORDER BY id DESC LIMIT 1) AS found ON true
"""
_COMMITS_BETWEEN = f"""
    SELECT {{s}}.objdb_pack(c, true) FROM (
        SELECT id, sum(length(written) + length(note) + length(detail))
            OVER (ORDER BY id ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS before
        FROM {{s}}.objdb_commits WHERE id > $1 AND id <= $2 ORDER BY id LIMIT 1000
    ) AS page JOIN {{s}}.objdb_commits AS c USING (id)
    WHERE coalesce(before, 0) < {BATCH_BYTES} AND {FORMAT_DECLARED} ORDER BY id
"""
_SETTINGS = f"""
    SELECT keep_history, last_value + CASE WHEN is_called THEN {OID_BLOCK} ELSE 0 END
    FROM {{s}}.objdb_meta, {{s}}.objdb_oids
"""
_STATS = """
    SELECT format_version,
        kept - surveyed + (SELECT position FROM {s}.objdb_commits ORDER BY id DESC LIMIT 1)
    FROM {s}.objdb_meta
"""


class PostgresReader(Uncopyable):
    read_only: bool
    is_remote = True

    def __init__(self, pool: Pool, identity: Hashable) -> None:
        self.name = pool.name
        self.identity = identity
        self._pool = pool
        self._journal = PostgresJournal(pool, self.read_only)
        self.journal: LockJournal = self._journal
        self._listener = Listener(pool, COMMIT_LISTENERS)
        self._leases = Leases()
        self._counters = dict.fromkeys(
            ("flushes", "prevalidated_by_server", "validated_in_lock", "locked_ns"), 0
        )
        self._timeline = self._new_timeline()
        self._refresh_stats()

    def _new_timeline(self) -> Timeline:
        timeline = Timeline()
        point = self._ask(timeline)
        if not (point and point.id):
            raise corruption(self.name, "has lost all its commits")
        return timeline

    def _ask(self, timeline: Timeline) -> Point | None:
        known = timeline.newest
        ((news,),) = self._pool.rows(NEWS, known.id, known.token)
        if news is None:
            raise corruption(self.name, "has lost its row in objdb_meta")
        if point := timeline.learn(known, news):
            timeline.note_visible(point.id)
        return point

    def _newest(self) -> tuple[Point, Timeline]:
        while not (point := self._ask(timeline := self._timeline)):
            self._start_over(timeline)
        return point, timeline

    def _start_over(self, lost: Timeline) -> None:
        """The server lacks a commit that this handle has seen, so no cache may be used again."""
        # Read first: other threads may still advance `lost` past the ids that are skipped below.
        past_lost = max(lost.newest.id + 1, lost.first)
        timeline = self._new_timeline()
        if lost.newest.id >= timeline.oldest:
            logger.warning(
                "%s no longer has commit %d: the server was restored, or lost unflushed commits",
                *(self.name, lost.newest.id),
            )
        self._skip_lost_ids(lost, timeline)
        # A reader cannot commit past the lost ids, which the server may give out again.
        timeline.first = max(timeline.newest.id, past_lost)
        if self._timeline is lost:
            self._timeline = timeline

    def _skip_lost_ids(self, lost: Timeline, timeline: Timeline) -> None:
        """A writer makes sure here that the server gives out no lost commit id again."""

    def _point_at(self, at: CommitId) -> Point:
        newest = self._timeline.newest
        if at == newest.id:
            self._pool.check_open()
            return newest
        ((oldest, *found),) = self._pool.rows(_POINT_AT, max(0, min(at, LAST)))
        if found[0] is None:
            raise too_old(self.name, number(oldest))
        return Point(*map(number, found))

    def snapshot(self, at: CommitId | None = None) -> PostgresSnapshot:
        point, timeline = self._newest() if at is None else (self._point_at(at), self._timeline)
        return PostgresSnapshot(self._pool, point, self._leases, timeline)

    def appended(self) -> CommitId:
        return self._timeline.newest.id

    def wait_visible(self, commit_id: CommitId) -> None:
        """Only a writer hears of a commit that is not visible."""

    def wait_for_commit(self, after: CommitId, seconds: float) -> None:
        if self._timeline.visible <= after:
            self._listener.wait(seconds)

    def commits_between(self, since: CommitId, until: CommitId) -> Iterator[Commit]:
        timeline = self._timeline
        while since < until:
            if since < timeline.first:
                raise self._gone(since)
            if commit := timeline.commit_after(since):
                yield commit
                since = commit.id
                continue
            page = self._pool.rows(_COMMITS_BETWEEN, since, until)
            if not page:
                raise self._gone(since)
            for stored in unpack_commits(b"".join(packed for (packed,) in page)):
                if stored.commit is None:
                    raise corruption(self.name, commit_damage(stored.id))
                if stored.parent != since:
                    raise self._gone(since)
                timeline.remember(since, stored.commit)
                yield stored.commit
                since = stored.id

    def recent_write_sets(self, since: CommitId, until: CommitId) -> None:
        """Beside a round trip, going through the commits costs nothing."""

    def is_far_behind(self, commit_id: CommitId) -> bool:
        return self._timeline.is_far_behind(commit_id)

    def _gone(self, since: CommitId) -> SnapshotTooOldError:
        return SnapshotTooOldError(f"{self.name} no longer has the commits that followed {since}")

    def history(self) -> Iterator[Commit]:
        self._pool.check_open()
        return scanning.history(self._pool)

    def contents(self, at: CommitId | None = None) -> Contents:
        until = None if at is None else self._point_at(at).id
        ((keep_history, next_oid),) = self._pool.rows(_SETTINGS)
        entries = scanning.entries_until(self._pool, until)
        return Contents(entries, number(keep_history) * MICROSECOND, number(next_oid))

    def check(self) -> list[str]:
        return list(scanning.find_problems(self._pool))

    def stats(self) -> dict[str, int]:
        if not self._pool.closed:  # a closed handle keeps what it last saw
            self._refresh_stats()
        return dict(self._counters)

    def _refresh_stats(self) -> None:
        version, size = map(number, self._pool.rows(_STATS)[0])
        self._counters.update(format_version=version, size=size)

    def close(self) -> None:
        self._journal.leave()
        self._pool.close()
        for lease in self._leases.alive():
            lease.release()


class ReadOnlyPostgres(PostgresReader):
    """Needs no privilege but SELECT, and works on a standby."""

    read_only = True

    def unlock(self, lock: object) -> None:
        """Nobody holds the lock through this handle."""

    def _refuse(self, *arguments: object, **keywords: object) -> NoReturn:
        raise ReadOnlyError(f"{self.name} was opened with read_only=True")

    new_oid = commit = lock = settled = sparing_unreferenced = keep_history = compact = _refuse
