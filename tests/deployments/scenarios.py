"""Runs a function of a module in an interpreter of its own, which it may fork or patch."""

import os
import signal
import subprocess
import sys
from contextlib import suppress


def run(module, function, *arguments):
    code = f"import sys, {module} as module; module.{function}(*sys.argv[1:])"
    command = [sys.executable, "-c", code, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, start_new_session=True, **pipes) as process:
        try:
            output, errors = process.communicate(timeout=120)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)  # and whatever it has forked
    assert (process.returncode, errors) == (0, ""), errors
    return output
