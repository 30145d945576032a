"""Random transfers by several clients at once, checked against the balances that they must give."""

import multiprocessing
import random
import threading
import time
from contextlib import ExitStack, closing

from tests.benchmarks.measuring import expect, race
from tests.benchmarks.stores import OPENING_BALANCE


def _serve(client, accounts, pipe):
    client.total(range(accounts))  # warms its cache
    pipe.send("ready")
    while plan := pipe.recv():
        transfer = client.transfer
        for source, target in plan:
            transfer(source, target)
        pipe.send("done")


def _thread(store, accounts, pipe):
    with pipe:  # so that a failure ends the wait at the other end
        _serve(store.client(), accounts, pipe)


def _process(kind, location, accounts, pipe):
    with closing(kind(location)) as store:
        _serve(store.client(), accounts, pipe)


class Bank:
    """A new store with its accounts, and clients that stay for all rounds."""

    def __init__(self, kind, location, accounts, clients=1, processes=False, hot=None):
        self.store = kind(location)
        self.store.insert(range(accounts))
        self._expected = [OPENING_BALANCE] * accounts
        self._in_use = range(hot or accounts)
        self._rng = random.Random(1)  # the same transfers for every store
        self._pipes, self._workers = [], []
        context = multiprocessing.get_context("spawn")
        for _ in range(clients):
            ours, theirs = context.Pipe()
            if processes:
                worker = context.Process(target=_process, args=(kind, location, accounts, theirs))
            else:
                worker = threading.Thread(target=_thread, args=(self.store, accounts, theirs))
            worker.daemon = True
            worker.start()
            if processes:
                theirs.close()
            self._pipes.append(ours)
            self._workers.append(worker)
        self._wait()

    def _wait(self):
        for pipe in self._pipes:
            pipe.recv()

    def plan(self, transfers):
        plan = [tuple(self._rng.sample(self._in_use, 2)) for _ in range(transfers)]
        for source, target in plan:
            self._expected[source] -= 1
            self._expected[target] += 1
        return plan

    def run(self, transfers):
        """Seconds for each transfer, when the clients share that many among them."""
        plans = [self.plan(transfers // len(self._pipes)) for _ in self._pipes]
        started = time.perf_counter()
        for pipe, plan in zip(self._pipes, plans, strict=True):
            pipe.send(plan)
        self._wait()
        return (time.perf_counter() - started) / sum(map(len, plans))

    def close(self):
        for pipe, worker in zip(self._pipes, self._workers, strict=True):
            pipe.send(None)
            worker.join()
        with closing(self.store):
            expect(self.store.balances(), self._expected, f"the balances in {self.store.name}")


def race_transfers(locations, transfers, rounds, others=(), **arrangement):
    """`locations` maps each kind of store to a new place; `others` are further contenders."""
    with ExitStack() as stack:
        contenders = dict(others)
        for kind, location in locations.items():
            bank = stack.enter_context(closing(Bank(kind, location, **arrangement)))
            contenders[kind.name] = lambda bank=bank: bank.run(transfers)
        return race(contenders, rounds)
