"""The bank of stores.py in two more peers: SQLAlchemy's ORM on SQLite, and dbzero."""

from functools import partial

import sqlalchemy as sa
from sqlalchemy import orm

from tests.benchmarks.stores import OPENING_BALANCE, PlainAccount

try:
    import dbzero
except ImportError:  # it has no build for every platform, so its column may be left out
    dbzero = None

PRAGMAS = "journal_mode=WAL", "synchronous=FULL", "cache_size=-65536"


def sqlite_sessions(path, model):
    """Returns the engine, and makers of sessions that read and of those that write."""
    engine = sa.create_engine(f"sqlite:///{path}", connect_args={"timeout": 600}, pool_size=16)

    @sa.event.listens_for(engine, "connect")
    def set_up(connection, record):
        connection.isolation_level = None  # or the driver would leave reads outside a transaction
        for pragma in PRAGMAS:
            connection.execute(f"PRAGMA {pragma}")

    @sa.event.listens_for(engine, "begin")
    def begin(connection):
        connection.exec_driver_sql(connection.get_execution_options().get("begin", "BEGIN"))

    model.metadata.create_all(engine)
    sessions = partial(orm.sessionmaker, expire_on_commit=False)
    return engine, sessions(engine), sessions(engine.execution_options(begin="BEGIN IMMEDIATE"))


class Model(orm.DeclarativeBase):
    pass


class Row(Model):
    __tablename__ = "accounts"

    number: orm.Mapped[int] = orm.mapped_column(primary_key=True)
    owner: orm.Mapped[str]
    balance: orm.Mapped[int]


class Alchemy:
    """A session for each transaction, which fetches all that it needs in one statement."""

    name = "SQLAlchemy"
    SOME = sa.select(Row).where(Row.number.in_(sa.bindparam("numbers", expanding=True)))

    def __init__(self, location):
        self._engine, self._reading, self._writing = sqlite_sessions(location, Model)

    def client(self):
        return self

    def insert(self, numbers):
        with self._writing.begin() as session:
            session.add_all(
                Row(number=n, owner=f"owner {n}", balance=OPENING_BALANCE) for n in numbers
            )

    def transfer(self, source, target):
        with self._writing.begin() as session:
            for row in session.scalars(self.SOME, {"numbers": [source, target]}):
                row.balance += 1 if row.number == target else -1

    def total(self, numbers):
        with self._reading.begin() as session:
            return sum([row.balance for row in session.scalars(self.SOME, {"numbers": [*numbers]})])

    def balances(self):
        with self._reading.begin() as session:
            return [row.balance for row in session.scalars(sa.select(Row).order_by(Row.number))]

    def close(self):
        self._engine.dispose()


def open_dbzero(location):
    """A process has one at a time. Each explicit commit flushes; the automatic ones are off."""
    dbzero.init(str(location), prefix="main", autocommit=False)


if dbzero:

    @dbzero.memo
    class MemoAccount:
        def __init__(self, number):
            plain = PlainAccount(number)
            self.owner, self.balance = plain.owner, plain.balance

    @dbzero.memo(singleton=True)
    class MemoBank:
        def __init__(self):
            self.accounts = {}


class Dbzero:
    """It has one writing process, whose threads share one transaction. So it races only alone."""

    name = "dbzero"
    caveat, why_absent = "(no isolation)", "has one transaction for all"

    def __init__(self, location):
        open_dbzero(location)
        self._bank = MemoBank()

    def client(self):
        return self

    def insert(self, numbers):
        accounts = self._bank.accounts
        for number in numbers:
            accounts[number] = MemoAccount(number)
        dbzero.commit()

    def transfer(self, source, target):
        accounts = self._bank.accounts
        with dbzero.atomic():
            accounts[source].balance -= 1
            accounts[target].balance += 1
        dbzero.commit()

    def total(self, numbers):
        accounts = self._bank.accounts
        return sum([accounts[number].balance for number in numbers])

    def balances(self):
        accounts = self._bank.accounts
        return [accounts[number].balance for number in range(len(accounts))]

    def close(self):
        del self._bank
        dbzero.close()


ALONE = [Alchemy, Dbzero] if dbzero else [Alchemy]
