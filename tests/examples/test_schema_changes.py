"""examples/web_service.py goes through three changes of its schema while it serves requests.

Each step starts a server of the next version, lets it share the requests with the one before, and
then stops that one, as a rolling deployment does.
"""

import importlib
import os
import random
import socket
import sys
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager

import fastapi  # noqa: F401  (once, for all the forked servers)
import pytest
import uvicorn

from tests.cli.running import output
from tests.documentation import PROJECT
from tests.effort import LONG, rounds
from tests.examples.test_web_service import PATIENCE, Client
from tests.maintenance.samples import child

SOURCE = (PROJECT / "examples" / "web_service.py").read_text()
ACCOUNTS, BALANCE, CLIENTS = rounds(100, 20_000), 100, 2

ACCOUNT_CLASS = SOURCE[SOURCE.index("@dataclass(eq=False)") : SOURCE.index("class Accounts(")]
LAST_FIELD = "field(default_factory=list)\n"
ADDED = {LAST_FIELD: f"{LAST_FIELD}    opening_balance: int | None = None\n"}
RENAMED = ADDED | {"history: list": "changes: list", ".history.": ".changes."}
FILL_IN = """
def fill_in(account):
    account.opening_balance = account.balance - sum(account.history)
assert db.rewrite(Account, fill_in) >= {ACCOUNTS}
""".replace("{ACCOUNTS}", str(ACCOUNTS))

# Its edits to the source, whether Account has moved, its renames, and what it runs once alone.
VERSIONS = [
    ({}, False, "{}", ""),
    (ADDED, False, "{}", FILL_IN),
    (ADDED, False, "{(Account, 'changes'): 'history'}", ""),
    (RENAMED, False, "{(Account, 'history'): 'changes'}", "db.rewrite()"),
    (RENAMED, False, "{'models.Account': Account}", ""),
    (RENAMED, True, "{'web_service.Account': Account}", "db.rewrite()"),
    (RENAMED, True, "{}", "assert db.check(load=True) == []"),
]
SEED = f"""
with db.transaction() as tx:
    for n in range({ACCOUNTS}):
        accounts(tx)[10**9 + n] = Account(f"seed{{n}}", {BALANCE})
"""
AUDIT = f"""
everyone = accounts(db.snapshot())
answer = {{number: account.balance for number, account in everyone.items()}}
assert all(a.opening_balance in ({BALANCE}, None) for a in everyone.values())
assert all(a.opening_balance for a in everyone.values(min=10**9))
assert all(a.balance == {BALANCE} + sum(a.changes) for a in everyone.values())
"""


def edited(text, edits):
    for old, new in edits.items():
        text = text.replace(old, new)
    return text


def serve(pipe, folder, location, edits, has_moved, renames):
    """Runs what it is sent on a thread of the server's process, until it is sent None."""
    assert all(old in SOURCE for old in edits)
    source = SOURCE.replace("[create_accounts])", f"[create_accounts], renames={renames})")
    if has_moved:
        imports = "from dataclasses import dataclass, field\nimport objdb\n"
        (folder / "models.py").write_text(edited(imports + ACCOUNT_CLASS, edits))
        source = source.replace(ACCOUNT_CLASS, "from models import Account\n")
    (folder / "web_service.py").write_text(edited(source, edits))
    sys.path.insert(0, str(folder))
    os.environ["BANK_DB"] = str(location)
    service = vars(importlib.import_module("web_service"))
    server = uvicorn.Server(uvicorn.Config(service["app"], log_level="error", ws="none"))
    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as pool:
        serving = pool.submit(server.run, [listener])
        try:
            pipe.send(listener.getsockname()[1])
            while (code := pipe.recv()) is not None:
                exec(code, service)
                pipe.send(service.get("answer"))
        finally:
            server.should_exit = True
        serving.result()


class Traffic:
    """Clients that send each request to any of `ports`, and keep the books."""

    def __init__(self):
        self.ports, self.balances = [], Counter()
        self.served = Counter()  # by port
        self._rounds, self._failure = [0] * CLIENTS, None
        self._changed = threading.Condition()

    @contextmanager
    def running(self):
        self.balances.update({10**9 + n: BALANCE for n in range(ACCOUNTS)})
        with ThreadPoolExecutor(CLIENTS) as pool:
            clients = [pool.submit(self._run, number) for number in range(CLIENTS)]
            try:
                yield
            finally:
                self.ports = []
        for client in clients:
            client.result()

    def use(self, *ports):
        """Returns once no request is under way elsewhere, and each of these has served some."""
        with self._changed:
            self.ports, before = ports, self._rounds.copy()
            wanted = 1 + len(ports)

            def is_done():
                return all(
                    new - old >= wanted for new, old in zip(self._rounds, before, strict=True)
                )

            assert self._changed.wait_for(lambda: self._failure or is_done(), PATIENCE)
            assert not self._failure

    def _run(self, client):
        rng = random.Random(client)
        try:
            while ports := self.ports:
                turn = self._rounds[client]
                made = self._requests(ports[turn % len(ports)], f"new{client}.{turn}", rng)
                with self._changed:
                    self.balances.update(made)
                    self._rounds[client] += 1
                    self._changed.notify_all()
        except BaseException as error:
            with self._changed:
                self._failure = error
                self._changed.notify_all()
            raise

    def _requests(self, port, email, rng):
        with closing(Client("127.0.0.1", port, timeout=PATIENCE)) as client:
            source, target = client.open_account(email, BALANCE), 10**9 + rng.randrange(4)
            order = {"source": source, "target": target, "amount": 7}
            assert client.call("/transfers", order)[0] == 204
            assert client.call(f"/accounts/{target}")[0] == 200
            assert client.call("/accounts?prefix=new&size=5")[0] == 200
        self.served[port] += 4
        return {source: BALANCE - 7, target: 7}


def run_in(server, code):
    server.send(code)
    return server.receive()


@pytest.mark.parametrize("where", ["path", "postgresql_url"] if LONG else ["path"])
def test_no_request_fails_while_a_field_is_added_and_renamed_and_the_class_moves(
    where, request, tmp_path
):
    location, traffic = request.getfixturevalue(where), Traffic()
    with ExitStack() as stack:
        # All are forked before the clients' threads start, and each opens the database in its turn.
        servers = []
        for number, (*version, _) in enumerate(VERSIONS):
            (folder := tmp_path / str(number)).mkdir()
            servers.append(stack.enter_context(child(when_told, folder, location, *version)))
        old, old_port = servers[0], run_in(servers[0], "start")
        run_in(old, SEED)
        traffic.ports = [old_port]
        with traffic.running():
            for new, (*_, job) in zip(servers[1:], VERSIONS[1:], strict=True):
                traffic.use(old_port, port := run_in(new, "start"))
                traffic.use(port)
                old.send(None)
                old.result()
                run_in(new, job)
                old, old_port = new, port
        assert run_in(old, AUDIT) == traffic.balances
    assert len(traffic.served) == len(VERSIONS)
    assert "web_service.Account " not in output("info", location).replace("\n", " ")
    print(f"{sum(traffic.served.values())} requests")


def when_told(pipe, *arguments):
    pipe.recv()
    serve(pipe, *arguments)
