"""examples/web_service.py under two uvicorn workers, with requests to both at once."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from http.client import HTTPConnection

import pytest

import objdb
from tests.documentation import PROJECT
from tests.effort import rounds

PATIENCE = 120  # seconds
CLIENTS_PER_WORKER = 4


class Client(HTTPConnection):
    """Keeps its connection, and so its worker."""

    def call(self, path, body=None):
        method, data = ("GET", None) if body is None else ("POST", json.dumps(body))
        self.request(method, path, data, {"Content-Type": "application/json"})
        response = self.getresponse()
        self.worker = response.headers["X-Worker"]
        return response.status, json.loads(response.read() or "null")


def port_once_started(server, log):
    deadline = time.monotonic() + PATIENCE
    while (text := log.read_text()).count("startup complete") < 2:
        assert server.poll() is None and time.monotonic() < deadline, text
        time.sleep(0.05)
    return int(re.search(r"127\.0\.0\.1:(\d+)", text)[1])


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    folder = tmp_path_factory.mktemp("service")
    path, log = folder / "bank.db", folder / "server.log"
    command = [sys.executable, "-m", "uvicorn", "--app-dir", PROJECT / "examples"]
    command += ["web_service:app", "--workers=2", "--host=127.0.0.1", "--port=0"]
    command += ["--no-access-log", f"--timeout-keep-alive={PATIENCE}"]
    command += [f"--timeout-worker-healthcheck={PATIENCE}"]
    with log.open("w") as output:
        environment = os.environ | {"BANK_DB": str(path)}
        server = subprocess.Popen(command, env=environment, stderr=output, start_new_session=True)
    try:
        yield port_once_started(server, log)
        server.terminate()
        server.wait(PATIENCE)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(server.pid, signal.SIGKILL)
        server.wait()
    assert "Traceback" not in log.read_text()
    with objdb.open(path, create=False) as db:
        assert db.check() == []


@pytest.fixture
def clients(port):
    """As many for the one worker as for the other."""
    chosen, deadline = [], time.monotonic() + PATIENCE
    with ExitStack() as stack:
        while len(chosen) < 2 * CLIENTS_PER_WORKER:
            assert time.monotonic() < deadline, "one worker took every connection"
            client = stack.enter_context(closing(Client("127.0.0.1", port, timeout=PATIENCE)))
            client.call("/accounts")
            if sum(each.worker == client.worker for each in chosen) < CLIENTS_PER_WORKER:
                chosen.append(client)
            else:
                client.close()
        yield chosen


def at_once(function, clients, *arguments):
    with ThreadPoolExecutor(len(clients)) as pool:
        return list(pool.map(function, clients, *arguments))


def test_of_those_who_open_one_account_at_once_only_one_succeeds(clients):
    for number in range(10):
        opening = {"name": f"contested {number}"}
        answers = at_once(Client.call, clients, ["/accounts"] * 8, [opening] * 8)
        assert Counter(status for status, _ in answers) == {201: 1, 409: 7}


def test_each_acknowledged_transfer_counts_once_and_no_reader_sees_half_of_one(clients, rng):
    names = ["ann", "bob", "cy"]
    for name in names:
        assert clients[0].call("/accounts", {"name": name, "balance": 100})[0] == 201

    def trade(client, orders):
        made = []
        for source, target, amount in orders:
            order = {"source": source, "target": target, "amount": amount}
            status, _ = client.call("/transfers", order)
            assert status in (204, 409)
            if status == 204:
                made += [(source, -amount), (target, amount)]
            balances = client.call("/accounts")[1]
            assert sum(balances.values()) == 300 and min(balances.values()) >= 0
        return made

    orders = [
        [(*rng.sample(names, 2), rng.randint(1, 120)) for _ in range(rounds(30))] for _ in clients
    ]
    made = [change for each in at_once(trade, clients, orders) for change in each]
    assert 0 < len(made) / 2 < sum(map(len, orders)), "both outcomes should occur"
    for name in names:
        changes = sorted(amount for whose, amount in made if whose == name)
        for client in clients:
            _, statement = client.call(f"/accounts/{name}")
            assert sorted(statement["history"]) == changes
            assert statement["balance"] == 100 + sum(changes)


def test_the_framework_sees_the_handlers_without_their_transaction(clients):
    client = clients[0]
    assert client.call("/accounts/nobody")[0] == 404
    assert client.call("/transfers", {"source": "a", "target": "b", "amount": -1})[0] == 422
    route = client.call("/openapi.json")[1]["paths"]["/accounts/{name}"]["get"]
    assert [parameter["name"] for parameter in route["parameters"]] == ["name"]
