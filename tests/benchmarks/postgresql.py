"""Transfers on PostgreSQL beside ZODB with RelStorage, and the ceiling of the commit lock.

It starts a server of its own with PostgreSQL's durable defaults.
"""

import multiprocessing
import os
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
from tests.benchmarks.measuring import duration, expect, print_table, race, timed
from tests.benchmarks.stores import Objdb, Zodb
from tests.storage.postgres.server import (
    ADMIN,
    PORT,
    USER,
    running_server,
    url_for,
    what_is_missing,
)

TARGET = 1.5
CLIENTS = (1, 4)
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


class HistoryPreserving(HistoryFree):
    """Its default, which like objdb keeps old versions until they are packed."""

    name = "RelStorage with history"
    keep_history = True


def new_database(server, name):
    server.sql(f"CREATE DATABASE {name} OWNER {USER}", user=ADMIN)
    return name


def rate(samples):
    return f"{1 / samples.median:,.0f} ±{samples.spread:.0%}"


def transfers(server, effort):
    for clients in CLIENTS:
        locations = {
            Objdb: url_for(server.folder, "bank", database=new_database(server, f"o{clients}"))
        }
        for kind in HistoryFree, HistoryPreserving:
            database = new_database(server, f"{kind.__name__.lower()}{clients}")
            locations[kind] = f"host='{server.folder}' port={PORT} user={USER} dbname={database}"
        results = race_transfers(
            locations,
            effort.transfers // 4,  # each takes several times as long as on a file
            effort.long_rounds,
            accounts=effort.accounts,
            clients=clients,
            processes=True,
        )
        ratio = results[HistoryFree.name].median / results[Objdb.name].median
        verdict = f"{ratio:.2f} ({TARGET}{'' if ratio >= TARGET else ', missed'})"
        yield clients, *map(rate, results.values()), verdict


def _commit_on_request(url, sync, pipe):
    """Commits the size of a transfer, with no snapshot, no load and no pickle in between."""
    with closing(open_storage(url, sync=sync)) as storage:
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
    def __init__(self, url, sync, clients):
        open_storage(url, initial_commit=initial_commit).close()
        context = multiprocessing.get_context("spawn")
        self.locked_seconds = self.commits = 0
        self._workers = {}
        for _ in range(clients):
            ours, theirs = context.Pipe()
            worker = context.Process(target=_commit_on_request, args=(url, sync, theirs))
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
    with ExitStack() as stack:
        connection = stack.enter_context(server.connect())
        connection.execute("CREATE TABLE floor ()")
        groups = {
            f"{clients} sending, sync={sync}": stack.enter_context(
                closing(Committers(server.new_url(), sync, clients))
            )
            for sync in (True, False)
            for clients in CLIENTS
        }
        contenders = {name: partial(group.run, effort.transfers) for name, group in groups.items()}
        contenders["an empty commit"] = partial(_bare_commits, connection, effort.transfers)
        for name, samples in race(contenders, effort.rounds).items():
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
        header = ["client processes", Objdb.name, HistoryFree.name, HistoryPreserving.name]
        header.append("objdb / RelStorage (target)")
        print_table("Transfers a second on PostgreSQL", header, transfers(server, effort))
        header = ["processes", "commits a second", "in the lock, before the flush"]
        print_table("The ceiling of the commit lock", header, ceiling(server, effort))
