"""The pickler and unpickler in C agree with the standard ones, which do all that they leave out."""

import io
import pickle
from contextlib import closing
from functools import reduce
from itertools import accumulate

import pytest

import objdb
from objdb.objects.pickling import Codec
from objdb.storage import open_storage
from objdb.storage.values import split_oids
from tests.collections.trees import counting
from tests.effort import rounds
from tests.models import Thing
from tests.objects.steps import read, store, writes
from tests.storage import proposals

INTS = [sign * 2**bits + step for bits in range(63) for step in (-1, 0) for sign in (1, -1)]
STRINGS = ["", "a", "name", "é€😀", "\0", "x" * 255, "x" * 256, "é" * 128]
ATOMS = [None, True, False, 0.0, -0.0, 1.5, float("inf"), *STRINGS, *map(str.encode, STRINGS)]


def random_value(rng, seen, containers, depth=0):
    """What it makes goes into `seen`, from which it takes values again."""
    if seen and rng.random() < 0.3:
        return rng.choice(seen)
    if depth > 2 or rng.random() < 0.6:
        return rng.choice(rng.choice([INTS, ATOMS]))
    members = [random_value(rng, seen, containers, depth + 1) for _ in range(rng.randrange(6))]
    kind = rng.choice(containers)
    seen.append(dict(zip([*STRINGS, 1], members, strict=False)) if kind is dict else kind(members))
    return seen[-1]


def outline(value, seen):
    """Tells apart all that a pickle does: types, signs of zero, and which values are shared."""
    if isinstance(value, Thing):
        return value._p_oid.hex()
    if type(value) not in (tuple, list, dict, str, bytes) or len(value) < 2 - isinstance(
        value, list
    ):
        if type(value) not in (tuple, dict):
            return repr(value)
    elif id(value) in seen:
        return seen[id(value)]
    else:
        seen[id(value)] = len(seen)
    if isinstance(value, str | bytes):
        return repr(value)
    members = [*value, *value.values()] if type(value) is dict else value
    return type(value).__name__, [outline(member, seen) for member in members]


def values_of(attributes):
    return list(attributes), outline([*attributes.values()], {})


def by_pickle(tx, obj):
    record = obj._p_jar.fetch(obj._p_oid)
    oids = iter(split_oids(record.references))

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, name):
            assert name == "tests.models:Thing"
            return tx.get(next(oids))

    return Unpickler(io.BytesIO(record.state)).load()


@pytest.mark.parametrize("containers", [[tuple], [tuple, list, dict]])
def test_both_ways_of_storing_and_loading_give_the_same(db, reopen, rng, containers):
    store(db, known=Thing(other=Thing()))
    with counting(Codec, "dump") as dumps, db.transaction() as tx:
        things = []
        for _ in range(rounds(300)):
            seen = [tx.root["known"], Thing(), "".join(["sha", "red"])]
            values = [random_value(rng, seen, containers) for _ in range(rng.randrange(6))]
            things.append(Thing(**{f"name_{n}": value for n, value in enumerate(values)}))
        tx.root["things"] = objdb.Map(enumerate(things))
    expected = [values_of(vars(thing)) for thing in things]
    assert len(dumps) < 20 or list in containers
    with reopen().snapshot() as tx:
        things = list(tx.root["things"].values())
        with counting(Codec, "unpickle") as unpickled:
            assert [values_of(vars(thing)) for thing in things] == expected
        assert [values_of(by_pickle(tx, thing)) for thing in things] == expected
    assert len(unpickled) <= 1


def nested(depth):
    return (nested(depth - 1),) if depth else ()


def cyclic():
    members = []
    members.append((members, 1))
    return members


@pytest.mark.parametrize(
    "make",
    [
        lambda: (2**63 - 1, -(2**63)),
        lambda: 2**63,
        lambda: -(2**63) - 1,
        lambda: "\ud800",
        lambda: tuple(f"twice {n}" for n in range(300)) * 2,
        lambda: tuple(f"once {n}" for n in range(1100)),
        lambda: (lambda shared: (*shared, shared))(tuple(f"s{n}" for n in range(1100))),
        lambda: [list(range(n)) for n in (511, 512, 513, 2001)],
        lambda: reduce(lambda inner, number: [inner, number], range(18), []),
        lambda: {(1, 2): 3, frozenset(): 4},
        cyclic,
        *(lambda depth=depth: nested(depth) for depth in (8, 9, 10)),
        *(lambda size=size: (bytes(size), "ab", "ab") for size in range(32_740, 32_762)),
    ],
)
def test_values_at_the_limits_of_the_short_cuts_come_back(db, reopen, make):
    store(db, known=Thing())
    store(db, it=Thing(value=make()))
    assert read(reopen(), lambda root: outline(root["it"].value, {})) == outline(make(), {})


def test_shared_tuples_that_nest_too_deep_are_refused_in_a_constant_state(db):
    store(db, known=Thing())
    versions = tuple(accumulate(range(220), lambda earlier, number: (earlier, number)))
    with pytest.raises(objdb.UnstorableError, match="nested more than"):
        store(db, it=Thing(versions=versions))


def test_many_references_come_back(db, reopen):
    store(db, known=Thing(other=Thing()))
    sizes = 500, 1024, 1025
    store(db, it=[Thing(all=tuple(Thing(n=n) for n in range(size))) for size in sizes])
    numbers = read(reopen(), lambda root: [[each.n for each in it.all] for it in root["it"]])
    assert numbers == [list(range(size)) for size in sizes]


def test_an_object_of_another_transaction_is_refused_inside_a_constant_state(db, reopen):
    store(db, known=Thing(other=Thing()))
    with reopen().snapshot() as other, pytest.raises(objdb.UnstorableError, match=r"pair\[1\]"):
        store(db, it=Thing(pair=(Thing(), other.root["known"])))


def test_a_savepoint_takes_back_what_the_short_cut_staged(db):
    store(db, it=Thing(value=(1, Thing())))
    with db.transaction() as tx:
        it = tx.root["it"]
        it.value = 2, (kept := Thing())
        savepoint = tx.savepoint()
        it.value = 3, (dropped := Thing())
        tx.savepoint()
        savepoint.rollback()
        assert it.value == (2, kept) and dropped._p_oid is None
    assert read(db, lambda root: root["it"].value[0]) == 2


def test_putting_equal_values_in_place_is_no_change(db, reopen):
    store(db, known=Thing())
    store(db, it=Thing(name="name", tags=["tags", "name"], pair=("name", "name")))

    def replace(root):
        root["it"].tags[0] = "".join(["ta", "gs"])

    assert not writes(reopen(), replace) and not writes(reopen(), replace)


def test_a_damaged_pickle_loads_as_pickle_would_have_it_or_not_at_all(path, rng):
    whole = pickle.dumps({"ab": ("xy", [1, 300], {"ab": None}, b"z"), "cd": "xy"}, 5)[11:]
    states = []
    for _ in range(rounds(1500)):
        data = bytearray(whole)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(data))
            data[at : at + rng.randrange(3)] = rng.choices(b"(t)\x85\x86\x87]ae}suNKhqQ\x94.\0\1")
        states.append(b"\x80\x05" + data)
    with objdb.open(path) as db:
        store(db, all=(things := [Thing() for _ in states]))
        oids = [thing._p_oid for thing in things]
    with closing(open_storage(path)) as storage:
        records = map(storage.snapshot().load, oids)
        proposals.store(
            storage, *(r._replace(state=s) for r, s in zip(records, states, strict=True))
        )
    with objdb.open(path) as db, db.snapshot() as tx:
        for thing, state in zip(tx.root["all"], states, strict=True):
            try:
                expected = pickle.loads(state)
            except Exception:
                with pytest.raises(objdb.LoadError):
                    thing._p_activate()
            else:
                if type(expected) is dict:
                    assert repr(vars(thing)) == repr(expected)
