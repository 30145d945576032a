"""What a decorated call carries from one attempt to the next. Most calls need none."""

import time
from typing import TYPE_CHECKING, Any

from objdb.errors import ConflictError, LocksUnavailableError, LockTimeoutError
from objdb.storage.deferred import logger
from objdb.storage.values import Oid
from objdb.transactions.handle import Handle
from objdb.transactions.sleeping import Wait, Wake
from objdb.transactions.transaction import Transaction
from objdb.transactions.waiting.waits import WaitRequest, sleep_until_changed

if TYPE_CHECKING:
    from objdb.transactions.locking.resources import Step


LOCK_AFTER = 2  # conflicts
MAX_AUTOMATIC_LOCKS = 100

# An automatic lock is only worth trying, so an attempt goes on without it after one of these.
GIVES_WAY = LockTimeoutError, LocksUnavailableError


class Attempts:
    def __init__(self, handle: Handle, function: Any, most: int) -> None:
        self._handle = handle
        self._name = getattr(function, "__qualname__", None) or repr(function)
        self._most = most
        self._waited = 0.0
        self._records_keys = False
        self._start_counting()

    def _start_counting(self) -> None:
        self.number = 1
        self._age = 0
        self._began = self._longest = 0.0
        self._lost_on: dict[tuple[Oid, bytes], bool] = {}  # with whether it wrote that
        self._request: WaitRequest | None = None

    @property
    def is_exclusive(self) -> bool:
        """The last of several holds off all other writers, so it cannot lose."""
        return 1 < self.number == self._most

    def prepare(self, transaction: Transaction) -> "list[Step]":
        """Set up the new attempt. Returns the automatic locks that it should take first."""
        transaction.set_attempt(self.number)
        self._began = time.monotonic()
        if self._records_keys:
            transaction.use().records_keys = True
        if transaction.read_only or self.number == 1:
            return []
        from objdb.transactions.locking import locks, resources

        patience = locks.MIN_PATIENCE + 3 * self._longest
        transaction.locks = locks.Locks(self._handle, self._age, patience)
        if self.number <= LOCK_AFTER or self.is_exclusive:
            return []
        steps = []
        for (oid, key), writes in sorted(self._lost_on.items())[:MAX_AUTOMATIC_LOCKS]:
            steps += resources.steps_to(
                oid + key, resources.EXCLUSIVE if writes else resources.SHARED
            )
        return resources.automatic(list(dict.fromkeys(steps)))

    def goes_on_after(self, transaction: Transaction, error: BaseException) -> bool:
        """Only if this transaction lost. Another's ConflictError may come after ours committed."""
        if error is transaction.interruption and isinstance(error, WaitRequest):
            # Its traceback would keep the function's objects, and so their version, alive.
            self._request = error.with_traceback(None)
            error.__context__ = transaction.interruption = None
            return True
        if not (transaction.has_lost and isinstance(error, ConflictError)):
            return False
        if self.number >= self._most:
            return False
        logger.debug("%s: attempt %d of %d lost: %s", self._name, self.number, self._most, error)
        self.number += 1
        if self.is_exclusive:
            logger.info(
                "%s: attempt %d is the last, so it holds off all other writers. The one before "
                "lost: %s",
                *(self._name, self.number, error),
            )
        self._age = self._age or (transaction.locks.age if transaction.locks else 0)
        self._age = self._age or time.time_ns() // 1000
        if self._began:
            self._longest = max(self._longest, time.monotonic() - self._began)
        for oid, key, writes in error.lost_on:
            self._lost_on[oid, key] = writes or self._lost_on.get((oid, key), False)
        return True

    @property
    def waits(self) -> bool:
        return self._request is not None

    def backoff(self) -> float:
        return self._handle.backoff.pause(self.number - 1, self._handle.counters.commits)

    def sleep(self, wake: Wake) -> Wait[None]:
        """As tx.wait has asked."""
        request, started = self._request, time.monotonic()
        assert request
        self._start_counting()
        if request.interests is None:  # a snapshot records its keys only once that is of use
            self._records_keys = True
            return
        left = request.timeout - self._waited
        is_changed = left > 0 and (
            yield from sleep_until_changed(
                self._handle, request.interests, wake, min(left, request.recheck), request.passed
            )
        )
        self._waited += time.monotonic() - started
        if not is_changed and (left <= 0 or left <= request.recheck):
            raise TimeoutError(f"{self._name} has waited {request.timeout:g} s for a change")
