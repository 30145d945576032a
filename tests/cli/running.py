"""Runs the installed command, where it cannot import the tests' classes."""

import atexit
import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import objdb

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


def run(*words, status=0, **options):
    with start(*words, **options) as process:
        out, errors = process.communicate()
    assert process.returncode == status, f"{out}{errors}"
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
