"""Stand-ins for a real disk and a real network, around a server of our own."""

import multiprocessing
import socket
import subprocess
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.storage.postgres.proxy import SOCKET

DELAY = 0.001  # seconds added to each round trip


@contextmanager
def slow_flush(server):
    """Restarts it with 2 ms added to each `fdatasync`."""
    library, source = server.folder / "slow_flush.so", Path(__file__).with_name("slow_flush.c")
    subprocess.run(["cc", "-O2", "-shared", "-fPIC", "-o", library, source], check=True)
    _restart(server, {"LD_PRELOAD": str(library)})
    yield
    _restart(server, {})


def _restart(server, environment):
    server.stop("fast")
    server.environment = environment
    server.start()


@contextmanager
def slow_network(server):
    """Yields a folder with a socket like the server's. Another process passes the bytes on."""
    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX) as listener:
        listener.bind(f"{folder}/{SOCKET}")
        listener.listen()
        arguments = listener, f"{server.folder}/{SOCKET}"
        proxy = multiprocessing.get_context("spawn").Process(target=_accept, args=arguments)
        proxy.start()
        try:
            yield folder
        finally:
            proxy.kill()
            proxy.join()


def _accept(listener, upstream):
    while True:
        client, server = listener.accept()[0], socket.socket(socket.AF_UNIX)
        server.connect(upstream)
        for arguments in (client, server, DELAY), (server, client, 0):
            threading.Thread(target=_forward, args=arguments, daemon=True).start()


def _forward(source, target, delay):
    with suppress(OSError):
        while data := source.recv(1 << 18):
            if delay:
                time.sleep(delay)
            target.sendall(data)
        target.shutdown(socket.SHUT_RDWR)
