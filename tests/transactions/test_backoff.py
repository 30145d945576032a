import pytest

from objdb.transactions import backoff
from objdb.transactions.backoff import LONGEST_FIRST, SHORTEST, Backoff


class Crowd:
    """A handle's conflicts, on a clock of its own and with no jitter."""

    def __init__(self, monkeypatch):
        self.now, self.commits, self.backoff = 1000.0, 0, Backoff()
        monkeypatch.setattr(backoff, "time", type("Clock", (), {"monotonic": lambda: self.now}))
        monkeypatch.setattr(backoff, "os", type("Dice", (), {"urandom": lambda size: b"\xff"}))

    def conflict_after(self, commits, seconds=0.001, times=1):
        for _ in range(times):
            self.now, self.commits = self.now + seconds, self.commits + commits
            pause = self.backoff.pause(1, self.commits)
        return pause


@pytest.fixture
def crowd(monkeypatch):
    return Crowd(monkeypatch)


def test_a_rare_conflict_pauses_briefly(crowd):
    assert crowd.conflict_after(100, times=100) == SHORTEST
    assert crowd.conflict_after(1, seconds=1, times=100) == SHORTEST


def test_pauses_grow_up_to_a_limit_while_conflicts_are_frequent(crowd):
    assert SHORTEST < crowd.conflict_after(1, times=5) < LONGEST_FIRST / 4
    assert crowd.conflict_after(1, times=100) == LONGEST_FIRST


@pytest.mark.parametrize("calm", [{"commits": 10_000}, {"commits": 0, "seconds": 5}])
def test_pauses_are_brief_again_once_the_crowd_has_gone(crowd, calm):
    crowd.conflict_after(1, times=100)
    assert crowd.conflict_after(**calm) == SHORTEST


def test_a_thread_that_comes_late_with_an_old_count_changes_little(crowd):
    crowd.conflict_after(100_000)
    assert crowd.conflict_after(-100_000) < 2 * SHORTEST
