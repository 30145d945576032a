"""A transaction that outgrows its cache behaves as any other, in bounded memory."""

import gc
import threading
import tracemalloc
from dataclasses import dataclass

import pytest
import transaction
from BTrees.OOBTree import OOBTree

import objdb
from objdb.collections.tracking import redo
from objdb.objects import growth, spill_file, spilling
from tests.models import Thing

MANY = 150


@dataclass
class User(objdb.Persistent):
    email: str
    age: int = 0


@dataclass(frozen=True, eq=False)
class Point(objdb.Persistent):
    x: int


class Users(objdb.Map):
    by_email = objdb.Unique("email")
    by_age = objdb.Index("age")


def opened(location, **options):
    with objdb.open(location, cache_size=2000, **options) as db:
        with db.transaction() as tx:
            tx.root["it"] = objdb.Map()
        yield db
        assert db.check() == []


@pytest.fixture
def db(path, spills):
    yield from opened(path)


@pytest.fixture
def any_db(any_location, spills):
    yield from opened(any_location)


def fill(things, keys=range(MANY)):
    for key in keys:
        things[key] = Thing(number=key, tags=[key])
    return things


def spill(tx):
    """Write enough for all that came before to be spilled."""
    tx.root["filler"] = objdb.Map()
    fill(tx.root["filler"])


def numbers(things):
    return {key: thing.number for key, thing in things.items()}


def stored(db, name="it"):
    with db.snapshot(at=db.history()[0].id) as tx:
        return numbers(tx.root[name])


def identity(count=MANY):
    return {key: key for key in range(count)}


def put(db, key, number=-1):
    with db.transaction() as other:
        other.root["it"][key] = Thing(number=number)


def test_it_is_one_commit_that_lists_what_it_did_in_all(any_db):
    put(any_db, -1), put(any_db, -2)
    with any_db.transaction() as tx:
        things = fill(tx.root["it"])
        del things[-1], things[-2], things[0]
        for thing in things.values():
            thing.number += 1
        fill(things, [-2, 5])
        assert len(things) == MANY and stored(any_db) == {-1: -1, -2: -1}
        assert {things._p_oid, things[1]._p_oid} <= tx.write_set
    assert stored(any_db) == {key: key + 1 for key in range(1, MANY)} | {-2: -2, 5: 5}
    assert things._p_oid in tx.write_set
    entries = [change for change in any_db.history()[0].changes() if change.key is not None]
    expected = dict.fromkeys(range(1, MANY), "added") | {-1: "removed", -2: "changed"}
    assert sorted((change.key, change.kind) for change in entries) == sorted(expected.items())
    with any_db.transaction() as undoing:
        undoing.undo(tx.id)
    assert stored(any_db) == {-1: -1, -2: -1}


@pytest.mark.parametrize("isolation", ["serializable", "snapshot"])
def test_it_passes_a_commit_to_other_keys_and_loses_to_one_to_its_objects(any_db, isolation):
    with any_db.transaction(isolation=isolation) as tx:
        fill(tx.root["it"])
        put(any_db, -1)
    assert stored(any_db) == identity() | {-1: -1}
    tx = any_db.transaction(isolation=isolation)
    for key in range(MANY):
        tx.root["it"][key].number = None
    with any_db.transaction() as other:
        other.root["it"][0].number = "theirs"
    with pytest.raises(objdb.ConflictError, match="Thing"):
        tx.commit()


@pytest.mark.parametrize("read", [lambda it: it.get(-1), lambda it: -1 in it, len, list])
def test_what_it_read_long_ago_still_counts(db, read):
    with db.transaction() as tx:
        tx.root["maps"] = fill(objdb.Map())
        for number in range(MANY):
            tx.root["maps"][number] = objdb.Map({number: number})
    tx = db.transaction()
    read(tx.root["it"])
    tx.root["sum"] = sum(sum(each.values()) for each in tx.root["maps"].values())
    assert len(tx.use().participants) < 20
    put(db, -1)
    with pytest.raises(objdb.ConflictError):
        tx.commit()


def test_a_counter_that_it_read_long_ago_still_counts(db):
    with db.transaction() as tx:
        tx.root["counters"] = objdb.Map()
        tx.root["counters"].update({number: objdb.Counter(1) for number in range(MANY)})
    tx = db.transaction()
    tx.root["sum"] = sum(each.value for each in tx.root["counters"].values())
    with db.transaction() as other:
        other.root["counters"][0].add()
    with pytest.raises(objdb.ConflictError, match="Counter"):
        tx.commit()


def test_the_next_transaction_is_validated_on_what_was_spilled(db):
    with db.transaction() as tx:
        kept = fill(tx.root["it"])[0]
        assert kept.number == 0
    tx, done = db.transaction(), threading.Thread(target=change_first, args=[db])
    tx.root["copy"] = kept.number
    done.start(), done.join()
    with pytest.raises(objdb.ConflictError):
        tx.commit()


def change_first(db):
    with db.transaction() as tx:
        tx.root["it"][0].number = "theirs"


def test_values_that_the_program_holds_can_still_be_changed(db):
    with db.transaction() as tx:
        thing = tx.root["thing"] = Thing(tags=[])
        tags, plain = thing.tags, tx.root.setdefault("plain", [])
        spill(tx)
        tags.append(1), plain.append(2)
        spill(tx)
        tags.append(3)
        assert tx.root["plain"] is plain and thing.tags is tags
    root = db.snapshot(at=tx.id).root
    assert (root["thing"].tags, root["plain"]) == ([1, 3], [2])


def test_a_held_value_outlasts_a_move_past_another_write_of_its_key(db):
    with db.transaction() as tx:
        tx.root["it"][0] = held = []
        spill(tx)
        put(db, 0)
        tx.lock(tx.root, "anything")
        held.append(1)
    assert db.snapshot(at=tx.id).root["it"][0] == [1]


def test_invalidating_an_object_drops_its_spilled_changes_too(db):
    put(db, "old")
    with db.transaction() as tx:
        old, new = tx.root["it"]["old"], tx.root["it"].setdefault("new", Thing(number=1))
        old.number = "lost"
        spill(tx)
        new.number = 2
        old._p_invalidate(), new._p_invalidate()
    assert stored(db) == {"old": -1, "new": 2}


def test_without_tracking_a_change_may_come_long_after_its_mark(path, spills):
    for db in opened(path, track_mutations=False):
        put(db, "old", [])
        with db.transaction() as tx:
            tx.root["it"]["old"]._p_changed = True
            tx.root["new"], tx.root["plain"] = Thing(number=[]), []
            spill(tx)
            for value in tx.root["it"]["old"].number, tx.root["new"].number, tx.root["plain"]:
                value.append(1)
        root = db.snapshot(at=tx.id).root
        assert root["it"]["old"].number == root["new"].number == root["plain"] == [1]


def test_what_cannot_be_stored_yet_waits_for_the_commit(db):
    with db.transaction() as tx:
        tx.root["thing"], tx.root["plain"] = Thing(lock=threading.Lock()), [threading.Lock()]
        users = tx.root["users"] = Users({0: Thing(), 1: User("a"), 2: User("a")})
        spill(tx)
        tx.root["thing"].lock = tx.root["plain"][0] = None
        users[0].email, users[0].age, users[2].email = "b", 0, "c"
    assert list(db.snapshot().root["users"].by_email.select().keys()) == [1, 0, 2]
    with pytest.raises(objdb.UnstorableError, match="lock"), db.transaction() as tx:
        tx.root["thing"].lock = threading.Lock()
        spill(tx)


def test_indexes_spill_too_and_unique_holds_across_spills(any_db):
    with any_db.transaction() as tx:
        users = tx.root["users"] = Users()
        for key in range(MANY):
            users[key] = User(f"{key}@", key % 10)
        for user in users.values():
            user.age += 1
        assert len(users.by_age.select(min=10)) == MANY // 10
    with pytest.raises(objdb.UniqueError), any_db.transaction() as tx:
        for key in range(MANY, 2 * MANY):
            tx.root["users"][key] = User(f"{MANY + key % (MANY - 1)}@")


def test_a_scan_goes_on_while_its_entries_are_spilled_and_rolled_back(db):
    with db.transaction() as tx:
        things = tx.root["new"] = objdb.Map(dict.fromkeys(range(60), 0))
        seen = []
        for key, value in things.items():
            seen.append((key, value))
            things[min(key + 1, 59)] = key + 1
            if key % 20 == 10:
                savepoint = tx.savepoint()
                things.update(dict.fromkeys(range(60), "wrong"))
                savepoint.rollback()
        assert seen == list(identity(60).items())


def test_a_savepoint_rolls_back_over_spills_and_new_objects_can_be_stored_again(any_db):
    with any_db.transaction() as tx:
        things = fill(tx.root["it"], range(20))
        savepoint = tx.savepoint()
        for _ in range(2):
            things[0].number = "lost"
            del things[1]
            late = tx.root["late"] = objdb.Map()
            fill(late), fill(things, range(20, MANY))
            savepoint.rollback()
            assert numbers(things) == identity(20) and "late" not in tx.root
        tx.root["again"] = late
    assert (stored(any_db), stored(any_db, "again")) == (identity(20), identity())


def test_after_an_abort_new_objects_keep_their_state_and_load_on_demand(any_db):
    put(any_db, "old")
    tx = any_db.transaction()
    first = tx.root["first"] = Thing(old=tx.root["it"]["old"], count=objdb.Counter(5))
    users = first.users = Users({0: User("a")})
    things = first.things = objdb.Map()
    first.blob = objdb.Blob(b"x" * 10_000)
    first.points = objdb.Map({0: Point(1)})
    fill(things)[0].back = first
    fill(tx.root["it"], map(str, range(MANY)))
    things[1], users[1] = Thing(number=1, tags={"plain": [things[2]]}), User("b")
    first.count.add(2)
    tx.root["it"]["old"].number = "lost"
    gc.collect()
    loaded = sum(type(each) is Thing for each in gc.get_objects())
    tx.abort()
    assert sum(type(each) is Thing for each in gc.get_objects()) < loaded + 20
    assert first._p_jar is first._p_oid is things._p_jar is None and first.old.number == -1
    assert things[0].back is first and things[1].tags["plain"][0] is things[2]
    with any_db.transaction() as tx:
        tx.root["again"] = first
    again = any_db.snapshot(at=tx.id).root["again"]
    assert numbers(again.things) == identity() and again.things[0].back is again
    assert (again.count.value, again.blob.open().read()) == (7, b"x" * 10_000)
    assert again.points[0].x == 1
    assert again.users.by_email["b"].email == "b" and again.old.number == -1


@pytest.mark.parametrize("ending", ["abort", "rollback"])
@pytest.mark.parametrize("is_spilled", [False, True])
def test_rolled_back_objects_keep_the_new_ones_that_are_taken_back_later(db, ending, is_spilled):
    tx = db.transaction()
    outer = tx.savepoint()
    owner = tx.root["owner"] = Thing(number=7)
    if is_spilled:
        spill(tx)
    inner = tx.savepoint()
    late = tx.root["late"] = objdb.Map()
    for key in range(MANY):
        late[key] = Thing(owner=owner)
    inner.rollback()
    if ending == "rollback":
        outer.rollback()
    tx.abort()
    with db.transaction() as tx:
        tx.root["late"] = late
        assert all(thing.owner is owner for thing in late.values())
    assert db.snapshot(at=tx.id).root["late"][0].owner.number == 7


def test_new_collections_keep_their_contents_wherever_a_spill_fails(db, monkeypatch):
    put_record = spill_file.SpillFile.put

    def put_until_full(*arguments):
        if not next(room):
            raise objdb.StorageError("the disk is full")
        put_record(*arguments)

    monkeypatch.setattr(spill_file.SpillFile, "put", put_until_full)
    for records in range(80):
        room = iter(range(records, -1, -1))
        count, things, written = objdb.Counter(5), objdb.Map(), set()
        with pytest.raises(objdb.StorageError, match="full"), db.transaction() as tx:
            tx.root["new"] = count, things
            for key in range(0, 100_000, 37):
                things[key] = None
                written.add(key)
        assert count.value == 5 and written <= set(things) <= written | {key}


def test_a_retry_and_its_result(db):
    things = objdb.Map()

    @db.transactional
    def load(tx):
        tx.root["new"] = things
        fill(things, range(len(things), len(things) + MANY))
        if tx.root["it"].get(tx.attempt) is None and tx.attempt == 1:
            put(db, 1)
        return tx.root["new"]

    result = load()
    with db.transaction() as tx:
        tx.root["new"].clear()
    assert numbers(result) == identity(2 * MANY)


def test_it_waits_for_a_lock_on_what_it_has_spilled(path, spills):
    for db in opened(path, timeout=0.05):
        put(db, -1)
        for lock in lambda it: [it, 0], lambda it: [it[-1]]:
            holder, tx = db.transaction(), db.transaction()
            holder.lock(*lock(holder.root["it"]))
            tx.root["it"][-1].number = 0
            fill(tx.root["it"])
            with pytest.raises(objdb.Error, match="lock"):
                tx.commit()
            holder.abort()


def test_two_phases_and_blobs(any_db):
    with transaction.TransactionManager() as current:
        tx = objdb.join(any_db, type("Manager", (), {"get": lambda _: current})())
        tx.root["blob"], tx.root["id"] = objdb.Blob(b"x" * 10_000), tx.new_id()
        fill(tx.root["it"])
        put(any_db, -1)
    assert stored(any_db) == identity() | {-1: -1}
    assert any_db.snapshot().root["blob"].open().read() == b"x" * 10_000


def test_damage_to_the_spill_file_is_never_stored(db):
    tx = db.transaction()
    fill(tx.root["it"])
    with open(tx.use().spill.frames._file.fd, "r+b", closefd=False) as file:
        file.write(bytes(5000))
    with pytest.raises(objdb.StorageError, match="checksum"):
        tx.commit()
    assert stored(db) == {}


# Memory. Each of these does its work for so many rows, each with a kilobyte.


def insert(tx, rows):
    things = tx.root["new"] = objdb.Map()
    for key in range(rows):
        things[key * 7919 % rows] = Thing(data=bytes(1000))


def insert_indexed(tx, rows):
    users = tx.root["new"] = Users()
    for key in range(rows):
        users[key] = User(str(key).zfill(300))


def insert_with_savepoints(tx, rows):
    outer = tx.savepoint()
    for key in range(rows):
        with tx.savepoint():
            tx.root["it"][key] = Thing(data=bytes(1000))
    assert outer


def insert_into_a_btree(tx, rows):
    tree = tx.root["new"] = OOBTree()
    for key in range(rows):
        tree[key] = Thing(data=bytes(1000))
        if key % 20 == 0:
            tx.savepoint()


def change_a_chain(tx, rows):
    link = tx.root["chain"]
    for _ in range(rows):
        link.data, link = bytes(1000), link.next


@pytest.mark.parametrize(
    "work", [insert, insert_indexed, insert_with_savepoints, insert_into_a_btree, change_a_chain]
)
def test_memory_does_not_grow_with_what_is_written(path, monkeypatch, work):
    monkeypatch.setattr(growth, "MIN_LIMIT", 0)
    monkeypatch.setattr(spill_file, "BUFFER_BYTES", 10_000)
    monkeypatch.setattr(redo, "BATCH", 20)
    monkeypatch.setattr(spilling, "SPARED_OBJECTS", 4)
    rows = 1500
    with objdb.open(path, cache_size=150_000) as db:
        with db.transaction() as tx:
            tx.root["it"], link = objdb.Map(), None
            for _ in range(rows if work is change_a_chain else 0):
                tx.root["chain"] = link = Thing(data=bytes(1000), next=link)
            del link
        with db.transaction() as tx:
            tracemalloc.start()
            try:
                work(tx, rows)
                gc.collect()
                assert tracemalloc.get_traced_memory()[0] < 500 * rows
            finally:
                tracemalloc.stop()
        assert db.check() == []
