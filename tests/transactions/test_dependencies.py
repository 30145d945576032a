"""A transaction that a FastAPI dependency opens, and that moves between its threads and tasks."""

import asyncio
from typing import Annotated

import pytest
from fastapi import Depends, FastAPI

import objdb
from tests.transactions.scenes import balance, with_accounts


@objdb.transactional
def add_one(tx):
    tx.root["ann"].balance += 1


async def request(app):
    sent = []

    async def send(message):
        sent.append(message)

    scope = {"type": "http", "method": "GET", "path": "/", "headers": [], "query_string": b""}
    await app(scope, asyncio.Event().wait, send)
    return sent[0]["status"]


@pytest.mark.parametrize("opened_in_task", [False, True])
@pytest.mark.parametrize("handled_in_task", [False, True])
def test_concurrent_requests_each_commit_once(db, opened_in_task, handled_in_task):
    def on_thread():
        with db.transaction(exclusive=True) as tx:
            yield tx

    async def in_task():
        async with db.transaction(exclusive=True) as tx:
            yield tx

    given = Annotated[objdb.Transaction, Depends(in_task if opened_in_task else on_thread)]

    def handle_on_thread(tx: given):
        add_one(tx)

    async def handle_in_task(tx: given):
        add_one(tx)

    async def crowd():
        for _ in range(4):
            assert await asyncio.gather(*(request(app) for _ in range(10))) == [200] * 10

    app = FastAPI()
    app.get("/")(handle_in_task if handled_in_task else handle_on_thread)
    with_accounts(db)
    asyncio.run(crowd())
    assert balance(db) == 140
