"""Writing to a terminal: escaped text, sizes, and the progress bar."""

import os
import sys
import threading
import time
from contextlib import suppress

from objdb.maintenance.progress import Progress

DELAY, TICK, BAR_WIDTH = 0.5, 0.1, 30


def printable(text: str) -> str:
    """Return the text with control characters, line breaks and direction marks escaped."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def size_text(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.95:
            return f"{size:.{0 if unit == 'bytes' else 1}f} {unit}"
        size /= 1000
    return f"{size:.1f} TB"


class ProgressBar(Progress):
    """A bar on standard error, drawn only on a terminal and after a short delay."""

    def __init__(self) -> None:
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._draw_until_stopped, daemon=True)

    def __enter__(self) -> "ProgressBar":
        if sys.stderr.isatty():
            self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.hide()

    def hide(self) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join()

    def _draw_until_stopped(self) -> None:
        started, drawn = time.monotonic(), ""
        with suppress(OSError):
            while not self._stop.wait(TICK if drawn else DELAY):
                columns = os.get_terminal_size(sys.stderr.fileno()).columns or 80
                drawn = self._line(time.monotonic() - started).ljust(len(drawn))[: columns - 1]
                print(f"\r{drawn}", end="", file=sys.stderr, flush=True)
            if drawn:
                print(f"\r{' ' * len(drawn)}\r", end="", file=sys.stderr, flush=True)

    def _line(self, seconds: float) -> str:
        stage, done, total = self.stage or "opening", self.done, self.total
        if total:
            bar = "#" * (BAR_WIDTH * min(done, total) // total)
            return f"{stage} [{bar:{BAR_WIDTH}}] {size_text(done)}, {seconds:.0f} s"
        bar = " " * (int(seconds / TICK) % (BAR_WIDTH - 2)) + "###"
        return f"{stage} [{bar:{BAR_WIDTH}}] {seconds:.0f} s"
