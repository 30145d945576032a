"""What the Storage protocol promises, which every back end must keep."""

import threading
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from datetime import timedelta

import pytest

import objdb
from objdb.storage import create_storage, open_storage
from objdb.storage.values import ROOT, Commit, Contents, LockRequest, Record
from tests.storage.proposals import FIRST, add, attempt, empty_root, rewrite, state, store

FOREVER = timedelta(days=36500)
NOBODY = (10**9).to_bytes(8, "big")


@pytest.fixture
def handle(any_location):
    """Opens the location once more each time that it is called."""
    with ExitStack() as stack:
        yield lambda initial_commit=empty_root, **options: stack.enter_context(
            closing(open_storage(any_location, initial_commit=initial_commit, **options))
        )


@pytest.fixture
def storage(handle):
    storage = handle()
    yield storage
    assert storage.check() == []


@pytest.fixture
def shared(any_location):
    if any_location == ":memory:":
        pytest.skip("nobody else can open it")


@pytest.fixture(params=["file", "postgresql"])
def destination(request, tmp_path):
    if request.param == "file":
        return tmp_path / "copy.db"
    return request.getfixturevalue("postgresql_server").new_url()


def ids(commits):
    return [commit.id for commit in commits]


# Reading and writing


def test_a_new_database_holds_its_initial_commit(storage):
    snapshot = storage.snapshot()
    assert snapshot.id == storage.appended() == FIRST
    assert snapshot.load(ROOT) == Record(ROOT, b"", b"root", b"", FIRST)
    assert list(storage.history()) == [Commit(FIRST, written=ROOT)]


@pytest.mark.parametrize("size", [0, 1, 8000, 70_000, 9 << 20])
def test_a_record_comes_back_as_it_was_given(storage, rng, size):
    record = Record(storage.new_oid(), ROOT + ROOT, b"\0'\xff\\", rng.randbytes(size), 0)
    commit_id = store(storage, record, rewrite(ROOT, refers=[record.oid]))
    assert storage.snapshot().load(record.oid) == record._replace(commit_id=commit_id)


def test_a_commit_keeps_its_note_write_set_and_detail(storage):
    note, detail = "'; DROP TABLE x; -- \0 \ud800 é %s {s} $1", bytes(range(256)) * 100
    oids = [storage.new_oid() for _ in range(3)]
    records = [Record(oid, b"", b"thing", b"", 0) for oid in reversed(oids)]
    expected = Commit(
        store(storage, *records, note=note, detail=detail), note, b"".join(oids), detail
    )
    assert next(storage.history()) == expected
    assert list(storage.commits_between(FIRST, expected.id)) == [expected]


def test_a_commit_of_many_megabytes_is_whole(storage):
    records = [Record(storage.new_oid(), b"", b"", bytes([n]) * (1 << 20), 0) for n in range(20)]
    store(storage, *records, rewrite(ROOT, refers=[record.oid for record in records]))
    snapshot = storage.snapshot()
    assert all(snapshot.load(record.oid).state == record.state for record in records)


def test_the_lock_tells_the_commit_and_its_parent(storage):
    parent = FIRST
    for _ in range(5):
        lock = LockRequest()
        assert attempt(storage, lock, rewrite(ROOT), since=FIRST)
        assert lock.parent == parent < lock.commit_id == storage.appended()
        storage.wait_visible(parent := lock.commit_id)
        assert storage.snapshot().id == parent


def test_ids_grow_while_the_clock_is_behind(handle):
    future = 2**52 + 2**51
    storage = handle(initial_commit=lambda: empty_root(future))
    assert [store(storage, rewrite(ROOT)) for _ in range(2)] == [future + 1, future + 2]


def test_a_snapshot_sees_nothing_later(storage):
    before = storage.snapshot()
    oid = add(storage, b"new")
    assert before.load(ROOT).references == b""
    with pytest.raises(objdb.MissingObjectError) as caught:
        before.load(oid)
    assert caught.value.oid == oid
    assert state(storage, oid) == b"new"


def test_a_snapshot_at_a_point_reads_the_last_commit_up_to_it(storage):
    one, two = (store(storage, rewrite(ROOT, value)) for value in (b"one", b"two"))
    for at, found, value in (one, one, b"one"), (two - 1, one, b"one"), (two + 9, two, b"two"):
        snapshot = storage.snapshot(at)
        assert (snapshot.id, snapshot.load(ROOT).state) == (found, value)
    for at in FIRST - 1, 0, -5:
        with pytest.raises(objdb.SnapshotTooOldError):
            storage.snapshot(at)


def test_random_reads_of_old_snapshots_match_a_model(storage, rng):
    oids = [storage.new_oid() for _ in range(200)]
    store(storage, rewrite(ROOT, refers=oids), *(Record(oid, b"", b"", b"", 0) for oid in oids))
    model, views = dict.fromkeys(oids, b""), []
    for _ in range(10):
        changes = {oid: rng.randbytes(4) for oid in rng.sample(oids, 40)}
        store(storage, *(rewrite(oid, value) for oid, value in changes.items()))
        model = model | changes
        views.append((storage.snapshot(), model))
    for snapshot, expected in views:
        order = [ROOT, *rng.choice([oids, oids[::-1], rng.sample(oids, len(oids))])]
        assert {oid: snapshot.load(oid).state for oid in order} == expected | {ROOT: b""}


def test_no_oid_is_given_twice(storage):
    with ThreadPoolExecutor(4) as pool:
        lists = list(pool.map(lambda _: [storage.new_oid() for _ in range(2000)], range(4)))
    assert len({ROOT}.union(*lists)) == 8001


# Validation


def test_a_commit_fails_if_a_later_one_wrote_what_it_read(storage):
    read, other = add(storage), add(storage)
    since = storage.appended()
    store(storage, rewrite(other))
    winner = store(storage, rewrite(read, b"winner"))
    lock = LockRequest()
    assert not attempt(storage, lock, rewrite(other, b"loser"), since=since, reads=ROOT + read)
    assert (lock.commit_id, storage.appended(), state(storage, other)) == (0, winner, b"")
    assert attempt(storage, LockRequest(), rewrite(other), since=winner, reads=ROOT + read)


def test_any_one_of_many_reads_collides(storage):
    oids = [add(storage) for _ in range(9)]
    for written in oids:
        since = storage.appended()
        store(storage, rewrite(written))
        others = b"".join(oid for oid in oids if oid != written)
        assert not attempt(
            storage, LockRequest(), since=since, reads=b"".join(oids), vote_only=True
        )
        assert attempt(storage, LockRequest(), since=since, reads=others, vote_only=True)


@pytest.mark.parametrize("reads", [b"", ROOT])
def test_what_was_committed_during_the_wait_is_validated_in_the_lock(storage, reads):
    storage.lock(holder := LockRequest())
    with ThreadPoolExecutor(1) as pool:
        waiter = pool.submit(
            attempt, storage, LockRequest(), rewrite(ROOT), since=FIRST, reads=reads
        )
        wait([waiter], timeout=0.03)
        attempt(storage, holder, rewrite(ROOT))
        assert waiter.result() == (not reads)


def test_bytes_that_span_two_oids_are_not_an_oid(storage):
    since = storage.appended()
    store(storage, rewrite(ROOT))
    reads = bytes([1, 0, 0, 0, 0, 0, 0, 0]) + bytes([0, 0, 0, 0, 0, 0, 0, 9])
    assert ROOT in reads
    assert attempt(storage, LockRequest(), rewrite(ROOT), since=since, reads=reads)


def test_having_read_everything_collides_with_any_commit(storage):
    assert attempt(storage, LockRequest(), rewrite(ROOT), since=FIRST, reads=None)
    assert not attempt(storage, LockRequest(), rewrite(ROOT), since=FIRST, reads=None)


def test_a_commit_that_never_was_validates_nothing(storage):
    store(storage, rewrite(ROOT))
    newest = store(storage, rewrite(ROOT))
    for since in FIRST - 1, FIRST + 1, newest + 1:
        assert not attempt(storage, LockRequest(), rewrite(ROOT), since=since)
    with pytest.raises(objdb.SnapshotTooOldError):
        list(storage.commits_between(FIRST + 1, newest))


def test_no_commit_writes_or_refers_to_an_object_that_is_not_there(storage):
    for record in rewrite(NOBODY), rewrite(ROOT, refers=[NOBODY]):
        with pytest.raises(objdb.MissingObjectError) as caught:
            store(storage, record)
        assert caught.value.oid == NOBODY
    assert storage.snapshot().id == FIRST


def test_concurrent_increments_all_count(storage):
    def increment(_):
        while True:
            snapshot = storage.snapshot()
            record = rewrite(ROOT, snapshot.load(ROOT).state + b"+")
            if attempt(storage, LockRequest(), record, since=snapshot.id, reads=ROOT):
                return

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(increment, range(60)))
    assert state(storage, ROOT) == b"+" * 60


# The lock


def is_locked(storage):
    """The storage must have a short timeout."""
    try:
        storage.lock(lock := LockRequest())
    except objdb.LockTimeoutError:
        return True
    storage.unlock(lock)
    return False


def test_the_lock_holds_off_writers_and_not_readers(handle):
    storage = handle(timeout=0.02)
    storage.lock(holder := LockRequest())
    storage.unlock(LockRequest())
    with pytest.raises(objdb.LockTimeoutError, match=r"pid \d+"):
        store(storage, rewrite(ROOT))
    assert is_locked(storage)
    assert state(storage, ROOT) == b""
    storage.unlock(holder)
    storage.unlock(holder)
    store(storage, rewrite(ROOT))


def test_a_holder_keeps_the_lock_until_its_commit_is_appended(handle):
    storage = handle(timeout=0.02)
    newest = store(storage, rewrite(ROOT))
    storage.lock(lock := LockRequest())
    assert not attempt(storage, lock, rewrite(ROOT), since=FIRST, reads=ROOT)
    with pytest.raises(objdb.MissingObjectError):
        attempt(storage, lock, rewrite(NOBODY))
    assert attempt(storage, lock, rewrite(ROOT, b"x"), vote_only=True)
    assert (lock.commit_id, storage.snapshot().id, is_locked(storage)) == (0, newest, True)
    assert attempt(storage, lock, rewrite(ROOT, b"x"))
    assert (state(storage, ROOT), is_locked(storage)) == (b"x", False)


@pytest.mark.parametrize("size", [0, 9 << 20])
def test_a_request_that_came_without_the_lock_leaves_without_it(handle, size):
    storage, record = handle(timeout=0.02), rewrite(ROOT, bytes(size))
    store(storage, rewrite(ROOT))
    assert not attempt(storage, LockRequest(), record, since=FIRST, reads=ROOT)
    assert attempt(storage, LockRequest(), record, vote_only=True)
    assert not is_locked(storage)


WAITS = {
    "lock": lambda storage, lock: storage.lock(lock),
    "commit": lambda storage, lock: attempt(storage, lock, rewrite(ROOT)),
}


@pytest.mark.parametrize("kind", WAITS)
def test_a_wait_ends_when_the_lock_is_free_or_it_is_cancelled(handle, kind):
    storage = handle(timeout=3600)
    storage.lock(holder := LockRequest())
    patient, impatient = LockRequest(), LockRequest()
    with ThreadPoolExecutor(2) as pool:
        waits = [pool.submit(WAITS[kind], storage, lock) for lock in (patient, impatient)]
        assert not wait(waits, timeout=0.15).done
        impatient.cancelled = True
        assert isinstance(waits[1].exception(), objdb.LockTimeoutError)
        assert storage.snapshot().id == FIRST
        storage.unlock(holder)
        waits[0].result()
    storage.unlock(patient)
    assert (bool(patient.commit_id), impatient.commit_id) == (kind == "commit", 0)


def test_a_lock_may_be_released_by_another_thread(handle):
    storage, lock = handle(timeout=0.02), LockRequest()
    thread = threading.Thread(target=storage.lock, args=(lock,))
    thread.start()
    thread.join()
    assert is_locked(storage)
    storage.unlock(lock)
    assert not is_locked(storage)


# Several handles


@pytest.mark.usefixtures("shared")
class TestHandles:
    def test_they_share_commits_the_lock_and_the_oids(self, handle):
        one, two = handle(), handle(timeout=0.02)
        assert one.identity == two.identity
        assert {one.new_oid() for _ in range(600)}.isdisjoint(two.new_oid() for _ in range(600))
        winner = store(one, rewrite(ROOT, b"one"))
        assert not attempt(two, LockRequest(), rewrite(ROOT), since=FIRST, reads=ROOT)
        assert two.appended() == winner
        one.lock(lock := LockRequest())
        assert is_locked(two)
        attempt(one, lock, rewrite(ROOT, b"again"))
        two.lock(LockRequest())
        assert two.appended() == lock.commit_id
        two.close()
        store(one, rewrite(ROOT))

    def test_one_that_is_far_behind_is_told_of_every_commit(self, handle):
        behind, writer = handle(), handle(sync=False)
        made = [
            store(writer, rewrite(ROOT), detail=bytes(20_000 * (n % 99 == 0))) for n in range(1100)
        ]
        assert ids(behind.commits_between(FIRST, behind.snapshot().id)) == made
        assert ids(behind.commits_between(made[4], made[9])) == made[5:10]
        assert ids(behind.history()) == [*reversed(made), FIRST]

    def test_all_is_there_after_reopening(self, handle):
        oid = add(first := handle(), b"kept")
        first.keep_history(FOREVER)
        first.close()
        second = handle(initial_commit=None)
        assert (state(second, oid), second.contents().keep_history) == (b"kept", FOREVER)
        assert second.new_oid() > oid

    def test_a_read_only_one_follows_and_refuses_to_write(self, storage, handle):
        reader = handle(read_only=True, initial_commit=None)
        oid = add(storage, b"new")
        assert (reader.read_only, storage.read_only, state(reader, oid)) == (True, False, b"new")
        for write in (
            reader.new_oid,
            reader.compact,
            lambda: reader.lock(LockRequest()),
            lambda: reader.keep_history(FOREVER),
            lambda: store(reader, rewrite(ROOT)),
        ):
            with pytest.raises(objdb.ReadOnlyError):
                write()
        assert reader.check() == []

    def test_a_snapshot_outlives_the_compactions_of_another(self, storage, handle):
        oid = add(storage, b"old")
        snapshot = handle(read_only=True).snapshot()
        for record in rewrite(oid, b"new"), rewrite(ROOT):
            store(storage, record)
            storage.compact()
        assert (snapshot.load(ROOT).references, snapshot.load(oid).state) == (oid, b"old")


def test_a_missing_database_is_not_created_without_an_initial_commit(handle):
    for _ in range(2):
        with pytest.raises(FileNotFoundError):
            handle(initial_commit=None)


def test_a_closed_handle_refuses_all_but_close_and_stats(handle):
    storage = handle()
    store(storage, rewrite(ROOT))
    assert {"validated_in_lock", "locked_ns", "size", "format_version"} <= set(storage.stats())
    storage.close()
    storage.close()
    assert "flushes" in storage.stats()
    for use in (
        storage.snapshot,
        storage.compact,
        storage.check,
        lambda: storage.lock(LockRequest()),
    ):
        with pytest.raises(objdb.InactiveTransactionError, match="closed"):
            use()


# Compaction


def test_compaction_drops_old_versions_and_what_the_root_cannot_reach(storage):
    kept, one, two = add(storage, b"kept"), add(storage, bytes(100_000)), add(storage)
    old = store(storage, rewrite(one, refers=[two]), rewrite(two, refers=[one, kept]))
    newest = store(storage, rewrite(ROOT, refers=[kept]))
    size = storage.stats()["size"]
    storage.compact()
    assert storage.stats()["size"] < size - 90_000
    assert (ids(storage.history()), state(storage, kept)) == ([newest], b"kept")
    with pytest.raises(objdb.SnapshotTooOldError):
        storage.snapshot(old)
    for use in (
        lambda: state(storage, one),
        lambda: store(storage, rewrite(two)),
        lambda: store(storage, rewrite(ROOT, refers=[one])),
    ):
        with pytest.raises(objdb.MissingObjectError):
            use()
    assert storage.new_oid() > two


def test_an_open_snapshot_keeps_what_it_can_reach(storage):
    oid = add(storage, b"old")
    snapshot = storage.snapshot()
    store(storage, rewrite(ROOT), rewrite(oid, b"new"))
    storage.compact()
    store(storage, rewrite(ROOT))
    storage.compact()
    assert (snapshot.load(ROOT).references, snapshot.load(oid).state) == (oid, b"old")
    with pytest.raises(objdb.MissingObjectError):
        store(storage, rewrite(ROOT, refers=[oid]))


def test_a_conflict_is_not_forgotten_in_a_compaction(storage):
    oid = add(storage)
    since = storage.appended()
    store(storage, rewrite(oid))
    store(storage, rewrite(ROOT, refers=[oid]))
    storage.compact()
    assert not attempt(storage, LockRequest(), rewrite(oid), since=since, reads=oid)


def test_kept_history_survives_compaction(storage):
    storage.keep_history(FOREVER)
    oid = add(storage, b"once")
    then = storage.appended()
    store(storage, rewrite(ROOT))
    storage.compact()
    assert (len(ids(storage.history())), storage.snapshot(then).load(oid).state) == (3, b"once")
    storage.keep_history(timedelta(0))
    storage.compact()
    assert len(ids(storage.history())) == 1


def test_history_is_kept_from_the_commit_in_force_when_the_period_began(handle):
    def two_old_commits():
        records = [Record(ROOT, b"", b"root", b"%d" % n, FIRST + n) for n in (0, 1)]
        return Contents([x for r in records for x in (r, Commit(r.commit_id, written=ROOT))])

    storage = handle(initial_commit=two_old_commits)
    storage.keep_history(timedelta(days=1))
    newest = store(storage, rewrite(ROOT))
    storage.compact()
    assert ids(storage.history()) == [newest, FIRST + 1]
    assert storage.snapshot(FIRST + 1).load(ROOT).state == b"1"


def test_compaction_happens_by_itself(handle):
    storage = handle(sync=False)
    for _ in range(40):
        store(storage, rewrite(ROOT, bytes(1 << 20)))
        for thread in threading.enumerate():
            if thread.name == "objdb":
                thread.join()
    assert storage.stats()["size"] < 20 << 20
    assert state(storage, ROOT) == bytes(1 << 20)


def test_linking_garbage_back_in_during_compaction_leaves_nothing_dangling(storage):
    with ThreadPoolExecutor(1) as pool:
        for _ in range(15):
            child, parent = add(storage, b"child"), add(storage)
            store(storage, rewrite(parent, refers=[child]), rewrite(ROOT))
            compaction = pool.submit(storage.compact)
            try:
                store(storage, rewrite(ROOT, refers=[parent]))
            except objdb.MissingObjectError:
                continue
            finally:
                compaction.result()
            assert state(storage, child) == b"child"


# Copies


def normal(contents):
    """A back end may order the records of one commit as it likes."""
    entries = list(contents.entries)
    commits = [entry for entry in entries if isinstance(entry, Commit)]
    return commits, sorted(entry for entry in entries if isinstance(entry, Record))


def test_a_copy_has_the_same_contents(storage, destination):
    oid = add(storage, b"one")
    store(storage, rewrite(oid, b"two"))
    storage.compact()
    storage.keep_history(FOREVER)
    store(storage, rewrite(oid, b"three"), note="third", detail=b"keys")
    last = add(storage)
    create_storage(destination, storage.contents())
    with closing(open_storage(destination)) as copy:
        assert normal(copy.contents()) == normal(storage.contents())
        assert (copy.check(), copy.contents().keep_history) == ([], FOREVER)
        assert copy.identity != storage.identity
        assert add(copy) > last


def test_a_copy_may_end_at_an_earlier_commit(storage, destination):
    then = store(storage, rewrite(ROOT, b"then"))
    store(storage, rewrite(ROOT, b"now"))
    create_storage(destination, storage.contents(then))
    with closing(open_storage(destination)) as copy:
        assert (ids(copy.history()), state(copy, ROOT)) == ([then, FIRST], b"then")
    with pytest.raises(objdb.SnapshotTooOldError):
        storage.contents(FIRST - 1)


def test_a_copy_appears_whole_or_not_at_all(destination):
    def entries():
        yield from empty_root().entries
        yield from (
            Record(ROOT, b"", b"", bytes(5 << 20), FIRST + 1),
            Commit(FIRST + 1, written=ROOT),
        )
        yield Record(ROOT, b"", b"", bytes(5 << 20), FIRST + 2)
        with pytest.raises(FileNotFoundError):
            open_storage(destination)
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        create_storage(destination, Contents(entries()))
    with pytest.raises(FileNotFoundError):
        open_storage(destination)
    create_storage(destination, empty_root()._replace(next_oid=5000))
    with closing(open_storage(destination)) as copy:
        assert int.from_bytes(copy.new_oid(), "big") >= 5000


def test_a_copy_never_overwrites(destination):
    create_storage(destination, empty_root())
    with pytest.raises(FileExistsError):
        create_storage(destination, empty_root(FIRST + 1))
    with closing(open_storage(destination)) as kept:
        assert ids(kept.history()) == [FIRST]


def test_check_finds_a_dangling_reference(handle):
    entries = [Record(ROOT, NOBODY, b"root", b"", FIRST), Commit(FIRST, written=ROOT)]
    (problem,) = handle(initial_commit=lambda: Contents(entries)).check()
    assert "0x3b9aca00, which is missing" in problem
