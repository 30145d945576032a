"""Steps that many of these tests take."""

import subprocess
import sys
import textwrap

import objdb
from tests.models import Thing


def store(db, **values):
    with db.transaction() as tx:
        tx.root.update(values)


def read(db, function):
    with db.snapshot() as tx:
        return function(tx.root)


def writes(db, function):
    """Whether a transaction that runs the function stores anything."""
    with db.transaction() as tx:
        function(tx.root)
    return tx.id is not None


def conflicts(db, reader, writer):
    """Whether a transaction that runs `reader` and writes elsewhere loses to `writer`."""
    tx = db.transaction()
    reader(tx.root)
    tx.root["elsewhere"] = Thing()
    assert writes(db, writer)
    try:
        tx.commit()
    except objdb.ConflictError:
        return True
    return False


def run_program(folder, source):
    """In an interpreter of its own, which may crash. Returns what it printed."""
    (folder / "program.py").write_text(textwrap.dedent(source))
    command = [sys.executable, "-X", "faulthandler", "program.py"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout
