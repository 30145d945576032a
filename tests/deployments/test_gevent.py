"""Under gevent's monkey patch every wait lets the other greenlets run."""

from functools import partial

import pytest

from tests.deployments import scenarios

run = partial(scenarios.run, "tests.deployments.patched")


@pytest.mark.parametrize("patch", ["before", "after a fork"])
def test_greenlets_that_sleep_in_their_transactions_all_commit(any_location, patch):
    run("contention", any_location, patch)


def test_the_patch_may_come_while_a_database_is_in_use(any_location):
    run("contention", any_location, "after")


@pytest.mark.parametrize("patch", ["before", "after"])
def test_others_run_while_one_waits_for_the_disk(path, patch):
    run("slow_disk", path, patch)


def test_a_greenlet_that_is_killed_in_its_commit_learns_the_outcome_first(path):
    run("killed_in_a_flush", path, "before")


def test_a_timeout_at_the_lock_leaves_a_known_outcome_and_no_lock(any_location):
    run("timed_out_at_the_lock", any_location, "before")


def test_a_failed_flush_still_names_its_cause(path):
    assert "Read-only file system" in run("failed_flush", path, "before")
