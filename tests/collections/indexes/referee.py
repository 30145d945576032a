"""Runs transactions on indexed Maps, interleaved or not, and judges each by the model."""

from collections import Counter
from itertools import count, pairwise

import objdb
from tests.collections.indexes.operations import (
    INDEXES,
    Model,
    Real,
    entries,
    first_state,
    has_duplicates,
    selected,
    state_of,
    store_first_state,
)
from tests.collections.referee import NeedlessConflictError, UnserializableError


class WrongAnswerError(AssertionError):
    """An index, or what it accepts, disagrees with a scan."""


def expect(found, scanned, what):
    if found != scanned:
        raise WrongAnswerError(f"{what}: {found!r}, but a scan gives {scanned!r}")


def check_indexes(root, state):
    for name, (collection, _, _) in INDEXES.items():
        index, scanned = getattr(root[collection], name), entries(state, name)
        expect(list(index.select().keys()), [key for _, key in scanned], name)
        expect(list(index.keys()), list(dict.fromkeys(key for key, _ in scanned)), name)


class Running:
    def __init__(self, db, isolation, states, name):
        self.tx, self.isolation, self.name = db.transaction(isolation=isolation), isolation, name
        self.position = len(states) - 1
        self.real, self.model = Real(self.tx, name), Model(states[-1], name)
        self.log = []
        self.watched = None  # its query, if it makes only one and changes nothing in the Maps

    def perform(self, operation):
        result = self.real.perform(operation)
        expect(result, self.model.perform(operation), operation)
        self.log.append((operation, result))


class Referee:
    def __init__(self, location, cache_size):
        self._location, self._names = location, count()
        self.db = objdb.open(location, cache_size=cache_size)
        self.running, self.outcomes = [], Counter()
        self._states = [first_state()]  # after each commit
        with self.db.transaction() as tx:
            store_first_state(tx)

    def begin(self, isolation="serializable"):
        self.running.append(Running(self.db, isolation, self._states, next(self._names)))
        return self.running[-1]

    def watch(self, operation):
        """Begin a transaction that has nothing but this query to conflict over."""
        running = self.begin()
        running.perform(operation)
        running.tx.root[f"watcher {running.name}"] = True
        running.watched = operation

    def abort(self, running):
        self.running.remove(running)
        running.tx.abort()

    def commit(self, running):
        self.running.remove(running)
        since = self._states[running.position :]
        try:
            running.tx.commit()
        except objdb.UniqueError:
            expect(True, has_duplicates(running.model.root), "has duplicates")
            self.outcomes["duplicates"] += 1
        except objdb.ConflictError as error:
            if len(since) == 1 or (running.watched and not _changes(running.watched, since)):
                raise NeedlessConflictError(error, running.log) from error
            self.outcomes["refused"] += 1
        else:
            expect(False, has_duplicates(running.model.root), "has duplicates")
            if running.tx.id is None:
                expect(since[0], running.model.root, "after a commit that stored nothing")
            else:
                self.outcomes["overtaken but committed"] += len(since) > 1
                self._states.append(self._judge(running, is_overtaken=len(since) > 1))
        if not running.watched:
            self.check_contents()

    def _judge(self, running, is_overtaken):
        """The state that its commit must have left."""
        if is_overtaken and running.isolation == "snapshot":
            with self.db.snapshot() as tx:
                return state_of(tx.root)  # any at all, if the indexes agree with it
        alone = Model(self._states[-1], running.name)
        for operation, result in running.log:
            if (serial := alone.perform(operation)) != result:
                raise UnserializableError(f"{operation}: {result!r}, but alone {serial!r}")
        return alone.root

    def check_contents(self, at=None):
        with self.db.snapshot(at=at) as tx:
            expect(state_of(tx.root), self._states[-1], "the contents")
            expect(False, has_duplicates(self._states[-1]), "has duplicates")
            check_indexes(tx.root, self._states[-1])
        return tx.id

    def check_from_the_log(self):
        self.check_contents(at=self.check_contents())  # which loads everything anew
        assert self.db.check() == []

    def reopen(self, cache_size):
        self.close()
        self.db = objdb.open(self._location, cache_size=cache_size)

    def close(self):
        while self.running:
            self.abort(self.running[0])
        self.db.close()


def _changes(operation, states):
    """Whether one of these commits changed the entries that the query consumed."""
    limit = {"keys": operation.limit, "contains": 1}.get(operation.kind)
    return any(a != b for a, b in pairwise(selected(each, operation)[:limit] for each in states))
