"""Map, Set and Counter behave as Python's own types do, stored or not."""

import copy
import operator
import pickle
import typing
from collections.abc import ItemsView, KeysView, MutableMapping, MutableSet, ValuesView
from decimal import Decimal, localcontext
from itertools import product

import pytest

import objdb
from tests.collections.racing import cold, store, stored
from tests.collections.trees import check_structure
from tests.models import Account

pytestmark = pytest.mark.usefixtures("tiny_buckets")


@pytest.fixture(params=["unstored", "new", "stored"])
def place(request):
    """Takes a new collection to one stage of its life, and returns it as it is there."""
    with objdb.open(":memory:") as db:
        opened = []

        def placed(collection):
            if request.param == "unstored":
                return collection
            if request.param == "stored":
                store(db, collection)
            opened.append(tx := db.transaction())
            if request.param == "new":
                tx.root["it"] = collection
                tx.savepoint()
            return tx.root["it"]

        yield placed
        for tx in opened:
            tx.abort()


def outcome(step, collection):
    try:
        return step(collection)
    except KeyError as error:
        return KeyError, error.args


MAP_STEPS = [
    lambda it: (it["a"], it.get("a"), it.get("z"), it.get("z", 5), "a" in it, "z" in it),
    lambda it: it["z"],
    lambda it: it.__delitem__("z"),
    lambda it: it.pop("z"),
    lambda it: (it.pop("z", None), it.pop("a"), len(it)),
    lambda it: (it.setdefault("b", 0), it.setdefault("d", []).append(1), it["d"]),
    lambda it: (it.update({"e": 1}, f=2), it.update([("g", 3)]), it.update(it)),
    lambda it: (list(it), list(reversed(it)), list(it.values()), list(reversed(it.items()))),
    lambda it: (it.keys() & {"b", "z"}, it.keys() | {"z"}, it.keys() - {"b"}, {"z"} ^ it.keys()),
    lambda it: (("e", 1) in it.items(), ("e", 2) in it.items(), 1 in it.items(), 3 in it.values()),
    lambda it: (it.get(5), 5 in it, it.get(None), it.get(frozenset()), it.get(float("nan"))),
    lambda it: ({**it}, it == dict(it), dict(it) == it, it != {}, it == list(it)),
    lambda it: (it.clear(), len(it), bool(it), list(it), it == {}),
    lambda it: (it.update({1: 1}), it.update({1.0: 2}), repr(list(it)), it.popitem()),
]


def test_a_map_does_what_a_dict_does(place):
    model = {"a": 1, "b": [2], "c": None}
    real = place(objdb.Map(copy.deepcopy(model)))
    assert isinstance(real, MutableMapping)
    assert isinstance(real.keys(), KeysView)
    assert isinstance(real.values(), ValuesView)
    assert isinstance(real.items(), ItemsView)
    for step in MAP_STEPS:
        assert outcome(step, real) == outcome(step, model)
        assert real == model


def test_a_set_does_what_a_set_does(place):
    real, model, other = place(objdb.Set([3, 1, 2])), {1, 2, 3}, {2, 3, 4}
    assert isinstance(real, MutableSet)
    for name, right in product(
        ["and_", "or_", "sub", "xor", "le", "lt", "ge", "eq"], [other, model]
    ):
        operate = getattr(operator, name)
        assert operate(real, right) == operate(model, right)
        assert operate(right, real) == operate(right, model)
    for name in ("ior", "iand", "ixor", "ior", "isub", "ior"):
        assert getattr(operator, name)(real, other) is real
        assert list(real) == sorted(getattr(operator, name)(model, other))
    assert real.isdisjoint([9])
    assert {None, 2} - real == {None}
    assert outcome(lambda it: it.remove(9), real) == (KeyError, (9,))
    real.discard("never there")
    assert list(reversed(real)) == [4, 3, 2]
    assert real.pop() == 2
    real.clear()
    assert outcome(lambda it: it.pop(), real)[0] is KeyError


@pytest.mark.parametrize("kind", [objdb.Map, objdb.Set])
def test_they_cannot_be_hashed_and_refuse_to_look_for_what_cannot(kind):
    with pytest.raises(TypeError, match="unhashable"):
        hash(kind())
    with pytest.raises(TypeError, match="unhashable"):
        operator.contains(kind(), [])


def test_a_counter_adds_numbers_only(place):
    counter = place(objdb.Counter(Decimal("0.00")))
    counter.add(0)
    assert repr(counter) == "Counter(Decimal('0.00'))"
    counter.add()
    counter.add(Decimal("0.25"))
    for bad in ("1", None, 0.5):
        with pytest.raises(TypeError):
            counter.add(bad)
    assert counter.value == Decimal("1.25")


def test_a_counter_keeps_the_type_of_its_zero(db):
    with db.transaction() as tx:
        tx.root["it"] = objdb.Counter(Decimal("0.00"))
        tx.savepoint()
        tx.root["it"].add(0)
    assert stored(db, repr) == "Counter(Decimal('0.00'))"


def test_ranges_in_both_directions_see_the_transactions_own_writes(place):
    real = place(objdb.Map({key: key for key in range(0, 20, 2)}))
    del real[4], real[18]
    real.update({5: "added", 6: "changed", 21: "added"})
    everything = [(0, 0), (2, 2), (5, "added"), (6, "changed")]
    everything += [*((key, key) for key in range(8, 18, 2)), (21, "added")]
    bounds, flags = [None, -1, 4, 5, 6, 6.5, 21], [False, True]
    for low, high, no_low, no_high in product(bounds, bounds, flags, flags):
        expected = [
            (key, value)
            for key, value in everything
            if (low is None or key > low or (key == low and not no_low))
            and (high is None or key < high or (key == high and not no_high))
        ]
        within = {"min": low, "max": high, "excludemin": no_low, "excludemax": no_high}
        assert list(real.items(**within)) == expected
        assert list(real.values(**within, reverse=True)) == [value for _, value in expected][::-1]
        assert len(real.keys(**within)) == len(expected)
        assert (6 in real.keys(**within)) == ((6, "changed") in expected)


def test_scans_stay_right_over_long_runs_of_deleted_keys(db, rng):
    store(db, objdb.Set(range(200)))
    with db.transaction() as tx:
        real, model, savepoints = tx.root["it"], set(range(200)), []
        for _ in range(600):
            start, choice = rng.randrange(200), rng.random()
            if choice < 0.1:
                savepoints.append((tx.savepoint(), set(model)))
            elif choice < 0.2 and savepoints:
                savepoint, model = savepoints.pop()
                savepoint.rollback()
            elif choice < 0.25:
                real.add(start)
                model.add(start)
            elif choice < 0.4 and savepoints:
                run = set(range(start, start + rng.randrange(25)))
                real -= run
                model -= run
            assert list(real.keys(min=start)) == sorted(k for k in model if k >= start)
            backwards = real.keys(max=start, reverse=True)
            assert list(backwards) == sorted((k for k in model if k <= start), reverse=True)
    assert stored(db, set) == model


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize(
    "change",
    [
        lambda it: it.update({99: 0}),
        lambda it: it.pop(5),
        lambda it: (it.pop(5), it.update({5.5: 0})),
        lambda it: it.clear(),
    ],
)
def test_adding_or_deleting_during_iteration_is_an_error(place, change, reverse):
    real = place(objdb.Map(dict.fromkeys(range(10))))
    items = iter(real.items(reverse=reverse))
    next(items)
    change(real)
    with pytest.raises(RuntimeError, match="changed size during iteration"):
        next(items)


def test_values_may_be_assigned_during_iteration(place):
    real = place(objdb.Map(dict.fromkeys(range(10), 0)))
    for key, value in real.items(max=8):
        real[key + 1] = value + 1
    assert list(real.values()) == list(range(10))


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("stored_keys", [(), range(0, 40, 3)])
def test_a_rollback_of_assignments_does_not_disturb_an_iteration(db, reverse, stored_keys):
    store(db, objdb.Map(dict.fromkeys(stored_keys)))
    with db.transaction() as tx:
        it, seen = tx.root["it"], []
        it.update(dict.fromkeys(range(100)))
        for key in it.keys(reverse=reverse):
            seen.append(key)
            savepoint = tx.savepoint()
            it.update(dict.fromkeys(range(100), 1) if key % 20 == 0 else {key: 1})
            savepoint.rollback()
        assert seen == sorted(range(100), reverse=reverse)


def test_a_counter_adds_decimals_exactly_whatever_the_context(db):
    amount = Decimal("123456789012.123456789012345678")
    store(db, objdb.Counter(1))
    with localcontext() as context, db.transaction() as tx:
        context.prec = 3
        tx.root["it"].add(amount)
        tx.root["it"].add(amount)
        seen = tx.root["it"].value
    assert seen == stored(db, lambda it: it.value) == Decimal("246913578025.246913578024691356")


def test_a_rollback_that_changes_the_keys_ends_an_iteration(db):
    store(db, objdb.Set(range(5)))
    with db.transaction() as tx:
        savepoint = tx.savepoint()
        tx.root["it"].remove(3)
        members = iter(tx.root["it"])
        next(members)
        savepoint.rollback()
        with pytest.raises(RuntimeError):
            next(members)


@pytest.mark.parametrize("new", [False, True])
def test_an_iterator_ends_with_its_transaction(db, new):
    store(db, objdb.Set(range(5)))
    with db.transaction() as tx:
        if new:
            tx.root["it"] = objdb.Set(range(5))
        members = iter(tx.root["it"])
        next(members)
    with pytest.raises(objdb.InactiveTransactionError):
        next(members)


def test_a_repr_is_short(place):
    real = place(objdb.Map({0: Account(), 1: [Account()], 2: "x" * 10**5, 3: 10**5000}))
    assert repr(real).startswith("Map({0: <Account>, 1: [<Account>], 2: 'xxx")
    assert repr(real.values(max=0)) == "Values([<Account>])"
    real[4] = real
    real.update(dict.fromkeys(range(5, 100)))
    assert repr(real).endswith("4: <Map>, ...})")
    assert len(repr(real)) < 250
    assert [repr(objdb.Set("ba")), repr(objdb.Set())] == ["Set({'a', 'b'})", "Set()"]


@pytest.mark.parametrize("kind", [objdb.Map, objdb.Set, objdb.Counter])
def test_a_repr_does_not_fail_once_the_database_is_closed(db, path, kind):
    store(db, kind())
    with objdb.open(path) as other, other.snapshot() as tx:
        never_loaded = tx.root["it"]
    assert "cannot be read here" in repr(never_loaded)


def test_they_are_generic_and_do_not_store_their_type_arguments(db):
    class Local:
        """Could not be stored."""

    assert typing.get_args(objdb.Map[str, Account]) == (str, Account)
    store(db, objdb.Map[str, Local](members=objdb.Set[Local]()))
    assert stored(db, lambda it: it == {"members": set()})


class Shelf(objdb.Map):
    def __init__(self, label):
        super().__init__(first=[1])
        self.label = label


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))]
)
def test_a_copy_shares_no_entries_with_its_original(place, clone):
    original = place(Shelf("books"))
    twin = clone(original)
    twin["second"] = 2
    assert (type(twin), twin.label, twin._p_oid) == (Shelf, "books", None)
    assert (original, twin) == ({"first": [1]}, {"first": [1], "second": 2})
    members, counter = objdb.Set([1]), objdb.Counter(3)
    members.label = counter.label = "with attributes"
    assert (clone(members), clone(counter).value) == ({1}, 3)


@pytest.mark.parametrize("ending", ["abort", "rollback", "conflict"])
def test_a_collection_that_was_not_stored_after_all_can_be_stored_again(db, ending):
    account = Account(5)
    it = objdb.Map(plain=[account], long=["x" * 5000], gone=1, count=objdb.Counter(2))
    tx = db.transaction()
    savepoint = tx.savepoint()
    tx.root["it"] = tx.root.get("witness") or it
    tx.savepoint()
    del it["gone"]
    if ending == "conflict":
        with db.transaction() as other:
            other.root["witness"] = 0
        with pytest.raises(objdb.ConflictError):
            tx.commit()
    elif ending == "rollback":
        savepoint.rollback()
    tx.abort()
    assert it._p_oid is None
    assert it["plain"][0] is account
    it["long"].append("more")
    store(db, it)
    with cold(db) as tx:
        it = tx.root["it"]
        check_structure(it)
        assert list(it) == ["count", "long", "plain"]
        assert (it["count"].value, it["long"][1], it["plain"][0].balance) == (2, "more", 5)


def test_a_snapshot_refuses_changes(db):
    store(db, objdb.Map(plain=[], members=objdb.Set(), count=objdb.Counter()))
    with pytest.raises(objdb.ReadOnlyError, match="plain value"), db.snapshot() as tx:
        it = tx.root["it"]
        for change in (it.popitem, lambda: it["members"].add(1), it["count"].add):
            with pytest.raises(objdb.ReadOnlyError):
                change()
        it["plain"].append(1)
    assert stored(db)["plain"] == []


@pytest.mark.parametrize("isolation", ["serializable", "snapshot"])
def test_what_was_read_stays_readable_after_a_commit_that_others_overtook(db, isolation):
    def read():
        return it[10], 30 in it, list(it.items(50, 54)), len(it), 1 in members

    store(db, objdb.Map({key: key for key in range(0, 100, 2)} | {-1: objdb.Set([1])}))
    with db.transaction(isolation=isolation) as tx:
        it = tx.root["it"]
        members = it[-1]
        it[98] = "ours"
        seen = read()
        with db.transaction() as other:
            theirs = other.root["it"]
            theirs.update(dict.fromkeys([9, 9.5, 11, 29, 31, 49, 55]))
            theirs[-1].update([0, 2])
            for key in range(70, 84, 2):
                del theirs[key]
    assert read() == seen


def test_an_object_stays_readable_after_a_replay_under_snapshot_isolation(db):
    store(db, Account(1))
    with db.transaction(isolation="snapshot") as tx:
        account = tx.root["it"]
        tx.root["copy"] = account.balance
        with db.transaction() as other:
            other.root["other"] = other.root["it"].balance = 2
    assert account.balance == 1


def test_nothing_changes_after_the_end(db):
    with db.transaction() as tx:
        it = tx.root["it"] = objdb.Map(plain=(plain := [1]))
    plain.append(2)
    it["plain"].append(3)
    with pytest.raises(objdb.InactiveTransactionError):
        it["late"] = 1
    assert it == stored(db) == {"plain": [1]}
