"""db.follow, and what a commit says that it changed."""

import asyncio
import dataclasses
import enum
import pickle
import weakref
from itertools import islice

import pytest

import objdb
from objdb import Change
from tests.models import Thing
from tests.transactions.scenes import PATIENCE, started, until, until_asleep


def count(db, times=1):
    ids = []
    for _ in range(times):
        with db.transaction() as tx:
            tx.root["count"] = tx.root.get("count", 0) + 1
        ids.append(tx.id)
    return ids


def ids_of(feed, many):
    return [commit.id for commit in islice(feed, many)]


def test_it_gives_every_commit_in_order_from_now_or_after_an_id(any_db):
    before = count(any_db, 3)
    now, earlier = any_db.follow(), any_db.follow(before[0])
    follower = started(ids_of, now, 40)
    until_asleep(any_db)
    later = count(any_db, 40)
    assert follower.result(PATIENCE) == later
    assert ids_of(earlier, 42) == before[1:] + later
    with pytest.raises(ValueError):
        any_db.follow(later[-1] + 1)
    with pytest.raises(TypeError):
        any_db.follow("1")


@pytest.mark.parametrize("read_only", [False, True])
def test_an_open_one_survives_compactions_by_another_handle(shared_location, read_only):
    with objdb.open(shared_location) as db, objdb.open(shared_location, read_only=read_only) as own:
        feed = own.follow()
        for _ in range(3):
            ids = count(db, 3)
            assert ids_of(feed, 1) == ids[:1]
            ids += count(db, 2)
            db.compact()
            ids += count(db, 2)
            commits = list(islice(feed, 6))
            assert [commit.id for commit in commits] == ids[1:]
            assert all(commit.changes()[0].key == "count" for commit in commits)


def test_one_that_is_too_far_behind_gets_an_error_and_never_a_gap(path):
    with objdb.open(path) as db, objdb.open(path) as own:
        feed, ids = own.follow(), []
        for _ in range(3):
            ids += count(db, 2)
            db.compact()
        assert ids_of(feed, 2) == ids[:2]
        for _ in range(2):
            with pytest.raises(objdb.SnapshotTooOldError):
                next(feed)
    with objdb.open(path) as db, pytest.raises(objdb.SnapshotTooOldError):
        db.follow(ids[0])


def test_one_that_sleeps_keeps_no_old_file_alive(db, path):
    follower = started(ids_of, db.follow(), 1)
    until_asleep(db)
    old = weakref.ref(db._handle.storage.current()[1])
    with objdb.open(path) as other:
        other.compact()
    until(lambda: old() is None)
    assert count(db) == follower.result(PATIENCE)


def test_a_task_follows_until_the_database_is_closed(any_location):
    async def main():
        db, seen = objdb.open(any_location), []

        async def follow():
            async for commit in db.follow():
                seen.append(commit.id)

        task = asyncio.create_task(follow())
        await asyncio.to_thread(until_asleep, db)
        ids = await asyncio.to_thread(count, db, 3)
        while len(seen) < 3:
            await asyncio.sleep(0.001)
        db.close()
        await task
        assert seen == ids

    asyncio.run(main())


class Colour(enum.Enum):
    RED = 1


class Things(objdb.Map):
    by_size = objdb.Index("size")


def test_changes_name_objects_and_entries_but_no_nodes_or_indexes(any_db):
    assert any_db.history()[0].changes() == [Change(bytes(8), None, "added")]
    with any_db.transaction() as tx:
        tx.root["things"] = Things()
    with any_db.transaction() as tx:
        things = tx.root["things"]
        things.update({1: (one := Thing(size=1)), 2: {"size": 2}, 3: {"size": 3}, 4: {"size": 4}})
        tx.root["sum"], tx.root["set"] = total, colours = objdb.Counter(1), objdb.Set([Colour.RED])
    root, oid = bytes(8), things._p_oid
    assert set(any_db.history()[0].changes()) == {
        *(Change(each._p_oid, None, "added") for each in (one, total, colours)),
        *(Change(oid, key, "added") for key in (1, 2, 3, 4)),
        *(Change(root, key, "added") for key in ("sum", "set")),
        Change(colours._p_oid, Colour.RED, "added"),
    }
    with any_db.transaction() as tx:
        things = tx.root["things"]
        things[1].size = things[2]["size"] = 9
        del things[3]
        things[4] = {"size": 4}
        tx.root["sum"].add()
    assert sorted(any_db.history()[0].changes(), key=repr) == sorted(
        [
            *(Change(each._p_oid, None, "changed") for each in (one, total)),
            *(Change(oid, 2, "changed"), Change(oid, 3, "removed")),
        ],
        key=repr,
    )


def test_a_commit_without_its_detail_says_so(db):
    count(db, 2)
    db.compact()
    with pytest.raises(objdb.SnapshotTooOldError, match="keep_history"):
        db.history()[0].changes()


def test_a_commit_is_still_a_plain_value(db):
    commit = db.history()[0]
    assert dataclasses.asdict(commit) == {"id": commit.id, "note": None}
    assert pickle.loads(pickle.dumps(commit)) == commit
