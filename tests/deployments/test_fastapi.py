"""The service that the guide recommends for FastAPI, under uvicorn."""

import json
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from http.client import HTTPConnection

import pytest

import objdb
from tests.documentation import PROJECT, blocks_of
from tests.models import Account

CLIENTS, REQUESTS = 8, 25
PATIENCE = 120  # seconds


def service_in_the_guide():
    blocks = blocks_of(PROJECT / "docs" / "guide" / "transactions.md")
    (code,) = (code for _, code in blocks if "Depends(database)" in code)
    return f"import objdb\n{code}"


@contextmanager
def serving(folder):
    """Yields the port. Requests wait in the socket's backlog until uvicorn has started."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port, fd = listener.getsockname()[1], listener.fileno()
        command = [sys.executable, "-m", "uvicorn", "service:app", f"--fd={fd}", "--no-access-log"]
        command += [f"--timeout-keep-alive={PATIENCE}"]
        server = subprocess.Popen(command, cwd=folder, pass_fds=[fd])
    try:
        yield port
    finally:
        server.kill()  # so that nothing can be stored after the last response
        server.wait()


def deposit_repeatedly(port):
    balances = []
    with closing(HTTPConnection("127.0.0.1", port, timeout=PATIENCE)) as client:
        for _ in range(REQUESTS):
            client.request("POST", "/accounts/ann/deposits?amount=1")
            response = client.getresponse()
            assert response.status == 200
            balances.append(json.load(response))
    return balances


@pytest.mark.parametrize("keyword", ["def", "async def"])
def test_every_acknowledged_request_is_stored_once(tmp_path, keyword):
    code = service_in_the_guide().replace("def deposit", f"{keyword} deposit")
    (tmp_path / "service.py").write_text(code)
    with objdb.open(tmp_path / "bank.db") as db, db.transaction() as tx:
        tx.root["ann"] = Account(0)
    with serving(tmp_path) as port, ThreadPoolExecutor(CLIENTS) as pool:
        answers = [n for each in pool.map(deposit_repeatedly, [port] * CLIENTS) for n in each]
    assert sorted(answers) == list(range(1, CLIENTS * REQUESTS + 1))
    with objdb.open(tmp_path / "bank.db") as db, db.snapshot() as tx:
        assert tx.root["ann"].balance == CLIENTS * REQUESTS
        assert db.check() == []
