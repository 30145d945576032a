"""A user's program. It runs, and passes `mypy --strict` with the types that it asserts."""

import asyncio
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any

import objdb

if TYPE_CHECKING:
    from typing_extensions import assert_type
else:

    def assert_type(value, expected):
        pass


@dataclass(eq=False)
class Account(objdb.Persistent):
    balance: int
    history: list[int] = field(default_factory=list)


class Bank(objdb.Persistent):
    def __init__(self) -> None:
        self.accounts: objdb.Map[str, Account] = objdb.Map()
        self.frozen: objdb.Set[str] = objdb.Set()
        self.transfers = objdb.Counter()


class Till(objdb.Persistent):
    def __init__(self) -> None:
        self.sales: objdb.Counter[int] = objdb.Counter()
        self.takings = objdb.Counter(Decimal("0.00"))
        self.weight = objdb.Counter[float]()
        self.anything = objdb.Counter(0)


def sell(till: Till, bare: objdb.Counter) -> None:
    till.sales.add()
    till.takings.add(Decimal("0.50"))
    till.takings.add(1)
    till.anything.add(0.5)
    bare.add(Decimal(1))
    assert_type(till.sales.value, int)
    assert_type(till.takings.value, Decimal)
    assert_type(till.weight.value, float)
    assert_type(bare.value, Any)


def bank_of(tx: objdb.Transaction) -> Bank:
    bank: Bank = tx.root["bank"]
    return bank


db = objdb.open(Path("bank.db"), sync=False, keep_history=timedelta(days=1), timeout=5)


@db.transactional
def deposit(tx: objdb.Transaction, name: str, amount: int = 1) -> int:
    account = bank_of(tx).accounts.setdefault(name, Account(0))
    account.balance += amount
    bank_of(tx).transfers.add()
    return account.balance


@db.transactional(attempts=9, read_only=True, isolation="snapshot", note="report")
async def names(tx: objdb.Transaction, *, start: str) -> list[str]:
    return list(bank_of(tx).accounts.keys(min=start, reverse=True))


@objdb.transactional
def freeze(tx: objdb.Transaction, name: str) -> bool:
    bank_of(tx).frozen.add(name)
    return name in bank_of(tx).accounts


@objdb.transactional(attempts=2)
async def count(tx: objdb.Transaction) -> int:
    return len(bank_of(tx).accounts)


class Teller:
    @db.transactional
    def balance(self, tx: objdb.Transaction, name: str) -> int:
        return bank_of(tx).accounts[name].balance

    @objdb.transactional
    def is_frozen(self, tx: objdb.Transaction, name: str) -> bool:
        return name in bank_of(tx).frozen


def announce(text: str, *, times: int = 1) -> None:
    print(text * times)


async def from_a_task(db: objdb.Database) -> None:
    assert_type(await names(start="a"), list[str])
    async with db.transaction(exclusive=True) as tx:
        assert_type(await count(tx), int)


with db:
    with db.transaction(note="first") as tx:
        tx.root["bank"] = bank = Bank()
        tx.root["till"] = till = Till()
        sell(till, till.takings)
        with tx.savepoint() as savepoint:
            savepoint.rollback()
        tx.after_commit(announce, "committed", times=1)
    assert_type(tx.id, int | None)
    assert_type(tx.read_set | tx.write_set, frozenset[bytes])

    assert_type(deposit("ann", amount=5), int)
    assert_type(freeze(db, "ann"), bool)
    assert_type(Teller().balance("ann"), int)
    assert_type(Teller().is_frozen(db, name="ann"), bool)
    asyncio.run(from_a_task(db))

    with db.snapshot(at=datetime.now()) as tx:
        accounts = tx.get(bank).accounts
        assert_type(accounts.get("ann"), Account | None)
        assert_type(list(accounts.items(max="b")), list[tuple[str, Account]])
        assert_type(next(iter(tx.get(bank._p_oid).frozen)) in accounts, bool)

    assert_type(db.history(bank)[0].time, datetime)
    assert_type(db.stats()["commits"], int)
    assert_type(db.check(load=True), list[str])
    assert_type(db.rewrite(Account), int)
    assert_type(db.clone().snapshot().get("0x0").keys() is None, bool)
    assert_type(objdb.join(db), objdb.Transaction)
    try:
        deposit("bob")
    except objdb.ConflictError as conflict:
        assert_type(conflict.winner, int | None)
