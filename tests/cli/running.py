"""Runs the command in this process, unless a test gives options for a process of its own.

That one is the installed command, and cannot import the tests' classes.
"""

import atexit
import io
import json
import logging
import os
import signal
import subprocess
import sys
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

import objdb
from objdb.cli import main

COMMAND = str(Path(sys.executable).with_name("objdb"))

# The command must run the objdb under test, which in a second checkout is not the installed one.
_package_only = TemporaryDirectory()
atexit.register(_package_only.cleanup)
Path(_package_only.name, "objdb").symlink_to(Path(objdb.__file__).parent)


def environment(**variables):
    inherited = {k: v for k, v in os.environ.items() if k != "PYTHONUNBUFFERED"}
    paths = [_package_only.name, *filter(None, [variables.get("PYTHONPATH")])]
    variables["PYTHONPATH"] = os.pathsep.join(map(str, paths))
    return inherited | {name: str(value) for name, value in variables.items()}


def start(*words, env=None, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    return subprocess.Popen([COMMAND, *map(str, words)], env=environment(**env or {}), **options)


def _call(words):
    """Return the status and both outputs. Starting an interpreter takes far longer than this."""
    out, errors = io.TextIOWrapper(io.BytesIO(), "utf-8"), io.StringIO()
    (log := logging.StreamHandler(errors)).setLevel(logging.WARNING)
    limit, on_term = sys.getrecursionlimit(), signal.getsignal(signal.SIGTERM)
    logging.getLogger("objdb").addHandler(log)
    try:
        with redirect_stdout(out), redirect_stderr(errors), warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)
            status = main([*map(str, words)])
    except SystemExit as exit:
        status = exit.code
    finally:
        logging.getLogger("objdb").removeHandler(log)
        sys.setrecursionlimit(limit)
        signal.signal(signal.SIGTERM, on_term)
    return status, out.buffer.getvalue().decode(errors="surrogateescape"), errors.getvalue()


def run(*words, status=0, **options):
    if options:
        with start(*words, **options) as process:
            out, errors = process.communicate()
        found = process.returncode
    else:
        found, out, errors = _call(words)
    assert found == status, f"{out}{errors}"
    assert "Traceback" not in errors
    return subprocess.CompletedProcess(words, status, out, errors)


def output(*words, **options):
    done = run(*words, **options)
    assert done.stderr == ""
    return done.stdout


def report(*words, **options):
    return json.loads(output(*words, "--json", **options))


def refusal(*words, **options):
    """Run a command that must fail, and return its one line of error."""
    done = run(*words, status=1, **options)
    assert done.stdout == ""
    (line,) = done.stderr.splitlines()
    return line


def exported(location, *options):
    """Return the exported objects by oid. Fail on NaN and Infinity, which are not JSON."""

    def refuse(constant):
        raise AssertionError(constant)

    lines = output("export", location, *options).splitlines()
    objects = {o["oid"]: o for o in (json.loads(line, parse_constant=refuse) for line in lines)}
    assert len(objects) == len(lines)
    return objects
