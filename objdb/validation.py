"""Kung and Robinson's serial validation: a transaction is valid if no commit since it began
wrote anything that it read. The stages here run with no lock; the storage runs the last."""

import pickle
from typing import Any

from objdb.collections.ledger import Delta, Ledger
from objdb.errors import ConflictError, Error
from objdb.objects.cache import Cache
from objdb.objects.readset import ReadSet
from objdb.storage.values import ROOT, Commit, CommitId, Oid, oid_text

MAX_STAGES = 4
FEW = 2  # commits, which the critical section may as well check itself
NAMED = 3  # objects in a message


class Validation:
    """Made once the transaction is staged, when its read set is complete."""

    def __init__(self, cache: Cache, serializable: bool) -> None:
        self._cache = cache
        self._serializable = serializable
        self.since: CommitId = cache.position  # it is valid up to this commit
        self.checked = 0
        self.must_replay = False  # a collection that it writes to has moved on
        self._last_writers: dict[Ledger, Commit] = {}

        shelf, changes = cache.shelf, cache.changes
        self._ledgers: dict[Oid, Ledger] = {}  # by their heads
        for ledger in cache.ledgers.values():
            if not ledger.is_new and (serializable or ledger.has_writes):
                self._ledgers[ledger.head_oid] = ledger
        # Snapshot isolation checks only what it wrote, and the BTree nodes above that.
        oids = {*(shelf.reads.oids if serializable else changes.relied_on), *changes.staged}
        if changes.new:
            oids.difference_update(changes.new)
        oids.update(self._ledgers)
        self.reads = ReadSet(oids)
        if serializable:
            self.reads.evicted = shelf.reads.evicted
            if shelf.lost_track():
                self.reads.suspect = shelf.is_absent

    def prevalidate(self) -> None:
        """Check the commits since the last stage, and then those that came meanwhile."""
        storage = self._cache.storage
        for _ in range(MAX_STAGES):
            until, checked_before = storage.appended(), self.checked
            if until <= self.since:
                return
            moved_totals: dict[Ledger, tuple[str, Commit]] = {}
            for commit in storage.commits_between(self.since, until):
                self.checked += 1
                if collided := self.reads.intersection(commit.write_set):
                    self._check_by_key(commit, collided, moved_totals)
            for ledger, (what, commit) in moved_totals.items():
                raise self._conflict_within(ledger, what, commit)
            self.since = until
            if self.checked - checked_before <= FEW:
                return

    def _check_by_key(
        self, commit: Commit, collided: set[Oid], moved_totals: dict[Ledger, tuple[str, Commit]]
    ) -> None:
        """Only a collision on the heads of collections can turn out harmless."""
        if objects := collided.difference(self._ledgers):
            raise self._conflict(objects, commit)
        deltas = self._deltas_of(commit)
        for head in collided:
            ledger = self._ledgers[head]
            if head not in deltas:
                raise self._conflict_within(ledger, "the contents", commit)
            delta = Delta(*deltas[head])
            if what := ledger.key_collision(delta, self._serializable):
                raise self._conflict_within(ledger, what, commit)
            if self._serializable and (what := ledger.total_collision(delta)):
                moved_totals.setdefault(ledger, (what, commit))
            else:  # it may have moved back
                moved_totals.pop(ledger, None)
            self._last_writers[ledger] = commit
            self.must_replay = self.must_replay or ledger.has_writes

    def _deltas_of(self, commit: Commit) -> dict[Oid, tuple[Any, ...]]:
        try:
            return dict(self._cache.codec.unpickle(commit.detail, None))
        except Exception:
            return {}  # which counts as a conflict

    def _conflict(self, oids: set[Oid], commit: Commit) -> ConflictError:
        named = ", ".join(map(self.name_of, sorted(oids)[:NAMED]))
        more = f" and {len(oids) - NAMED} more" if len(oids) > NAMED else ""
        return ConflictError(self._message(named + more, commit), oids, commit.id)

    def _conflict_within(self, ledger: Ledger, what: str, commit: Commit) -> ConflictError:
        oid = ledger.owner._p_oid
        return ConflictError(
            self._message(f"{what} of {self.name_of(oid)}", commit), [oid], commit.id
        )

    def overtaken(self) -> list[Ledger]:
        """The collections that may have changed since the transaction began."""
        return list(self._last_writers if self._serializable else self._cache.ledgers.values())

    def failed_replay(self, ledger: Ledger, error: Error) -> Error:
        """The error to raise when a collection no longer takes the transaction's writes."""
        if (commit := self._last_writers.get(ledger)) is None:
            return error
        oid = ledger.owner._p_oid
        message = f"commit {commit.id} changed {self.name_of(oid)}, and now {error}"
        return ConflictError(f"{message}. Nothing was stored", [oid], commit.id)

    def _message(self, what: str, commit: Commit) -> str:
        note = f" ({commit.note[:100]!r})" if commit.note else ""
        use = "read" if self._serializable else "also wrote"
        return (
            f"commit {commit.id}{note} changed {what}, which this transaction {use}; "
            "nothing was stored. Run it again, or let @db.transactional do so"
        )

    def name_of(self, oid: Oid) -> str:
        if oid == ROOT:
            return "the root Map"
        cache = self._cache
        if (obj := cache.shelf.objects.get(oid)) is not None:
            return f"{type(obj).__name__} {oid_text(oid)}"
        try:
            assert cache.snapshot
            kind = cache.snapshot.load(oid).kind.decode(errors="replace")
        except Error:
            kind = "object"
        return f"{kind.rpartition(':')[2]} {oid_text(oid)}"


def encode_deltas(deltas: dict[Oid, Delta]) -> bytes:
    """A commit's detail, by the oid of each head. See docs/format.md."""
    return pickle.dumps({oid: tuple(delta) for oid, delta in deltas.items()}, 5) if deltas else b""
