"""Runs a handle's compactions in the background, one at a time."""

import threading
import time
from collections.abc import Callable

from objdb.storage.greenlets import ReentrantLock


class CompactionScheduler:
    """The back end decides when a compaction is due, and what its failure means."""

    def __init__(self) -> None:
        self.is_stopped = False
        self._thread: threading.Thread | None = None
        self._starting = ReentrantLock()
        self._not_before = 0.0

    def is_ready(self) -> bool:
        """Whether `start` would run a job now."""
        thread = self._thread
        if self.is_stopped or (thread and thread.is_alive()):
            return False
        return time.monotonic() >= self._not_before

    def start(self, job: Callable[[], object], or_run_here: bool = False) -> None:
        """Run the job on a new thread, unless the scheduler is busy, paused or stopped.

        No thread can start during shutdown. Then the job is skipped, unless `or_run_here`.
        """
        with self._starting():
            if not self.is_ready():
                return
            # Not a daemon, so that a normal exit waits for it.
            self._thread = threading.Thread(
                target=self._run, args=(job,), name="objdb", daemon=False
            )
            try:
                self._thread.start()
                return
            except RuntimeError:
                self._thread = None
        if or_run_here:
            job()

    def _run(self, job: Callable[[], object]) -> None:
        try:
            job()
        finally:
            # Freeing a Thread runs a Python callback, which on the main thread could swallow a
            # KeyboardInterrupt. So the thread drops the reference itself.
            if self.is_current_thread():
                self._thread = None

    def pause(self, seconds: float) -> None:
        self._not_before = time.monotonic() + seconds

    def is_current_thread(self) -> bool:
        return self._thread is threading.current_thread()

    def stop(self) -> None:
        """Start no more jobs, and wait for the one that is running, unless it is the caller."""
        with self._starting():
            self.is_stopped = True
        self.wait()

    def wait(self) -> None:
        with self._starting():
            thread = self._thread
        if thread and thread.is_alive() and not self.is_current_thread():
            thread.join()
