"""PostgreSQL beside RelStorage and plain SQL: transfers, a cold scan, waking, and the ceiling.

It starts a server of its own with PostgreSQL's durable defaults.
"""

import itertools
import multiprocessing
import os
import pickle
import time
from contextlib import ExitStack, closing
from functools import partial

import psycopg
from relstorage.adapters.postgresql import PostgreSQLAdapter
from relstorage.options import Options
from relstorage.storage import RelStorage

from objdb.collections.initial_commit import initial_commit
from objdb.storage import open_storage
from objdb.storage.values import LockRequest, Proposal, Record
from tests.benchmarks.bank import race_transfers
from tests.benchmarks.effort import FULL
from tests.benchmarks.measuring import Samples, duration, expect, print_table, race, timed, verdict
from tests.benchmarks.slowdowns import slow_flush, slow_network
from tests.benchmarks.stores import OPENING_BALANCE, Objdb, PlainAccount, Zodb
from tests.storage.postgres.server import (
    ADMIN,
    PORT,
    USER,
    running_server,
    url_for,
    what_is_missing,
)

# Left to the planner, RelStorage scans its table in each commit, and takes about twice as long.
BY_INDEX = "-c enable_seqscan=off -c enable_hashjoin=off -c enable_mergejoin=off -c jit=off"


class HistoryFree(Zodb):
    """RelStorage at its fastest, with the driver that it prefers."""

    name = "RelStorage"
    keep_history = False

    def __init__(self, location):
        super().__init__(location)
        insert = self.insert

        def insert_and_analyze(numbers):
            """Without statistics, which autovacuum gathers only later, its plans are poor."""
            insert(numbers)
            with psycopg.connect(location, autocommit=True) as connection:
                connection.execute("VACUUM ANALYZE")

        self.insert = insert_and_analyze

    def open_storage(self, location):
        options = Options(keep_history=self.keep_history, driver="psycopg2")
        adapter = PostgreSQLAdapter(f"{location} options='{BY_INDEX}'", options=options)
        return RelStorage(adapter, options=options)


class PlainSql:
    """A pickle in each row, with row locks and prepared statements."""

    name = "plain SQL"

    def __init__(self, location):
        self._connection = psycopg.connect(location, autocommit=True)
        self._execute = partial(self._connection.execute, binary=True)

    def client(self):
        return self

    def insert(self, numbers):
        self._execute("CREATE TABLE accounts (number integer PRIMARY KEY, data bytea)")
        with self._connection.cursor().copy("COPY accounts FROM STDIN") as copy:
            for number in numbers:
                copy.write_row((number, pickle.dumps(PlainAccount(number), 5)))
        self._execute("VACUUM ANALYZE")

    def transfer(self, source, target):
        select = "SELECT * FROM accounts WHERE number IN (%s, %s) ORDER BY number FOR UPDATE"
        with self._connection.transaction():
            for number, data in self._execute(select, (source, target)).fetchall():
                account = pickle.loads(data)
                account.balance += 1 if number == target else -1
                values = pickle.dumps(account, 5), number
                self._execute("UPDATE accounts SET data = %s WHERE number = %s", values)

    def total(self, numbers):
        return sum(self.balances()[: len(numbers)])

    def balances(self):
        rows = self._execute("SELECT data FROM accounts ORDER BY number").fetchall()
        return [pickle.loads(data).balance for (data,) in rows]

    def close(self):
        self._connection.close()


KINDS = Objdb, HistoryFree, PlainSql
_numbers = itertools.count()


def new_databases(server):
    names = {kind: f"bank{next(_numbers)}" for kind in KINDS}
    for name in names.values():
        server.sql(f"CREATE DATABASE {name} OWNER {USER}", user=ADMIN)
    return names


def location_of(kind, folder, database):
    if kind is Objdb:
        return url_for(folder, "bank", database=database)
    return f"host='{folder}' port={PORT} user={USER} dbname={database}"


def client_counts(effort):
    return (1, 8) if effort == FULL else (2,)


def rate(samples):
    return f"{1 / samples.median:,.0f} ±{samples.spread:.0%}"


def transfers(server, effort, has_targets):
    alone = None
    for clients in client_counts(effort):
        databases = new_databases(server)
        results = race_transfers(
            {kind: location_of(kind, server.folder, name) for kind, name in databases.items()},
            effort.transfers // 8,  # each takes several times as long as on a file
            effort.long_rounds,
            accounts=effort.accounts // 4,
            clients=clients,
            processes=True,
        )
        ours, verdicts = results[Objdb.name].median, ""
        if alone and has_targets:
            others = {"one client": alone, HistoryFree.name: results[HistoryFree.name].median}
            verdicts = ", ".join(verdict(name, other / ours, 3) for name, other in others.items())
        alone = alone or ours
        yield clients, *map(rate, results.values()), verdicts


def _scan_cold(kind, location, count):
    with closing(kind(location)) as store:
        started = time.perf_counter()
        balances = store.balances()
        seconds = time.perf_counter() - started
    expect(balances, [OPENING_BALANCE] * count, f"the scan of {kind.name}")
    return seconds


def cold_scan(server, effort):
    """RelStorage takes minutes, a round trip for each object, so it scans a part and is scaled."""
    counts = {kind: effort.bulk // (50 if kind is HistoryFree else 1) for kind in KINDS}
    contenders = {}
    with slow_network(server) as folder:
        for kind, name in new_databases(server).items():
            with closing(kind(location_of(kind, server.folder, name))) as store:
                store.insert(range(counts[kind]))
            scan = partial(_scan_cold, kind, location_of(kind, folder, name), counts[kind])
            contenders[kind.name] = lambda s=scan, k=kind: s() * effort.bulk / counts[k]
        results = race(contenders, effort.long_rounds)
    ours = results[Objdb.name].median
    targets = {HistoryFree.name: 10, PlainSql.name: 1 / 3}
    verdicts = [verdict(name, results[name].median / ours, goal) for name, goal in targets.items()]
    yield f"{effort.bulk:,}", *results.values(), ", ".join(verdicts)


def _sleep_and_report(url, pipe):
    with closing(open_storage(url)) as storage:
        while after := pipe.recv():
            while storage.snapshot().id == after:
                storage.wait_for_commit(after, 0.2)
            pipe.send(time.monotonic())


def waking(server, effort):
    """From a commit's return in one process until another has a snapshot with it."""
    url, (ours, theirs), samples = server.new_url(), multiprocessing.Pipe(), Samples()
    with closing(open_storage(url, initial_commit=initial_commit)) as storage:
        context = multiprocessing.get_context("spawn")
        sleeper = context.Process(target=_sleep_and_report, args=(url, theirs), daemon=True)
        sleeper.start()
        for _ in range(4 * effort.rounds):
            ours.send(storage.appended())
            time.sleep(0.01)
            storage.commit(LockRequest(), Proposal(storage.appended(), b"", []))
            committed = time.monotonic()
            samples.append(ours.recv() - committed)
        ours.send(0)
        sleeper.join()
    return samples


def _commit_on_request(url, pipe):
    """Commits the size of a transfer, with no snapshot, no load and no pickle in between."""
    with closing(open_storage(url)) as storage:
        records = [Record(storage.new_oid(), b"", b"account", bytes(60), 0) for _ in range(2)]
        reads = b"".join(record.oid for record in records)
        while count := pipe.recv():
            before, stored = storage.stats()["locked_ns"], 0
            for _ in range(count):
                stored += storage.commit(
                    LockRequest(), Proposal(storage.appended(), reads, records)
                )
                if not records[0].commit_id:
                    records = [record._replace(commit_id=1) for record in records]
            pipe.send((stored, storage.stats()["locked_ns"] - before))


class Committers:
    def __init__(self, url, clients):
        open_storage(url, initial_commit=initial_commit).close()
        context = multiprocessing.get_context("spawn")
        self.locked_seconds = self.commits = 0
        self._workers = {}
        for _ in range(clients):
            ours, theirs = context.Pipe()
            worker = context.Process(target=_commit_on_request, args=(url, theirs))
            worker.daemon = True
            worker.start()
            theirs.close()
            self._workers[ours] = worker
        self.commit(10)

    def commit(self, each):
        for pipe in self._workers:
            pipe.send(each)
        for pipe in self._workers:
            stored, locked_ns = pipe.recv()
            expect(stored, each, "the number of commits")
            self.commits += stored
            self.locked_seconds += locked_ns / 1e9

    def run(self, commits):
        each = commits // len(self._workers)
        return timed(self.commit, each) / (each * len(self._workers))

    def close(self):
        for pipe, worker in self._workers.items():
            pipe.send(0)
            worker.join()


def _bare_commits(connection, count):
    """The floor: the server alone, committing one empty row after another."""
    loop = f"FOR n IN 1..{count} LOOP INSERT INTO floor DEFAULT VALUES; COMMIT; END LOOP"
    return timed(connection.execute, f"DO 'BEGIN {loop}; END'") / count


def ceiling(server, effort):
    count = effort.transfers // 2
    with ExitStack() as stack:
        connection = stack.enter_context(server.connect())
        connection.execute("CREATE TABLE IF NOT EXISTS floor ()")
        groups = {
            f"{clients} sending": stack.enter_context(
                closing(Committers(server.new_url(), clients))
            )
            for clients in client_counts(effort)
        }
        contenders = {name: partial(group.run, count) for name, group in groups.items()}
        contenders["an empty commit"] = partial(_bare_commits, connection, count)
        for name, samples in race(contenders, effort.long_rounds).items():
            group = groups.get(name)
            yield (
                name,
                rate(samples),
                duration(group.locked_seconds / group.commits) if group else "",
            )


def study(effort):
    if missing := what_is_missing():
        print(f"\nSkipped PostgreSQL: {missing}")
        return
    with running_server(durable=True) as server:
        if os.stat(server.folder).st_dev != os.stat(".").st_dev:
            print(f"The server is on the disk of {server.folder}; set TMPDIR to measure another.")
        names = [kind.name for kind in KINDS]

        def commits(disk, has_targets):
            header = ["client processes", *names, "objdb's rate / other (target)"]
            print_table(f"Transfers a second{disk}", header, transfers(server, effort, has_targets))
            header = ["processes", "commits a second", "in the lock"]
            print_table(f"The ceiling of the commit lock{disk}", header, ceiling(server, effort))

        if effort == FULL:
            commits(" on PostgreSQL", has_targets=False)
        with slow_flush(server):
            commits(" on PostgreSQL, with 2 ms added to each flush", has_targets=True)
        header = ["objects", *names, "peer / objdb (target)"]
        print_table(
            "A cold scan, with 1 ms added to each round trip", header, cold_scan(server, effort)
        )
        print(f"\nWaking another process on PostgreSQL: {waking(server, effort)} (target 5 ms)")
