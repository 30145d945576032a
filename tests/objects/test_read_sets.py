"""The read and write sets are exact, whether the cache is cold or warm."""

import copy
import sys
from concurrent.futures import ThreadPoolExecutor

import persistent
import pytest
from BTrees import IIBTree, OOBTree
from BTrees.Length import Length
from persistent.list import PersistentList
from persistent.mapping import PersistentMapping

import objdb
from tests.effort import rounds
from tests.models import Account, Thing
from tests.objects.steps import conflicts, read, store, writes


class Classic(persistent.Persistent):
    balance = 0


class Mixin:
    pass


class Mixed(Mixin, objdb.Persistent):
    pass


@pytest.fixture(params=["cold", "warm", "evicting"])
def check(request, db, reopen):
    """As `conflicts`, with the reader's cache in each of these states."""

    def check(reader, writer):
        handle = reopen(cache_size=0) if request.param == "evicting" else reopen()
        if request.param != "cold":
            assert not writes(handle, reader)

        def read_and_move_on(root):
            reader(root)
            assert sum(each.balance for each in root["ballast"]) == 0

        return conflicts(handle, read_and_move_on, writer)

    store(db, ballast=[Account() for _ in range(100)])
    return check


def deposit(root):
    root["account"].balance += 1


def test_sets_hold_what_was_used_and_nothing_else(db, reopen):
    accounts = [Account(n) for n in range(10)]
    store(db, holder=(holder := Thing(accounts=accounts, log=[])))
    for handle in (reopen(), db, db):
        with handle.transaction() as tx:
            copy = tx.get(holder)
            copy.accounts[2].balance = copy.accounts[1].balance + 1
            assert tx.read_set == {holder._p_oid, accounts[1]._p_oid, accounts[2]._p_oid}
            assert tx.write_set == {accounts[2]._p_oid}
            copy.log.append(1)
        assert tx.write_set == {holder._p_oid, accounts[2]._p_oid}


def test_read_sets_stay_exact_while_other_threads_run(db):
    accounts = [Account(n) for n in range(50)]
    store(db, accounts=accounts)

    def run(offset):
        for turn in range(rounds(200)):
            chosen = {account._p_oid for account in accounts[(offset + turn) % 40 :][:10]}
            with db.snapshot() as tx:
                assert all(tx.get(oid).balance >= 0 for oid in chosen)
                assert tx.read_set == chosen

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(run, range(4)))
    finally:
        sys.setswitchinterval(interval)


@pytest.mark.parametrize(
    "look",
    [
        lambda obj: obj.balance,
        lambda obj: hasattr(obj, "absent"),
        lambda obj: obj.__dict__["balance"],
        lambda obj: vars(obj),
        lambda obj: obj._p_activate(),
        lambda obj: type(obj).__getstate__(obj),
        copy.copy,
        copy.deepcopy,
    ],
)
@pytest.mark.parametrize("cls", [Thing, Mixed])
def test_every_way_to_look_at_an_object_is_a_read(db, check, cls, look):
    account = cls()
    account.balance = 1
    store(db, account=account)
    assert check(lambda root: look(root["account"]), deposit)


def test_holding_an_object_is_not_a_read(db, check):
    store(db, account=Account(1))
    assert not check(lambda root: isinstance(root["account"], Account), deposit)


@pytest.mark.parametrize(
    ("make", "reader", "writer"),
    [
        (Classic, lambda c: c.balance, lambda c: setattr(c, "balance", 1)),
        (PersistentMapping, lambda m: "k" in m, lambda m: m.update(k=1)),
        (PersistentMapping, lambda m: m.copy(), lambda m: m.update(k=1)),
        (PersistentList, len, lambda items: items.append(1)),
        (OOBTree.OOBTree, bool, lambda tree: tree.update({1: 1})),
        (OOBTree.OOBTree, lambda tree: list(tree.keys(0, 5)), lambda tree: tree.update({1: 1})),
        (Length, lambda length: length(), lambda length: length.change(1)),
    ],
)
def test_reading_other_persistent_classes_is_tracked(db, check, make, reader, writer):
    store(db, it=make())
    assert check(lambda root: reader(root["it"]), lambda root: writer(root["it"]))


@pytest.mark.parametrize(
    ("reader", "is_affected"),
    [
        (lambda tree: tree.get(501), True),
        (lambda tree: 501 in tree, True),
        (lambda tree: list(tree.keys(501, 501)), True),
        (lambda tree: list(tree.items(400, 600)), True),
        (lambda tree: tree.minKey(501), True),
        (lambda tree: tree.maxKey(501), True),
        (len, True),
        (lambda tree: tree.get(1501), False),
        (lambda tree: list(tree.keys(1000, 1200)), False),
    ],
)
def test_absent_keys_and_ranges_of_a_btree_are_reads(db, check, reader, is_affected):
    store(db, tree=OOBTree.OOBTree(dict.fromkeys(range(0, 2000, 2))))
    found = check(lambda root: reader(root["tree"]), lambda root: root["tree"].insert(501, 1))
    assert found is is_affected


def test_no_phantom_in_a_btree_is_missed(reopen, rng):
    db = reopen(sync=False)
    store(db, keys=OOBTree.OOTreeSet(rng.sample(range(3000), 1000)))
    for _ in range(rounds(300)):
        low = rng.randrange(3000)
        high = low + rng.choice([0, 3, 100])
        key = rng.randint(low, high)

        def toggle(root, key=key):
            root["keys"].remove(key) if key in root["keys"] else root["keys"].add(key)

        assert conflicts(db, lambda root, span=(low, high): list(root["keys"].keys(*span)), toggle)


HOLDERS = {
    "root": (lambda it: it, lambda held: held),
    "object": (lambda it: Thing(it=it), lambda held: held.it),
    "tree": (lambda it: OOBTree.OOBTree({1: it}), lambda held: held[1]),
    "long list": (lambda it: [it, "x" * 2000], lambda held: held[0]),
}


@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.parametrize("make", [IIBTree.IISet, lambda keys: IIBTree.IIBucket({1: 1})])
@pytest.mark.parametrize("operation", [IIBTree.intersection, IIBTree.difference])
def test_set_operations_on_a_stored_set_or_bucket_are_reads(db, check, holder, make, operation):
    wrap, unwrap = HOLDERS[holder]
    store(db, held=wrap(make([1])))
    assert check(
        lambda root: operation(IIBTree.IISet([0]), unwrap(root["held"])),
        lambda root: unwrap(root["held"]).clear(),
    )


@pytest.mark.parametrize("operation", [lambda a, b: a & b, lambda a, b: a - b])
def test_set_operators_are_reads_in_the_cache_that_made_the_set(db, operation):
    store(db, keys=IIBTree.IISet([1]))
    assert conflicts(
        db, lambda root: operation(IIBTree.IISet([0]), root["keys"]), lambda r: r["keys"].clear()
    )


@pytest.mark.parametrize("cls", [Account, Classic])
@pytest.mark.parametrize("way", ["_p_deactivate", "_p_invalidate"])
def test_read_counts_after_the_program_made_a_ghost(db, check, cls, way):
    store(db, account=cls())

    def reader(root):
        assert root["account"].balance == 0
        getattr(root["account"], way)()
        assert root["account"]._p_changed is None

    assert check(reader, deposit)


def test_read_counts_after_a_rollback(db):
    store(db, account=Account(1))
    tx = db.transaction()
    savepoint = tx.savepoint()
    deposit(tx.root)
    savepoint.rollback()
    tx.root["other"] = 1
    writes(db, deposit)
    with pytest.raises(objdb.ConflictError):
        tx.commit()


@pytest.mark.parametrize("cls", [Account, Classic])
def test_change_that_was_taken_back_leaves_the_cache(db, cls):
    store(db, account=cls())

    def take_back(root):
        deposit(root)
        root["account"]._p_changed = False

    assert not writes(db, take_back)
    assert read(db, lambda root: root["account"].balance) == 0


def test_copying_a_persistent_mapping_is_no_write(db):
    store(db, mapping=PersistentMapping(a=1))
    assert not writes(db, lambda root: root["mapping"].copy())
    assert read(db, lambda root: root["mapping"].copy()) == {"a": 1}


@pytest.mark.parametrize("track", [True, False])
def test_write_after_copying_a_persistent_mapping_is_stored(reopen, track):
    db = reopen(track_mutations=track)
    store(db, mapping=(mapping := PersistentMapping(a=1)))
    mapping.copy()  # between transactions
    writes(db, lambda root: root["mapping"].update(b=2))
    writes(db, lambda root: (root["mapping"].copy(), root["mapping"].update(c=3)))
    assert read(reopen(), lambda root: dict(root["mapping"])) == {"a": 1, "b": 2, "c": 3}


def test_states_are_never_merged(db):
    store(db, length=Length())
    assert conflicts(db, lambda r: r["length"].change(1), lambda r: r["length"].change(1))
    assert read(db, lambda root: root["length"]()) == 1


def test_snapshot_isolation_loses_no_btree_write_beside_a_clear(db):
    store(db, tree=OOBTree.OOBTree(dict.fromkeys(range(0, 200, 2))))
    tx = db.transaction(isolation="snapshot")
    tx.root["tree"][51] = 1
    writes(db, lambda root: root["tree"].clear())
    with pytest.raises(objdb.ConflictError):
        tx.commit()


def test_load_serves_the_snapshot_instead_of_raising_a_conflict(db, reopen):
    store(db, tree=OOBTree.OOBTree(dict.fromkeys(range(9000))))
    with reopen().transaction() as tx:
        writes(db, lambda root: root["tree"].clear())
        assert (tx.root["tree"].maxKey(), len(tx.root["tree"].keys(5000))) == (8999, 4000)
