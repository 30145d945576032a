"""Waits that threads and tasks share, and the background thread that ends them.

A wait is a generator that yields how long it may sleep, and looks again each time it is resumed.
So one piece of code serves `block`, for a thread, and `suspend`, for a task.
"""

import threading
import time
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from typing import TypeVar

from objdb.errors import ClosedError
from objdb.storage.deferred import logger

T = TypeVar("T")
Wake = Callable[[], None]  # from any thread, any number of times
Wait = Generator[float, None, T]


# How often a listener looks by itself, for what a killed process did not get to announce.
TICK_SECONDS = 0.2
LINGER_SECONDS = 1.0  # after its last sleeper, since the next often comes soon
_LONGEST_SLEEP = 3600.0  # a lock refuses a timeout that is too long


def block(begin: Callable[[Wake], Wait[T]]) -> T:
    asleep = threading.Lock()
    asleep.acquire()

    def wake() -> None:
        with suppress(RuntimeError):  # it is awake already
            asleep.release()

    with closing(begin(wake)) as wait:
        while True:
            try:
                seconds = next(wait)
            except StopIteration as end:
                result: T = end.value
                return result
            asleep.acquire(timeout=min(max(seconds, 0), _LONGEST_SLEEP))


async def suspend(begin: Callable[[Wake], Wait[T]]) -> T:
    import asyncio

    loop, woken = asyncio.get_running_loop(), asyncio.Event()

    def wake() -> None:
        with suppress(RuntimeError):  # the loop is closed
            loop.call_soon_threadsafe(woken.set)

    with closing(begin(wake)) as wait:
        while True:
            try:
                seconds = next(wait)
            except StopIteration as end:
                result: T = end.value
                return result
            timer = loop.call_later(min(seconds, _LONGEST_SLEEP), woken.set)
            try:
                await woken.wait()
            finally:
                timer.cancel()
            woken.clear()


class Listener:
    """One thread for all of a handle's sleepers. It runs `listen` for as long as it is needed."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._running = threading.Lock()

    def start(self, listen: Callable[[], object], is_needed: Callable[[], object]) -> None:
        """Call this once `is_needed` is true."""
        if not self._running.locked():  # a second thread would find that out, and end
            arguments = listen, is_needed
            threading.Thread(target=self._run, args=arguments, name=self._name, daemon=True).start()

    def _run(self, listen: Callable[[], object], is_needed: Callable[[], object]) -> None:
        # Asked again after each release, since `start` may have counted on this thread.
        while is_needed() and self._running.acquire(blocking=False):
            try:
                self._listen_while(listen, is_needed)
            except ClosedError:
                return
            finally:
                self._running.release()

    def _listen_while(self, listen: Callable[[], object], is_needed: Callable[[], object]) -> None:
        last_needed, is_failing = time.monotonic(), False
        while time.monotonic() < last_needed + LINGER_SECONDS:
            try:
                listen()
                is_failing = False
            except ClosedError:
                raise
            except Exception as error:  # the server may come back
                if not is_failing:
                    logger.warning(
                        "%s cannot look for news, and keeps trying: %s", self._name, error
                    )
                is_failing = True
                time.sleep(TICK_SECONDS)
            if is_needed():
                last_needed = time.monotonic()
