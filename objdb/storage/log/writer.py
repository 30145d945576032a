"""The writable handle: commits, and the chores that follow them."""

import logging
import struct
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta

from objdb._native import ffi, lib
from objdb.errors import Error, LockTimeoutError
from objdb.storage.log.attachment import SLICE_MS, AttachedLog
from objdb.storage.log.checkpoints import write_checkpoint
from objdb.storage.log.compaction import Compaction
from objdb.storage.log.cursors import NOTE_ENCODING
from objdb.storage.log.file import LogFile, missing_object
from objdb.storage.log.places import Place
from objdb.storage.log.session import Session
from objdb.storage.log.status import check, check_upkeep, error_for
from objdb.storage.values import MICROSECOND, Oid, Proposal, Ticket

logger = logging.getLogger("objdb")

# Blocks double up to this size, so that a short-lived process leaves no hole in the index.
MAX_OID_BLOCK = 1024
# How long close() waits to seal the log. Whoever keeps the lock longer seals it later.
SEAL_WAIT = 0.1

_change = struct.Struct("=8sIIII").pack  # an odb_change


class WritableLog(AttachedLog):
    def __init__(self, place: Place, sync: bool, timeout: float) -> None:
        super().__init__(place, timeout)
        self._flags = lib.ODB_SYNC if sync else 0
        self._wait_ms = int(min(SLICE_MS, timeout * 1000))
        self._counters: dict[str, int] = {}
        self._forget_process()
        try:
            self._visible()
        except BaseException:
            if self._attached:
                self._detach(self._attached[0])
            raise
        self._do_checkpoint(*self.current())

    def _forget_process(self) -> None:
        self._oids: Iterator[int] = iter(())
        self._oid_block = 1
        self._compactor: threading.Thread | None = None
        self._closing = threading.Lock()

    def abandon(self) -> None:
        super().abandon()
        self._forget_process()

    def new_oid(self) -> Oid:
        while (number := next(self._oids, None)) is None:
            count, self._oid_block = self._oid_block, min(2 * self._oid_block, MAX_OID_BLOCK)
            session, _ = self.current()
            first = lib.odb_reserve_oids(session.native, count)
            self._oids = iter(range(first, first + count))
        return number.to_bytes(8, "big")

    def commit(self, ticket: Ticket, proposal: Proposal, rehearse: bool = False) -> bool:
        since, reads, records, note_text, detail = proposal
        pieces: list[bytes] = []
        for oid, references, kind, state, stored in records:
            head = _change(oid, not stored, len(references), len(kind), len(state))
            pieces += (head, references, kind, state)
        changes = b"".join(pieces)
        note = note_text.encode(*NOTE_ENCODING) if note_text else b""
        flags = self._flags | lib.ODB_REHEARSE if rehearse else self._flags
        if reads is None:
            reads, flags = b"", flags | lib.ODB_READ_ALL

        outcome = ffi.new("odb_outcome *")
        started = time.monotonic()
        while True:
            session, file = self.current()
            try:
                status = lib.odb_commit(
                    session.native, file.native, id(ticket), self._wait_ms, flags, since,
                    reads, len(reads), changes, len(changes), note, len(note),
                    detail, len(detail), outcome,
                )  # fmt: skip
            finally:
                ticket.commit_id = outcome.id
            if not status:
                ticket.parent = outcome.parent
                if outcome.chores_due:
                    self._do_checkpoint(session, file)
                    self._start_compaction(session)
                return True
            if status == lib.ODB_COLLIDED:
                return False
            if status == lib.ODB_MISSING:
                raise missing_object(outcome.missing.to_bytes(8, "big"), self.name)
            if status == lib.ODB_BUSY:
                if ticket.cancelled or time.monotonic() - started >= self.timeout:
                    raise session.timeout_error(self.timeout)
            elif status == lib.ODB_UNFINISHED:
                self.lock_current(ticket, self.timeout)
                self.unlock(ticket)
            elif status != lib.ODB_STALE:
                raise error_for(status, self.name)

    def keep_history(self, period: timedelta) -> None:
        microseconds = min(period // MICROSECOND, 2**62)
        with suppress(LockTimeoutError), self.locked(timeout=0) as (_, file):
            pass  # a look at the latest seal, if that can be had without waiting
        if self.current()[1].tip().keep_history != microseconds:
            with self.locked() as (session, file):
                check_upkeep(lib.odb_seal(session.native, file.native, microseconds, 0), self.name)

    def _do_checkpoint(self, session: Session, file: LogFile) -> None:
        if not lib.odb_checkpoint_due(session.native, file.native):
            return
        try:
            with session.role(lib.ODB_CHECKPOINTING, wait=0) as had:
                if had and session.shared.generation == file.native.generation:
                    if file.native.checkpoint_failed:
                        logger.warning("%s: rebuilt a damaged checkpoint from the log", self.name)
                    # Set first, so that after a failure the next try is a step away.
                    file.native.checkpoint_failed = False
                    session.shared.checkpointed = file.live_tip.end
                    write_checkpoint(self.place, file, self.flush)
        except (Error, OSError) as error:
            logger.warning("%s: no checkpoint was taken: %s", self.name, error)

    def _start_compaction(self, session: Session) -> None:
        with self.reopening:
            if not lib.odb_survey_due(session.native) or self._compactor or self._closed:
                return
            # Not a daemon, so that a normal exit waits for it.
            compactor = threading.Thread(
                target=self._compact_while_due, args=(session,), name="objdb", daemon=False
            )
            with suppress(RuntimeError):
                compactor.start()
                self._compactor = compactor
                return
        self._compact_while_due(session)  # no thread can start during shutdown

    def _compact_while_due(self, session: Session) -> None:
        try:
            with session.role(lib.ODB_COMPACTING, wait=0) as had:
                while had and lib.odb_survey_due(session.native):
                    # Set first, so that after a failure the next try is a step away.
                    session.shared.surveyed = session.shared.end
                    compaction = Compaction(self)
                    if compaction.is_worthwhile():
                        compaction.run()
                    if self._closing.locked():
                        break
        except (Error, OSError) as error:
            logger.warning("%s: compaction failed; the old file stays in use: %s", self.name, error)
        finally:
            with self.reopening:
                self._compactor = None

    def compact(self) -> None:
        session, _ = self.current()
        with session.role(lib.ODB_COMPACTING, max(self.timeout, 1.0)) as had:
            if not had:
                raise LockTimeoutError(
                    f"waited {self.timeout:g} s for another compaction of {self.name} to end"
                )
            Compaction(self).run()

    def stats(self) -> dict[str, int]:
        counters = super().stats() | self._counters
        if attached := self._attached:
            counters |= _counters_of(attached[0])
        return counters

    def close(self) -> None:
        compactor = self._compactor
        if compactor is threading.current_thread():
            return  # the garbage collector ran here; the files close once this thread ends
        with self._closing:
            if not self._attached:
                self._closed = True
                return
            session = self._attached[0]
            try:
                if compactor:
                    compactor.join()
                self._seal(session)
            except LockTimeoutError:
                pass
            except (Error, OSError) as error:
                logger.warning("%s was not sealed: %s", self.name, error)
            finally:
                self._closed = True
                self._counters = _counters_of(session)
                self._detach(session)

    def _seal(self, session: Session) -> None:
        with self.locked(timeout=SEAL_WAIT) as (_, file):
            keep_history, alone = file.live_tip.keep_history, not session.others_are_alive()
            check(lib.odb_seal(session.native, file.native, keep_history, alone), self.name)
        self._do_checkpoint(session, file)


def _counters_of(session: Session) -> dict[str, int]:
    native = session.native
    return {
        "flushes": native.flushes,
        "validated_in_lock": native.validated,
        "locked_ns": native.locked_ns,
    }
