"""Changes inside lists, dicts, sets and instances are saved, undone and validated."""

import array
import collections
import copy
import dataclasses
import weakref

import numpy
import pytest
from BTrees.OOBTree import OOBTree
from persistent.mapping import PersistentMapping

import objdb
from tests.models import Account, Thing
from tests.objects.steps import conflicts, read, store, writes


@dataclasses.dataclass
class Plain:
    items: list


@dataclasses.dataclass(slots=True)
class Slotted:
    items: list


CHANGES = {
    "list": ([1], lambda v: v.append(2)),
    "dict": ({"a": 1}, lambda v: v.pop("a")),
    "set": ({"a"}, lambda v: v.add("b")),
    "bytearray": (bytearray(b"a"), lambda v: v.extend(b"b")),
    "instance": (Plain([]), lambda v: setattr(v, "items", None)),
    "slots": (Slotted([]), lambda v: v.items.append(1)),
    "tuple": ((1, ([],)), lambda v: v[1][0].append(1)),
    "deep": ({"a": [Plain([{1: set()}])]}, lambda v: v["a"][0].items[0][1].add(1)),
    "long": (list(range(5000)), lambda v: v.reverse()),
    "deque": (collections.deque([1]), lambda v: v.appendleft(0)),
    "array": (array.array("i", [1]), lambda v: v.append(2)),
}
HOLDERS = {
    "root": (lambda value: value, lambda root: root["it"]),
    "object": (lambda value: Thing(value=value), lambda root: root["it"].value),
    "tree": (lambda value: OOBTree({1: value}), lambda root: root["it"][1]),
    "mapping": (lambda value: PersistentMapping({1: value}), lambda root: root["it"][1]),
}


@pytest.fixture(params=HOLDERS)
def holder(request):
    return HOLDERS[request.param]


@pytest.fixture(params=CHANGES)
def case(request, db, holder):
    """Stores a value, and gives the way to it, a change, and the value before and after that."""
    before, change = CHANGES[request.param]
    wrap, find = holder
    store(db, it=wrap(copy.deepcopy(before)))
    change(after := copy.deepcopy(before))
    return find, lambda root: change(find(root)), before, after


def evict(root):
    assert sum(account.balance for account in root["ballast"]) == 0
    assert all(root["values"].values())


@pytest.fixture
def tiny(db, reopen):
    ballast, values = [Account() for _ in range(100)], objdb.Map({n: [n] for n in range(100)})
    store(db, ballast=ballast, values=values)
    return reopen(cache_size=0)


def test_change_is_saved(db, reopen, case):
    find, change, _, after = case
    assert writes(db, change)
    assert read(db, find) == read(reopen(), find) == after


def test_change_is_undone_on_abort(db, case):
    find, change, before, _ = case
    with db.transaction() as tx:
        change(tx.root)
        tx.abort()
    assert not writes(db, find)
    assert read(db, find) == before


def test_change_is_undone_on_conflict(db, case):
    find, change, before, _ = case
    assert conflicts(db, lambda root: (change(root), root.get("n")), lambda r: r.update(n=1))
    assert read(db, find) == before


def test_change_invalidates_readers(db, case):
    find, change, _, _ = case
    assert conflicts(db, find, change)


def test_change_in_a_snapshot_is_refused_at_the_end_and_dropped(db, case):
    find, change, before, _ = case
    with pytest.raises(objdb.ReadOnlyError):
        read(db, change)
    assert read(db, find) == before


def test_change_survives_eviction(db, tiny, case):
    find, change, _, after = case
    assert writes(tiny, lambda root: (change(root), evict(root)))
    assert read(db, find) == after


def test_reading_never_writes(db, reopen, tiny, holder):
    wrap, find = holder
    words = {f"word{n}" for n in range(200)}
    words -= {f"word{n}" for n in range(150)}
    word, numbers = "".join(["sha", "red"]), {n * 64 for n in range(50)}
    value = [words, numbers, word, word, "shared", float("nan"), {Account(), Account()}]
    store(db, it=wrap([*value, Plain([word]), {"items": "items"}]))
    for handle in (db, reopen(), tiny):
        for _ in range(2):
            assert not writes(handle, lambda root: (repr(find(root)), evict(root)))


def test_list_in_hand_outlasts_eviction_and_savepoints(db, tiny, holder):
    wrap, find = holder
    store(db, it=wrap({"items": []}))
    with tiny.transaction() as tx:
        items = find(tx.root)["items"]
        evict(tx.root)
        items.append(1)
        tx.savepoint()
        evict(tx.root)
        assert find(tx.root)["items"] is items
        tx.savepoint()
        items.append(2)
    assert read(db, find) == {"items": [1, 2]}


def shared_with_tuple():
    items = []
    return [items, (items,)]


# The value, what the program keeps of it, and a change through that.
GRIPS = {
    "list": (list, lambda v: v, lambda kept: kept.append(1)),
    "inner": (lambda: {"a": [[]]}, lambda v: v["a"][0], lambda kept: kept.append(1)),
    "method": (list, lambda v: v.append, lambda kept: kept(1)),
    "tuple": (lambda: ([],), lambda v: v, lambda kept: kept[0].append(1)),
    "second way": (shared_with_tuple, lambda v: v[1], lambda kept: kept[0].append(1)),
    "vars": (lambda: Plain([]), vars, lambda kept: kept.update(items=1)),
    "memoryview": (lambda: bytearray(1), memoryview, lambda kept: kept.__setitem__(0, 1)),
    "view": (lambda: numpy.zeros((2, 2)), lambda v: v[0], lambda kept: kept.fill(1)),
    "objects": (lambda: numpy.array([{}]), lambda v: v[0], lambda kept: kept.update(a=1)),
}


@pytest.mark.parametrize("grip", GRIPS)
@pytest.mark.parametrize("end", ["commit", "abort"])
def test_value_kept_after_the_end_never_leaks(db, reopen, holder, grip, end):
    (wrap, find), (make, keep, change) = holder, GRIPS[grip]
    store(db, it=wrap(make()))
    handle = reopen()
    tx = handle.transaction()
    kept = keep(find(tx.root))
    getattr(tx, end)()
    with handle.transaction() as tx:
        change(kept)
        assert repr(find(tx.root)) == repr(make())
    assert tx.id is None


@pytest.mark.parametrize("grip", GRIPS)
def test_any_grip_on_a_value_holds_off_eviction(db, tiny, holder, grip):
    (wrap, find), (make, keep, change) = holder, GRIPS[grip]
    store(db, it=wrap(make()))
    with tiny.transaction() as tx:
        kept = keep(find(tx.root))
        evict(tx.root)
        change(kept)
    change(keep(expected := make()))
    assert repr(read(db, find)) == repr(expected)


def test_value_that_was_assigned_is_the_callers_own_after_the_commit(db, holder):
    wrap, find = holder
    store(db, it=wrap(items := [1]))
    items.append(2)
    assert not writes(db, find)
    assert read(db, find) == [1]


def test_value_taken_between_transactions_never_leaks(db):
    store(db, thing=(thing := Thing(tags=[2, 1])))
    thing.tags.sort()
    assert not writes(db, lambda root: root["thing"].tags)
    assert read(db, lambda root: root["thing"].tags) == [2, 1]


def test_equal_value_of_another_type_is_a_change(db, holder):
    wrap, find = holder
    store(db, it=wrap([1]))
    assert writes(db, lambda root: find(root).__setitem__(0, True))
    assert read(db, find)[0] is True


def test_swapping_persistent_objects_inside_a_list_is_a_change(db, reopen, holder):
    wrap, find = holder
    store(db, it=wrap([Account(1), Account(2)]))
    assert writes(db, lambda root: find(root).reverse())
    assert read(reopen(), lambda root: [account.balance for account in find(root)]) == [2, 1]


def test_a_change_through_a_weak_reference_never_reaches_a_later_transaction(db, holder):
    wrap, find = holder
    store(db, it=wrap(Plain([])))
    reference = read(db, lambda root: weakref.ref(find(root)))
    if value := reference():
        value.items.append("late")
    del value
    assert not writes(db, find)
    assert read(db, lambda root: find(root).items) == []


def test_a_cycle_through_a_tuple_is_not_too_deep(db, reopen, holder):
    wrap, find = holder
    cycle = ([],)
    cycle[0].append(cycle)
    store(db, it=wrap(cycle))
    del cycle
    again = reopen()
    assert not writes(again, find)
    assert writes(again, lambda root: find(root)[0].append(1))
    assert read(reopen(), lambda root: (it := find(root))[0][0] is it and it[0][1]) == 1


def test_assigning_through_vars_is_saved(db, reopen):
    store(db, account=Account(1))
    assert writes(db, lambda root: vars(root["account"]).update(balance=2))
    assert read(reopen(), lambda root: root["account"].balance) == 2


def test_value_shared_by_two_objects_is_stored_twice(db):
    shared = []
    store(db, first=Thing(items=shared), second=Thing(items=shared))
    del shared
    writes(db, lambda root: root["first"].items.append(1))
    assert read(db, lambda root: (root["first"].items, root["second"].items)) == ([1], [])


def test_tracking_can_be_turned_off(reopen, holder):
    wrap, find = holder
    db = reopen(track_mutations=False)
    store(db, it=wrap([]))
    assert not writes(db, lambda root: find(root).append(1))
    assert read(reopen(), find) == []


def test_without_tracking_a_change_can_be_announced(db, tiny, reopen):
    store(db, thing=Thing(items=[]))
    with reopen(track_mutations=False, cache_size=0).transaction() as tx:
        items = tx.root["thing"].items
        items.append(1)
        evict(tx.root)
        tx.root["thing"]._p_changed = True
    assert read(db, lambda root: root["thing"].items) == [1]
