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

    def call(self, path, body=None, method="POST"):
        method, data = ("GET", None) if body is None else (method, json.dumps(body))
        self.request(method, path, data, {"Content-Type": "application/json"})
        response = self.getresponse()
        self.worker = response.headers["X-Worker"]
        return response.status, json.loads(response.read() or "null")

    def open_account(self, email, balance=0):
        status, account = self.call("/accounts", {"email": email, "balance": balance})
        assert status == 201
        return account["number"]

    def listed(self, prefix, field):
        return [each[field] for each in self.call(f"/accounts?prefix={prefix}")[1]["accounts"]]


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
        opening = {"email": f"contested{number}@example.org"}
        answers = at_once(Client.call, clients, ["/accounts"] * 8, [opening] * 8)
        assert Counter(status for status, _ in answers) == {201: 1, 409: 7}
    assert len(clients[0].listed("contested", "number")) == 10


def test_accounts_that_are_opened_at_once_get_different_numbers(clients):
    emails = [f"distinct{n}@example.org" for n in range(len(clients))]
    numbers = at_once(Client.open_account, clients, emails)
    assert len(set(numbers)) == len(emails)
    assert clients[0].listed("distinct", "number") == numbers


def test_an_email_can_change_to_one_that_is_free(clients):
    client = clients[0]
    first, second = client.open_account("moving1"), client.open_account("moving2")
    assert client.call(f"/accounts/{second}/email", "moving1", "PUT")[0] == 409
    assert client.listed("moving", "email") == ["moving1", "moving2"]
    assert client.call(f"/accounts/{first}/email", "moving3", "PUT")[0] == 204
    assert client.call(f"/accounts/{second}/email", "moving1", "PUT")[0] == 204
    assert clients[-1].listed("moving", "number") == [second, first]


def test_pages_from_either_worker_add_up_to_the_list(clients, rng):
    emails = [f"paged{n}@example.org" for n in range(7)]
    for email in rng.sample(emails, len(emails)):
        clients[0].open_account(email)
    workers = {client.worker: client for client in clients}.values()
    pages, after = [], ""
    for client in [*workers, *workers]:
        _, page = client.call(f"/accounts?prefix=paged&size=2{after}")
        pages.append([account["email"] for account in page["accounts"]])
        after = f"&after={page['next']}"
    assert pages == [emails[:2], emails[2:4], emails[4:6], emails[6:]]
    assert page["next"] is None


def test_a_bad_cursor_is_a_bad_request(clients):
    client = clients[0]
    client.open_account("cursor1")
    client.open_account("cursor2")
    cursor = client.call("/accounts?size=1")[1]["next"]
    assert client.call(f"/accounts?after={cursor}")[0] == 200
    for bad in ["", "nonsense", "%00%ff", cursor[:-1], cursor[1:]]:
        assert client.call(f"/accounts?after={bad}")[0] == 400


def test_each_acknowledged_transfer_counts_once_and_no_reader_sees_half_of_one(clients, rng):
    numbers = [clients[0].open_account(f"trader{n}@example.org", 100) for n in range(3)]

    def trade(client, orders):
        made = []
        for source, target, amount in orders:
            order = {"source": source, "target": target, "amount": amount}
            status, _ = client.call("/transfers", order)
            assert status in (204, 409)
            if status == 204:
                made += [(source, -amount), (target, amount)]
            balances = client.listed("trader", "balance")
            assert sum(balances) == 300 and min(balances) >= 0
        return made

    orders = [
        [(*rng.sample(numbers, 2), rng.randint(1, 120)) for _ in range(rounds(30))] for _ in clients
    ]
    made = [change for each in at_once(trade, clients, orders) for change in each]
    assert 0 < len(made) / 2 < sum(map(len, orders)), "both outcomes should occur"
    for number in numbers:
        changes = sorted(amount for whose, amount in made if whose == number)
        for client in clients:
            _, statement = client.call(f"/accounts/{number}")
            assert sorted(statement["history"]) == changes
            assert statement["balance"] == 100 + sum(changes)


def test_a_listener_hears_of_changes_from_either_worker_and_of_no_others(clients):
    listener, *others = clients
    writers = {client.worker: client for client in others}.values()
    heard, payer, stranger = (others[0].open_account(f"heard{n}\n\ndata:", 9) for n in range(3))
    assert listener.call("/accounts/0/events")[0] == 404
    listener.request("GET", f"/accounts/{heard}/events")
    with listener.getresponse() as stream:
        assert stream.headers.get_content_type() == "text/event-stream"

        def next_balance():
            line, blank = stream.readline(), stream.readline()
            assert line.startswith(b"data: ") and blank == b"\n"
            return json.loads(line.removeprefix(b"data: "))["balance"]

        assert next_balance() == 9
        for balance, writer in zip((10, 11), writers, strict=True):
            for target in stranger, heard:
                order = {"source": payer, "target": target, "amount": 1}
                assert writer.call("/transfers", order)[0] == 204
            assert next_balance() == balance


def test_the_framework_sees_the_handlers_without_their_transaction(clients):
    client = clients[0]
    assert client.call("/accounts/0")[0] == 404
    assert client.call("/transfers", {"source": 1, "target": 2, "amount": -1})[0] == 422
    route = client.call("/openapi.json")[1]["paths"]["/accounts/{number}"]["get"]
    assert [parameter["name"] for parameter in route["parameters"]] == ["number"]
