"""How long an object lives: in a snapshot that nobody closes, as a result, and once kept."""

import asyncio
import gc
import json
import os
import pickle
import warnings
from collections import namedtuple
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context

import attrs
import pytest

import objdb
from tests.models import Account, Thing
from tests.objects.steps import read, store, writes
from tests.storage.log.children import Child
from tests.transactions.scenes import on_another_thread


@pytest.fixture
def family(any_db):
    """Its thread's cache is empty, so that whatever is read has to be loaded."""
    children = [Thing(name=name, toys=objdb.Map(ball=1)) for name in ("bo", "cy")]
    with any_db.transaction() as tx:
        tx.root["a"] = Thing(name="al", children=children)
        tx.root["m"] = objdb.Map({n: Account(n) for n in range(100)})
    any_db.snapshot().root  # noqa: B018 (a snapshot that nobody closes keeps the warm cache)
    return any_db


def change_everything(db):
    with db.transaction() as tx:
        for child in tx.root["a"].children:
            child.name, child.toys["ball"] = "changed", 0
        tx.root["a"].name = "changed"
        for account in tx.root["m"].values():
            account.balance = -1
        tx.root["m"][100] = Account(-1)
        del tx.root["m"][0]


def test_a_snapshot_that_nobody_closed_lasts_as_long_as_its_objects(family):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert family.snapshot().root["a"].children[0].name == "bo"
        parent = family.snapshot().root["a"]
        gc.collect()
    change_everything(family)
    family.compact()
    assert on_another_thread(lambda: parent.children[1].toys["ball"]) == 1
    with pytest.raises(objdb.ReadOnlyError):
        parent.name = "new"


def test_such_a_snapshot_keeps_a_dropped_database_open(db, path):
    store(db, a=Thing(child=Thing(name="bo")))
    parent = objdb.open(path).snapshot().root["a"]
    gc.collect()
    assert parent.child.name == "bo"


Pair = namedtuple("Pair", "first second")


@dataclass(frozen=True, slots=True)
class Page:
    item: object


class Context:
    def __init__(self, item):
        self.item = item


def cyclic(obj):
    cycle = [obj]
    cycle.append(cycle)
    return cycle


# How to wrap an object, how to find it again, and whether the thread keeps its warm cache.
WRAPPINGS = {
    "itself": (lambda obj: obj, lambda it: it, True),
    "nested": (lambda obj: {"a": [[({"b": obj},)]]}, lambda it: it["a"][0][0][0]["b"], True),
    "key": (lambda obj: {obj: 1}, lambda it: next(iter(it)), True),
    "set": (lambda obj: {obj}, lambda it: next(iter(it)), True),
    "named tuple": (lambda obj: Pair(1, obj), lambda it: it.second, True),
    "dataclass": (Page, lambda it: it.item, True),
    "instance": (Context, lambda it: it.item, False),
    "closure": (lambda obj: lambda: obj, lambda it: it(), False),
    "method": (lambda obj: obj.__repr__, lambda it: it.__self__, False),
    "cycle": (cyclic, lambda it: it[1][0], False),
    "unstored": (lambda obj: Thing(item=obj), lambda it: it.item, False),
}


@pytest.mark.parametrize("wrapping", WRAPPINGS)
@pytest.mark.parametrize("awaited", [False, True])
def test_a_result_is_a_view_of_the_database_as_its_transaction_left_it(family, wrapping, awaited):
    wrap, find, stays_warm = WRAPPINGS[wrapping]
    roots = []

    def rename(tx):
        roots.append(tx.root)
        tx.root["a"].name = "alf"
        return wrap(tx.root["a"])

    async def rename_later(tx):
        return rename(tx)

    if awaited:
        parent = find(asyncio.run(family.transactional(rename_later)()))
    else:
        parent = find(family.transactional(rename)())
    assert read(family, lambda root: root is roots[0]) is stays_warm
    change_everything(family)
    family.compact()
    names = on_another_thread(lambda: [parent.name, *(each.name for each in parent.children)])
    assert names == ["alf", "bo", "cy"] and parent.children[0].toys == {"ball": 1}
    for change in (lambda: setattr(parent, "name", 0), lambda: parent.children[0].toys.clear()) * 2:
        with pytest.raises(objdb.InactiveTransactionError):
            change()
    assert read(family, lambda root: root["a"].name) == "changed"


@pytest.mark.parametrize("part", ["keys", "values", "items"])
def test_a_returned_view_of_a_map_never_shows_later_writes(family, part):
    view = family.transactional(lambda tx: getattr(tx.root["m"], part)(max=100))()
    change_everything(family)
    encoded = json.dumps(list(view), default=lambda account: account.balance)
    assert json.loads(encoded) == [[n, n] if part == "items" else n for n in range(100)]


def test_a_result_shows_what_others_committed_before_its_transaction_did(family):
    @family.transactional
    def overtaken(tx):
        tx.root["flag"] = True
        on_another_thread(change_everything, family)
        return tx.root["a"]

    assert overtaken().name == "changed"


def test_an_object_that_the_function_made_keeps_its_identity(family):
    made = Thing(name="di", friend=(friend := Thing(name="ed")), toys=objdb.Map(kite=[1]))

    @family.transactional
    def adopt(tx):
        made.parent = tx.root["a"]
        made.parent.children.append(made)
        return [made, tx.root["a"]]

    child, parent = adopt()
    assert child is made is parent.children[-1] and child.parent is parent
    change_everything(family)
    assert (made.name, made.friend, made.toys) == ("di", friend, {"kite": [1]})
    assert read(family, lambda root: root["a"].children[-1].name) == "changed"


def test_an_object_that_the_function_was_given_comes_back_as_itself(family):
    kept = read(family, lambda root: root["a"])
    assert family.transactional(lambda tx, obj: tx.get(obj))(kept) is kept
    change_everything(family)
    assert kept.name == "al"


def test_a_joined_call_returns_live_objects(family):
    fetch = family.transactional(lambda tx: tx.root["a"])
    with family.transaction() as tx:
        fetch().name = "alf"
        assert fetch() is tx.root["a"]
    assert fetch().name == "alf"


def test_a_result_is_safe_from_a_callback_and_an_early_commit(family):
    @family.transactional
    def fetch(tx, early):
        parent = tx.root["a"]
        parent.name = "alf"
        tx.after_commit(writes, family, lambda root: setattr(root["a"], "name", "later"))
        if early:
            tx.commit()
        return parent

    assert [fetch(False).name, fetch(True).name] == ["alf", "alf"]


def test_what_a_function_used_stays_readable_once_the_database_is_closed(any_location):
    def fetch(tx):
        assert tx.root["a"].child.toys["ball"].balance == 1
        return tx.root["a"]

    with objdb.open(any_location) as db:
        store(db, a=Thing(child=Thing(toys=objdb.Map(ball=Account(1))), unused=Thing()))
        parent = db.transactional(fetch)()
    assert parent.child.toys["ball"].balance == 1
    with pytest.raises(objdb.InactiveTransactionError, match="closed"):
        vars(parent.unused)


@pytest.mark.parametrize("end", ["commit", "abort"])
def test_a_kept_object_loads_more_from_the_version_at_which_its_block_ended(family, end):
    tx = family.transaction()
    parent, accounts = tx.root["a"], tx.root["m"]
    accounts[200] = Account(200)
    getattr(tx, end)()
    on_another_thread(change_everything, family)
    for _ in range(2):
        on_another_thread(family.compact)
        on_another_thread(writes, family, lambda root: root.update(n=len(root)))
    assert [child.name for child in parent.children] == ["bo", "cy"]
    expected = [*range(100), *([200] if end == "commit" else [])]
    assert [account.balance for account in accounts.values()] == expected
    with family.snapshot():
        assert parent.children[0].name == "changed"


def test_an_idle_cache_whose_objects_nobody_keeps_pins_no_old_log(db, path):
    store(db, a=Thing(children=[Thing()]))
    with db.snapshot() as first, db.snapshot() as second:
        assert first.root["a"].children and second.root["a"].children
    del first, second
    with objdb.open(path) as other:
        other.compact()
    read(db, len)
    links = [os.path.realpath(f"/proc/self/fd/{fd}") for fd in os.listdir("/proc/self/fd")]
    assert f"{path} (deleted)" not in links


def test_a_result_loads_more_in_a_forked_child(family):
    parent = family.transactional(lambda tx: tx.root["a"])()
    assert Child(lambda pipe: parent.children[0].name).result() == "bo"


@attrs.define(eq=False)
class Validated(objdb.Persistent):
    n: int = attrs.field(validator=attrs.validators.ge(0))


class Direct(objdb.Persistent):
    def __init__(self, n):
        self.n = n

    def __setattr__(self, name, value):
        self.__dict__[name] = value


class Slotted(objdb.Persistent):
    __slots__ = ("n",)
    __init__ = Direct.__init__


@pytest.mark.parametrize("make", [lambda n: Thing(n=n), Validated, Direct, Slotted])
def test_an_assignment_outside_the_transaction_fails_at_that_line_every_time(any_db, make):
    store(any_db, it=make(0))

    def refused(obj, error):
        for _ in range(2):
            with pytest.raises(error):
                obj.n = 5

    refused(any_db.snapshot().root["it"], objdb.ReadOnlyError)
    refused(any_db.transactional(lambda tx: tx.root["it"])(), objdb.InactiveTransactionError)
    refused(kept := read(any_db, lambda root: root["it"]), objdb.InactiveTransactionError)
    assert kept.n == 0
    with any_db.transaction():
        kept.n = 1
        on_another_thread(refused, kept, objdb.InactiveTransactionError)
    assert any_db.snapshot().root["it"].n == 1


def deposit_through(db):
    db.transactional(lambda tx: tx.root["total"].add())()


def test_a_database_can_go_to_a_process_pool(any_location):
    with objdb.open(any_location, allow=[objdb], timeout=7) as db:
        if any_location == ":memory:":
            with pytest.raises(TypeError, match="cannot be pickled"):
                pickle.dumps(db)
            return
        store(db, total=objdb.Counter())
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            list(pool.map(deposit_through, [db] * 3))
        assert read(db, lambda root: root["total"].value) == 3
        with pickle.loads(pickle.dumps(db)) as twin, pytest.raises(objdb.ForbiddenClassError):
            store(twin, thing=Thing())
