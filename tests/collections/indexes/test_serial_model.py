"""Queries are serializable, and conflict only over the entries that they consumed.

Under snapshot isolation too, the indexes agree with a scan after every commit.
"""

from contextlib import closing

import pytest

from objdb.collections.table import Table
from objdb.collections.tracking.scans import Coverage, Scan
from objdb.objects.workspace import Workspace
from tests.collections.indexes.operations import EDITS, KINDS, PLACINGS, draw
from tests.collections.indexes.referee import Referee, WrongAnswerError
from tests.collections.referee import NeedlessConflictError, UnserializableError
from tests.effort import rounds

pytestmark = pytest.mark.usefixtures("tiny_buckets")

SERIALIZABLE, SNAPSHOT, MIXED = ["serializable"], ["snapshot"], ["serializable", "snapshot"]
MOST_OPEN = 4


def play(rng, isolations):
    # Keeping to a few kinds of change makes for more near misses.
    changes = rng.choice([PLACINGS + EDITS, ["share", "assign", "tag", "delete"]])
    with closing(Referee(":memory:", rng.choice([1 << 20, 0]))) as referee:
        for _ in range(25):
            # Short transactions, since long ones on so few keys would nearly all conflict.
            referee.begin(rng.choice(isolations)).perform(draw(rng, changes))
            for _ in range(rng.choice([0, 0, 2, 5])):
                rng.choice(referee.running).perform(draw(rng, KINDS))
            while len(referee.running) > rng.randrange(MOST_OPEN):
                end = referee.commit if rng.random() < 0.95 else referee.abort
                end(rng.choice(referee.running))
        referee.check_from_the_log()
    return referee.outcomes


@pytest.mark.parametrize("isolations", [SERIALIZABLE, SNAPSHOT, MIXED], ids="+".join)
def test_interleaved_transactions_agree_with_the_model(rng, isolations):
    games = [play(rng, isolations) for _ in range(rounds(6, 1000))]
    assert sum(game["refused"] for game in games) > len(games) / 2
    assert sum(game["overtaken but committed"] for game in games) > len(games)


def watch(rng):
    """Many queries, each in a transaction of its own, are overtaken by one change."""
    with closing(Referee(":memory:", 1 << 20)) as referee:
        for _ in range(12):
            for _ in range(8):
                referee.watch(draw(rng, ["keys", "keys", "len", "contains"]))
            writer = referee.begin()
            writer.perform(draw(rng, PLACINGS + EDITS))
            referee.commit(writer)
            while referee.running:
                referee.commit(referee.running[0])
    return referee.outcomes


def test_a_query_conflicts_just_when_the_entries_that_it_consumed_change(rng):
    games = [watch(rng) for _ in range(rounds(5, 500))]
    assert sum(game["refused"] for game in games) > len(games)


def _whole_range(scan, consumed=Scan.consumed):
    return consumed(Scan(scan.within, scan.saw_values, None))


def _play_under_snapshot_isolation(rng):
    play(rng, SNAPSHOT)


BUGS = [
    (UnserializableError, watch, Coverage, "__contains__", lambda *_: False),
    (NeedlessConflictError, watch, Scan, "consumed", _whole_range),
    (WrongAnswerError, _play_under_snapshot_isolation, Table, "validate_reads", lambda *_: None),
    (WrongAnswerError, _play_under_snapshot_isolation, Workspace, "rely_on", lambda *_: None),
]


@pytest.mark.parametrize(("verdict", "game", "owner", "name", "bug"), BUGS)
def test_the_model_catches_a_planted_bug(monkeypatch, rng, verdict, game, owner, name, bug):
    monkeypatch.setattr(owner, name, bug)
    with pytest.raises(verdict):
        for _ in range(300):
            game(rng)
