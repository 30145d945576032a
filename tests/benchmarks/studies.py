"""objdb against itself: how costs grow, what waits are like, and what its features cost."""

import random
import statistics
import subprocess
import sys
import threading
from contextlib import ExitStack, closing
from functools import partial
from unittest import mock

from BTrees.OOBTree import OOBTree

import objdb
from objdb.transactions.validation import Validation
from tests.benchmarks.bank import Bank, race_transfers
from tests.benchmarks.effort import scratch
from tests.benchmarks.measuring import Samples, duration, expect, print_table, race, timed
from tests.benchmarks.races import crashed, fill, reopen
from tests.benchmarks.stores import OPENING_BALANCE, Objdb, ObjdbAccount

WORKING_SET = 1000  # accounts, spread evenly over the whole Map


def _compare(title, results, first, second):
    ratio = results[second].median / results[first].median
    return title, results[first], results[second], f"{ratio:.2f}"


class _Grown:
    """A bank of some size on tmpfs, where the disk's own noise hides nothing."""

    def __init__(self, path, size, effort):
        self.size, self.path = size, path
        with closing(Objdb(path)) as store:
            self.bulk_seconds = timed(fill, store, size) / size
        self.store = Objdb(path)
        self._numbers = range(0, size, max(size // WORKING_SET, 1))
        self._rng = random.Random(1)
        self._count = effort.transfers

    def _repeat(self, function):
        pairs = [self._rng.sample(self._numbers, 2) for _ in range(self._count)]
        self.store.total(self._numbers)
        return timed(lambda: [function(*pair) for pair in pairs]) / len(pairs)

    def look_up(self):
        return self._repeat(lambda number, _: self.store.total([number]))

    def cold_look_up(self):
        with closing(Objdb(self.path)) as store:
            return timed(store.total, [self._rng.randrange(self.size)])

    def transfer(self):
        return self._repeat(self.store.transfer)

    def write_key(self):
        @self.store.db.transactional
        def replace(tx, number, _):
            accounts = tx.root["accounts"]
            balance = accounts[number].balance
            accounts[number] = account = ObjdbAccount(number)
            account.balance = balance

        return self._repeat(replace)

    def compact(self):
        return timed(self.store.db.compact) / self.size

    def check(self):
        return timed(lambda: expect(self.store.db.check(), [], "check")) / self.size

    def close(self):
        with closing(self.store):
            total = self.store.total(self._numbers)
            expect(total, len(self._numbers) * OPENING_BALANCE, "the total")


def growth(effort):
    sizes = [effort.million // 100, effort.million // 10, effort.million]

    def rows(banks):
        bulk = {bank.size: Samples([bank.bulk_seconds]) for bank in banks}
        yield row("bulk load, per object", bulk)
        for title, work, rounds in (
            ("warm look-up", _Grown.look_up, effort.rounds),
            ("first look-up after opening", _Grown.cold_look_up, effort.rounds),
            ("transfer", _Grown.transfer, effort.rounds),
            ("commit of one key", _Grown.write_key, effort.long_rounds),
            ("compaction, per object", _Grown.compact, effort.long_rounds),
            ("check, per object", _Grown.check, effort.long_rounds),
        ):
            yield row(title, race({bank.size: partial(work, bank) for bank in banks}, rounds))
        index = [bank.store.db.stats()["index_bytes"] / bank.size for bank in banks]
        yield "index, per object", *(f"{size:.1f} B" for size in index), ""

    def row(title, results):
        ratio = results[sizes[-1]].median / results[sizes[0]].median
        return title, *results.values(), f"{ratio:.2f}"

    with scratch(tmpfs=True) as new_path, ExitStack() as stack:
        banks = [stack.enter_context(closing(_Grown(new_path(), size, effort))) for size in sizes]
        header = ["work", *(f"{size:,}" for size in sizes), "largest / smallest"]
        print_table("Growth with the number of objects, on tmpfs", header, rows(banks))


def latency(effort):
    def commits(bank, more):
        seconds = []
        while more(len(seconds)):
            seconds.append(timed(bank.store.transfer, *bank.plan(1)[0]))
        return seconds

    def row(title, seconds):
        worst = statistics.quantiles(seconds, n=100, method="inclusive")[-1]
        figures = statistics.median(seconds), worst, max(seconds)
        return title, len(seconds), *map(duration, figures)

    with scratch() as new_path, closing(Bank(Objdb, new_path(), effort.bulk, clients=0)) as bank:
        quiet, busy = [], []
        for _ in range(effort.rounds):
            quiet += commits(bank, lambda done: done < effort.transfers // 4)
            compactor = threading.Thread(target=bank.store.db.compact)
            compactor.start()
            busy += commits(bank, lambda done, thread=compactor: not done or thread.is_alive())
            compactor.join()
    print_table(
        f"Latency of a durable transfer, among {effort.bulk:,} accounts",
        ["when", "commits", "median", "99th percentile", "worst"],
        [row("ordinarily", quiet), row("during a compaction", busy)],
    )


def _long_commit(path, bank, effort, prevalidate):
    """Seconds under the lock, for a transaction that was open during many others' commits."""
    bank.store.db.compact()  # now, since only pre-validation can see past a compaction
    with objdb.open(path) as db, ExitStack() as stack:
        tx = db.transaction()
        accounts = tx.root["accounts"]
        quiet = range(effort.accounts // 2, effort.accounts)
        tx.get(accounts[quiet[0]]).owner = str(sum(accounts[n].balance for n in quiet))
        bank.run(effort.transfers)
        if not prevalidate:
            stack.enter_context(mock.patch.object(Validation, "prevalidate", lambda self: None))
        before = db.stats()
        tx.commit()
        after = db.stats()
    stage = "prevalidated" if prevalidate else "validated_in_lock"
    expect(after[stage] - before[stage] >= effort.transfers, True, f"write sets {stage}")
    return (after["locked_ns"] - before["locked_ns"]) / 1e9


class _InBTree(Objdb):
    name = "BTree"
    container = OOBTree


class _ListAccount(ObjdbAccount):
    def __init__(self, number):
        super().__init__(number)
        self.history = list(range(10))


class _Tracked(Objdb):
    name = "tracked"
    account = _ListAccount


class _Untracked(_Tracked):
    name = "untracked"

    def __init__(self, location):
        super().__init__(location, track_mutations=False)


def _transfers_on_tmpfs(effort, *kinds):
    with scratch(tmpfs=True) as new_path:
        locations = {kind: new_path() for kind in kinds}
        return race_transfers(locations, effort.transfers, effort.rounds, accounts=effort.accounts)


def _reads(effort, *kinds):
    def read(store):
        groups = [range(n, n + 10) for n in range(effort.accounts - 10)][: effort.transfers]
        return timed(lambda: [store.total(numbers) for numbers in groups]) / len(groups)

    with scratch() as new_path, ExitStack() as stack:
        stores = [stack.enter_context(closing(kind(new_path()))) for kind in kinds]
        for store in stores:
            store.insert(range(effort.accounts))
            store.balances()
        return race({store.name: partial(read, store) for store in stores}, effort.rounds)


FROM_NOTHING = "importing BTrees alone, or objdb up to its first commit"
FIRST_TRANSACTION = """
import objdb
class Account(objdb.Persistent):
    balance = 0
with objdb.open(":memory:") as db, db.transaction() as tx:
    tx.root["account"] = Account()
"""


def _start(source, bytecode, hidden=()):
    """In a new interpreter, with its bytecode cached as after an install."""
    hiding = f"import sys, time; sys.modules.update(dict.fromkeys({hidden!r}))"
    program = f"{hiding}; t = time.perf_counter()\n{source}\nprint(time.perf_counter() - t)"
    command = [sys.executable, "-E", "-X", f"pycache_prefix={bytecode}", "-c", program]
    if not bytecode.exists():
        subprocess.check_output(command)
    return float(subprocess.check_output(command))


def _costs(effort):
    with scratch(tmpfs=True) as new_path:
        path = new_path()
        with closing(Bank(Objdb, path, effort.accounts, 4, hot=effort.accounts // 2)) as bank:
            contenders = {on: partial(_long_commit, path, bank, effort, on) for on in (True, False)}
            results = race(contenders, effort.rounds)
    title = f"lock held after {effort.transfers:,} rival commits: pre-validated, or not"
    yield _compare(title, results, True, False)

    results = _transfers_on_tmpfs(effort, _InBTree, Objdb)
    yield _compare("transfer on tmpfs: through a BTree, or a Map", results, "BTree", "objdb")

    kinds, names = (_Untracked, _Tracked), ("untracked", "tracked")
    title = "accounts with a list of 10: untracked, or tracked"
    yield _compare(f"transfer on tmpfs, {title}", _transfers_on_tmpfs(effort, *kinds), *names)
    yield _compare(f"warm read of 10, {title}", _reads(effort, *kinds), *names)

    with scratch() as new_path:
        opening = partial(reopen, Objdb, crashed(Objdb, new_path(), effort.million), effort.million)
        contenders = {"index": opening, "replay": partial(opening, without=["*-index"])}
        results = race(contenders, effort.long_rounds)
    title = "opening a million after SIGKILL: from the checkpoint, or by full replay"
    yield _compare(title, results, "index", "replay")

    for title, sources, hidden in (
        ("import: persistent alone, or objdb", ("import persistent", "import objdb"), ()),
        (f"{FROM_NOTHING}, without ZODB", ("import BTrees", FIRST_TRANSACTION), ("ZODB",)),
        (f"{FROM_NOTHING}, with ZODB", ("import BTrees", FIRST_TRANSACTION), ()),
    ):
        with scratch() as new_path:
            starts = {source: partial(_start, source, new_path(), hidden) for source in sources}
            results = race(starts, effort.rounds)
        yield _compare(title, results, *sources)


def costs(effort):
    print_table("One way or another", ["what", "first", "second", "second / first"], _costs(effort))
