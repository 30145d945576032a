"""Runs interleaved transactions on collections, and judges each outcome by a serial model."""

from itertools import count

import objdb
from tests.collections.operations import Model, own, perform
from tests.collections.trees import check_structure


class UnserializableError(AssertionError):
    """Something committed that no serial order explains."""


class NeedlessConflictError(AssertionError):
    """Something was refused that the rules allow."""


def expect(found, serial, what):
    if found != serial:
        raise UnserializableError(f"{what}: {found!r}, but the serial run gives {serial!r}")


class Running:
    def __init__(self, db, isolation, state, position, name):
        self.tx = db.transaction(isolation=isolation)
        self.isolation, self.began_with, self.position, self.name = isolation, state, position, name
        self.model = Model(state, name)
        self.log, self.savepoints, self.held = [], [], []

    def perform(self, operation):
        result = perform(self.tx, self.savepoints, self.held, operation)
        expect(result, self.model.perform(operation), operation)
        self.log.append((operation, result))


class Referee:
    def __init__(self, keys, cache_size):
        self.db = objdb.open(":memory:", cache_size=cache_size)
        self.running = []
        self.outcomes = {"overtaken but committed": 0, "refused": 0}
        self._names = count()
        self._commits = []  # for each: its id, and the keys it wrote, changed, and added or removed
        self._state = {
            "map": {key: [key] if key % 2 else key for key in keys},
            "set": dict.fromkeys(keys),
            "counter": {"value": 0},
            "outer": {"nested": "first"},
            "first": {},
        }
        with self.db.transaction() as tx:
            tx.root["map"] = objdb.Map({key: own(v) for key, v in self._state["map"].items()})
            tx.root["set"] = objdb.Set(keys)
            tx.root["counter"] = objdb.Counter()
            tx.root["outer"] = objdb.Map(nested=objdb.Map())

    def begin(self, isolation, operations):
        running = Running(self.db, isolation, self._state, len(self._commits), next(self._names))
        self.running.append(running)
        for operation in operations:
            running.perform(operation)
        return running

    def abort(self, running):
        self.running.remove(running)
        running.tx.abort()

    def commit(self, running):
        self.running.remove(running)
        since = self._commits[running.position :]
        judge = self._serial if running.isolation == "serializable" else self._snapshot
        state, must_fail, may_lose_to = judge(running, since)
        added = running.model.state["counter"] != running.began_with["counter"]
        writes = bool(running.model.written or added)
        try:
            running.tx.commit()
        except objdb.ConflictError as error:
            if not writes or not (must_fail or may_lose_to):
                raise NeedlessConflictError(error) from error
            assert error.winner in (may_lose_to if not must_fail else [each[0] for each in since])
            self.outcomes["refused"] += 1
            return
        assert (running.tx.id is not None) == writes
        if writes:
            if must_fail:
                raise UnserializableError(running.log)
            self.outcomes["overtaken but committed"] += bool(since)
            self._record(running, state)

    def _serial(self, running, since):
        """The transaction must have the results that it would have if it ran now, alone."""
        alone, model = Model(self._state, running.name), running.model
        differs = any(alone.perform(operation) != result for operation, result in running.log)
        winners = [
            commit_id
            for commit_id, _, changed, moved in since
            if changed & model.values_read or moved & model.presence_read
        ]
        return alone.state, differs, winners

    def _snapshot(self, running, since):
        """The first to commit a write of a key wins; all else is merged."""
        mine = running.model
        state = Model(mine.state | self._state, running.name).state
        for target, key in mine.written:
            state[target].pop(key, None)
            if key in mine.state[target]:
                state[target][key] = mine.state[target][key]
        added = mine.state["counter"]["value"] - running.began_with["counter"]["value"]
        state["counter"]["value"] += added
        winners = [commit_id for commit_id, written, _, _ in since if written & mine.written]
        return state, bool(winners), winners

    def _record(self, running, state):
        before, after = _flat(self._state), _flat(state)
        changed = {key for key in before | after if before.get(key) != after.get(key)}
        moved = before.keys() ^ after.keys()
        self._commits.append((running.tx.id, running.model.written, changed, moved))
        self._state = state

    def check_contents(self, at=None):
        with self.db.snapshot(at=at) as tx:
            root, state = tx.root, self._state
            nested = root["outer"]["nested"]
            for stored, name in ((root["map"], "map"), (nested, state["outer"]["nested"])):
                expect(repr(list(stored.items())), repr(sorted(state[name].items())), name)
                check_structure(stored)
            expect(list(root["set"]), sorted(state["set"]), "set")
            check_structure(root["set"])
            expect(root["counter"].value, state["counter"]["value"], "counter")
        return tx.id

    def check_from_the_log(self):
        self.check_contents(at=self.check_contents())  # which loads everything anew
        assert self.db.check() == []

    def close(self):
        for running in self.running:
            running.tx.abort()
        self.db.close()


def _flat(state):
    return {
        (target, key): repr(value)
        for target, contents in state.items()
        for key, value in contents.items()
    }
