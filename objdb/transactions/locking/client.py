"""One handle's copy of the lock table. It appends to the journal, replays it, and wakes waiters."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from objdb.errors import ClosedError, Error
from objdb.storage.greenlets import ReentrantLock
from objdb.storage.protocol import Storage
from objdb.storage.values import JournalPart
from objdb.transactions.locking import entries
from objdb.transactions.locking.resources import Step
from objdb.transactions.locking.table import LockTable, OwnerId
from objdb.transactions.sleeping import TICK_SECONDS, Listener, Wake

T = TypeVar("T")

CHECKPOINT_STEP = 32 << 10  # bytes of the journal, beyond twice its last checkpoint


class LockClient:
    def __init__(self, storage: Storage) -> None:
        self.journal = storage.journal
        self.table = LockTable()
        self.position = 0  # in the journal
        self.member = 0  # as of its last request
        self.is_closed = False
        self.waiters: dict[OwnerId, Wake] = {}
        self._onlookers: dict[Step, set[Wake]] = {}  # they stand in no queue; see `await_free`
        self._ended: deque[OwnerId] = deque()  # not in the journal yet
        self._own: set[OwnerId] = set()
        self._mutex = ReentrantLock()
        self._is_entered = self._is_torn = False
        self._size = self._checkpoint_size = 0
        self._next_reaping = self._next_reminder = 0.0
        self._listener = Listener("objdb-locks")

    def run(self, job: Callable[..., T], *arguments: object) -> T:
        """Every use of the table and of `send` and `catch_up` goes through here."""
        try:
            with self._mutex():
                if self.is_closed:
                    raise ClosedError("the database was closed")
                was_entered = self._is_entered
                try:
                    self._is_entered = True
                    if self._is_torn:
                        self._replay(self.journal.read(0)._replace(is_whole=True))
                    return job(*arguments)
                finally:
                    self._is_entered = was_entered
        finally:
            if self._ended and job != self._send_endings:
                self._end_soon()

    def catch_up(self, must_reap: bool = False) -> None:
        self._replay(self.journal.read(self.position))
        if self.table.owners and (must_reap or time.monotonic() >= self._next_reaping):
            self._reap()
        self._shorten()

    def send(self, entry: bytes, owner: OwnerId | None = None) -> None:
        if owner:
            self._own.add(owner)
        if members := self._replay(self.journal.append(self.position, entry)):
            self.journal.alert(members)
        self._shorten()

    def _reap(self) -> None:
        """Free the locks of the dead. Nothing announces a death, so this looks now and then."""
        self._next_reaping = time.monotonic() + TICK_SECONDS / 2
        members = {owner.member for owner in self.table.owners.values()}
        if dead := self.journal.dead(sorted(members)):
            self.send(b"".join(entries.entry(entries.DEAD, member) for member in dead))

    def _replay(self, part: JournalPart) -> set[int]:
        """Returns the other handles that may have a waiter to wake."""
        self._is_torn = True  # until the end, since an interrupt may come at any step
        if part.is_whole:
            self.table, self._size = LockTable(), 0
            self._checkpoint_size = part.entries.find(b"\n") + 1
        if part.entries:
            entries.replay(self.table, part.entries)
        self.position, self._size = part.position, self._size + len(part.entries)
        owners = self.table.owners
        served = owners if part.is_whole else self.table.done_waiting
        members = {owners[each].member for each in served if each in owners} - {self.member}
        if part.is_whole or part.entries:
            self._wake(everyone=part.is_whole)
        self._is_torn = False
        return members

    def _wake(self, everyone: bool) -> None:
        table = self.table
        for owner in [*self.waiters] if everyone else table.done_waiting:
            if wake := self.waiters.get(owner):
                wake()
        table.done_waiting.clear()
        for step in [step for step in self._onlookers if table.is_free(None, step)]:
            for wake in self._onlookers.pop(step):
                wake()

    def _shorten(self) -> None:
        """An empty journal lets commits pass unchecked, and a short one is quick to join."""
        is_long = self._size > CHECKPOINT_STEP + 2 * self._checkpoint_size
        if self.position and (is_long or not self.table.owners):
            checkpoint = entries.checkpoint(self.table)
            self._is_torn = True
            if (position := self.journal.replace(self.position, checkpoint)) is not None:
                self.position = position
                self._size = self._checkpoint_size = len(checkpoint)
            self._is_torn = False

    # Ending. This never fails: what cannot be sent now is left to the listener.

    def end(self, owner: OwnerId) -> None:
        self._ended.append(owner)
        self._end_soon()

    def _end_soon(self) -> None:
        try:
            with self._mutex():
                # A finalizer or a signal handler may have come in the midst of `run`.
                while self._ended and not self._is_entered:
                    self.run(self._send_endings)
        except ClosedError:
            self._ended.clear()
        except Error:
            self.listen()

    def _send_endings(self) -> None:
        ended = self._ended.copy()
        is_last = self.table.owners.keys() <= {*ended} and self.position
        if is_last and self.journal.replace(self.position, b"") is not None:
            self._replay(JournalPart(0, b"", True))
        else:
            self.send(b"".join(entries.entry(entries.END, owner) for owner in ended))
        self._own.difference_update(ended)
        for _ in ended:
            self._ended.popleft()

    # Waiting

    def await_free(self, wake: Wake, wanted: list[list[Step]]) -> None:
        """Call `wake` once what stands in the way of any of these is gone. Then call `forget`."""
        for steps in wanted:
            if (step := self.table.first_taken(None, steps)) is None:
                return wake()
            self._onlookers.setdefault(step, set()).add(wake)
        self.journal.alert([self.member])  # from now on the listener must hear of every move
        return self.listen()

    def forget(self, wake: Wake) -> None:
        with self._mutex():
            for step, wakes in [*self._onlookers.items()]:
                wakes.discard(wake)
                if not wakes:
                    self._onlookers.pop(step, None)

    def listen(self) -> None:
        self._listener.start(self._listen, lambda: self.waiters or self._onlookers or self._ended)

    def _listen(self) -> None:
        self.journal.wait(self.position, TICK_SECONDS, for_alert=not self._onlookers)
        self.run(self.catch_up)
        if time.monotonic() >= self._next_reminder:
            self._next_reminder = time.monotonic() + TICK_SECONDS / 2
            self.run(self._remind)

    def _remind(self) -> None:
        """Have our first in each queue see whether an automatic lock must give way by now. If all
        of a long queue looked by themselves, they would leave the holder no time to run."""
        for resource in self.table.queued:
            wakes = (self.waiters.get(owner.id) for owner in self.table.locks[resource].queue)
            if wake := next(filter(None, wakes), None):
                wake()

    def close(self) -> None:
        """Free this handle's locks at once. Others would find that it is dead only later."""
        self._ended.extend(self._own)
        with suppress(RuntimeError):  # no thread can start during shutdown
            self._end_soon()
        self.is_closed = True
        for wake in [*self.waiters.values()]:
            wake()
