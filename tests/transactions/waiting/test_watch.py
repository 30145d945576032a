"""db.watch."""

import asyncio
import threading

import pytest

import objdb
from objdb.transactions.waiting.dispatcher import dispatcher_of
from tests.models import Thing
from tests.transactions.scenes import PATIENCE, child_process, started, until, until_asleep


class People(objdb.Map):
    by_city = objdb.Index("city")


def populate(db):
    with db.transaction() as tx:
        tx.root["people"] = People({n: Thing(city=city, age=1) for n, city in enumerate("aabc")})
        tx.root["sum"] = objdb.Counter()
    return db


def change(db, action):
    with db.transaction() as tx:
        action(tx.root["people"], tx.root["sum"])
    return tx.id


CHANGES = {
    "age": lambda people, _: setattr(people[0], "age", people[0].age + 1),
    "replace": lambda people, _: people.update({3: Thing(city="c", age=5)}),
    "move": lambda people, _: setattr(people[2], "city", "a"),
    "add": lambda people, _: people.update({9: Thing(city="z", age=1)}),
    "remove": lambda people, _: people.pop(1),
    "count": lambda _, total: total.add(),
}
QUESTIONS = {
    "attribute": (lambda people, _: people[0].age, {"age"}),
    "returned object": (lambda people, _: people[0], {"age"}),
    "absent key": (lambda people, _: 9 in people, {"add"}),
    "range": (lambda people, _: list(people.keys(1, 3)), {"remove"}),
    "open range": (lambda people, _: [p.age for p in people.values(3)], {"replace", "add"}),
    "length": (lambda people, _: len(people), {"add", "remove"}),
    "emptiness": (lambda people, _: bool(people), set()),
    "index": (lambda people, _: list(people.by_city["a"].keys()), {"move", "remove"}),
    "page": (lambda people, _: people.by_city["a"].page(5).keys, {"move", "remove"}),
    "counter": (lambda _, total: total.value, {"count"}),
}


@pytest.mark.parametrize("name", CHANGES)
@pytest.mark.parametrize("is_asleep", [True, False], ids=["asleep", "busy"])
def test_only_those_run_again_whose_reads_a_commit_has_changed(any_db, name, is_asleep):
    db, dispatcher = populate(any_db), dispatcher_of(any_db._handle)
    feeds = {
        key: db.watch(lambda tx, ask: ask(tx.root["people"], tx.root["sum"]), ask)
        for key, (ask, _) in QUESTIONS.items()
    }
    for feed in feeds.values():
        next(feed)
    commit_id = 0 if is_asleep else change(db, CHANGES[name])
    nexts = {key: started(next, feed, "ended") for key, feed in feeds.items()}
    if is_asleep:
        until_asleep(db, len(feeds))
        commit_id = change(db, CHANGES[name])
    expected = {key for key, (_, changes) in QUESTIONS.items() if name in changes}
    for key in expected:
        assert nexts[key].result(PATIENCE) != "ended"
    until(lambda: dispatcher._position >= commit_id)
    until_asleep(db, len(feeds) - len(expected))
    for feed in feeds.values():
        feed.close()
    assert {key for key in feeds if nexts[key].result(PATIENCE) != "ended"} == expected


def test_a_slow_consumer_gets_the_newest_and_results_do_not_change(any_db):
    with populate(any_db).watch(lambda tx: tx.root["people"][0]) as feed:
        first = next(feed)
        for _ in range(3):
            change(any_db, CHANGES["age"])
        any_db.compact()
        assert (next(feed).age, first.age) == (4, 1)
    assert list(feed) == []


def test_after_an_error_it_waits_for_a_change_and_joined_calls_are_watched(db):
    read = db.transactional(read_only=True)(lambda tx: tx.root["late"])
    feed = db.watch(lambda tx: read())
    with pytest.raises(KeyError):
        next(feed)
    waiter = started(next, feed)
    until_asleep(db)
    with db.transaction() as tx:
        tx.root["late"] = 1
    assert waiter.result(PATIENCE) == 1
    with pytest.raises(RuntimeError, match="transactional"):
        next(db.watch(lambda tx: tx.wait()))
    with pytest.raises(objdb.ReadOnlyError):
        next(db.watch(lambda tx: tx.root.clear()))


def test_a_change_is_not_lost_to_an_error_of_the_storage(db):
    errors = [objdb.StorageError("the server is away")]

    def flaky(tx):
        if (value := tx.root.get("a")) and errors:
            raise errors.pop()
        return value

    async def main():
        assert await anext(feed) is None
        async with db.transaction() as tx:
            tx.root["a"] = 1
        with pytest.raises(objdb.StorageError):
            await anext(feed)
        assert not feed._awaited and await anext(feed) == 1

    feed = db.watch(flaky)
    asyncio.run(main())


def test_one_that_is_cancelled_again_and_again_checks_no_commit_twice(db, monkeypatch):
    """As a web service does between its heartbeats."""
    checked, dispatcher = [], dispatcher_of(db._handle)
    monkeypatch.setattr(dispatcher, "_concerns", lambda _, commit: checked.append(commit))

    async def main():
        await anext(feed)
        for _ in range(2):
            sleep = asyncio.ensure_future(anext(feed))
            while not dispatcher._sleepers:
                await asyncio.sleep(0)
            commit_id = change(db, CHANGES["count"])
            until(lambda last=commit_id: dispatcher._position >= last)
            sleep.cancel()
            await asyncio.wait([sleep])

    feed = populate(db).watch(lambda tx: tx.root.get("a"))
    asyncio.run(main())
    assert checked == []


WRITER = """
    for line in sys.stdin:
        with db.transaction() as tx:
            tx.root["line"] = line
"""


def test_a_read_only_handle_watches_another_process_until_it_is_closed(shared_location):
    objdb.open(shared_location).close()
    reader = objdb.open(shared_location, read_only=True)
    feed = reader.watch(lambda tx: tx.root.get("line"))
    assert next(feed) is None
    with child_process(WRITER, shared_location) as child:
        for line in "a\n", "b\n":
            waiter = started(next, feed)
            until_asleep(reader)
            print(line, end="", file=child.stdin, flush=True)
            assert waiter.result(PATIENCE) == line
    rest = started(list, feed)
    until_asleep(reader)
    reader.close()
    assert rest.result(PATIENCE) == []


def test_many_tasks_watch_with_one_thread(any_db):
    runs = []

    async def look(tx, key):
        runs.append(key)
        return tx.root.get(key)

    async def first_value(key):
        async for value in any_db.watch(look, key):
            if value is not None:
                return value

    async def main():
        threads = threading.active_count()
        tasks = [asyncio.create_task(first_value(key)) for key in range(200)]
        await asyncio.to_thread(until_asleep, any_db, 200)
        assert threading.active_count() < threads + 40
        runs.clear()
        async with any_db.transaction() as tx:
            tx.root[7] = "seven"
        assert (await tasks[7], runs) == ("seven", [7])

    asyncio.run(main())
    until_asleep(any_db, 0)
