"""tx.wait: the request that leaves the function, and the sleep before it runs again."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import TYPE_CHECKING

from objdb.errors import ClosedError
from objdb.storage import forks
from objdb.transactions.handle import Handle
from objdb.transactions.sleeping import Wait, Wake
from objdb.transactions.waiting.interests import Interest

if TYPE_CHECKING:
    from objdb.transactions.locking.resources import Step


class WaitRequest(BaseException):
    """Not an Exception, so that the function's own handlers let it pass to the decorator."""

    def __init__(
        self,
        interests: list[Interest] | None,
        passed: "list[list[Step]]",
        timeout: float | None,
        recheck: float | None,
    ) -> None:
        super().__init__("tx.wait() gives up this attempt; let this exception pass")
        self.interests = interests  # None if the attempt did not record its keys
        self.passed = passed
        self.timeout = math.inf if timeout is None else timeout
        self.recheck = math.inf if recheck is None else recheck


def check_seconds(**named: object) -> None:
    for name, value in named.items():
        if value is not None and (not isinstance(value, int | float) or math.isnan(value)):
            raise TypeError(f"{name} is a number of seconds or None, not {value!r}")


def sleep_until_changed(
    handle: Handle,
    interests: list[Interest],
    wake: Wake,
    seconds: float = math.inf,
    passed: "list[list[Step]] | None" = None,
    is_stopped: Callable[[], bool] = bool,
) -> Wait[bool]:
    """Returns whether something has changed, or one of the passed entries is free, in time."""
    with forks.postponed():
        from objdb.transactions.waiting.dispatcher import Sleeper, dispatcher_of
    dispatcher, deadline = dispatcher_of(handle), time.monotonic() + seconds
    sleeper = Sleeper(interests, wake)
    with ExitStack() as stack:
        stack.callback(dispatcher.remove, sleeper)
        dispatcher.add(sleeper)
        if passed:
            from objdb.transactions.locking.locks import client_of

            stack.callback((client := client_of(handle)).forget, sleeper.wake)
            client.run(client.await_free, sleeper.wake, passed)
        while not (sleeper.is_woken or is_stopped()) and (left := deadline - time.monotonic()) > 0:
            yield left
    if dispatcher.is_closed:
        raise ClosedError(f"{handle.storage.name} was closed")
    return sleeper.is_woken
