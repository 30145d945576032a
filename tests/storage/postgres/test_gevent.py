"""Under gevent's monkey patch, every wait for the server lets other greenlets run."""

import subprocess
import sys

import pytest


@pytest.mark.parametrize("patched", ["before importing", "after opening"])
def test_every_wait_lets_other_greenlets_run(server, schema, patched):
    program = [sys.executable, "-m", "tests.storage.postgres.greenlets"]
    done = subprocess.run(
        [*program, patched, server.folder, schema], capture_output=True, text=True, timeout=60
    )
    assert (done.returncode, done.stdout) == (0, "done\n"), done.stderr
