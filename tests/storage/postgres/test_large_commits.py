"""Commits of more records than fit in memory, and records that are appended ahead."""

import tracemalloc
from contextlib import closing

import pytest

import objdb
from objdb.storage import open_storage
from objdb.storage.postgres import compaction, footprint, rows
from objdb.storage.values import ROOT, LockRequest, Proposal, Record
from tests.effort import rounds
from tests.storage.postgres.steps import wait_until
from tests.storage.proposals import add, attempt, rewrite, state, store

FIRST = 10**6


def oid(number):
    return (FIRST + number).to_bytes(8, "big")


class Chain:
    """New records, each of which refers to the next, made only while they are read."""

    def __init__(self, length, last):
        self._length, self._last = length, last

    def __len__(self):
        return self._length + 1

    def __iter__(self):
        for number in range(self._length):
            following = oid(number + 1) if number + 1 < self._length else self._last
            yield Record(oid(number), following, b"link", b"%100d" % number, 0)
        yield rewrite(ROOT, refers=[oid(0)])


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(rows, "BATCH_RECORDS", 100)
    monkeypatch.setattr(footprint, "CHECKS_AT_ONCE", 300)


def commit_chain(storage, length, last=ROOT, lock=None, vote_only=False):
    proposal = Proposal(storage.appended(), ROOT, Chain(length, last), detail=b"detail")
    return storage.commit(lock or LockRequest(), proposal, vote_only)


@pytest.mark.usefixtures("small_batches")
def test_it_takes_a_few_bytes_for_each_record(storage):
    length = rounds(10_000, 500_000)
    tracemalloc.start()
    try:
        assert commit_chain(storage, length)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 300_000 + 12 * length
    assert int(state(storage, oid(length - 1))) == length - 1
    assert len(next(storage.history()).write_set) == length + 1


@pytest.mark.usefixtures("small_batches")
@pytest.mark.parametrize("vote_only", [False, True])
def test_each_of_its_oids_is_checked(storage, vote_only):
    collected = add(storage)
    store(storage, rewrite(ROOT))
    storage.compact()
    with pytest.raises(objdb.MissingObjectError):
        commit_chain(storage, 1000, collected, vote_only=vote_only)
    last = store(storage, Record(oid(999), b"", b"taken", b"", 0))
    storage.lock(lock := LockRequest())
    with pytest.raises(objdb.SnapshotTooOldError, match="oid twice"):
        commit_chain(storage, 1000, lock=lock, vote_only=vote_only)
    assert storage.snapshot().id == last
    assert commit_chain(storage, 999, lock=lock) and storage.check() == []


@pytest.mark.usefixtures("small_batches")
def test_others_are_validated_against_all_that_it_wrote(storage):
    since = storage.appended()
    assert commit_chain(storage, 1000)
    for read, passes in (oid(0), False), (oid(517), False), (oid(999), False), (oid(1000), True):
        assert attempt(storage, LockRequest(), since=since, reads=read, vote_only=True) == passes


@pytest.fixture
def survives(storage, url, monkeypatch):
    """Whether an object outlasts a compaction by another handle."""
    monkeypatch.setattr(compaction, "GRACE_SECONDS", 0)

    def survives(oid):
        other.compact()
        try:
            return bool(other.snapshot().load(oid))
        except objdb.MissingObjectError:
            return False

    with closing(open_storage(url)) as other:
        yield survives


def append_ahead(storage):
    store(storage, Record(new := storage.new_oid(), b"", b"chunk", b"", 0))
    return new


def test_what_is_appended_ahead_is_spared_until_its_writer_leaves(storage, survives):
    first, second = storage.sparing_unreferenced(), storage.sparing_unreferenced()
    before = append_ahead(storage)
    first.__enter__()
    early = append_ahead(storage)
    with second:
        late = append_ahead(storage)
        assert (survives(before), survives(early), survives(late)) == (False, True, True)
        first.__exit__(None, None, None)
        assert (survives(early), survives(late)) == (False, True)
    assert not survives(late)


def test_a_client_that_is_gone_spares_nothing(storage, survives):
    with storage.sparing_unreferenced():
        chunk = append_ahead(storage)
        storage.close()
        wait_until(lambda: not survives(chunk))


def test_a_follower_gets_every_commit_across_a_compaction_or_an_error(storage, url, server, schema):
    with closing(open_storage(url, read_only=True)) as follower:
        position = follower.snapshot()
        ids = [store(storage, rewrite(ROOT), detail=bytes(20_000)) for _ in range(3)]
        storage.compact()
        commits = follower.commits_between(position.id, follower.snapshot().id)
        assert [commit.id for commit in commits] == ids
        position = follower.snapshot()
        for _ in range(3):
            store(storage, rewrite(ROOT))
        for _ in range(2):
            server.sql(f"UPDATE {schema}.objdb_meta SET sweep_at = 0")  # the grace period is over
            storage.compact()
        with pytest.raises(objdb.SnapshotTooOldError):
            list(follower.commits_between(position.id, follower.snapshot().id))
