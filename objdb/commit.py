"""The way from a staged transaction to the storage."""

from contextlib import suppress

from objdb.collections.ledger import Ledger
from objdb.engine import Engine, Hold
from objdb.errors import BadKeyError, ConflictError, Error, MissingObjectError, SnapshotTooOldError
from objdb.objects.cache import Cache
from objdb.objects.changes import Mark
from objdb.storage.values import Proposal, Record
from objdb.validation import Validation, encode_deltas

# After this many tries that collided only inside collections, the next one takes the lock.
OPTIMISTIC_TRIES = 2


class Committer:
    def __init__(self, engine: Engine, cache: Cache, writers: list[Ledger], serializable: bool):
        self._engine = engine
        self._cache = cache
        self._writers = writers
        self._validation = Validation(cache, serializable)
        self._reads = self._validation.reads.packed()
        self._records: list[Record] | None = None
        self._detail = b""
        self._before_applying: Mark | None = None
        self._has_advanced = False

    def run(self, hold: Hold, note: str | None, rehearse: bool = False) -> None:
        """Commit, or raise. To `rehearse` is to stop short of that, holding the lock."""
        engine, validation = self._engine, self._validation
        try:
            try:
                self._run(hold, note, rehearse)
            except SnapshotTooOldError as error:
                raise ConflictError(
                    "this transaction outlived the write sets that it must be validated against; "
                    "nothing was stored. Run it again, or give it exclusive=True"
                ) from error
            except MissingObjectError as error:
                self._cache.reusable = False  # or it would offer the object again
                raise ConflictError(
                    f"compaction has collected {validation.name_of(error.oid)}, which this "
                    "transaction uses; nothing was stored. Run it again",
                    [error.oid],
                ) from error
        except ConflictError as conflict:
            engine.conflicts += 1
            engine.unlock(hold)
            conflict.winner = conflict.winner or engine.storage.appended()
            # Or the next attempt would begin before the winner, and lose to it again.
            engine.storage.wait_visible(max(conflict.winner, validation.since))
            raise

    def _run(self, hold: Hold, note: str | None, rehearse: bool) -> None:
        engine, validation = self._engine, self._validation
        for tries in range(OPTIMISTIC_TRIES + 1):
            if engine.storage.appended() > validation.since:  # spares most commits the call
                self._prevalidate(hold)
            if self._records is None:
                self._records = self._serialize()
            if rehearse or tries == OPTIMISTIC_TRIES:
                engine.lock(hold)
                self._prevalidate(hold)
            if validation.must_replay:
                self._records = self._serialize()
            proposal = Proposal(validation.since, self._reads, self._records, note, self._detail)
            if engine.storage.commit(hold, proposal, rehearse):
                self._after_committing()
                return
        raise SnapshotTooOldError  # with the lock held, nothing else fails the last stage

    def _after_committing(self) -> None:
        """Also after a rehearsal, since the program can read between that and the commit."""
        if self._has_advanced:
            # What was read stays readable after the end, whether or not others wrote beside it.
            with suppress(Error):  # the commit stands
                for ledger in self._validation.overtaken():
                    ledger.reload()
        for ledger in self._writers:
            ledger.retire()

    def _prevalidate(self, hold: Hold) -> None:
        validation = self._validation
        checked_before = validation.checked
        try:
            validation.prevalidate()
        finally:
            if hold.locked:
                self._engine.validated_in_lock += validation.checked - checked_before
            else:
                self._engine.prevalidated += validation.checked - checked_before

    def _serialize(self) -> list[Record]:
        changes, shelf = self._cache.changes, self._cache.shelf
        if self._writers:
            # The program's values have their images. Staging the nodes must not compare them
            # again, which would run its code once more for each try, and under the lock.
            changes.unsettled.clear()
            unchecked, shelf.unchecked = shelf.unchecked, set()
            try:
                self._redo()
            finally:
                shelf.unchecked |= unchecked
        return changes.records()

    def _redo(self) -> None:
        """Make the collections' buffered writes in their newest nodes. The transaction need not
        run again: all else that it read is known to be the same there."""
        cache, validation = self._cache, self._validation
        if self._before_applying is None:
            self._fill_new_collections()
        else:
            cache.changes.roll_back(self._before_applying)
        self._before_applying = cache.changes.mark()
        if validation.must_replay:
            cache.advance(cache.storage.snapshot(validation.since))
            validation.must_replay, self._has_advanced = False, True
        deltas = {}
        for ledger in self._writers:
            if not ledger.is_new:
                try:
                    deltas[ledger.head_oid] = ledger.apply()
                except BadKeyError as error:
                    raise validation.failed_replay(ledger, error) from None
        cache.stage()
        self._detail = encode_deltas(deltas)

    def _fill_new_collections(self) -> None:
        """Once only, however large they are: no other commit can have touched them."""
        if new := [ledger for ledger in self._writers if ledger.is_new]:
            for ledger in new:
                ledger.apply()
            self._cache.stage()
