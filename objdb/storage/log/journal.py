"""The lock journal of a log. native/log/journal.c keeps it in the lock file."""

import time
from collections.abc import Callable, Iterable

from objdb._native import ffi, lib
from objdb.errors import LockTimeoutError
from objdb.storage import greenlets
from objdb.storage.greenlets import cooperative
from objdb.storage.log.session import POLL_SECONDS, Session
from objdb.storage.log.status import check
from objdb.storage.values import JournalPart

SLICE_MS = 50
_END = 0xFFFFFFFF  # the low half of a position


class LogJournal:
    def __init__(self, name: str, session: Callable[[], Session | None], patience: float) -> None:
        """There is no session only for a read-only handle, while no writer is alive."""
        self._name = name
        self._find_session = session
        self._patience = patience

    def _session(self) -> Session:
        session = self._find_session()
        assert session
        return session

    def member(self) -> int:
        session = self._session()
        if not session.member:
            number = ffi.new("uint64_t *")
            check(lib.odb_journal_join(session.native, number), self._name)
            session.member = number[0]
        return session.member

    def dead(self, members: list[int]) -> list[int]:
        session = self._find_session()
        return [each for each in members if not (session and self._is_alive(session, each))]

    def _is_alive(self, session: Session, member: int) -> bool:
        if member == session.member:
            return True
        status = lib.odb_journal_find_member(session.native, member)
        if status != lib.ODB_BUSY:
            check(status, self._name)
        return bool(status)

    def read(self, after: int) -> JournalPart:
        session = self._find_session()
        while session and (position := lib.odb_journal_position(session.native.shared)):
            if position == after:
                return JournalPart(position)
            is_whole = position >> 32 != after >> 32 or not after
            start = (
                lib.odb_journal_start(session.native.shared, position) if is_whole else after & _END
            )
            size = max((position & _END) - start, 0)
            data = ffi.new("char[]", size)
            status = lib.odb_journal_read(session.native, data, size, start)
            if lib.odb_journal_position(session.native.shared) >> 32 == position >> 32:
                check(status, self._name)
                return JournalPart(position, ffi.buffer(data)[:], is_whole)
        return JournalPart(0, b"", after != 0)

    def append(self, after: int, entries: bytes) -> JournalPart:
        self._write(False, 0, entries)
        return self.read(after)

    def replace(self, position: int, entries: bytes) -> int | None:
        return self._write(True, position, entries)

    def _write(self, replace: bool, expected: int, entries: bytes) -> int | None:
        native, position = self._session().native, ffi.new("uint64_t *", expected)
        wait_ms = 0 if greenlets.are_in_use() else SLICE_MS
        deadline = time.monotonic() + self._patience
        while True:
            status = lib.odb_journal_write(
                native, replace, entries, len(entries), wait_ms, position
            )
            if status == lib.ODB_CONFLICT:
                return None
            if status != lib.ODB_BUSY:
                check(status, self._name)
                return int(position[0])
            if time.monotonic() >= deadline:
                raise LockTimeoutError(
                    f"waited {self._patience:g} s for a stopped process that was taking or "
                    f"freeing a lock of {self._name}; resume or kill it"
                )
            time.sleep(POLL_SECONDS)

    def wait(self, position: int, seconds: float, for_alert: bool = False) -> None:
        session = self._session()  # keeps the memory mapped
        member = session.member if for_alert else 0
        cooperative(lib.odb_await_journal)(
            session.native.shared, member, position, int(1000 * seconds)
        )

    def alert(self, members: Iterable[int]) -> None:
        session = self._session()
        for member in members:
            lib.odb_journal_alert(session.native.shared, member)
