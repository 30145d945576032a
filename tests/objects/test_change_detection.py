"""Shadows find what pickling everything would find, over random values and random changes."""

import array
import collections
import dataclasses
import io
import pickle
import random
import types

import pytest

import objdb
from objdb.objects import comparison
from tests.effort import SEED, rounds
from tests.models import Account, Thing
from tests.objects.steps import read, store, writes


@dataclasses.dataclass
class Plain:
    a: object = None


@dataclasses.dataclass(frozen=True)
class Frozen:
    a: object = None


class Slotted:
    __slots__ = ("a", "b")


class Labelled(list):
    pass


class Choosy:
    def __getstate__(self):
        return {name: value for name, value in vars(self).items() if name != "b"}


class Other:
    pass


Pair = collections.namedtuple("Pair", "a b")
INSTANCES = (Plain, Frozen, Slotted, Labelled, Choosy, Other, types.SimpleNamespace)
ATOMS = [0, 1, True, 1.0, 0.0, -0.0, None, "a", b"a", 10**30, "long " * 3]


def with_attribute(obj, value):
    object.__setattr__(obj, "a", value)
    return obj


MAKERS = [
    lambda parts: parts,
    tuple,
    collections.deque,
    Labelled,
    lambda parts: Pair(parts, 1),
    lambda parts: dict(enumerate(parts)),
    lambda parts: dict(enumerate(parts + [0] * 40)),
    lambda parts: collections.OrderedDict(enumerate(parts)),
    lambda parts: collections.defaultdict(list, enumerate(parts)),
    lambda parts: set(range(len(parts))),
    lambda parts: bytearray(len(parts)),
    lambda parts: array.array("i", range(len(parts))),
    *(lambda parts, cls=cls: with_attribute(cls(), parts) for cls in INSTANCES),
]


def random_value(rng, depth, shared):
    if not depth or rng.random() < 0.25:
        return rng.choice(rng.choice([ATOMS, shared]))
    parts = [random_value(rng, depth - 1, shared) for _ in range(rng.randrange(4))]
    shared.append(value := rng.choice(MAKERS)(parts))
    return value


def parts_of(value):
    parts = [
        getattr(value, name) for name in "ab" if type(value) in INSTANCES and hasattr(value, name)
    ]
    if isinstance(value, dict):
        return [*value.values()]
    return [*parts, *value] if isinstance(value, list | tuple | collections.deque) else parts


def mutate(rng, top, shared):
    """Change something in place, somewhere below the top."""
    value = top
    while (inner := [p for p in parts_of(value) if p not in ATOMS]) and rng.random() < 0.7:
        value = rng.choice(inner)
    new = random_value(rng, 1, shared)
    changes = []
    if isinstance(value, list | collections.deque):
        changes += [lambda: value.append(new), value.reverse, value.clear]
        if value:
            changes += [value.pop, lambda: value.__setitem__(rng.randrange(len(value)), new)] * 2
    if isinstance(value, dict):
        key = rng.choice([0, 1, 1.0, "k"])
        changes += [
            lambda: value.update({key: new}),
            lambda: value.update({key: value.pop(key, 0)}),
        ]
        if isinstance(value, collections.OrderedDict) and value:
            changes.append(lambda: value.move_to_end(next(iter(value))))
        if isinstance(value, collections.defaultdict):
            changes.append(lambda: setattr(value, "default_factory", set))
    if isinstance(value, set):
        changes += [lambda: value.add(7), lambda: value.discard(0)]
    if isinstance(value, bytearray | array.array):
        changes += [lambda: value.append(1), value.reverse]
    if type(value) in INSTANCES:
        changes.append(lambda: object.__setattr__(value, rng.choice("ab"), new))
        if type(value) is not Frozen:
            changes.append(lambda: assign_often(value, new))
        if hasattr(value, "a") and "a" in getattr(value, "__dict__", "a"):
            changes.append(lambda: move_attribute(value))
        if type(value) in (Plain, Other):
            changes.append(lambda: setattr(value, "__class__", Other))
            changes.append(lambda: setattr(value, "__dict__", {"a": new}))
    if changes:
        rng.choice(changes)()


def assign_often(obj, value):
    """Python soon gives this line a fast path, which a dict's version or watcher may not see."""
    for _ in range(20):
        obj.a = value


def move_attribute(obj):
    object.__setattr__(obj, "b", obj.a)
    object.__delattr__(obj, "a")


class Oracle(pickle._Pickler):
    """Pickles everything, with equal strings as one and the members of a set in order."""

    def persistent_id(self, obj):
        if isinstance(obj, objdb.Persistent):
            return obj._p_oid.hex()
        return repr(obj) if type(obj) in (str, bytes) and len(obj) != 16 else None

    def save_pers(self, identity):
        self.write(identity.encode())

    def save(self, obj, save_persistent_id=True):
        if type(obj) is set and id(obj) not in self.memo:
            self.write(repr(sorted(obj)).encode())
            self.memoize(obj)
        else:
            super().save(obj)


def pickled(value):
    Oracle(output := io.BytesIO(), 5).dump(value)
    return output.getvalue()


PLACES = {
    "attribute": (lambda value: Thing(value=value), lambda root: root["it"].value),
    "map": (lambda value: objdb.Map(value=value), lambda root: root["it"]["value"]),
}


def play(db, other, rng, place):
    wrap, find = PLACES[place]
    with db.transaction() as tx:
        shared = [tx.root.setdefault(name, Account()) for name in "xy"]
        tx.root["it"] = wrap([random_value(rng, 3, shared) for _ in range(2)])
    del shared
    for _ in range(6):
        with db.transaction() as tx:
            before = pickled(find(tx.root))
            for _ in range(rng.randrange(3)):
                mutate(rng, find(tx.root), [tx.root["x"], tx.root["y"]])
                if rng.random() < 0.2:
                    tx.savepoint()
            after = pickled(find(tx.root))
        assert tx.id or before == after, "a change was missed"
        assert read(other, lambda root: pickled(find(root))) == read(db, lambda r: pickled(find(r)))
        assert not writes(db, lambda root: pickled(find(root))), "reading wrote"


@pytest.mark.parametrize("place", PLACES)
def test_no_change_is_missed_and_reading_never_writes(reopen, rng, place):
    db, other = reopen(sync=False), reopen()
    for _ in range(rounds(200, 4000)):
        play(db, other, rng, place)


def test_the_oracle_catches_a_shadow_that_trusts_replaced_values(reopen, monkeypatch):
    monkeypatch.setattr(comparison, "pickles_differently", lambda *arguments: False)
    db, other, rng = reopen(sync=False), reopen(), random.Random(SEED)
    with pytest.raises(AssertionError, match="missed"):
        for _ in range(2000):
            play(db, other, rng, "attribute")


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    ("replace", "is_change"),
    [
        (lambda v: v.__setitem__(0, "".join(["wo", "rd"])), False),
        (lambda v: v.__setitem__(2, [1]), False),
        (lambda v: (v.append(0), v.pop()), False),
        (lambda v: v[2].__setitem__(0, 1.0), True),
        (lambda v: v.__setitem__(2, v[3]), True),
    ],
)
def test_an_equal_value_in_place_of_another_is_no_change(db, reopen, place, replace, is_change):
    wrap, find = PLACES[place]
    store(db, it=wrap(["word", "word", [1], [1]]))
    assert writes(reopen(), lambda root: replace(find(root))) is is_change


def test_a_load_and_a_warm_read_pickle_nothing(db, reopen, monkeypatch):
    store(db, it=Thing(value=[Plain({1: [2]}), {3}, (Frozen([]),), Account()]))
    handle = reopen()
    monkeypatch.setattr(comparison.Codec, "dump", lambda *_: pytest.fail("it pickled"))
    for _ in range(2):
        assert not writes(handle, lambda root: root["it"].value[0].a[1])


class KeptAsVolatile(objdb.Persistent):
    def __init__(self):
        self._v_items = [1]

    def __getstate__(self):
        return {"items": self._v_items}

    def __setstate__(self, state):
        self._v_items = state["items"]


def test_a_volatile_value_that_getstate_stores_is_tracked(db, reopen):
    store(db, it=KeptAsVolatile(), filler=[Thing(text="x" * 2000) for _ in range(100)])
    assert writes(db, lambda root: root["it"]._v_items.append(2))
    assert not writes(db, lambda root: root["it"]._v_items)
    with reopen(cache_size=50_000).transaction() as tx:
        items = tx.root["it"]._v_items
        assert all(each.text for each in tx.root["filler"])
        items.append(3)
    assert read(db, lambda root: root["it"]._v_items) == [1, 2, 3]
