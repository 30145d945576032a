"""The same bank in each store, all equally durable.

A store is opened on a location. Each thread takes a client from it, which has `transfer(source,
target)` to move 1 between two accounts and `total(numbers)` to add up some, a transaction each.
"""

import logging
import pickle
import sqlite3

import lmdb
import persistent
import transaction
import ZODB
from BTrees.IOBTree import IOBTree
from ZODB.FileStorage import FileStorage
from ZODB.POSException import ConflictError

import objdb
from tests.benchmarks.effort import objdb_options

OPENING_BALANCE = 1000

logging.getLogger("ZODB").setLevel(logging.ERROR)  # it warns when it recovers


class PlainAccount:
    def __init__(self, number):
        self.owner = f"owner {number}"
        self.balance = OPENING_BALANCE


class ObjdbAccount(objdb.Persistent):
    __init__ = PlainAccount.__init__


class ZodbAccount(persistent.Persistent):
    __init__ = PlainAccount.__init__


def _transfer(tx, source, target):
    accounts = tx.root["accounts"]
    accounts[source].balance -= 1
    accounts[target].balance += 1


class Objdb:
    name = "objdb"
    container = objdb.Map
    account = ObjdbAccount

    def __init__(self, location, **options):
        self.db = objdb.open(location, **objdb_options() | options)
        self.transfer = self.db.transactional(_transfer)

    def client(self):
        return self

    def insert(self, numbers):
        with self.db.transaction() as tx:
            accounts = tx.root.setdefault("accounts", self.container())
            for number in numbers:
                accounts[number] = self.account(number)

    def total(self, numbers):
        with self.db.snapshot() as tx:
            accounts = tx.root["accounts"]
            return sum([accounts[number].balance for number in numbers])

    def balances(self):
        with self.db.snapshot() as tx:
            return [account.balance for account in tx.root["accounts"].values()]

    def close(self):
        self.db.close()


class Zodb:
    """A connection for each thread, with a cache that holds every account."""

    name = "ZODB"
    caveat, why_absent = "(snapshot isolation)", "takes only one process"

    def __init__(self, location):
        self.db = ZODB.DB(self.open_storage(location), cache_size=1_000_000, pool_size=16)
        own = self.client()
        self.insert, self.balances = own.insert, own.balances

    def open_storage(self, location):
        return FileStorage(str(location))

    def client(self):
        return _ZodbClient(self.db)

    def close(self):
        self.db.close()


class _ZodbClient:
    def __init__(self, db):
        self.manager = transaction.TransactionManager()
        self.connection = db.open(self.manager)

    def insert(self, numbers):
        with self.manager:
            accounts = self.connection.root().setdefault("accounts", IOBTree())
            for number in numbers:
                accounts[number] = ZodbAccount(number)

    def transfer(self, source, target):
        while True:
            self.manager.begin()
            try:
                accounts = self.connection.root()["accounts"]
                accounts[source].balance -= 1
                accounts[target].balance += 1
                return self.manager.commit()
            except ConflictError:
                self.manager.abort()

    def total(self, numbers):
        with self.manager:
            accounts = self.connection.root()["accounts"]
            return sum([accounts[number].balance for number in numbers])

    def balances(self):
        with self.manager:
            return [account.balance for account in self.connection.root()["accounts"].values()]


class Sqlite:
    """WAL with synchronous=FULL, a connection for each thread, and a pickle in each row."""

    name = "SQLite"

    def __init__(self, location):
        self._location = location
        self._clients = []
        self._connection = sqlite3.connect(
            location, timeout=600, isolation_level=None, check_same_thread=False
        )
        self._execute = self._connection.execute
        self._execute("PRAGMA journal_mode=WAL")
        self._execute("PRAGMA synchronous=FULL")
        self._execute("CREATE TABLE IF NOT EXISTS accounts (number INTEGER PRIMARY KEY, data BLOB)")

    def client(self):
        self._clients.append(client := Sqlite(self._location))
        return client

    def _load(self, number):
        row = self._execute("SELECT data FROM accounts WHERE number = ?", (number,)).fetchone()
        return pickle.loads(row[0])

    def insert(self, numbers):
        self._execute("BEGIN IMMEDIATE")
        rows = ((number, pickle.dumps(PlainAccount(number), 5)) for number in numbers)
        self._connection.executemany("INSERT INTO accounts VALUES (?, ?)", rows)
        self._execute("COMMIT")

    def transfer(self, source, target):
        self._execute("BEGIN IMMEDIATE")
        for number, amount in ((source, -1), (target, 1)):
            account = self._load(number)
            account.balance += amount
            self._execute(
                "UPDATE accounts SET data = ? WHERE number = ?", (pickle.dumps(account, 5), number)
            )
        self._execute("COMMIT")

    def total(self, numbers):
        self._execute("BEGIN")
        total = sum([self._load(number).balance for number in numbers])
        self._execute("COMMIT")
        return total

    def balances(self):
        rows = self._execute("SELECT data FROM accounts ORDER BY number")
        return [pickle.loads(data).balance for (data,) in rows]

    def close(self):
        for client in self._clients:
            client.close()
        self._connection.close()


class Lmdb:
    """Its defaults, which flush at each commit, and a pickle under each key."""

    name = "LMDB"

    def __init__(self, location):
        self._environment = lmdb.open(str(location), map_size=4 << 30, subdir=False)

    def client(self):
        return self

    def insert(self, numbers):
        with self._environment.begin(write=True) as txn:
            for number in numbers:
                data = pickle.dumps(PlainAccount(number), 5)
                txn.put(number.to_bytes(4, "big"), data, append=True)

    def transfer(self, source, target):
        with self._environment.begin(write=True) as txn:
            for number, amount in ((source, -1), (target, 1)):
                key = number.to_bytes(4, "big")
                account = pickle.loads(txn.get(key))
                account.balance += amount
                txn.put(key, pickle.dumps(account, 5))

    def total(self, numbers):
        with self._environment.begin() as txn:
            return sum([pickle.loads(txn.get(n.to_bytes(4, "big"))).balance for n in numbers])

    def balances(self):
        with self._environment.begin() as txn:
            return [pickle.loads(data).balance for _, data in txn.cursor()]

    def close(self):
        self._environment.close()


STORES = [Objdb, Zodb, Sqlite, Lmdb]
