"""A database that was opened at import works in the workers that a real server forks."""

import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

import objdb

REQUESTS = 160
UWSGI = [
    str(Path(sys.executable).with_name("uwsgi")),
    *("--master", "--processes", "4", "--need-app", "--die-on-term", "--enable-threads"),
    *("--http-socket", "fd://{fd}", "--home", sys.prefix, "--module", "tests.deployments.app"),
]
GUNICORN = [
    *(sys.executable, "-m", "gunicorn", "--preload", "--workers", "4"),
    *("--bind", "fd://{fd}", "tests.deployments.app"),
]
# A newer Python aborts, in any program, if the child's hook runs without the one before the fork.
CHILD_HOOK = "--py-call-osafterfork" if sys.version_info < (3, 13) else "--py-call-uwsgi-fork-hooks"
SERVERS = {
    "uwsgi": UWSGI,
    "uwsgi with the child's hook": [*UWSGI, CHILD_HOOK],
    "uwsgi with threads": [*UWSGI, "--threads", "3"],
    "gunicorn": GUNICORN,
    "gunicorn with gevent": [*GUNICORN, "--worker-class", "gevent"],
}


@contextmanager
def serving(command, location):
    """The socket listens before the server starts, so that requests simply wait for it."""
    with TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX) as listener:
        listener.bind(address := f"{folder}/socket")
        listener.listen(64)
        server = subprocess.Popen(
            [word.format(fd=listener.fileno()) for word in command],
            env=os.environ | {"DATABASE": str(location), "HOME": folder, "XDG_RUNTIME_DIR": folder},
            pass_fds=[listener.fileno()],
            stdin=subprocess.DEVNULL,
            start_new_session=True,
        )
        listener.close()
        try:
            yield address
        finally:
            with suppress(ProcessLookupError):
                os.killpg(server.pid, signal.SIGKILL)
            server.wait()


def request(address):
    with socket.socket(socket.AF_UNIX) as client:
        client.settimeout(60)
        client.connect(address)
        client.sendall(b"GET / HTTP/1.0\r\n\r\n")
        response = b"".join(iter(lambda: client.recv(4096), b""))
    head, _, body = response.partition(b"\r\n\r\n")
    assert b" 200 " in head, response
    return tuple(map(int, body.split()))


@pytest.mark.parametrize("any_location", ["file", "postgresql"], indirect=True)
@pytest.mark.parametrize("server", SERVERS)
def test_every_acknowledged_increment_is_stored(server, any_location):
    with serving(SERVERS[server], any_location) as address, ThreadPoolExecutor(8) as clients:
        counts, pids = zip(*clients.map(request, [address] * REQUESTS), strict=True)
    assert sorted(counts) == list(range(1, REQUESTS + 1))
    assert len(set(pids)) > 1
    with objdb.open(any_location) as db, db.snapshot() as tx:
        assert db.check() == []
        link, stored = tx.root["total"].last, []
        while link:
            stored.append(link.count)
            link = link.before
        assert stored == sorted(counts, reverse=True)
