"""Object graphs with plain values inside, in objdb and in ZODB."""

import enum
import gc
import random
import tracemalloc
import uuid
from contextlib import ExitStack, closing
from dataclasses import dataclass
from decimal import Decimal
from functools import partial

import persistent
from BTrees.IOBTree import IOBTree

import objdb
from tests.benchmarks.effort import scratch
from tests.benchmarks.measuring import Samples, expect, race, timed
from tests.benchmarks.stores import OPENING_BALANCE, Objdb, Zodb

CHILDREN = 4  # of each node in the walk


class ObjdbNode(objdb.Persistent):
    def __init__(self, **attributes):
        for name, value in attributes.items():
            setattr(self, name, value)


class ZodbNode(persistent.Persistent):
    __init__ = ObjdbNode.__init__


class ObjdbGraph(Objdb):
    node = ObjdbNode

    def write(self, build):
        with self.db.transaction() as tx:
            tx.root["graph"] = build(self)

    def read(self, function):
        with self.db.snapshot() as tx:
            return function(tx.root["graph"])


class ZodbGraph(Zodb):
    node, container = ZodbNode, IOBTree

    def __init__(self, location):
        super().__init__(location)
        self._client = self.client()

    def write(self, build):
        with self._client.manager:
            self._client.connection.root()["graph"] = build(self)

    def read(self, function):
        with self._client.manager:
            return function(self._client.connection.root()["graph"])


GRAPHS = [ObjdbGraph, ZodbGraph]


def _tree(count, store):
    nodes = [store.node(name=f"node {n}", weight=n, children=[]) for n in range(count)]
    for number, node in enumerate(nodes[1:]):
        nodes[number // CHILDREN].children.append(node)
    return nodes[0]


def _walk(top):
    total, pending = 0, [top]
    while pending:
        node = pending.pop()
        total += node.weight
        pending += node.children
    return total


class Status(enum.Enum):
    OPEN, PAID = range(2)


@dataclass
class Address:
    street: str
    city: str


@dataclass
class Line:
    product: str
    quantity: int


def _orders(count, store):
    rng = random.Random(1)
    orders = store.container()
    for n in range(count):
        orders[n] = store.node(
            id=uuid.UUID(int=rng.getrandbits(128)),
            total=Decimal(n % 100) / 4,
            status=Status(n % 2),
            address=Address(f"{n} High Street", f"city {n % 10}"),
            lines=[Line(f"product {n % 500}", 1), Line(f"product {n % 70}", 2)],
        )
    return orders


def _report(orders):
    revenue, units = {}, 0
    for order in orders.values():
        if order.status is Status.PAID:
            city = order.address.city
            revenue[city] = revenue.get(city, 0) + order.total
        units += sum(line.quantity for line in order.lines)
    return sum(revenue.values()), units


def _work(name, count):
    """How to build a graph, what to do with it, and what that must give."""
    if name == "walk":
        return partial(_tree, count), _walk, sum(range(count))
    revenue = sum(Decimal(n % 100) / 4 for n in range(1, count, 2))
    return partial(_orders, count), _report, (revenue, 3 * count)


def _filled(kind, path, build):
    with closing(kind(path)) as store:
        store.write(build)
    return path


def _checked_read(store, function, expected, repeats=1):
    results = []
    seconds = timed(lambda: results.extend([store.read(function) for _ in range(repeats)]))
    expect(results, [expected] * repeats, f"a read from {store.name}")
    return seconds / repeats


def _race_warm(effort, build, function, expected, repeats=1):
    with scratch() as new_path, ExitStack() as stack:
        contenders = {}
        for kind in GRAPHS:
            store = stack.enter_context(closing(kind(_filled(kind, new_path(), build))))
            contenders[kind.name] = partial(_checked_read, store, function, expected, repeats)
            contenders[kind.name]()
        return race(contenders, effort.rounds)


def warm(name, effort):
    return _race_warm(effort, *_work(name, effort.accounts))


def cold(name, effort):
    build, function, expected = _work(name, effort.accounts)

    def read(kind, path):
        with closing(kind(path)) as store:
            return _checked_read(store, function, expected)

    with scratch() as new_path:
        paths = {kind: _filled(kind, new_path(), build) for kind in GRAPHS}
        contenders = {kind.name: partial(read, kind, path) for kind, path in paths.items()}
        return race(contenders, effort.long_rounds)


CONTENTS = {
    "children": lambda store: [store.node(number=n) for n in range(1000)],
    "dict": lambda store: {f"key {n}": n for n in range(10_000)},
    "lists": lambda store: {f"key {n}": [n] for n in range(10_000)},
}


def title(contents, effort):
    def build(store):
        return store.node(title="Atlas", contents=CONTENTS[contents](store))

    return _race_warm(effort, build, lambda node: node.title, "Atlas", effort.transfers // 2)


def ten_with_lists(effort):
    rng = random.Random(1)
    groups = [rng.sample(range(effort.accounts), 10) for _ in range(effort.transfers)]

    def build(store):
        numbers = range(effort.accounts)
        return store.container({n: store.node(history=list(range(10))) for n in numbers})

    def read(store):
        def last_entries(numbers, graph):
            return sum([graph[number].history[-1] for number in numbers])

        totals, reads = [], [partial(last_entries, numbers) for numbers in groups]
        seconds = timed(lambda: totals.extend(map(store.read, reads)))
        expect(set(totals), {90}, f"ten lists in {store.name}")
        return seconds / len(groups)

    with scratch() as new_path, ExitStack() as stack:
        stores = [stack.enter_context(closing(k(_filled(k, new_path(), build)))) for k in GRAPHS]
        for store in stores:
            read(store)
        return race({store.name: partial(read, store) for store in stores}, effort.rounds)


def returned_objects(effort):
    """A decorated read that returns a stored object, beside one that returns the field."""
    numbers = random.Random(1).choices(range(effort.accounts), k=effort.transfers)

    def read(function):
        balances = []
        seconds = timed(lambda: balances.extend(map(function, numbers)))
        expect(set(balances), {OPENING_BALANCE}, "a returned balance")
        return seconds / len(numbers)

    with scratch() as new_path, closing(Objdb(new_path())) as store:
        store.insert(range(effort.accounts))
        store.total(range(effort.accounts))
        reading = store.db.transactional(read_only=True)
        account = reading(lambda tx, number: tx.root["accounts"][number])
        balance = reading(lambda tx, number: tx.root["accounts"][number].balance)
        contenders = {Objdb.name: lambda n: account(n).balance, "field": balance}
        return race({name: partial(read, f) for name, f in contenders.items()}, effort.rounds)


class Bytes(Samples):
    def __str__(self):
        return f"{self.median:,.0f} B"


def memory(name, effort):
    """What each object of a warm graph takes, by tracemalloc, beyond the open database."""
    build, function, expected = _work(name, effort.accounts)
    results = {}
    with scratch() as new_path:
        for kind in GRAPHS:
            with closing(kind(_filled(kind, new_path(), build))) as store:
                gc.collect()
                tracemalloc.start()
                _checked_read(store, function, expected)
                gc.collect()
                results[kind.name] = Bytes([tracemalloc.get_traced_memory()[0] / effort.accounts])
                tracemalloc.stop()
    return results
