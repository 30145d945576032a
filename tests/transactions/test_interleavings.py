"""Open transactions on ordinary objects, interleaved step by step against a model.

A commit must fail exactly when a commit since its beginning wrote an object that it read.
"""

import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

import objdb
from objdb.storage.log.shared_log import SharedLog
from objdb.transactions.validation import Validation
from tests.effort import rounds
from tests.models import Thing

CELLS = 5
MOST_OPEN = 4

KINDS = ["read", "read", "assign", "append", "link", "change_linked", "savepoint", "rollback"]
steps = st.lists(
    st.tuples(st.sampled_from(KINDS), st.integers(0, CELLS - 1)), min_size=1, max_size=4
)
places = st.integers(0, MOST_OPEN - 1)


class MissedConflictError(AssertionError):
    pass


class FalseConflictError(AssertionError):
    pass


class Running:
    """One transaction, and beside it the same in plain values.

    A state maps a cell's number to (value, items, link), and a link to the value of that object.
    """

    def __init__(self, tx, isolation, state, position, compactions):
        self.tx, self.isolation = tx, isolation
        self.state, self.position, self.compactions = dict(state), position, compactions
        self.read, self.written, self.savepoints = set(), set(), []

    def step(self, kind, number, fresh):
        if kind == "savepoint":
            self.savepoints.append((self.tx.savepoint(), dict(self.state), set(self.written)))
        elif kind == "rollback":
            if self.savepoints:
                savepoint, self.state, self.written = self.savepoints.pop()
                savepoint.rollback()
        else:
            self._use(self.tx.root[number], kind, number, fresh)

    def _use(self, cell, kind, number, fresh):
        value, items, link = self.state[number]
        self.read.add(number)
        assert (cell.value, tuple(cell.items)) == (value, items)
        if kind == "assign":
            cell.value = fresh
            self._write(number, (fresh, items, link))
        elif kind == "append":
            cell.items.append(fresh)
            self._write(number, (value, (*items, fresh), link))
        elif kind == "link":
            cell.link = Thing(value=fresh)
            self._write(number, (value, items, f"link {fresh}"))
            self._write(f"link {fresh}", fresh)
        elif kind == "change_linked":
            assert cell.link.value == self.state[link]
            self.read.add(link)
            cell.link.value = fresh
            self._write(link, fresh)

    def _write(self, name, state):
        self.state[name] = state
        self.written.add(name)


class Interleavings(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = tempfile.TemporaryDirectory()
        self.path = Path(self.folder.name) / "test.db"
        self.handles, self.running, self.commits = [], [], []
        self.compactions = self.fresh = 0
        self.state = {number: (0, (), f"first {number}") for number in range(CELLS)}
        self.state |= {f"first {number}": 0 for number in range(CELLS)}

    @initialize(cache_size=st.sampled_from([1 << 20, 0]))
    def create(self, cache_size):
        self.handles = [objdb.open(self.path, sync=False, cache_size=cache_size) for _ in range(2)]
        with self.handles[0].transaction() as tx:
            for number in range(CELLS):
                tx.root[number] = Thing(value=0, items=[], link=Thing(value=0))

    def _step(self, running, steps):
        for kind, number in steps:
            self.fresh += 1
            running.step(kind, number, self.fresh)

    @rule(
        handle=st.integers(0, 1),
        isolation=st.sampled_from(["serializable", "serializable", "snapshot"]),
        steps=steps,
    )
    def begin(self, handle, isolation, steps):
        if len(self.running) == MOST_OPEN:
            self._commit(self.running.pop(0))
        tx = self.handles[handle].transaction(isolation=isolation)
        self.running.append(Running(tx, isolation, self.state, len(self.commits), self.compactions))
        self._step(self.running[-1], steps)

    @precondition(lambda self: self.running)
    @rule(place=places, steps=steps)
    def go_on(self, place, steps):
        self._step(self.running[place % len(self.running)], steps)

    @precondition(lambda self: self.running)
    @rule(place=places, commit=st.sampled_from([True, True, True, False]))
    def end(self, place, commit):
        running = self.running.pop(place % len(self.running))
        self._commit(running) if commit else running.tx.abort()

    @precondition(lambda self: self.commits and self.compactions < 3)
    @rule(handle=st.integers(0, 1))
    def compact(self, handle):
        self.handles[handle].compact()
        self.compactions += 1

    def _commit(self, running):
        guarded = running.read if running.isolation == "serializable" else running.written
        since = self.commits[running.position :] if running.written else []
        winners = [commit_id for commit_id, written in since if written & guarded]
        compactions = self.compactions - running.compactions
        try:
            running.tx.commit()
        except objdb.ConflictError as conflict:
            outlived = compactions > 1 and "outlived" in str(conflict)
            # Only snapshot isolation lets it write to an object that another has unlinked.
            collected = (
                compactions and running.isolation == "snapshot" and "collected" in str(conflict)
            )
            if not (since and (outlived or collected)) and [conflict.winner] != winners[:1]:
                raise FalseConflictError(conflict) from conflict
            return
        if winners:
            raise MissedConflictError(winners)
        assert (running.tx.id is not None) == bool(running.written)
        if running.written:
            self.commits.append((running.tx.id, running.written))
            self.state = self.state | {name: running.state[name] for name in running.written}

    def _check_the_end(self):
        while self.running:
            self._commit(self.running.pop())
        with objdb.open(self.path, read_only=True) as cold:
            assert cold.check() == []
            for db in (*self.handles, cold):
                with db.snapshot() as tx:
                    for number, cell in tx.root.items():
                        value, items, link = self.state[number]
                        found = cell.value, tuple(cell.items), cell.link.value
                        assert found == (value, items, self.state[link])

    def teardown(self):
        try:
            if self.handles and not sys.exc_info()[0]:  # or it would hide the first failure
                self._check_the_end()
        finally:
            for db in self.handles:
                db.close()
            self.folder.cleanup()


def test_a_commit_fails_exactly_when_something_that_it_read_was_written():
    run_state_machine_as_test(Interleavings, settings=settings(max_examples=rounds(60, 2000)))


@pytest.mark.parametrize(
    ("verdict", "bug"),
    [
        (MissedConflictError, lambda validation, commit: set()),
        (FalseConflictError, lambda validation, commit: set(commit.write_set)),
    ],
)
def test_the_state_machine_fails_when_validation_is_broken(monkeypatch, verdict, bug):
    monkeypatch.setattr(Validation, "_overlap", bug)
    first_failure = settings(max_examples=2000, phases=[Phase.generate], report_multiple_bugs=False)
    with pytest.raises(verdict):
        run_state_machine_as_test(Interleavings, settings=first_failure)


def test_the_state_machine_fails_when_the_write_sets_in_memory_are_wrong(monkeypatch):
    monkeypatch.setattr(SharedLog, "recent_write_sets", lambda *arguments: [b""])
    first_failure = settings(max_examples=2000, phases=[Phase.generate], report_multiple_bugs=False)
    with pytest.raises(MissedConflictError):
        run_state_machine_as_test(Interleavings, settings=first_failure)
