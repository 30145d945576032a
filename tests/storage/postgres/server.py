"""A PostgreSQL server of our own, in a temporary folder, that listens only on a socket there."""

import itertools
import os
import pwd
import re
import shutil
import signal
import subprocess
import tempfile
import time
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from urllib.parse import quote

import pytest

PORT = 54329  # only a part of the socket's name
ADMIN, USER, DATABASE = "admin", "app", "shop"


def _installations():
    folders = [Path(found).resolve().parent for found in [shutil.which("initdb")] if found]
    if shutil.which("pg_config"):
        said = subprocess.run(["pg_config", "--bindir"], capture_output=True, text=True)
        folders.append(Path(said.stdout.strip()))
    folders += sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
    return [f for f in folders if (f / "initdb").exists() and (f / "postgres").exists()]


@cache
def find_programs():
    """The folder that has initdb and postgres, or None. OBJDB_POSTGRESQL may name it."""
    if named := os.environ.get("OBJDB_POSTGRESQL"):
        return Path(named)
    return next(iter(_installations()), None)


def programs_of_17():
    """The same for version 17 or later. If OBJDB_POSTGRESQL_17 names one, it must be that."""
    named = os.environ.get("OBJDB_POSTGRESQL_17")
    for folder in [Path(named)] if named else _installations():
        said = subprocess.check_output([folder / "postgres", "--version"], text=True)
        if int(re.search(r"\d+", said)[0]) >= 17:
            return folder
    if named:
        pytest.fail(f"OBJDB_POSTGRESQL_17 names an older server: {said}")
    pytest.skip("no PostgreSQL 17 or later; name its bin folder in OBJDB_POSTGRESQL_17")


def what_is_missing():
    try:
        import psycopg  # noqa: F401
    except ImportError:
        return "psycopg is not installed"
    return None if find_programs() else "PostgreSQL is not installed (no initdb and postgres)"


def require_postgresql():
    if missing := what_is_missing():
        if os.environ.get("OBJDB_REQUIRE_POSTGRESQL"):
            pytest.fail(f"{missing}, and OBJDB_REQUIRE_POSTGRESQL is set")
        pytest.skip(missing)


def unprivileged():
    """Arguments for Popen, since PostgreSQL refuses to run as root."""
    if os.geteuid():
        return {}
    nobody = pwd.getpwnam("nobody")
    return {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}


def tethered():
    """The start of a command that does not outlive a test run that is killed."""
    return ["setpriv", "--pdeathsig", "QUIT"] if shutil.which("setpriv") else []


def with_settings(url, **settings):
    options = " ".join(f"-c{name}={value}" for name, value in settings.items())
    return f"{url}&options={quote(options, safe='')}"


def url_for(folder, schema, user=USER, database=DATABASE):
    host = quote(str(folder), safe="")
    return f"postgresql://{user}@{host}:{PORT}/{database}?schema={quote(schema, safe='')}"


class Server:
    def __init__(self, folder, durable, programs):
        self.folder, self._programs = folder, programs
        self.data = folder / "data"
        self._settings = {"fsync": durable, "listen_addresses": "", "port": PORT}
        self._settings |= {"unix_socket_directories": folder, "shared_buffers": "64MB"}
        self.environment = {}  # added to ours, at the next start
        self._process = None
        self._numbers = itertools.count(1)

    def create(self):
        self.run(
            "initdb", "-D", self.data, "-U", ADMIN, "-A", "trust", "-N", "-E", "UTF8", "--no-locale"
        )
        rules = self.data / "pg_hba.conf"
        rules.write_text("local all guarded scram-sha-256\n" + rules.read_text())
        self.start()
        with self.connect(ADMIN, "postgres") as admin:
            admin.execute(f"CREATE ROLE {USER} LOGIN")
            admin.execute(f"CREATE DATABASE {DATABASE} OWNER {USER}")

    def reconfigure(self, **settings):
        self.stop("fast")
        self._settings |= settings
        self.start()

    def run(self, program, *arguments):
        command = [self._programs / program, *arguments]
        done = subprocess.run(
            command, cwd=self.folder, capture_output=True, text=True, **unprivileged()
        )
        assert done.returncode == 0, done.stdout + done.stderr

    def start(self):
        import psycopg

        options = [f"--{name}={value}" for name, value in self._settings.items()]
        with open(self.folder / "log", "ab") as log:
            self._process = subprocess.Popen(
                [*tethered(), self._programs / "postgres", "-D", self.data, *options],
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=os.environ | self.environment,
                start_new_session=True,
                **unprivileged(),
            )
        while True:
            try:
                return self.connect(ADMIN, "postgres").close()
            except psycopg.OperationalError:
                assert self._process.poll() is None, (self.folder / "log").read_text()[-3000:]
                time.sleep(0.02)

    def stop(self, mode="immediate"):
        """With the signals that pg_ctl sends for these modes."""
        if self._process:
            self._process.send_signal({"immediate": signal.SIGQUIT, "fast": signal.SIGINT}[mode])
            self._process.wait()
            self._process = None

    def ensure_running(self):
        if not self._process:
            self.start()

    def copy_data(self, target):
        subprocess.run(["cp", "-a", self.data, target], check=True)

    @contextmanager
    def standby(self, streaming=False):
        """A copy of this server as it is now, which hears of later changes only if `streaming`."""
        with _new_server(False, self._programs) as standby:
            if streaming:
                standby._settings |= {
                    "primary_conninfo": f"host={self.folder} port={PORT} user={ADMIN}",
                    "wal_retrieve_retry_interval": "20ms",
                }
            self.stop("fast")
            self.copy_data(standby.data)
            self.start()
            (standby.data / "standby.signal").touch()
            standby.start()
            yield standby

    def new_url(self, **who):
        return url_for(self.folder, f"test_{next(self._numbers)}", **who)

    def connect(self, user=USER, database=DATABASE):
        import psycopg

        return psycopg.connect(
            host=str(self.folder), port=PORT, user=user, dbname=database, autocommit=True
        )

    def sql(self, statement, *values, user=ADMIN):
        with self.connect(user) as connection:
            cursor = connection.execute(statement, values or None)
            return cursor.fetchall() if cursor.description else None


@contextmanager
def _new_server(durable, programs):
    # Not pytest's folder: that is closed to other users, and may be too long for a socket.
    with tempfile.TemporaryDirectory(prefix="objdb-pg-") as folder:
        if owner := unprivileged():
            os.chown(folder, owner["user"], owner["group"])
        server = Server(Path(folder), durable, programs)
        try:
            yield server
        finally:
            server.stop()


@contextmanager
def running_server(durable, programs=None):
    """Unless it is `durable` it never flushes, which only a power cut could tell."""
    require_postgresql()
    with _new_server(durable, programs or find_programs()) as server:
        server.create()
        yield server
