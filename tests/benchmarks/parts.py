"""The graph benchmark OO1, as R. G. G. Cattell and J. Skeen define it in "Object Operations
Benchmark" (1992): look-up, traversal and insert, over parts that each connect to three others."""

import random
import time
from contextlib import closing

import persistent
import sqlalchemy as sa
import transaction
import ZODB
from BTrees.IOBTree import IOBTree
from sqlalchemy import orm

import objdb
from tests.benchmarks.effort import objdb_options, scratch
from tests.benchmarks.mappers import sqlite_sessions
from tests.benchmarks.measuring import expect, print_table, race

LOOKUPS, HOPS, INSERTS = 1000, 7, 100


def plan_parts(rng, first, count):
    """Each part's number, x and y, and its targets. Nine in ten lie within the nearest 1%."""
    total, plans = first + count, []
    near = max(total // 200, 1)
    for number in range(first, total):
        targets = [
            min(max(number + rng.randint(-near, near), 0), total - 1)
            if rng.random() < 0.9
            else rng.randrange(total)
            for _ in range(3)
        ]
        plans.append((number, rng.randrange(100_000), rng.randrange(100_000), targets))
    return plans


def _new_part(self, number, x, y):
    self.number, self.kind, self.x, self.y, self.built = number, f"part-type{x % 10}", x, y, y * 7
    self.connections = ()  # each a target, a kind and a length


class ObjdbPart(objdb.Persistent):
    __init__ = _new_part


class ZodbPart(persistent.Persistent):
    __init__ = _new_part


def _insert(parts, cls, plans):
    for number, x, y, _ in plans:
        parts[number] = cls(number, x, y)
    for number, x, _, targets in plans:
        parts[number].connections = tuple((parts[to], "conn-type", x + to) for to in targets)


def _look_up(parts, numbers):
    return sum([(part := parts[number]).x + part.y + len(part.kind) for number in numbers])


def _traverse(part, hops):
    total = part.x + part.y + len(part.kind)
    return (
        total + sum([_traverse(each[0], hops - 1) for each in part.connections]) if hops else total
    )


class Objdb:
    name = "objdb"

    def __init__(self, path):
        self.db = objdb.open(path, **objdb_options())
        self.close = self.db.close

    def insert(self, plans):
        with self.db.transaction() as tx:
            _insert(tx.root.setdefault("parts", objdb.Map()), ObjdbPart, plans)

    def look_up(self, numbers):
        with self.db.snapshot() as tx:
            return _look_up(tx.root["parts"], numbers)

    def traverse(self, start):
        with self.db.snapshot() as tx:
            return _traverse(tx.root["parts"][start], HOPS)


class Zodb:
    name = "ZODB"

    def __init__(self, path):
        db, self.manager = (
            ZODB.DB(str(path), cache_size=1_000_000),
            transaction.TransactionManager(),
        )
        self.root, self.close = db.open(self.manager).root, db.close

    def insert(self, plans):
        with self.manager:
            _insert(self.root().setdefault("parts", IOBTree()), ZodbPart, plans)

    def look_up(self, numbers):
        with self.manager:
            return _look_up(self.root()["parts"], numbers)

    def traverse(self, start):
        with self.manager:
            return _traverse(self.root()["parts"][start], HOPS)


class Model(orm.DeclarativeBase):
    pass


class PartRow(Model):
    __tablename__ = "parts"

    number: orm.Mapped[int] = orm.mapped_column(primary_key=True)
    kind: orm.Mapped[str]
    x: orm.Mapped[int]
    y: orm.Mapped[int]
    built: orm.Mapped[int]
    connections: orm.Mapped[list["LinkRow"]] = orm.relationship(foreign_keys="LinkRow.source")


class LinkRow(Model):
    __tablename__ = "connections"

    id: orm.Mapped[int] = orm.mapped_column(primary_key=True)
    source: orm.Mapped[int] = orm.mapped_column(sa.ForeignKey(PartRow.number), index=True)
    target: orm.Mapped[int] = orm.mapped_column(sa.ForeignKey(PartRow.number))
    kind: orm.Mapped[str]
    length: orm.Mapped[int]
    part: orm.Mapped[PartRow] = orm.relationship(foreign_keys=target)


def _traverse_rows(part, hops):
    total = part.x + part.y + len(part.kind)
    return (
        total + sum([_traverse_rows(c.part, hops - 1) for c in part.connections]) if hops else total
    )


class Alchemy:
    """One statement for all the look-ups, and one for each hop of a traversal."""

    name = "SQLAlchemy"
    SOME = sa.select(PartRow).where(PartRow.number.in_(sa.bindparam("numbers", expanding=True)))

    def __init__(self, path):
        engine, self._reading, self._writing = sqlite_sessions(path, Model)
        self.close, self._eagerly = engine.dispose, orm.Load(PartRow)
        for _ in range(HOPS):
            self._eagerly = self._eagerly.selectinload(PartRow.connections).joinedload(LinkRow.part)

    def insert(self, plans):
        with self._writing.begin() as session:
            for number, x, y, targets in plans:
                kind = f"part-type{x % 10}"
                session.add(PartRow(number=number, kind=kind, x=x, y=y, built=y * 7))
                for to in targets:
                    session.add(LinkRow(source=number, target=to, kind="conn-type", length=x + to))

    def look_up(self, numbers):
        with self._reading.begin() as session:
            rows = session.scalars(self.SOME, {"numbers": numbers})
            return _look_up({row.number: row for row in rows}, numbers)

    def traverse(self, start):
        with self._reading.begin() as session:
            return _traverse_rows(session.get(PartRow, start, options=[self._eagerly]), HOPS)


STORES = [Objdb, Zodb, Alchemy]


class Contender:
    """One store, with the same random work as the others, and its answers in plain Python."""

    def __init__(self, kind, path, count):
        self._open, self._rng, self._parts = lambda: kind(path), random.Random(1), {}
        with closing(self._open()) as store:
            store.insert(self._plan(count))

    def _plan(self, count):
        plans = plan_parts(self._rng, len(self._parts), count)
        _insert(self._parts, type("Part", (), {"__init__": _new_part}), plans)
        return plans

    def _work(self, operation):
        if operation == "look_up":
            numbers = self._rng.choices(range(len(self._parts)), k=LOOKUPS)
            return numbers, _look_up(self._parts, numbers)
        if operation == "traverse":
            start = self._rng.randrange(len(self._parts))
            return start, _traverse(self._parts[start], HOPS)
        return self._plan(INSERTS), None

    def run(self, operation, is_warm):
        """Cold is the first run after opening. Warm is the tenth, each with new random parts."""
        with closing(self._open()) as store:
            for _ in range(10 if is_warm else 1):
                argument, expected = self._work(operation)
                started = time.perf_counter()
                answer = getattr(store, operation)(argument)
                elapsed = time.perf_counter() - started
                expect(answer, expected, f"{operation} in {store.name}")
            last = len(self._parts) - 1
            expect(store.look_up([last]), _look_up(self._parts, [last]), "the last part")
        return elapsed


def study(effort):
    def rows():
        for operation in "look_up", "traverse", "insert":
            for is_warm in (False, True) if effort.long_rounds > 1 else (False,):
                runs = {
                    name: lambda each=each, work=(operation, is_warm): each.run(*work)
                    for name, each in contenders.items()
                }
                results = race(runs, effort.long_rounds)
                title = f"{operation.replace('_', '-')}, {'warm' if is_warm else 'cold'}"
                yield title, *results.values()

    with scratch() as new_path:
        contenders = {kind.name: Contender(kind, new_path(), effort.accounts) for kind in STORES}
        print_table(f"OO1 over {effort.accounts:,} parts", ["work", *contenders], rows())
