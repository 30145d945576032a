"""Whatever a subclass does with its own state, its entries are stored."""

import copy
import dataclasses
import pickle

import attrs
import pytest

import objdb
from tests.collections.racing import store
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


def cold(db):
    return db.snapshot(at=db.history()[0].id)


@pytest.mark.parametrize(
    "cls",
    [decorated(p, base) for p in DECORATORS for base in (objdb.Map, objdb.Set, objdb.Counter)],
)
def test_a_decorated_subclass_keeps_its_fields_and_its_contents(db, cls):
    store(db, fill(cls(label="books")))
    with cold(db) as tx:
        it = tx.root["it"]
        for each in it, copy.copy(it), copy.deepcopy(it), pickle.loads(pickle.dumps(it)):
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


@pytest.mark.parametrize("cls", [Forgetful, Selective, Picky, Assigning, Peeking])
def test_a_subclass_with_its_own_state_keeps_its_entries(db, cls):
    store(db, fill(cls()))
    with db.transaction() as tx:
        tx.root["it"].label = "stored again"
    with cold(db) as tx:
        assert tx.root["it"] == {1: "one"}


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
    with pytest.raises(TypeError, match=f"Queue in {name}; use another name"):
        type("Queue", (objdb.Map,), {name: 0})()


def test_an_object_cannot_become_a_collection(db, path):
    store(db, Thing(label="plain"))
    renames = {"tests.models.Thing": Selective}
    refused = pytest.raises(objdb.LoadError, match="before its class became a collection")
    with objdb.open(path, renames=renames) as renamed, refused, renamed.transaction() as tx:
        tx.root["it"]["lost"] = 1
