"""Users with three indexes, in objdb and on real columns in SQLite, bare and through SQLAlchemy."""

import random
import sqlite3
import threading
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial

import sqlalchemy as sa
from sqlalchemy import orm

import objdb
from tests.benchmarks.effort import scratch
from tests.benchmarks.measuring import duration, expect, print_table, race, timed

PAGE, BATCH, WORKING_SET = 50, 10_000, 1000
PRAGMAS = "journal_mode=WAL", "synchronous=FULL", "cache_size=-65536"


def fields(number):
    """Email, city, age and time of joining. No index grows in the order of the ids but the last."""
    return (
        f"user{number * 7919 % 10_000_019}@example.org",
        f"city {number % 97}",
        number % 80,
        number,
    )


@dataclass(eq=False)
class User(objdb.Persistent):
    email: str
    city: str
    age: int
    joined: int
    visits: int = 0


class Users(objdb.Map):
    by_email = objdb.Unique("email")
    by_place = objdb.Index("city", "age")
    by_joined = objdb.Index("joined")


class Objdb:
    name = "objdb"

    def __init__(self, path, collection=Users, **options):
        self.db = objdb.open(path, **options)
        with self.db.transaction() as tx:
            tx.root.setdefault("users", collection())

    def insert(self, numbers):
        with self.db.transaction() as tx:
            users = tx.root["users"]
            for number in numbers:
                users[number] = User(*fields(number))

    def ages(self, emails):
        with self.db.snapshot() as tx:
            users = tx.root["users"]
            return [users.by_email[email].age for email in emails]

    def cursor(self, number):
        with self.db.snapshot() as tx:
            return tx.root["users"].by_place.select().page(number * PAGE).next

    def page(self, cursor):
        with self.db.snapshot() as tx:
            page = tx.root["users"].by_place.select().page(PAGE, after=cursor)
            return [user.joined for user in page.values]

    def visit(self, number):
        with self.db.transaction() as tx:
            tx.root["users"][number].visits += 1

    def close(self):
        self.db.close()


class Model(orm.DeclarativeBase):
    pass


class Row(Model):
    __tablename__ = "users"
    __table_args__ = (sa.Index("by_place", "city", "age"),)

    id: orm.Mapped[int] = orm.mapped_column(primary_key=True)
    email: orm.Mapped[str] = orm.mapped_column(unique=True)
    city: orm.Mapped[str]
    age: orm.Mapped[int]
    joined: orm.Mapped[int] = orm.mapped_column(index=True)
    visits: orm.Mapped[int] = orm.mapped_column(default=0)


def connect(path):
    connection = sqlite3.connect(path)
    for pragma in PRAGMAS:
        connection.execute(f"PRAGMA {pragma}")
    return connection


class Alchemy:
    name = "SQLAlchemy"
    ORDER = Row.city, Row.age, Row.id
    BY_EMAIL = sa.select(Row).where(Row.email == sa.bindparam("email"))
    FIRST_PAGE = sa.select(Row).order_by(*ORDER).limit(PAGE + 1)
    LATER_PAGE = FIRST_PAGE.where(sa.tuple_(*ORDER) > sa.tuple_(*map(sa.bindparam, "abc")))

    def __init__(self, path):
        self.engine = sa.create_engine(f"sqlite:///{path}", creator=partial(connect, path))
        Model.metadata.create_all(self.engine)
        self.session = orm.sessionmaker(self.engine)

    def insert(self, numbers):
        with self.session.begin() as session:
            for number in numbers:
                email, city, age, joined = fields(number)
                session.add(Row(id=number, email=email, city=city, age=age, joined=joined))

    def ages(self, emails):
        with self.session() as session:
            return [session.scalars(self.BY_EMAIL, {"email": each}).one().age for each in emails]

    def cursor(self, number):
        with self.session() as session:
            before = sa.select(*self.ORDER).order_by(*self.ORDER).offset(number * PAGE - 1)
            return tuple(session.execute(before.limit(1)).one())

    def page(self, cursor):
        with self.session() as session:
            query = self.LATER_PAGE if cursor else self.FIRST_PAGE
            rows = session.scalars(query, dict(zip("abc", cursor or (), strict=False))).all()
            return [row.joined for row in rows[:PAGE]]

    def close(self):
        self.engine.dispose()


class Sqlite(Alchemy):
    name = "sqlite3"

    def __init__(self, path):
        super().__init__(path)
        self.sql = connect(path)

    def insert(self, numbers):
        with self.sql:
            rows = ((number, *fields(number)) for number in numbers)
            self.sql.executemany("INSERT INTO users VALUES (?, ?, ?, ?, ?, 0)", rows)

    def ages(self, emails):
        with self.sql:
            self.sql.execute("BEGIN")
            query = "SELECT * FROM users WHERE email = ?"
            return [self.sql.execute(query, (email,)).fetchone()[3] for email in emails]

    def page(self, cursor):
        after = "WHERE (city, age, id) > (?, ?, ?)" if cursor else ""
        query = f"SELECT * FROM users {after} ORDER BY city, age, id LIMIT {PAGE + 1}"
        return [row[4] for row in self.sql.execute(query, cursor or ()).fetchall()[:PAGE]]

    def close(self):
        self.sql.close()
        super().close()


def fill(stores, count):
    """They take turns at each batch. Returns the time for each object."""
    starts = {store.name: iter(range(0, count, BATCH)) for store in stores}

    def insert_batch(store):
        numbers = range(start := next(starts[store.name]), min(start + BATCH, count))
        return timed(store.insert, numbers) / len(numbers)

    return race({store.name: partial(insert_batch, store) for store in stores}, -(-count // BATCH))


def race_reads(stores, read, expected, repeats, rounds):
    def run(store):
        found = []
        seconds = timed(lambda: found.extend([read(store) for _ in range(repeats)]))
        expect(found, [expected] * repeats, f"a query in {store.name}")
        return seconds / repeats

    for store in stores:
        run(store)
    return race({store.name: partial(run, store) for store in stores}, rounds)


def comparisons(stores, count, effort):
    yield "bulk insert, per object", fill(stores, count)

    numbers = random.Random(1).sample(range(count), WORKING_SET)
    emails, ages = ([fields(number)[at] for number in numbers] for at in (0, 2))
    results = race_reads(stores, lambda store: store.ages(emails), ages, 1, effort.rounds)
    for samples in results.values():
        samples[:] = [seconds / len(emails) for seconds in samples]
    yield "look-up by a unique field", results

    in_order = sorted(range(count), key=lambda number: fields(number)[1:3])
    for skipped in 0, count // 2 // PAGE:
        cursors = {store: store.cursor(skipped) if skipped else None for store in stores}
        expected = in_order[skipped * PAGE :][:PAGE]
        read = partial(lambda cursors, store: store.page(cursors[store]), cursors)
        yield f"page {skipped + 1:,}", race_reads(stores, read, expected, 50, effort.rounds)

    fresh = {store: iter(range(count, 2 * count)) for store in stores}

    def insert_singly(store):
        numbers = [next(fresh[store]) for _ in range(effort.transfers // 20)]
        seconds = timed(lambda: [store.insert([number]) for number in numbers])
        expect(store.ages([fields(numbers[-1])[0]]), [numbers[-1] % 80], "an inserted user")
        return seconds / len(numbers)

    contenders = {store.name: partial(insert_singly, store) for store in stores}
    yield "durable insert of one", race(contenders, effort.rounds)


def rows(count, effort):
    with scratch() as new_path, ExitStack() as stack:
        stores = [stack.enter_context(closing(k(new_path()))) for k in (Objdb, Alchemy, Sqlite)]
        for title, results in comparisons(stores, count, effort):
            ours, *peers = results.values()
            ratios = ", ".join(f"{peer.median / ours.median:.2f}" for peer in peers)
            yield title, ours, *peers, ratios


def unindexed_change(effort):
    numbers = range(min(WORKING_SET, effort.transfers))
    with scratch(tmpfs=True) as new_path, ExitStack() as stack:
        contenders = {}
        for collection in Users, objdb.Map:
            store = stack.enter_context(closing(Objdb(new_path(), collection)))
            store.insert(numbers)
            visit_all = partial(lambda store: [*map(store.visit, numbers)], store)
            contenders[collection.__name__] = partial(timed, visit_all)
        indexed, plain = (each.median for each in race(contenders, 4 * effort.rounds).values())
    return f"{indexed / plain:.2f} times the {duration(plain / len(numbers))} without indexes"


def concurrent_inserts(effort, threads=8):
    def sign_up(tx):
        number = tx.new_id()
        tx.root["users"][number] = User(*fields(number))

    with scratch() as new_path, closing(Objdb(new_path())) as store:
        insert, each = store.db.transactional(sign_up), effort.transfers // threads
        work = partial(lambda: [insert() for _ in range(each)])
        workers = [threading.Thread(target=work) for _ in range(threads)]
        for step in threading.Thread.start, threading.Thread.join:
            list(map(step, workers))
        with store.db.snapshot() as tx:
            expect(len(tx.root["users"].by_email.select()), threads * each, "the new users")
        return f"{store.db.stats().conflicts} conflicts in {threads * each:,} commits"


def study(effort):
    header = ["work", Objdb.name, Alchemy.name, Sqlite.name, "peers / objdb"]
    for count in effort.bulk, effort.million:
        print_table(f"Three indexes over {count:,} objects", header, rows(count, effort))
    others = [
        ("changing an attribute that no index names, on tmpfs", unindexed_change(effort)),
        ("8 threads insert distinct users", concurrent_inserts(effort)),
    ]
    print_table("What indexes cost", ["work", "result"], others)
