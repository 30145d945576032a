"""Whatever a subclass does with its own state, its entries are stored."""

import copy
import dataclasses
import functools
import pickle

import attrs
import persistent
import pytest

import objdb
from tests.collections.racing import cold, store
from tests.models import Thing

DECORATORS = {
    "Defined": attrs.define(eq=False),
    "Frozen": attrs.frozen(eq=False),
    "Unslotted": attrs.define(eq=False, slots=False),
    "Data": dataclasses.dataclass(eq=False),
    "SlottedData": dataclasses.dataclass(eq=False, slots=True),
    "FrozenSlottedData": dataclasses.dataclass(eq=False, slots=True, frozen=True),
}


def decorated(prefix, base):
    name = prefix + base.__name__
    namespace = {"__annotations__": {"label": str}, "__module__": __name__, "__qualname__": name}
    cls = globals()[name] = DECORATORS[prefix](type(base)(name, (base,), namespace))
    return cls


def fill(it):
    it.update({1: "one"}) if isinstance(it, objdb.Map) else it.add(1)
    return it


def contents(it):
    return [it.value] if isinstance(it, objdb.Counter) else list(it)


def copies(it):
    return copy.copy(it), copy.deepcopy(it), pickle.loads(pickle.dumps(it))


@pytest.mark.parametrize(
    "cls",
    [decorated(p, base) for p in DECORATORS for base in (objdb.Map, objdb.Set, objdb.Counter)],
)
def test_a_decorated_subclass_keeps_its_fields_and_its_contents(db, cls):
    store(db, fill(cls(label="books")))
    with cold(db) as tx:
        it = tx.root["it"]
        for each in it, *copies(it):
            assert (type(each), each.label, contents(each)) == (cls, "books", [1])


class Forgetful(objdb.Map):
    def __getstate__(self):
        return {"version": 1}


class Selective(objdb.Map):
    def __getstate__(self):
        return {k: v for k, v in vars(self).items() if not k.startswith(("_v_", "scratch"))}


class Picky(objdb.Map):
    def __setstate__(self, state):
        self.__dict__ = {"label": state.get("label")}


class Assigning(Selective):
    def __setstate__(self, state):
        for name, value in state.items():
            setattr(self, name, value)


class Peeking(objdb.Map):
    def __setstate__(self, state):
        super().__setstate__(state)
        assert self[1] == "one"


class Copying(objdb.Map):
    def __getstate__(self):
        return copy.copy(self.__dict__)


class Bare(objdb.Map):
    def __getstate__(self):
        return self.__dict__

    def __setstate__(self, state):
        persistent.Persistent.__setstate__(self, state)


class Sized(objdb.Map):
    def __new__(cls, size):
        return super().__new__(cls)

    def __init__(self, size):
        pass

    def __getnewargs__(self):
        return (3,)


@pytest.mark.parametrize(
    "cls", [Forgetful, Selective, Picky, Assigning, Peeking, Copying, Bare, Sized]
)
def test_a_subclass_with_its_own_state_keeps_its_entries(db, cls):
    store(db, fill(cls(3) if cls is Sized else cls()))
    with db.transaction() as tx:
        tx.root["it"].label = "stored again"
    with cold(db) as tx:
        it = tx.root["it"]
        for twin in copies(it):
            assert (type(twin), twin) == (cls, {1: "one"})
            twin.clear()
        assert it == {1: "one"}


@pytest.mark.parametrize(
    "change",
    [
        lambda it: setattr(it, "__dict__", {}),
        lambda it: vars(it).clear(),
        lambda it: persistent.Persistent.__setstate__(it, {}),
        lambda it: vars(it).update(vars(objdb.Map(other=0))),
    ],
)
def test_changing_its_dict_leaves_the_entries_alone(db, change):
    store(db, fill(objdb.Map()))
    with db.transaction() as tx:
        change(tx.root["it"])
        tx.root["it"][2] = "two"
    with cold(db) as tx:
        assert tx.root["it"] == {1: "one", 2: "two"}


class Secret(objdb.Persistent):
    def __getstate__(self):
        return {k: v for k, v in super().__getstate__().items() if k != "password"}


class SecretFirst(Secret, objdb.Map):
    pass


class SecretLast(objdb.Map, Secret):
    pass


@pytest.mark.parametrize("cls", [SecretFirst, SecretLast])
def test_a_mixin_has_its_say_in_the_state(db, cls):
    it = fill(cls())
    it.password, it.label = "hidden", "kept"
    store(db, it)
    with cold(db) as tx:
        assert (vars(tx.root["it"]), contents(tx.root["it"])) == ({"label": "kept"}, [1])


class Measuring(objdb.Persistent):
    def __setstate__(self, state):
        super().__setstate__(state)
        self._v_size = len(self)


class MeasuringFirst(Measuring, objdb.Map):
    pass


class MeasuringLast(objdb.Map, Measuring):
    pass


@pytest.mark.parametrize("cls", [MeasuringFirst, MeasuringLast])
def test_a_mixin_sees_the_entries_while_it_is_restored(db, cls):
    store(db, cls(a=1, b=2))
    with cold(db) as tx:
        it = tx.root["it"]
        for each in it, *copies(it):
            assert each._v_size == 2


class Reducing(objdb.Map):
    def __reduce__(self):
        return Reducing, ({"reduced": len(self)},)


def test_a_copy_follows_the_reduction_of_a_subclass():
    it = Reducing(a=1, b=2)
    assert copy.copy(it) == copy.deepcopy(it) == pickle.loads(pickle.dumps(it)) == {"reduced": 2}


def test_dir_lists_the_attributes():
    it = objdb.Map()
    it.label = "books"
    assert {"label", "keys"} <= set(dir(it))


@attrs.define(eq=False)
class Totalled(objdb.Map):
    tags: list = attrs.Factory(list)

    @functools.cached_property
    def total(self):
        return sum(self.values())


def test_a_cached_property_is_not_computed_unasked(db):
    store(db, Totalled())
    with db.transaction() as tx:
        tx.root["it"]["a"] = 10
        assert tx.root["it"].total == 10


def test_a_copy_keeps_a_cycle():
    it = objdb.Map()
    it["itself"] = it.owner = it
    for twin in copy.deepcopy(it), pickle.loads(pickle.dumps(it)):
        assert twin["itself"] is twin.owner is twin is not it


class Positional(objdb.Map):
    def __getstate__(self):
        return [1, 2]


def test_a_state_with_no_room_for_the_entries_is_refused(db):
    with pytest.raises(objdb.UnstorableError, match="must be a dict"):
        store(db, Positional(a=1))


@pytest.mark.parametrize("name", ["_head", "_tree"])
def test_the_names_of_the_nodes_are_refused(name):
    with pytest.raises(AttributeError, match=f"in {name}; use another name"):
        setattr(objdb.Map(), name, 0)
    with pytest.raises(TypeError, match=f"in {name}; use another name"):
        type("Queue", (objdb.Map,), {name: 0})()


def test_an_object_cannot_become_a_collection(db, path):
    store(db, Thing(label="plain"))
    renames = {"tests.models.Thing": Selective}
    refused = pytest.raises(objdb.LoadError, match="before its class became a collection")
    with objdb.open(path, renames=renames) as renamed, refused, renamed.transaction() as tx:
        tx.root["it"]["lost"] = 1
