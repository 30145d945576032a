"""Transfers race an interest payment, and the total holds.

Interest moves money from the bank's reserve to every account. It reads them all, so nearly any
transfer conflicts with it; it gets through because its last attempt holds off the other writers.
"""

import random
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import objdb

NAMES = [f"account {number}" for number in range(50)]
TELLERS, TRANSFERS, PAYMENTS = 4, 250, 10


class Account(objdb.Persistent):
    def __init__(self, cents: int) -> None:
        self.cents = cents


@objdb.transactional
def open_bank(tx: objdb.Transaction) -> None:
    tx.root["reserve"] = Account(1_000_000)
    tx.root["accounts"] = objdb.Map({name: Account(10_000) for name in NAMES})


@objdb.transactional
def transfer(tx: objdb.Transaction, source: str, target: str, cents: int) -> None:
    accounts = tx.root["accounts"]
    cents = min(cents, accounts[source].cents)
    accounts[source].cents -= cents
    accounts[target].cents += cents


@objdb.transactional
def pay_interest(tx: objdb.Transaction, percent: int) -> None:
    for account in tx.root["accounts"].values():
        interest = account.cents * percent // 100
        account.cents += interest
        tx.root["reserve"].cents -= interest


@objdb.transactional(read_only=True)
def total(tx: objdb.Transaction) -> int:
    accounts: list[Account] = [tx.root["reserve"], *tx.root["accounts"].values()]
    return sum(account.cents for account in accounts)


def teller(db: objdb.Database) -> None:
    for _ in range(TRANSFERS):
        source, target = random.sample(NAMES, 2)
        transfer(db, source, target, random.randint(1, 5_000))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, objdb.open(Path(folder, "bank.db")) as db:
        open_bank(db)
        totals = [total(db)]
        with ThreadPoolExecutor(TELLERS) as pool:
            tellers = [pool.submit(teller, db) for _ in range(TELLERS)]
            for _ in range(PAYMENTS):
                pay_interest(db, 1)
                totals.append(total(db))
            for each in tellers:
                each.result()
        totals.append(total(db))
        conflicts = db.stats()["conflicts"]
    print(f"{TELLERS * TRANSFERS} transfers in {TELLERS} threads, against {PAYMENTS} payments")
    print(f"{conflicts} conflicts, each retried")
    if len(set(totals)) > 1:
        raise SystemExit(f"the total changed: {totals}")
    print(f"the total was {totals[0]} cents before, during and after")


if __name__ == "__main__":
    main()
