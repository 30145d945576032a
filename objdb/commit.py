"""The way from a staged transaction to the storage."""

from objdb.collections.ledger import Ledger
from objdb.engine import Engine, Hold
from objdb.errors import BadKeyError, ConflictError, MissingObjectError, SnapshotTooOldError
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
        finally:
            engine.prevalidated += validation.checked
            validation.checked = 0

    def _run(self, hold: Hold, note: str | None, rehearse: bool) -> None:
        engine, validation = self._engine, self._validation
        for tries in range(OPTIMISTIC_TRIES + 1):
            validation.prevalidate()
            if rehearse or tries == OPTIMISTIC_TRIES:
                engine.lock(hold)
                validation.prevalidate()
            if self._records is None or validation.must_replay:
                self._records = self._serialize()
            proposal = Proposal(validation.since, self._reads, self._records, note, self._detail)
            if engine.storage.commit(hold, proposal, rehearse):
                return
        raise SnapshotTooOldError  # with the lock held, nothing else fails the last stage

    def _serialize(self) -> list[Record]:
        """Make the collections' buffered writes in their newest nodes. No user code runs again:
        all else that the transaction read is known to be the same there."""
        cache, validation = self._cache, self._validation
        if self._writers:
            if self._before_applying:
                cache.changes.roll_back(self._before_applying)
            self._before_applying = cache.changes.mark()
            if validation.must_replay:
                cache.advance(cache.storage.snapshot(validation.since))
                validation.must_replay = False
            deltas = {}
            for ledger in self._writers:
                assert ledger.head is not None
                try:
                    delta = ledger.apply()
                except BadKeyError as error:
                    oid = ledger.owner._p_oid
                    message = f"another commit changed {validation.name_of(oid)}, and now {error}"
                    raise ConflictError(message, [oid], validation.since) from None
                if not ledger.is_new:
                    deltas[ledger.head._p_oid] = delta
            self._detail = encode_deltas(deltas)
            cache.stage()
        return cache.changes.records()
