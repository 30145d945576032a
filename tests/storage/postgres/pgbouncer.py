"""A PgBouncer of our own in transaction mode, on a Unix socket before our server."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.storage.postgres.server import DATABASE, PORT, USER, tethered, unprivileged
from tests.storage.postgres.steps import wait_until

SETTINGS = """
[databases]
{database} = host={server} port={port}
[pgbouncer]
unix_socket_dir = {folder}
listen_port = {port}
auth_type = trust
auth_file = {folder}/users
pool_mode = transaction
default_pool_size = 6
"""


def _program():
    if found := shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin"):
        return found
    if os.environ.get("OBJDB_REQUIRE_PGBOUNCER"):
        pytest.fail("PgBouncer is not installed, and OBJDB_REQUIRE_PGBOUNCER is set")
    pytest.skip("PgBouncer is not installed")


@contextmanager
def running_pgbouncer(server):
    """Yields the folder of its socket."""
    program, folder = _program(), Path(tempfile.mkdtemp(dir=server.folder))
    shutil.chown(folder, server.folder.stat().st_uid)
    (folder / "users").write_text(f'"{USER}" ""\n')
    text = SETTINGS.format(database=DATABASE, server=server.folder, port=PORT, folder=folder)
    (folder / "settings").write_text(text)
    command = [*tethered(), program, "--quiet", folder / "settings"]
    with subprocess.Popen(command, cwd=folder, **unprivileged()) as process:
        try:
            wait_until(lambda: process.poll() or (folder / f".s.PGSQL.{PORT}").exists())
            yield folder
        finally:
            process.kill()
