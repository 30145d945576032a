"""Stands between clients and our server, on a Unix socket: counts round trips, cuts connections."""

import re
import socket
import tempfile
import threading
from contextlib import contextmanager, suppress
from urllib.parse import quote

from tests.storage.postgres.server import PORT

SOCKET = f".s.PGSQL.{PORT}"


class Cut:
    """What happens to the next request that contains `marker`.

    "request": it is dropped. "answer": the server runs it, and its answer is dropped. "delay": it
    is kept for `deliver`, as the network might. Each time, the client's connection is closed.
    """

    def __init__(self, kind, marker=b"objdb_commit(", then=lambda: None):
        self.kind, self.marker, self.then = kind, marker, then
        self.happened = threading.Event()
        self.deliver = None


class Proxy:
    def __init__(self, server, folder):
        self._server, self.folder = server, folder
        self.round_trips = self.connections = 0
        self.cuts = []
        self.choose_cut = lambda request: None  # asked when none of `cuts` applies
        self.refusing = False
        self.hides_backend = False  # as a pooler does, by giving out a process id of its own
        self.is_silent = False  # it drops all that comes, as if the host had vanished
        self._sockets, self._threads, self._links = [], [], []
        self._listener = socket.socket(socket.AF_UNIX)
        self._listener.bind(f"{folder}/{SOCKET}")
        self._listener.listen(64)
        self._start(self._accept)

    def url(self, direct):
        return direct.replace(quote(str(self._server.folder), safe=""), quote(self.folder, safe=""))

    def cut(self, *arguments, **options):
        self.cuts.append(cut := Cut(*arguments, **options))
        return cut

    @contextmanager
    def counting(self):
        """Yields a list that then holds the number of round trips."""
        count, before = [], self.round_trips
        yield count
        count.append(self.round_trips - before)

    def _start(self, function, *arguments):
        def run():
            with suppress(OSError):
                function(*arguments)

        self._threads.append(thread := threading.Thread(target=run, daemon=True))
        thread.start()

    def _accept(self):
        while True:
            client, _ = self._listener.accept()
            upstream = socket.socket(socket.AF_UNIX)
            if self.refusing or upstream.connect_ex(f"{self._server.folder}/{SOCKET}"):
                client.close()
                upstream.close()
                continue
            self.connections += 1
            self._sockets += client, upstream
            link = _Link(self, client, upstream)
            self._links.append(link)
            self._start(link.forward_requests)
            self._start(link.forward_answers)

    def forget_connections(self):
        """As a firewall may: those that exist carry nothing any more, while new ones work."""
        for link in self._links:
            link.is_silent = True

    def cut_for(self, request):
        if self.cuts and self.cuts[0].marker in request:
            return self.cuts.pop(0)
        return self.choose_cut(request)

    def close(self):
        _hang_up(self._listener)
        self._threads[0].join()
        _hang_up(*self._sockets)
        for thread in self._threads:
            thread.join()
        for one in self._listener, *self._sockets:
            one.close()


class _Link:
    def __init__(self, proxy, client, upstream):
        self._proxy, self._client, self._upstream = proxy, client, upstream
        self._client_spoke_last = self.is_silent = False
        self._cut = None
        self._answered = threading.Event()

    def forward_requests(self):
        try:
            while data := self._client.recv(1 << 20):
                if self.is_silent or self._proxy.is_silent:
                    continue
                if not self._client_spoke_last:
                    self._client_spoke_last = True
                    self._proxy.round_trips += 1
                if not self._cut and (cut := self._proxy.cut_for(data)):
                    self._cut = cut
                    if cut.kind != "answer":
                        cut.deliver = lambda data=data: self._deliver(data)
                        return self._break()
                self._upstream.sendall(data)
        finally:
            if not (self._cut and self._cut.kind == "delay"):
                _hang_up(self._upstream)

    def forward_answers(self):
        try:
            while data := self._upstream.recv(1 << 20):
                self._client_spoke_last = False
                if self._proxy.hides_backend:
                    data = re.sub(rb"(?s)(K\0\0\0\x0c)....", b"\\1\x7f\xff\xff\xff", data)
                if not self._cut:
                    self._client.sendall(data)
                elif data[-6:-1] == b"Z\0\0\0\5":  # ready for the next statement
                    return self._break()
        finally:
            self._answered.set()
            _hang_up(self._client)

    def _break(self):
        if not self._cut.happened.is_set():
            self._cut.happened.set()
            self._cut.then()
        _hang_up(self._client)

    def _deliver(self, data):
        with suppress(OSError):
            self._upstream.sendall(data)
        self._answered.wait()


def _hang_up(*sockets):
    for one in sockets:
        with suppress(OSError):
            one.shutdown(socket.SHUT_RDWR)


@contextmanager
def running_proxy(server):
    with tempfile.TemporaryDirectory(prefix="objdb-proxy-") as folder:
        proxy = Proxy(server, folder)
        try:
            yield proxy
        finally:
            proxy.close()
