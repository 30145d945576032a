"""A bank as a web service. Any number of worker processes share one database file.

    uvicorn --app-dir examples web_service:app --workers 2 --timeout-graceful-shutdown 5

BANK_DB names the database (bank.db by default), and /docs describes the routes. Without that
timeout, uvicorn would not stop until every listener to /accounts/{number}/events has left.
"""

import os
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import Annotated

from fastapi import Body, FastAPI, HTTPException, Query, Request, Response
from fastapi.responses import JSONResponse, StreamingResponse
from pydantic import BaseModel, NonNegativeInt, PositiveInt

import objdb

# What is stored


@dataclass(eq=False)
class Account(objdb.Persistent):
    email: str
    balance: int
    history: list[int] = field(default_factory=list)


class Accounts(objdb.Map[int, Account]):
    by_email = objdb.Unique[str]("email")


def create_accounts(tx: objdb.Transaction) -> None:
    tx.root["accounts"] = Accounts()


# Every worker opens the database, and one of them runs the migration.
db = objdb.open(os.environ.get("BANK_DB", "bank.db"), migrations=[create_accounts])


def accounts(tx: objdb.Transaction) -> Accounts:
    found: Accounts = tx.root["accounts"]
    return found


def find(tx: objdb.Transaction, number: int) -> Account:
    if number not in accounts(tx):
        raise HTTPException(404, f"there is no account {number}")
    return accounts(tx)[number]


# What is sent


class Opening(BaseModel):
    email: str
    balance: NonNegativeInt = 0


class Transfer(BaseModel):
    source: int
    target: int
    amount: PositiveInt


class Summary(BaseModel):
    number: int
    email: str
    balance: int


class Listing(BaseModel):
    accounts: list[Summary]
    next: str | None


def summary(number: int, account: Account) -> Summary:
    return Summary(number=number, email=account.email, balance=account.balance)


# The service. A response is sent only after the commit. Handlers may be `def`, which FastAPI runs
# on a thread, or `async def`.


@asynccontextmanager
async def lifespan(app: FastAPI) -> AsyncIterator[None]:
    with db:
        yield


app = FastAPI(title="Bank", lifespan=lifespan)


@app.middleware("http")
async def name_the_worker(
    request: Request, handle: Callable[[Request], Awaitable[Response]]
) -> Response:
    response = await handle(request)
    response.headers["X-Worker"] = str(os.getpid())
    return response


@app.exception_handler(objdb.UniqueError)  # the commit raises it, after the handler has returned
def refuse_duplicate(request: Request, error: objdb.UniqueError) -> Response:
    return JSONResponse({"detail": "another account has that email"}, 409)


@app.post("/accounts", status_code=201)
@db.transactional
async def open_account(tx: objdb.Transaction, opening: Opening) -> Summary:
    number = tx.new_id()
    account = accounts(tx)[number] = Account(opening.email, opening.balance)
    return summary(number, account)


@app.get("/accounts")
@db.transactional(read_only=True)
def list_accounts(
    tx: objdb.Transaction,
    prefix: str = "",
    size: Annotated[int, Query(ge=1, le=100)] = 20,
    after: str | None = None,
) -> Listing:
    """The accounts whose email starts with `prefix`. Pass a page's `next` as `after`."""
    try:
        page = accounts(tx).by_email.select(prefix=prefix).page(size, after)
    except ValueError:
        raise HTTPException(400, "`after` is not the `next` of a page") from None
    return Listing(accounts=list(map(summary, page.keys, page.values)), next=page.next)


@app.get("/accounts/{number}")
@db.transactional(read_only=True)
async def statement(tx: objdb.Transaction, number: int) -> Account:
    return find(tx, number)


@app.get("/accounts/{number}/events")
async def events(number: int) -> StreamingResponse:
    """Server-sent events: the account now, and whenever any worker has changed it."""

    def current(tx: objdb.Transaction) -> Summary:
        return summary(number, find(tx, number))

    async def stream() -> AsyncIterator[str]:
        with db.watch(current) as changes:  # a slow listener skips to the newest
            async for account in changes:
                yield f"data: {account.model_dump_json()}\n\n"

    with db.snapshot() as tx:
        find(tx, number)  # once the stream has begun, it is too late for a 404
    headers = {"Cache-Control": "no-store"}
    return StreamingResponse(stream(), media_type="text/event-stream", headers=headers)


@app.put("/accounts/{number}/email", status_code=204)
@db.transactional
def change_email(tx: objdb.Transaction, number: int, email: Annotated[str, Body()]) -> None:
    find(tx, number).email = email  # by_email follows


@app.post("/transfers", status_code=204)
@db.transactional
def transfer(tx: objdb.Transaction, order: Transfer) -> None:
    for number, change in [(order.target, order.amount), (order.source, -order.amount)]:
        account = find(tx, number)
        account.balance += change
        account.history.append(change)
        if account.balance < 0:
            raise HTTPException(409, f"account {number} cannot pay that")  # undoes the credit too
