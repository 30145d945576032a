"""A fork that C code makes is as safe as os.fork."""

from functools import partial

import pytest

from tests.deployments import scenarios

run = partial(scenarios.run, "tests.deployments.forking")


@pytest.mark.parametrize("any_location", ["file", "postgresql"], indirect=True)
@pytest.mark.parametrize("descriptors", ["to spare", "used up"])
def test_an_idle_child_keeps_no_lock_of_its_killed_parent(any_location, descriptors):
    run("idle_child_of_a_killed_parent", any_location, descriptors)


@pytest.mark.parametrize("kind", ["optimistic", "exclusive"])
def test_a_transaction_that_is_open_at_the_fork_commits_only_in_the_parent(any_location, kind):
    run("open_transaction", any_location, kind)


def test_the_exit_of_a_child_that_never_used_the_handle_disturbs_nothing(any_location):
    run("child_that_only_exits", any_location)


def test_a_child_gets_its_own_copy_of_a_database_in_memory():
    run("copy_in_memory")
