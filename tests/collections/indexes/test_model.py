"""Whatever one program does, every query agrees with a scan, and so does each UniqueError."""

import sys
import tempfile
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from objdb.collections.indexes import indexer, tables
from objdb.collections.indexes.indexer import Indexer
from objdb.collections.indexes.query import IndexQuery
from objdb.collections.tracking.keys import KeyTracker
from objdb.objects.workspace import Workspace
from tests.collections.indexes.operations import CHOICES, KINDS, Operation, draw
from tests.collections.indexes.referee import Referee, WrongAnswerError, check_indexes
from tests.effort import rounds

pytestmark = pytest.mark.usefixtures("tiny_buckets")

CACHE_SIZES = [1 << 20, 3000, 0]

operations = st.lists(st.builds(Operation, *map(st.sampled_from, CHOICES)), min_size=2, max_size=6)
cache_sizes = st.sampled_from(CACHE_SIZES)


class OneProgram(RuleBasedStateMachine):
    referee = None

    @initialize(cache_size=cache_sizes)
    def create(self, cache_size):
        self.folder = tempfile.TemporaryDirectory()
        self.referee = Referee(Path(self.folder.name, "test.db"), cache_size)

    def _running(self):
        return self.referee.running[0] if self.referee.running else self.referee.begin()

    @rule(operations=operations, then=st.sampled_from(["go on", "check", "commit"]))
    def work(self, operations, then):
        running = self._running()
        for operation in operations:
            running.perform(operation)
        if then == "check":
            check_indexes(running.tx.root, running.model.root)
        elif then == "commit":
            self.referee.commit(running)

    @rule(operations=operations, then=st.sampled_from(["go on", "reopen", "compact"]))
    def work_and_abort(self, operations, then):
        self.work(operations, "go on")
        self.referee.abort(self._running())
        if then == "reopen":
            self.referee.reopen(CACHE_SIZES[operations[0].key % len(CACHE_SIZES)])
        elif then == "compact":
            self.referee.db.compact()
        self.referee.check_contents()

    def teardown(self):
        if self.referee:
            with self.folder, closing(self.referee) as referee:
                if not sys.exc_info()[0]:  # going on would hide the first failure
                    referee.commit(self._running())
                    referee.check_from_the_log()


def test_every_query_agrees_with_a_scan():
    effort = settings(max_examples=rounds(15, 1000), stateful_step_count=20)
    run_state_machine_as_test(OneProgram, settings=effort)


def play(rng):
    """The same game at random and in memory, which is many times quicker and cannot shrink."""
    kinds = rng.choice([KINDS, KINDS, [*KINDS, *["hold", "tag_held", "tag_held", "keys"] * 8]])
    with closing(Referee(":memory:", rng.choice(CACHE_SIZES))) as referee:
        for _ in range(15):
            running = referee.begin()
            for _ in range(rng.choice([1, 3, 10, 30])):
                running.perform(draw(rng, kinds))
                if rng.random() < 0.05:
                    check_indexes(running.tx.root, running.model.root)
            (referee.commit if rng.random() < 0.9 else referee.abort)(running)
            if rng.random() < 0.05:
                referee.db.compact()
        referee.check_from_the_log()
    return referee.outcomes


def test_random_programs_agree_with_a_scan(rng):
    games = [play(rng) for _ in range(rounds(15, 1500))]
    assert sum(game["duplicates"] for game in games) > len(games) / 2


def _duplicate_is_not_promoted(index, encoded, encoded_key, duplicates, remove=tables.remove_entry):
    remove(index, encoded, encoded_key, False)


def _no_bound_is_excluded(query, index, encoded_range=IndexQuery._encoded_range):
    return encoded_range(query._replace(bounds=query.bounds._replace(excludemin=False)), index)


BUGS = [
    (Workspace, "register_mutations", lambda *_: None),
    (indexer, "not_merely_held", lambda *_: []),
    (KeyTracker, "release_values", lambda *_: None),
    (tables, "remove_entry", _duplicate_is_not_promoted),
    (IndexQuery, "_encoded_range", _no_bound_is_excluded),
]


def test_the_state_machine_catches_a_planted_bug(monkeypatch):
    monkeypatch.setattr(Indexer, "before_commit", lambda *_: None)
    first_failure = settings(max_examples=500, phases=[Phase.generate], report_multiple_bugs=False)
    with pytest.raises(WrongAnswerError):
        run_state_machine_as_test(OneProgram, settings=first_failure)


@pytest.mark.parametrize(("owner", "name", "bug"), BUGS)
def test_the_model_catches_a_planted_bug(monkeypatch, rng, owner, name, bug):
    monkeypatch.setattr(owner, name, bug)
    with pytest.raises(WrongAnswerError):
        for _ in range(300):
            play(rng)
