"""Kung and Robinson's serial validation: a transaction is valid if no commit since it began
wrote anything that it read. The rounds here need no lock; the storage runs the last."""

from collections.abc import Callable, Container, Iterable, Sequence
from itertools import chain, filterfalse, islice
from typing import Any

from objdb.errors import ConflictError, Error
from objdb.objects.cache import object_name
from objdb.objects.detail import readable_deltas_of
from objdb.objects.native import ReadSet
from objdb.objects.participant import Delta, Participant
from objdb.objects.versions import few_objects, follows, written_since
from objdb.objects.workspace import Workspace
from objdb.storage.values import Commit, CommitId, Oid, split_oids
from objdb.transactions.written_part import written_part

MAX_ROUNDS = 4
FEW = 2  # commits, which the critical section may as well check itself
NAMED = 3  # objects in a message
LOCKED = 50  # objects or keys that a conflict proposes to lock

OUTLIVED = (
    "this transaction outlived the write sets that it must be validated against; "
    "nothing was stored. Run it again, or give it exclusive=True"
)

# The collections whose length or sum differs from what was read, with what that was and by whom.
_MovedTotals = dict[Participant, tuple[str, Commit]]


def _is_empty(values: Iterable[object]) -> bool:
    return not any(True for _ in values)


class Validation:
    """Made once the transaction is prepared, when its read set is complete."""

    __slots__ = (
        *("_cache", "_moved", "_participants", "_reads", "_serializable"),
        *("_suspects_ghosts", "_workspace", "_checks_writes", "_is_open", "keys_written"),
        *("_moved_heads", "checked", "must_replay", "packed_reads", "since"),
    )

    def __init__(
        self,
        workspace: Workspace,
        writers: list[Participant],
        serializable: bool,
        written: bytes | None = None,
    ) -> None:
        """`written` is all that the commits to be checked have written, if that is known."""
        self._workspace = workspace
        cache = self._cache = workspace.cache
        assert cache.snapshot
        self.since: CommitId = cache.snapshot.id  # it is valid up to this commit
        self.checked = 0  # commits
        self.must_replay = False  # a collection that it writes to has moved on
        self._serializable = serializable
        self._is_open = self._checks_writes = False  # see `of_open`
        self.keys_written: dict[Participant, list[Any]] = {}  # by the commits that it has passed
        if written is not None:
            self._reads, self._participants = written_part(workspace, written)
        elif serializable:
            self._reads, self._participants = (
                workspace.reads.copy(),
                [*workspace.participants.values()],
            )
        else:  # snapshot isolation checks only what was written, and what that relied on
            strict = [each for each in workspace.participants.values() if each.validates_reads]
            self._reads, self._participants = ReadSet(), list({*writers, *strict})
        if workspace.digest or workspace.spill is not None:
            self._add_what_left_memory(written)
        if written is None:
            workspace.add_relied_on(self._reads, self._participants)
        # If the program made ghosts, any ghost may be something that it read.
        self._suspects_ghosts = serializable and cache.has_lost_track()
        self.packed_reads = None if self._suspects_ghosts else self._reads.joined()
        self._moved: set[Participant] = set()  # written by the commits that it has passed
        self._moved_heads: set[Oid] = set()  # of collections whose spilled writes must be replayed

    def _add_what_left_memory(self, written: bytes | None) -> None:
        workspace, spill = self._workspace, self._workspace.spill
        if workspace.digest and self._serializable:
            self._reads.update(workspace.digest.heads)
        if spill is not None:
            known = workspace.reads if self._serializable else ReadSet()
            changed = spill.changed()
            if written is not None:
                known, changed = self._reads, filter(spill.has_changed, split_oids(written))
            for oid in chain(filterfalse(known.__contains__, changed), spill.redo_logs):
                self._reads.add(oid)

    def take_moved_heads(self) -> set[Oid]:
        heads, self._moved_heads, self.must_replay = self._moved_heads, set(), False
        return heads

    @classmethod
    def of_open(
        cls, workspace: Workspace, serializable: bool, written: bytes | None
    ) -> "Validation":
        """For a transaction that is to go on at a later version. Under snapshot isolation too its
        reads must hold there, or it would have read from two snapshots."""
        validation = cls(workspace, [], True, written)
        validation._is_open, validation._checks_writes = True, not serializable
        for oid in workspace.registered if written is None else ():
            validation._reads.add(oid)
        return validation

    def prevalidate(self) -> None:
        """Check the commits since the last round, and then those that came meanwhile."""
        storage = self._cache.storage
        for _ in range(MAX_ROUNDS):
            until, checked_before = storage.appended(), self.checked
            if until <= self.since:
                return
            self.validate_until(until)
            if self.checked - checked_before <= FEW:
                return

    def validate_until(self, until: CommitId) -> None:
        by_head = {each.head_oid: each for each in self._participants if not each.is_new}
        if self._passes_without_detail(until, by_head, self._is_blind):
            self.since = until
            return
        moved_totals: _MovedTotals = {}
        for commit in self._cache.storage.commits_between(self.since, until):
            self.checked += 1
            if overlap := self._overlap(commit):
                self._check_by_key(commit, overlap, by_head, moved_totals)
        for participant, (what, commit) in moved_totals.items():  # any one will do
            raise self._conflict_within(participant, what, commit)
        self.since = until

    def passes_apart_from(self, excused: Container[Participant], until: CommitId) -> bool:
        """A quick test, for a caller who will check these by itself. False proves nothing."""
        by_head = {each.head_oid: each for each in self._participants if not each.is_new}
        return self._passes_without_detail(until, by_head, excused.__contains__)

    def _passes_without_detail(
        self,
        until: CommitId,
        by_head: dict[Oid, Participant],
        may_move: Callable[[Participant], bool],
    ) -> bool:
        """Whether those commits overlap at most in the collections that may move."""
        storage, workspace = self._cache.storage, self._workspace
        if self._suspects_ghosts or workspace.digest or workspace.spill is not None:
            return False
        if write_sets := storage.recent_write_sets(self.since, until):
            overlap = self._reads.intersection(b"".join(write_sets))
        elif storage.is_far_behind(self.since):
            # Asking each object for its last writer does not take longer with every commit.
            oids = split_oids(self._reads.joined())
            if len(oids) > few_objects(self._cache):
                return False
            held, snapshot = self._cache.snapshot, storage.snapshot(until)
            overlap, missing = written_since(self.since, snapshot, oids)
            if missing or snapshot.id != until or not (held and follows(snapshot, held)):
                return False
        else:
            return False
        if not all(head in by_head and may_move(by_head[head]) for head in overlap):
            return False
        for head in overlap:
            self._note_moved(by_head[head])
        self.checked += len(write_sets or ())
        return True

    def _is_blind(self, participant: Participant) -> bool:
        """Whether no write to it can invalidate this transaction."""
        if self._is_open or not (self._serializable or _is_empty(participant.encoded_keys())):
            return False
        reads = participant.reads()
        return not (reads.has_ranges or reads.keys)

    def _note_moved(self, participant: Participant) -> None:
        self._moved.add(participant)
        self.must_replay = self.must_replay or participant.has_writes

    def _overlap(self, commit: Commit) -> set[Oid]:
        """The part of that commit's write set which is in our read set."""
        overlap = self._reads.intersection(commit.written)
        if self._suspects_ghosts:
            overlap.update(filter(self._cache.is_unloaded, commit.write_set))
        return overlap

    def _check_by_key(
        self,
        commit: Commit,
        overlap: set[Oid],
        by_head: dict[Oid, Participant],
        moved_totals: _MovedTotals,
    ) -> None:
        """An overlap is a conflict, unless it is only in heads and their keys do not overlap."""
        digest = self._workspace.digest
        digested = set(filter(digest.heads.__contains__, overlap)) if digest else ()
        if objects := overlap.difference(by_head, digested):
            raise self._conflict(objects, commit)
        deltas = readable_deltas_of(commit, self._cache.codec)
        for head in digested:
            self._check_digest(commit, head, deltas.get(head), by_head.get(head))
        for head in sorted(overlap & by_head.keys(), key=lambda head: bool(by_head[head].title)):
            participant = by_head[head]
            if (delta := deltas.get(head)) is None:
                raise self._conflict_within(participant, "the contents", commit)
            keys = participant.key_conflict(delta, self._serializable)
            if self._checks_writes:
                keys += participant.key_conflict(delta, False)
            if keys:
                key = participant.describe_key(keys[0])
                raise self._conflict_within(participant, key, commit, keys)
            if self._serializable and (what := participant.total_conflict(delta)):
                moved_totals.setdefault(participant, (what, commit))
            else:  # it may have moved back
                moved_totals.pop(participant, None)
            self._note_moved(participant)
            if self._is_open:
                self.keys_written.setdefault(participant, []).extend(delta.written())

    def _check_digest(
        self, commit: Commit, head: Oid, delta: Delta | None, participant: Participant | None
    ) -> None:
        digest, spill = self._workspace.digest, self._workspace.spill
        assert digest
        keys, what = [], None if delta else "the contents"
        if delta and (self._serializable or (participant and participant.validates_reads)):
            keys = digest.read_keys(head, delta)
            what = "the total" if digest.has_moved_total(head, delta) else None
        if delta and (self._checks_writes or not self._serializable):
            keys += digest.written_keys(head, delta)
        if keys or what:
            if participant:
                what = what or participant.describe_key(keys[0])
                raise self._conflict_within(participant, what, commit)
            oid = delta and delta.collection
            name = f"{what or 'an entry'} of {self.name_of(oid) if oid else 'a collection'}"
            raise ConflictError(self._message(name, commit), [oid or head], commit.id)
        if spill is not None and head in spill.redo_logs:
            self._moved_heads.add(head)
            self.must_replay = True

    # The errors

    def _conflict(self, oids: set[Oid], commit: Commit) -> ConflictError:
        named = ", ".join(map(self.name_of, sorted(oids)[:NAMED]))
        more = f" and {len(oids) - NAMED} more" if len(oids) > NAMED else ""
        error = ConflictError(self._message(named + more, commit), oids, commit.id)
        has_staged, registered = self._workspace.has_staged, self._workspace.registered
        error.lost_on = [
            (oid, b"", has_staged(oid) or oid in registered) for oid in islice(oids, LOCKED)
        ]
        return error

    def _conflict_within(
        self, participant: Participant, what: str, commit: Commit, keys: Sequence[Any] = ()
    ) -> ConflictError:
        name = participant.title or self.name_of(participant.oid)
        message = self._message(f"{what} of {name}", commit)
        error = ConflictError(message, [participant.oid], commit.id)
        locks = [*map(participant.lock_for, keys[:LOCKED])] or [(b"", participant.has_writes)]
        error.lost_on = [(participant.oid, key, is_written) for key, is_written in locks]
        return error

    def failed_replay(self, participant: Participant, error: Error) -> Error:
        """The error to raise when a collection no longer takes the transaction's writes."""
        if participant not in self._moved:
            return error
        winner = self._cache.fetch(participant.head_oid).commit_id
        message = f"commit {winner} changed {self.name_of(participant.oid)}, and now {error}"
        return ConflictError(f"{message}. Nothing was stored", [participant.oid], winner)

    def _message(self, what: str, commit: Commit) -> str:
        note = f" ({commit.note[:100]!r})" if commit.note else ""
        use = "read" if self._serializable else "also wrote"
        return (
            f"commit {commit.id}{note} changed {what}, which this transaction {use}; "
            "nothing was stored. Run it again, or let @db.transactional do so"
        )

    def name_of(self, oid: Oid) -> str:
        return object_name(oid, self._cache.class_name)
