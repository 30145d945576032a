"""A bank as a web service. Any number of worker processes share one database file.

    uvicorn --app-dir examples web_service:app --workers 2

BANK_DB names the database (bank.db by default), and /docs describes the routes.
"""

import os
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from fastapi import FastAPI, HTTPException, Request, Response
from pydantic import BaseModel, NonNegativeInt, PositiveInt

import objdb

db = objdb.open(os.environ.get("BANK_DB", "bank.db"))


@dataclass(eq=False)
class Account(objdb.Persistent):
    balance: int
    history: list[int] = field(default_factory=list)


class Opening(BaseModel):
    name: str
    balance: NonNegativeInt = 0


class Transfer(BaseModel):
    source: str
    target: str
    amount: PositiveInt


class Statement(BaseModel):
    balance: int
    history: list[int]


@db.transactional  # every worker does this, and all but one find it done
async def set_up(tx: objdb.Transaction) -> None:
    if "accounts" not in tx.root:
        tx.root["accounts"] = objdb.Map()


@asynccontextmanager
async def lifespan(app: FastAPI) -> AsyncIterator[None]:
    with db:
        await set_up()
        yield


app = FastAPI(title="Bank", lifespan=lifespan)


@app.middleware("http")
async def name_the_worker(
    request: Request, handle: Callable[[Request], Awaitable[Response]]
) -> Response:
    response = await handle(request)
    response.headers["X-Worker"] = str(os.getpid())
    return response


def find(tx: objdb.Transaction, name: str) -> Account:
    account: Account | None = tx.root["accounts"].get(name)
    if account is None:
        raise HTTPException(404, f"there is no account {name!r}")
    return account


# A response is sent only after the commit. Handlers may be `def`, which FastAPI runs on a
# thread, or `async def`.


@app.post("/accounts", status_code=201)
@db.transactional
async def open_account(tx: objdb.Transaction, opening: Opening) -> Opening:
    if opening.name in tx.root["accounts"]:
        raise HTTPException(409, f"the account {opening.name!r} exists")
    tx.root["accounts"][opening.name] = Account(opening.balance)
    return opening


@app.post("/transfers", status_code=204)
@db.transactional
def transfer(tx: objdb.Transaction, order: Transfer) -> None:
    for name, change in [(order.target, order.amount), (order.source, -order.amount)]:
        account = find(tx, name)
        account.balance += change
        account.history.append(change)
        if account.balance < 0:
            raise HTTPException(409, f"{name!r} cannot pay that")  # undoes the credit too


@app.get("/accounts")
@db.transactional(read_only=True)
def balances(tx: objdb.Transaction) -> dict[str, int]:
    return {name: account.balance for name, account in tx.root["accounts"].items()}


@app.get("/accounts/{name:path}")
@db.transactional(read_only=True)
async def statement(tx: objdb.Transaction, name: str) -> Statement:
    account = find(tx, name)
    return Statement(balance=account.balance, history=account.history)
