"""The random tests of the other folders, with transactions that spill all the time."""

from contextlib import suppress

import pytest
from hypothesis import settings
from hypothesis.stateful import run_state_machine_as_test

import objdb
from objdb.objects import growth, spilling
from objdb.objects.digest import Digest
from tests.collections import referee, test_serial_model
from tests.collections.indexes import test_model as index_model
from tests.collections.indexes import test_serial_model as index_serial_model
from tests.collections.trees import tiny_nodes
from tests.effort import rounds
from tests.objects.test_random_graphs import Graphs
from tests.transactions.locking import test_refresh


@pytest.fixture(autouse=True)
def tiny_buckets(spills):
    with tiny_nodes():
        yield


@pytest.fixture(params=[0, 2500])
def limit(request, spills, monkeypatch):
    monkeypatch.setattr(growth, "MIN_LIMIT", request.param)


class LenientReferee(referee.Referee):
    """A transaction that has spilled may lose to any commit that has overtaken it."""

    def _serial(self, running, since):
        return *super()._serial(running, since)[:2], [commit[0] for commit in since]

    def _snapshot(self, running, since):
        return *super()._snapshot(running, since)[:2], [commit[0] for commit in since]


@pytest.fixture
def play(monkeypatch):
    monkeypatch.setattr(test_serial_model, "Referee", LenientReferee)
    monkeypatch.setattr(test_serial_model, "CACHE_SIZES", [0])
    return test_serial_model.play


def test_interleavings_are_serializable(limit, play, rng):
    games = [play(rng) for _ in range(rounds(6, 1500))]
    assert sum(game["overtaken but committed"] for game in games) > len(games)


@pytest.mark.parametrize(
    ("owner", "name", "bug"),
    [
        (spilling, "replay", lambda *_: None),
        (Digest, "read_keys", lambda *_: []),
        (Digest, "written_keys", lambda *_: []),
    ],
)
def test_the_model_catches_a_planted_bug(play, monkeypatch, rng, owner, name, bug):
    monkeypatch.setattr(growth, "MIN_LIMIT", 0)
    monkeypatch.setattr(owner, name, bug)
    with pytest.raises(AssertionError):
        for _ in range(500):
            play(rng)


def test_every_query_agrees_with_a_scan(limit, monkeypatch, rng):
    monkeypatch.setattr(index_model, "CACHE_SIZES", [0, 3000])
    for _ in range(rounds(1, 300)):
        index_model.play(rng)


def test_graphs_follow_the_model(limit):
    effort = settings(max_examples=rounds(4, 500))
    run_state_machine_as_test(lambda: Graphs(0), settings=effort)


def test_interleaved_queries_are_serializable(limit, monkeypatch, rng):
    usual = index_serial_model.Referee
    monkeypatch.setattr(index_serial_model, "Referee", lambda location, _: usual(location, 0))
    for _ in range(rounds(1, 300)):
        index_serial_model.play(rng, index_serial_model.MIXED)


def test_spilled_writes_and_savepoints_survive_each_move_to_a_later_version(limit, rng):
    with objdb.open(":memory:", cache_size=0) as db:
        with db.transaction() as tx:
            tx.root["numbers"] = objdb.Map()
        commits = 0
        for _ in range(rounds(12, 2000)):
            with suppress(objdb.ConflictError):
                expected = test_refresh.play(db, rng, dict(db.snapshot().root["numbers"]))
                assert dict(db.snapshot().root["numbers"]) == expected
                commits += 1
        assert commits and db.check() == []
