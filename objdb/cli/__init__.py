"""The objdb command."""

import io
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress

from objdb.cli.arguments import parse
from objdb.cli.locations import explain, without_secrets
from objdb.cli.terminal import ProgressBar, printable
from objdb.errors import Error

FAILED = 1


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status: 0 fine, 1 failed or damage found, 2 wrong usage."""
    words = list(sys.argv[1:] if argv is None else argv)
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # closed by whoever started us
            setattr(sys, name, io.TextIOWrapper(io.FileIO(os.devnull, "w")))
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    sys.setrecursionlimit(10_000)  # values nest deeper in our walks than in pickle's
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that drafts are removed
    status = 0
    try:
        try:
            arguments = parse(words)
            with ProgressBar() as progress, arguments.run(arguments, progress) as outcome:
                status = FAILED if outcome.found_fault else 0
                if sys.stdout.isatty() or not outcome.is_long:
                    progress.hide()
                sys.stdout.writelines(outcome.output)
        finally:
            sys.stdout.flush()
    except BrokenPipeError:
        _drop_output()
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except (Error, OSError, ValueError, ImportError, RecursionError, MemoryError) as error:
        print(f"objdb: {printable(without_secrets(explain(error), words))}", file=sys.stderr)
        _drop_output()
        return FAILED
    return status


def _drop_output() -> None:
    """Or Python would try to write what is left once more as it exits, and complain."""
    with suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
