"""Which pairs of transactions on one collection conflict, and which both commit."""

import subprocess
import sys
from decimal import Decimal
from fractions import Fraction
from itertools import islice

import pytest
import transaction

import objdb
from tests.collections.racing import race, store, stored
from tests.collections.trees import check_structure

pytestmark = pytest.mark.usefixtures("tiny_buckets")

TENS = {10: "a", 20: "b", 30: "c", 40: "d"}


def put(key, value="new"):
    return lambda it: it.update({key: value})


def delete(*keys):
    return lambda it: [it.__delitem__(key) for key in keys]


def first(count=1, view="items", **bounds):
    return lambda it: list(islice(getattr(it, view)(**bounds), count))


def scan(view="items", **bounds):
    return first(None, view, **bounds)


def both(*steps):
    return lambda it: [step(it) for step in steps]


# What we do, what they commit meanwhile, and what the conflict names if there is one.
RACES = {
    "neighbouring inserts": (put(11), put(12), None),
    "insert beside a deletion": (put(11), delete(10), None),
    "insert while every bucket goes": (put(11), lambda it: it.clear(), None),
    "insert while buckets split": (
        put(11),
        lambda it: it.update(dict.fromkeys(range(12, 99))),
        None,
    ),
    "blind writes": (put(10, "ours"), put(10), None),
    "blind inserts": (put(11, "ours"), put(11), None),
    "blind write of the value that was there": (put(10, "a"), put(10), None),
    "blind write of a deleted key": (put(10), delete(10), None),
    "reading our own write": (both(put(10, "ours"), lambda it: it[10]), put(10), None),
    "read, changed": (lambda it: it[10], put(10), "key 10"),
    "read, deleted": (lambda it: it[10], delete(10), "key 10"),
    "read, neighbour changed": (lambda it: it[10], put(20), None),
    "read, written as it was": (lambda it: it[10], put(10, "a"), None),
    "read, deleted and put back": (lambda it: it[10], both(delete(10), put(10, "a")), None),
    "absent, added": (lambda it: it.get(11), put(11), "key 11"),
    "absent, added as a float": (lambda it: it.get(11), put(11.0), "key 11.0"),
    "absent, neighbour added": (lambda it: it.get(11), put(12), None),
    "membership, added": (lambda it: 11 in it, put(11), "key 11"),
    "membership, value changed": (lambda it: 10 in it, put(10), None),
    "deleting twice": (delete(10), delete(10), "key 10"),
    "first item, appended": (first(), put(50), None),
    "first item, second changed": (first(), put(20), None),
    "first item, insert just after": (first(), put(11), None),
    "first item, insert before": (first(), put(5), "key 5"),
    "first item, changed": (first(), put(10), "key 10"),
    "first key, value changed": (first(view="keys"), put(10), None),
    "first key, spelled anew": (first(view="keys"), both(delete(10), put(10.0, "a")), "key 10.0"),
    "popitem, appended": (lambda it: it.popitem(), put(50), None),
    "last item, insert before": (first(reverse=True), put(35), None),
    "last item, appended": (first(reverse=True), put(50), "key 50"),
    "range, insert within": (scan(min=12, max=18), put(15), "key 15"),
    "range, insert at its bound": (scan(min=12, max=18), put(18), "key 18"),
    "range, insert at an excluded bound": (scan(min=12, max=18, excludemax=True), put(18), None),
    "range, insert outside": (scan(min=12, max=18), put(19), None),
    "two ranges, insert between": (both(scan(max=12), scan(min=14)), put(13), None),
    "unused iterator": (lambda it: iter(it.items()), put(5), None),
    "clear, added": (lambda it: it.clear(), put(5), "key 5"),
    "length, added": (len, put(5), "the length"),
    "length, value changed": (len, put(10), None),
    "length, one added and one deleted": (len, both(put(5), delete(10)), None),
    "length with our insert, which they made too": (
        both(put(5), len),
        both(put(5), delete(10)),
        "the length",
    ),
    "truth, added": (bool, put(5), None),
    "truth, all but one deleted": (bool, delete(10, 20, 30), None),
    "truth, emptied": (bool, delete(*TENS), "the emptiness"),
    "truth after our insert, emptied": (both(put(5), bool), delete(*TENS), None),
    "truth after our deletion, the rest deleted": (
        both(delete(10), bool),
        delete(20, 30, 40),
        "the emptiness",
    ),
}


@pytest.mark.parametrize("name", RACES)
def test_maps_conflict_only_over_what_was_read(any_db, name):
    ours, theirs, named = RACES[name]
    store(any_db, objdb.Map(TENS))
    conflict = race(any_db, ours, theirs)
    theirs(serial := objdb.Map(TENS))
    if named:
        assert f"changed {named} of Map" in str(conflict)
        assert conflict.oids == {stored(any_db, lambda it: it._p_oid)}
    else:
        assert conflict is None
        ours(serial)
    assert stored(any_db) == dict(serial)
    stored(any_db, check_structure)


@pytest.mark.parametrize(
    ("ours", "theirs", "members"),
    [
        (lambda it: it.add(3), lambda it: it.add(3), [1, 2, 3]),
        (lambda it: it.add(1), lambda it: it.remove(1), [1, 2]),
        (lambda it: it.discard(3), lambda it: it.add(3), [1, 2]),
        (lambda it: it.discard(1), lambda it: it.discard(1), [2]),
        (lambda it: (it.discard(1), bool(it)), lambda it: it.discard(1), [2]),
        (lambda it: (it.discard(3), it.add(3.0)), lambda it: it.add(3), [1, 2, 3.0]),
        (lambda it: 1 in it, lambda it: it.add(1), [1, 2]),
        (lambda it: it.pop(), lambda it: it.add(3), [2, 3]),
    ],
)
def test_set_writes_are_replayed_even_if_they_changed_nothing_at_first(db, ours, theirs, members):
    store(db, objdb.Set([1, 2]))
    assert race(db, ours, theirs) is None
    assert repr(stored(db, list)) == repr(members)
    assert stored(db, len) == len(members)


@pytest.mark.parametrize(
    ("old", "new"),
    [(1, 1.0), (1, True), (0.0, -0.0), ([1], [1.0]), (Decimal("1.0"), Decimal("1.00"))],
)
def test_a_value_that_is_merely_equal_is_a_change(db, old, new):
    store(db, objdb.Map(k=old))
    assert race(db, lambda it: it["k"], put("k", new))
    assert repr(stored(db)["k"]) == repr(new)


def test_an_equal_object_is_a_change(db):
    store(db, objdb.Map(k=objdb.Set()))
    assert race(db, lambda it: it["k"], put("k", objdb.Set()))


def test_a_key_that_was_only_looked_for_does_not_reach_the_log(db):
    class Local(Fraction):
        """Equal to an int, and impossible to pickle."""

    store(db, objdb.Map({1: [], 2: []}))
    assert race(db, lambda it: it[1], lambda it: it[Local(1)].append(0))
    assert race(db, lambda it: it[2], lambda it: it.pop(Local(2)))
    assert repr(stored(db)) == "{1: [0]}"


def test_a_length_that_changed_and_changed_back_is_no_conflict(db):
    store(db, objdb.Map(TENS))
    with db.transaction() as tx:
        tx.root["length"] = len(tx.root["it"])
        for step in (put(1), delete(10)):
            with db.transaction() as other:
                step(other.root["it"])
    assert tx.id > other.id


def test_the_winner_is_the_commit_that_changed_the_emptiness(db):
    store(db, objdb.Set())
    tx, winners = db.transaction(), []
    tx.root["empty"] = not tx.root["it"]
    for member in range(3):
        with db.transaction() as other:
            other.root["it"].add(member)
        winners.append(other.id)
    with pytest.raises(objdb.ConflictError, match="the emptiness of Set") as caught:
        tx.commit()
    assert caught.value.winner == winners[0]


def test_counters_conflict_only_when_the_value_was_read(any_db):
    store(any_db, objdb.Counter(10))
    assert race(any_db, lambda it: it.add(2), lambda it: it.add(-5)) is None
    assert "the value of Counter" in str(race(any_db, lambda it: it.value, lambda it: it.add()))
    assert race(any_db, lambda it: it.value, lambda it: it.add(0)) is None
    assert race(any_db, lambda it: it.add(), lambda it: it.value) is None
    assert stored(any_db, lambda it: it.value) == 9


def test_of_two_that_find_a_name_free_exactly_one_takes_it(any_db):
    def take(who):
        return lambda names: "ann" in names or names.update(ann=who)

    store(any_db, objdb.Map())
    assert "key 'ann'" in str(race(any_db, take("we"), take("they")))
    assert stored(any_db) == {"ann": "they"}


def test_of_two_that_find_a_range_empty_exactly_one_books_it(any_db):
    def book(room, hour):
        def attempt(bookings):
            if not bookings.keys((room, 9), (room, 12)):
                bookings[room, hour] = "taken"

        return attempt

    store(any_db, objdb.Map())
    assert "key ('blue', 11)" in str(race(any_db, book("blue", 10), book("blue", 11)))
    assert race(any_db, book("green", 10), book("red", 10)) is None
    assert stored(any_db, list) == [("blue", 11), ("green", 10), ("red", 10)]


def test_keys_that_do_not_compare_fail_the_second_transaction(any_db):
    store(any_db, objdb.Map())
    assert "key 'a' does not compare" in str(race(any_db, put("a"), put(1)))
    with pytest.raises(TypeError, match="does not compare"), any_db.transaction() as tx:
        tx.root["it"]["a"] = "again"
    assert stored(any_db) == {1: "new"}
    stored(any_db, check_structure)


def test_amounts_that_do_not_add_up_fail_the_second_transaction(db):
    store(db, objdb.Counter())
    conflict = race(db, lambda it: it.add(0.5), lambda it: it.add(Decimal(1)))
    assert "0.5 cannot be added to Decimal('1')" in str(conflict)
    assert stored(db, lambda it: it.value) == 1


def test_a_huge_key_is_named_briefly(db):
    store(db, objdb.Map())
    assert len(str(race(db, lambda it: it.get(10**5000), put(10**5000)))) < 300


@pytest.mark.parametrize("start", [[], ["long" * 1000]], ids=["short", "long"])
def test_a_change_in_place_reads_and_writes_its_key_alone(db, start):
    def append(key):
        return lambda it: it[key].append(key)

    store(db, objdb.Map(a=list(start), b=list(start)))
    assert race(db, append("a"), append("b")) is None
    assert "key 'a'" in str(race(db, append("a"), append("a")))
    assert "key 'b'" in str(race(db, lambda it: it["b"], append("b")))
    assert race(db, lambda it: it["b"], lambda it: it["b"].sort(key=len, reverse=True)) is None
    assert stored(db) == {"a": [*start, "a", "a"], "b": [*start, "b", "b"]}


def test_nested_collections_conflict_each_by_its_own_keys(db):
    def fill(number):
        def step(it):
            it["inner"]["members"].add(number)
            it["inner"]["count"].add()
            it["inner"][str(number)] = objdb.Map({number: objdb.Set([number])})

        return step

    store(db, objdb.Map(inner=objdb.Map(members=objdb.Set(), count=objdb.Counter())))
    assert race(db, fill(1), fill(2)) is None
    with db.snapshot() as tx:
        inner = dict(tx.root["it"]["inner"])
        assert inner.pop("count").value == 2
        assert inner == {"members": {1, 2}, "1": {1: {1}}, "2": {2: {2}}}
    assert "key 'inner'" in str(race(db, fill(3), put("inner", objdb.Map())))


def test_a_rollback_discards_writes_and_keeps_reads(db):
    store(db, objdb.Map(TENS))
    tx = db.transaction()
    savepoint = tx.savepoint()
    tx.root["it"][11] = tx.root["it"][10]
    savepoint.rollback()
    tx.root["it"][12] = "kept"
    with db.transaction() as other:
        other.root["it"][10] = "changed"
    with pytest.raises(objdb.ConflictError, match="key 10"):
        tx.commit()


def test_a_write_that_was_rolled_back_is_not_replayed(db):
    store(db, objdb.Map(TENS))
    with db.transaction() as tx:
        tx.root["it"][12] = "kept"
        savepoint = tx.savepoint()
        tx.root["it"].update({11: "dropped", 12: "dropped"})
        savepoint.rollback()
        with db.transaction() as other:
            other.root["it"][11] = "theirs"
    assert stored(db) == TENS | {11: "theirs", 12: "kept"}


@pytest.mark.parametrize(
    ("ours", "theirs", "conflicts"),
    [
        (put(10), put(10), True),
        (put(10, "a"), put(10, "a"), True),
        (put(11), put(11), True),
        (put(10), delete(10), True),
        (delete(10), put(10), True),
        (put(11), put(12), False),
        (put(11), lambda it: it.clear(), False),
        (both(dict, len, put(11)), both(put(10), put(12)), False),
    ],
)
def test_snapshot_isolation_conflicts_on_writes_of_one_key(db, ours, theirs, conflicts):
    store(db, objdb.Map(TENS))
    assert bool(race(db, ours, theirs, isolation="snapshot")) == conflicts
    stored(db, check_structure)


def test_snapshot_isolation_lets_counters_be_read_and_added_to(db):
    store(db, objdb.Counter(1))
    assert race(db, lambda it: it.add(it.value), lambda it: it.add(5), "snapshot") is None
    assert stored(db, lambda it: it.value) == 7


def test_joined_transactions_conflict_by_key(any_db):
    store(any_db, objdb.Map(TENS))
    managers = [transaction.TransactionManager() for _ in range(3)]
    one, two, three = (objdb.join(any_db, manager).root["it"] for manager in managers)
    one[11] = "one"
    savepoint = managers[1].savepoint()
    two[13] = "dropped"
    savepoint.rollback()
    two[12] = two[10]
    three[14] = three.get(11)
    managers[0].commit()
    managers[1].commit()
    with pytest.raises(objdb.ConflictError, match="key 11"):
        managers[2].commit()
    managers[2].abort()
    assert stored(any_db) == TENS | {11: "one", 12: "a"}


def test_another_process_conflicts_by_key(db, path):
    program = """if True:
        import objdb, sys
        with objdb.open(sys.argv[1]) as db, db.transaction() as tx:
            tx.root["it"][11] = "theirs"
    """
    store(db, objdb.Map(TENS))
    near, hit = db.transaction(), db.transaction()
    near.root["it"][12] = near.root["it"][10]
    hit.root["it"][13] = hit.root["it"].get(11)
    subprocess.run([sys.executable, "-c", program, path], check=True)
    near.commit()
    with pytest.raises(objdb.ConflictError, match="key 11"):
        hit.commit()
    assert stored(db) == TENS | {11: "theirs", 12: "a"}
