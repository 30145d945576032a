"""The lock journal, its members, and how a commit meets it."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

import objdb
from objdb.errors import LocksUnavailableError
from objdb.storage import open_storage
from objdb.storage.values import ROOT, JournalPart, LockRequest
from tests.released.sample import restore_schema
from tests.storage.postgres.steps import wait_for_a_waiter, wait_until
from tests.storage.proposals import attempt, empty_root, rewrite, store

EMPTY = JournalPart(0, b"", True)


@pytest.fixture
def other(storage, url):
    with closing(open_storage(url)) as other:
        yield other


def test_a_reader_gets_what_it_lacks_or_all_after_a_replacement(storage, other):
    ours, theirs = storage.journal, other.journal
    assert ours.read(0) == EMPTY
    first = ours.append(0, b"a")
    second = theirs.append(0, b"b")
    assert (first[1:], second[1:]) == ((b"a", True), (b"ab", True))
    assert ours.read(first.position) == (second.position, b"b", False)
    assert ours.read(second.position) == (second.position, b"", False)
    assert ours.replace(first.position, b"late") is None
    third = ours.replace(second.position, b"c")
    assert theirs.read(second.position) == (third, b"c", True)
    assert (ours.replace(third, b""), theirs.read(third)) == (0, EMPTY)
    assert theirs.append(third, b"d")[1:] == (b"d", True)


def test_all_see_appends_in_one_order_while_the_commit_lock_is_held(storage, other):
    def append_and_replay(name):
        position, seen = 0, b""
        for _ in range(30):
            position, entries, _ = other.journal.append(position, name)
            seen += entries
        return seen

    storage.lock(LockRequest())
    with ThreadPoolExecutor(4) as pool:
        replays = list(pool.map(append_and_replay, [b"a", b"b", b"c", b"d"]))
    whole = storage.journal.read(0).entries
    assert len(whole) == 120 and all(whole.startswith(seen) for seen in replays)


def test_a_crash_empties_it_and_gives_no_position_or_member_again(own_server):
    with closing(open_storage(own_server.new_url(), initial_commit=empty_root)) as storage:
        journal = storage.journal
        member, lost = journal.member(), journal.append(0, b"lost").position
        own_server.stop()
        own_server.start()
        assert journal.read(lost) == EMPTY
        position, *part = journal.append(lost, b"new")
        assert position > lost and part == [b"new", True]
        assert journal.dead([member, journal.member()]) == [member]


def test_a_member_costs_no_round_trip_and_is_dead_once_closed(storage, proxy, url):
    with closing(open_storage(proxy.url(url))) as proxied:
        member = proxied.journal.member()
        with proxy.counting() as count:
            assert proxied.journal.member() == member
        assert (count, storage.journal.dead([member]), proxied.journal.dead([member])) == (
            [0],
            [],
            [],
        )
    assert storage.journal.dead([member]) == [member]


def test_a_forked_child_is_another_member_and_is_dead_once_killed(storage):
    parent, (reading, writing) = storage.journal.member(), os.pipe()
    if (pid := os.fork()) == 0:
        try:
            os.write(writing, b"%d" % storage.journal.member())
            signal.pause()
        finally:
            os._exit(1)
    os.close(writing)
    try:
        child = int(os.read(reading, 100))
        assert child != parent and storage.journal.dead([parent, child]) == []
    finally:
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)
        os.close(reading)
    wait_until(lambda: storage.journal.dead([parent, child]) == [child])


def test_behind_a_pooler_there_are_no_members(storage, proxy, url):
    proxy.hides_backend = True
    with closing(open_storage(proxy.url(url))) as pooled:
        with pytest.raises(LocksUnavailableError, match="pooler"):
            pooled.journal.member()
        assert pooled.journal.read(0) == EMPTY


def test_a_read_only_handle_reads_it_as_empty_until_the_upgrade(server):
    url = restore_schema(server, "format_1.sql")
    with closing(open_storage(url, read_only=True)) as reader:
        assert (reader.journal.read(0), reader.journal.dead([1])) == (EMPTY, [1])
        with closing(open_storage(url)) as writer:
            writer.journal.append(0, b"a")
        assert reader.journal.read(0).entries == b"a"
        with pytest.raises(objdb.ReadOnlyError):
            reader.journal.append(0, b"b")


@pytest.mark.parametrize("vote_only", [False, True])
def test_a_commit_that_has_not_seen_the_journal_is_refused(storage, vote_only):
    def outcome(locks_seen):
        lock = LockRequest()
        passed = attempt(storage, lock, rewrite(ROOT), vote_only=vote_only, locks_seen=locks_seen)
        return passed, lock.met_locks

    old = storage.journal.append(0, b"a").position
    new = storage.journal.append(old, b"b").position
    assert [outcome(0), outcome(old)] == [(False, True)] * 2
    assert [outcome(new), outcome(None)] == [(True, False)] * 2
    storage.journal.replace(new, b"")
    assert outcome(old) == (True, False)


def test_settling_waits_for_the_holder_of_the_commit_lock(storage, other, server):
    other.lock(lock := LockRequest())
    cancelled = LockRequest()
    cancelled.cancelled = True
    with pytest.raises(objdb.LockTimeoutError):
        storage.settled(cancelled)
    with ThreadPoolExecutor(1) as pool:
        settling = pool.submit(storage.settled, LockRequest())
        wait_for_a_waiter(server)
        assert attempt(other, lock, rewrite(ROOT))
        assert settling.result().id == lock.commit_id


def test_settling_takes_one_round_trip(storage, proxy, url):
    with closing(open_storage(proxy.url(url))) as proxied:
        last = store(storage, rewrite(ROOT))
        with proxy.counting() as count:
            assert proxied.settled(LockRequest()).id == last
    assert count == [1]
