"""Nothing unserializable commits, and nothing is refused that the rules allow."""

import sys
from contextlib import closing

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from objdb.collections.tracking.keys import KeyTracker
from objdb.collections.tracking.lengths import Lengths
from objdb.collections.tracking.reads import FinalReads
from objdb.collections.tracking.scans import Coverage, Scan
from objdb.collections.tracking.sums import SumTracker
from tests.collections.operations import CHOICES, KEYS, Operation
from tests.collections.referee import NeedlessConflictError, Referee, UnserializableError
from tests.effort import rounds

pytestmark = pytest.mark.usefixtures("tiny_buckets")

ISOLATIONS = ["serializable"] * 4 + ["snapshot"]
CACHE_SIZES = [1 << 20, 0]
MOST_OPEN = 4

operations = st.lists(st.builds(Operation, *map(st.sampled_from, CHOICES)), min_size=2, max_size=5)
isolations = st.sampled_from(ISOLATIONS)
places = st.integers(0, MOST_OPEN - 1)


class Interleavings(RuleBasedStateMachine):
    referee = None

    @initialize(keys=st.sets(st.sampled_from(KEYS)), cache_size=st.sampled_from(CACHE_SIZES))
    def create(self, keys, cache_size):
        self.referee = Referee(keys, cache_size)

    def _running(self, place):
        return self.referee.running[place % len(self.referee.running)]

    @rule(isolation=isolations, operations=operations)
    def begin(self, isolation, operations):
        if len(self.referee.running) == MOST_OPEN:
            self.referee.commit(self._running(0))
        self.referee.begin(isolation, operations)

    @precondition(lambda self: self.referee.running)
    @rule(place=places, operations=operations)
    def go_on(self, place, operations):
        for operation in operations:
            self._running(place).perform(operation)

    @precondition(lambda self: self.referee.running)
    @rule(place=places, commit=st.sampled_from([True, True, True, False]))
    def end(self, place, commit):
        (self.referee.commit if commit else self.referee.abort)(self._running(place))

    @invariant()
    def holds_what_the_model_holds(self):
        self.referee.check_contents()

    def teardown(self):
        if self.referee:
            with closing(self.referee) as referee:
                if sys.exc_info()[0]:  # going on would hide the first failure
                    return
                while referee.running:
                    referee.commit(referee.running[0])
                referee.check_from_the_log()


def test_interleaved_transactions_agree_with_a_serial_model():
    run_state_machine_as_test(Interleavings, settings=settings(max_examples=rounds(30, 2000)))


def play(rng):
    """The same game at random, which is many times quicker and cannot shrink."""

    def draw():
        # Keeping to one collection makes for more near misses.
        drawn = (Operation(*map(rng.choice, CHOICES)) for _ in range(rng.randint(2, 12)))
        return [each for each in drawn if each.action[0] in targets]

    targets = {
        "transaction",
        *rng.choice([["map"], ["set"], ["nested", "outer", "counter", "map"]]),
    }
    keys = rng.sample(KEYS, rng.randrange(len(KEYS)))
    with closing(Referee(keys, rng.choice(CACHE_SIZES))) as referee:
        for _ in range(40):
            referee.begin(rng.choice(ISOLATIONS), draw())
            running = rng.choice(referee.running)
            for operation in draw()[:2]:
                running.perform(operation)
            while len(referee.running) > rng.randrange(MOST_OPEN):
                end = referee.commit if rng.random() < 0.9 else referee.abort
                end(rng.choice(referee.running))
        referee.check_from_the_log()
    return referee.outcomes


def test_random_interleavings_agree_with_a_serial_model(rng):
    games = [play(rng) for _ in range(rounds(100, 5000))]
    assert sum(game["refused"] for game in games) > len(games)
    assert sum(game["overtaken but committed"] for game in games) > len(games)


def _any_change_collides(reads, delta):
    return delta.written()


def _presence_counts_as_value(reads, delta, collisions=FinalReads.conflicts):
    reads._values |= reads._presence
    return collisions(reads, delta)


def _deletions_go_unseen(reads, delta, collisions=FinalReads.conflicts):
    return collisions(reads, delta._replace(removed=()))


def _whole_range(scan, consumed=Scan.consumed):
    return consumed(Scan(scan.within, scan.saw_values, None))


def _own_writes_do_not_count(counts, length, exact, written, note=Lengths.note):
    note(counts, length, exact, ())


def _truth_reads_the_length(tracker, exact, length=KeyTracker.length):
    return length(tracker, True)


GROSS_BUGS = [
    (UnserializableError, FinalReads, "conflicts", lambda *_: []),
    (NeedlessConflictError, FinalReads, "conflicts", _any_change_collides),
]
SUBTLE_BUGS = [
    (UnserializableError, FinalReads, "conflicts", _deletions_go_unseen),
    (UnserializableError, Coverage, "__contains__", lambda *_: False),
    (UnserializableError, Lengths, "follow", lambda *_: None),
    (UnserializableError, SumTracker, "total_conflict", lambda *_: None),
    (NeedlessConflictError, FinalReads, "conflicts", _presence_counts_as_value),
    (NeedlessConflictError, Scan, "consumed", _whole_range),
    (NeedlessConflictError, KeyTracker, "length", _truth_reads_the_length),
    (NeedlessConflictError, SumTracker, "total_conflict", lambda *_: "the value"),
    ((UnserializableError, NeedlessConflictError), Lengths, "note", _own_writes_do_not_count),
]


@pytest.mark.parametrize(("verdict", "owner", "name", "bug"), GROSS_BUGS)
def test_the_state_machine_fails_in_both_directions(monkeypatch, verdict, owner, name, bug):
    monkeypatch.setattr(owner, name, bug)
    first_failure = settings(max_examples=2000, phases=[Phase.generate], report_multiple_bugs=False)
    with pytest.raises(verdict):
        run_state_machine_as_test(Interleavings, settings=first_failure)


@pytest.mark.parametrize(("verdict", "owner", "name", "bug"), SUBTLE_BUGS)
def test_the_model_catches_a_planted_bug(monkeypatch, rng, verdict, owner, name, bug):
    monkeypatch.setattr(owner, name, bug)
    with pytest.raises(verdict):
        for _ in range(3000):
            play(rng)
