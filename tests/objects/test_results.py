"""What a decorated function returns, beyond the plain cases of test_lifetimes.py."""

import datetime
import decimal
import gc
import uuid
import weakref
from itertools import islice
from zoneinfo import ZoneInfo

import numpy
import pytest
from BTrees.OOBTree import OOBTree
from persistent.wref import WeakRef

import objdb
from tests.models import Thing
from tests.objects.steps import read, store, writes
from tests.transactions.scenes import on_another_thread


@pytest.fixture
def stocked(db):
    it = Thing(n=1, tags=["a"], friends=[Thing(n=1)])
    store(db, it=it, tree=OOBTree({0: it}), map=objdb.Map({0: it}), weak=[WeakRef(it)])
    db.snapshot().root  # noqa: B018 (takes the warm cache along)
    return db


def call(db, function, **options):
    """The result, and whether the thread has kept its cache."""
    roots = []

    def run(tx):
        roots.append(tx.root)
        return function(tx.root)

    result = db.transactional(**options)(run)()
    return result, read(db, lambda root: root is roots[0])


class Array(numpy.ndarray):
    pass


def first(iterable):
    return next(iter(iterable))


# How to return the object, and how to find it again.
HIDING_PLACES = {
    "BTree view": (lambda root: {"rows": root["tree"].values()}, lambda it: it["rows"][0]),
    "BTree iterator": (lambda root: iter(root["tree"].values()), next),
    "array": (lambda root: numpy.array([root["it"]]), first),
    "array subclass": (lambda root: numpy.array([root["it"]]).view(Array), first),
    "record": (lambda root: numpy.array([(root["it"],)], [("a", object)])[0], first),
    "wref": (lambda root: root["weak"][0], lambda it: it()),
    "weakref": (lambda root: weakref.ref(root["it"]), lambda it: it()),
    "proxy": (lambda root: weakref.proxy(root["it"]), lambda it: it),
    "generator": (lambda root: (each for each in root["map"].values()), next),
    "map": (lambda root: map(first, zip(root["map"].values())), next),
    "enumerate": (lambda root: enumerate(root["map"].values()), lambda it: next(it)[1]),
    "reversed": (lambda root: reversed(root["map"].values()), next),
}


@pytest.mark.parametrize("place", HIDING_PLACES)
def test_no_result_shows_a_later_transactions_writes(stocked, place, request):
    request.addfinalizer(gc.enable)
    gc.disable()  # or a weak reference may be dead by the time it is followed
    hide, find = HIDING_PLACES[place]
    result, _ = call(stocked, hide)
    with stocked.transaction() as tx:
        tx.root["it"].n = 2
        assert find(result).n == 1


def test_ordinary_values_in_a_result_leave_the_thread_its_cache(stocked):
    now = datetime.datetime.now(ZoneInfo("UTC"))
    values = [now, now.date(), now.time(), now - now, now.tzinfo, uuid.uuid4()]
    values.append(datetime.timezone.utc)
    values += [decimal.Decimal(1), 1j, range(3), bytearray(1), object(), ..., first]
    values += [numpy.zeros(3), numpy.zeros(3).view(Array), numpy.int32(1), numpy.dtype(int)]
    for value in values:
        assert call(stocked, lambda root, value=value: [value, root["it"]])[1], value


def test_a_returned_iterator_shows_the_map_as_its_transaction_left_it(stocked):
    def extend(root):
        keys = iter(root["map"])
        root["map"].update(dict.fromkeys(range(100)))
        return keys

    keys, _ = call(stocked, extend)
    assert writes(stocked, lambda root: root["map"].clear())
    assert list(keys) == list(range(100))


def test_an_iterator_that_was_under_way_at_the_end_is_refused(stocked):
    def begin(root):
        next(keys := iter(root["map"]))
        return keys

    with pytest.raises(objdb.InactiveTransactionError, match="list"):
        next(call(stocked, begin)[0])


class Slotted(objdb.Persistent):
    __slots__ = ("_v_friends", "_v_score", "friends", "tags")


@pytest.mark.parametrize("make", [Thing, Slotted])
@pytest.mark.parametrize("is_new", [False, True])
def test_a_returned_object_keeps_its_volatile_attributes(stocked, make, is_new):
    store(stocked, scored=make())

    def score(root):
        if is_new:
            root["scored"] = make()
        scored = root["scored"]
        scored._v_score, scored._v_friends = [5], [root["it"]]
        return scored

    scored, is_warm = call(stocked, score)
    with stocked.transaction() as tx:
        tx.root["it"].n = 2
        getattr(tx.root["scored"], "_v_score", []).clear()
        assert (scored._v_score, scored._v_friends[0].n, is_warm) == ([5], 1, True)


@pytest.mark.parametrize("make", [Thing, Slotted])
def test_a_value_that_is_returned_beside_its_holder_is_still_the_holders(stocked, make):
    holder = make()
    holder.tags, holder.friends = ["a"], [Thing(n=1)]
    store(stocked, it=holder)

    def parts(root):
        return root["it"].tags, root["it"], root["it"].friends

    (tags, it, friends), is_warm = call(stocked, parts)
    assert tags is it.tags and friends is it.friends and is_warm
    with stocked.transaction() as tx:
        tx.root["it"].tags.append("b")
        tx.root["it"].friends[0].n = 2
        assert (tags, friends[0].n) == (["a"], 1)


@pytest.mark.parametrize("is_overtaken", [False, True])
def test_under_snapshot_isolation_a_result_shows_what_the_function_read(db, reopen, is_overtaken):
    store(db, it=Thing(n=1, children=[Thing(text="x" * 2000) for _ in range(100)]))

    def copy(root):
        root["copy"] = root["it"].n
        if is_overtaken:
            on_another_thread(writes, db, lambda root: setattr(root["it"], "n", 2))
        return root["it"]

    it, is_warm = call(reopen(cache_size=50_000), copy, isolation="snapshot")
    assert all(child.text for child in it.children)  # fills the cache
    assert (it.n, is_warm) == (1, not is_overtaken)


@pytest.mark.parametrize("compacts", [False, True])
def test_the_entries_that_a_function_used_stay_readable_after_closing(path, compacts):
    keys = 0, 10_000, 19_999

    def look_up(root):
        assert [root["map"][key] for key in keys] == list(keys)
        return root["map"]

    with objdb.open(path) as db:
        store(db, map=objdb.Map({n: n for n in range(20_000)}))
        db.snapshot().root  # noqa: B018 (takes the warm cache along)
        numbers, is_warm = call(db, look_up)
        if compacts:
            db.compact()
    assert is_warm and [numbers[key] for key in keys] == list(keys)


def test_a_compaction_takes_nothing_from_a_kept_object(any_location):
    with objdb.open(any_location) as db:
        store(db, it=Thing(child=Thing(n=1)), map=objdb.Map({n: n for n in range(200)}))
        it, numbers = read(db, lambda root: (root["it"], root["map"]))
        values = iter(numbers)
        assert it.child.n == 1 and list(islice(values, 50)) == list(range(50))
        db.compact()
        assert list(values) == list(range(50, 200))
        db.compact()
    assert it.child.n == 1


def test_a_write_to_the_dict_of_a_kept_or_returned_object_is_never_stored(stocked):
    for obj in call(stocked, lambda root: root["it"])[0], read(stocked, lambda root: root["it"]):
        vars(obj).update(n=2)
        with stocked.transaction() as tx:
            assert tx.root["it"].n == 1
        assert tx.id is None
