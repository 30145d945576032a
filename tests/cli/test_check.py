"""Each fault is planted, and `objdb check` and Database.check must find it alike."""

from datetime import datetime, timedelta
from decimal import Decimal
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
from BTrees.IIBTree import IIBTree, IISet, IITreeSet
from BTrees.OOBTree import OOBTree

import objdb
from objdb.maintenance.pickles.safe_unpickle import Reference
from objdb.maintenance.pickles.stored_object import StoredObject
from objdb.storage import open_storage
from tests.cli.running import output, report
from tests.collections.key_models import Access, Point
from tests.maintenance.samples import flip, put, tampered
from tests.maintenance.values import Narrow, Version


def problems_in(path):
    with objdb.open(path, read_only=True) as db:
        problems = db.check()
    assert report("check", path, status=1) == {"sound": False, "problems": problems}
    return "\n".join(problems)


def nodes_of(path, collection):
    stored = StoredObject(open_storage(path, read_only=True).snapshot(), collection._p_oid)
    return stored, [node.oid for node in stored.nodes()]


def test_every_kind_of_sound_collection_passes(location, rng):
    with objdb.open(location) as db:
        put(
            db,
            narrow=Narrow({n: n for n in range(300)}),
            own_order=OOBTree({Version(n): n for n in range(100)}),
            with_none=OOBTree({None: 0, 1: 1}),
            ints=IIBTree({n: n for n in range(1000)}),
            sets=[IITreeSet(range(1000)), IISet([1]), IITreeSet(), IISet(), objdb.Set(range(99))],
            counter=objdb.Counter(Decimal("1.5")),
        )
        with db.transaction() as tx:
            for key in rng.sample(range(300), 250):
                del tx.root["narrow"][key]
        assert db.check() == []
        assert output("check", location) == "ok\n"


def swap_keys(state):
    flat = list(state[0])
    flat[0], flat[2] = flat[2], flat[0]
    return (tuple(flat), *state[1:])


LEAF_FAULTS = {
    "out of order": swap_keys,
    "are out of order": lambda state: ((-1, *state[0][1:]), state[1]),  # below its separator
    "does not lead to the next leaf": lambda state: state[:1],
    "is empty": lambda state: ((), state[1]),
    "is not a leaf": lambda state: "nonsense",
}


@pytest.mark.parametrize(
    ("kind", "fault"),
    [*((objdb.Map, fault) for fault in LEAF_FAULTS), (IIBTree, "is empty"), (Narrow, "is empty")],
)
def test_a_broken_leaf_is_found(path, tmp_path, kind, fault):
    with objdb.open(path) as db:
        put(db, tree=(tree := kind({n: n for n in range(300)})))
    leaf = nodes_of(path, tree)[1][-2]
    broken = tampered(path, tmp_path / "broken.db", leaf, LEAF_FAULTS[fault])
    assert fault in problems_in(broken)


@pytest.mark.parametrize(
    "key",
    [
        Decimal,
        lambda n: ("a", datetime(2025, 1, 1, tzinfo=ZoneInfo("Asia/Tokyo")) + timedelta(n)),
        timedelta,
        lambda n: Path("a", str(n)),
        lambda n: (None, n),
        lambda n: Point(n, None),
        lambda n: (Access(n % 4), n),
    ],
)
def test_the_order_of_standard_keys_is_verified(path, tmp_path, key):
    with objdb.open(path) as db:
        put(db, tree=(tree := objdb.Map({key(n): n for n in range(12)})))
        assert db.check() == []
    broken = tampered(path, tmp_path / "broken.db", nodes_of(path, tree)[1][-1], swap_keys)
    assert "out of order" in problems_in(broken)


@pytest.mark.parametrize(
    ("fault", "change"),
    [
        ("does not lead to the next leaf", lambda state: (state[0], state[0][2])),
        ("leads to another", lambda state: (state[0][:-2], state[1])),
        ("twice", lambda state: ((*state[0], 10**6, state[0][-1]), state[1])),
        ("which is missing", lambda state: (state[0], Reference(b"\1" * 8, state[1].kind))),
    ],
)
def test_a_broken_branch_is_found(path, tmp_path, fault, change):
    with objdb.open(path) as db:
        put(db, tree=(tree := IIBTree({n: n for n in range(300)})))
    assert fault in problems_in(tampered(path, tmp_path / "broken.db", tree._p_oid, change))


def test_a_wrong_length_is_found(path, tmp_path):
    with objdb.open(path) as db:
        put(db, members=(members := objdb.Set("abc")))
    head = nodes_of(path, members)[0].head.oid
    broken = tampered(path, tmp_path / "broken.db", head, lambda length: length + 1)
    assert "its length is 4, but it has 3 entries" in problems_in(broken)


def test_all_damage_is_listed_even_if_the_file_no_longer_opens(path):
    with objdb.open(path) as db:
        for text in ("first text", "second text", "last"):
            put(db, text=text)
        flip(path, b"first text")
        flip(path, b"second text")
        problems = db.check()
    assert len(problems) == 2
    assert all(f"{path} is damaged at offset" in problem for problem in problems)
    *listed, advice = output("check", path, status=1).splitlines()
    assert listed == problems
    assert "objdb salvage" in advice
