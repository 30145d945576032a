"""The objdb command."""

import io
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from objdb.cli.arguments import parse
from objdb.cli.locations import error_message, redact_passwords
from objdb.cli.terminal import ProgressBar, printable
from objdb.errors import Error

FAILED = 1


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return 0 if all is well or 1 if it failed or found damage.

    Wrong usage exits with status 2.
    """
    words = list(sys.argv[1:] if argv is None else argv)
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # the parent process closed it
            setattr(sys, name, io.TextIOWrapper(io.FileIO(os.devnull, "w")))
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    sys.setrecursionlimit(10_000)  # we use more frames for each level of nesting than pickle
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that temporary files are removed
    status = 0
    try:
        try:
            arguments = parse(words)
            with ProgressBar() as progress, arguments.run(arguments, progress) as result:
                status = FAILED if result.found_problems else 0
                if sys.stdout.isatty() or not result.is_streaming:
                    progress.hide()
                stream: Any = sys.stdout.buffer if result.is_binary else sys.stdout
                stream.writelines(result.output)
        finally:
            sys.stdout.flush()
    except BrokenPipeError:
        _drop_output()
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except (Error, OSError, ValueError, ImportError, RecursionError, MemoryError) as error:
        print(f"objdb: {printable(redact_passwords(error_message(error), words))}", file=sys.stderr)
        _drop_output()
        return FAILED
    return status


def _drop_output() -> None:
    """Discard buffered output, or Python would try to flush it at exit and print an error."""
    with suppress(OSError):
        output = sys.stdout.fileno()
        os.dup2(os.open(os.devnull, os.O_WRONLY), output)
