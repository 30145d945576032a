"""Ordinary classes, as persistent objects."""

import abc
import copy
import dataclasses
import threading
import typing
from functools import cached_property

import attrs
import persistent
import pytest

import objdb
from tests.models import Thing
from tests.objects.steps import conflicts, read, store, writes

T = typing.TypeVar("T")


@dataclasses.dataclass
class Data(objdb.Persistent):
    n: int
    items: list


@dataclasses.dataclass(slots=True)
class SlotsData(objdb.Persistent):
    n: int
    items: list


@dataclasses.dataclass(kw_only=True)
class KeywordData(objdb.Persistent):
    n: int
    items: list


@dataclasses.dataclass(slots=True)
class ClassicData(persistent.Persistent):
    n: int
    items: list


@dataclasses.dataclass(frozen=True)
class Frozen(objdb.Persistent):
    n: int
    items: list


@dataclasses.dataclass(frozen=True, slots=True)
class FrozenSlots(objdb.Persistent):
    n: int
    items: list


@dataclasses.dataclass(frozen=True)
class FrozenBase(objdb.Persistent):
    n: int
    items: list


class FrozenChild(FrozenBase):
    pass


@attrs.define
class Attrs(objdb.Persistent):
    n: int
    items: list


@attrs.define
class Validated(objdb.Persistent):
    n: int = attrs.field(validator=attrs.validators.ge(0))
    items: list


@attrs.define(slots=False)
class Converted(objdb.Persistent):
    n: int = attrs.field(converter=int)
    items: list


@attrs.define
class WithoutHooks(Validated):
    n: int
    items: list


@attrs.define
class AttrsCached(objdb.Persistent):
    n: int
    items: list

    @cached_property
    def double(self):
        return 2 * self.n


@attrs.define
class AttrsCachedChild(AttrsCached):
    pass


@attrs.frozen
class AttrsFrozen(objdb.Persistent):
    n: int
    items: list


@attrs.frozen(slots=False)
class AttrsFrozenDict(objdb.Persistent):
    n: int
    items: list


class Fields(objdb.Persistent):
    def __init__(self, n, items):
        self.n, self.items = n, items


class Slots(Fields):
    __slots__ = ("_v_scratch", "items", "n", "never_set")


class Packed(Fields):
    def __getstate__(self):
        return self.n, self.items

    def __setstate__(self, state):
        self.n, self.items = state


class Locking(Fields):
    def __init__(self, n, items):
        super().__init__(n, items)
        self.lock = threading.Lock()

    def __getstate__(self):
        state = self.__dict__.copy()
        del state["lock"]
        return state

    def __setstate__(self, state):
        self.__dict__.update(state, lock=threading.Lock())


class Copying(Fields):
    def __getstate__(self):
        return dict(vars(self))


class NewArguments(Fields):
    def __new__(cls, n, items):
        obj = super().__new__(cls)
        obj._v_made_with = n
        return obj

    def __getnewargs__(self):
        return self.n, None


class NewKeywords(NewArguments):
    def __getnewargs_ex__(self):
        return (), {"n": self.n, "items": None}


class Property(Fields):
    @property
    def n(self):
        return -self._negated

    @n.setter
    def n(self, value):
        self._negated = -value


class OwnSetattr(Fields):
    def __setattr__(self, name, value):
        super().__setattr__(name, value)


class DictSetattr(Fields):
    def __setattr__(self, name, value):
        self.__dict__[name] = value


class ObjectSetattr(Fields):
    __setattr__ = object.__setattr__


class Box(Fields, typing.Generic[T]):
    pass


class Abstract(Fields, abc.ABC):
    @abc.abstractmethod
    def area(self): ...


class Concrete(Abstract):
    def area(self):
        return 1


MUTABLE = [
    *(Data, SlotsData, KeywordData, ClassicData, Attrs, Validated, Converted, WithoutHooks),
    *(AttrsCached, Slots, Packed, Locking, Copying, NewArguments, NewKeywords, Property),
    *(OwnSetattr, DictSetattr, ObjectSetattr, Box[int], Box["Forward"], Concrete),
]
FROZEN = [Frozen, FrozenSlots, FrozenChild, AttrsFrozen, AttrsFrozenDict]


def fields(root):
    return root["it"].n, root["it"].items


@pytest.mark.parametrize("cls", MUTABLE + FROZEN)
def test_instance_is_stored_tracked_and_undone(db, reopen, cls):
    store(db, it=cls(n=1, items=[]))
    for handle in (db, reopen()):
        assert read(handle, fields) == (1, [])
        assert not writes(handle, fields)
    assert conflicts(db, fields, lambda root: root["it"].items.append(1))
    with db.transaction() as tx:
        tx.root["it"].items.clear()
        tx.abort()
    assert read(db, fields) == read(reopen(), fields) == (1, [1])


@pytest.mark.parametrize("cls", MUTABLE)
@pytest.mark.parametrize("track", [True, False])
def test_assignment_is_stored_on_a_ghost_and_on_a_warm_object(db, reopen, cls, track):
    store(db, it=cls(n=1, items=()))
    handle = reopen(track_mutations=track)
    for n in (2, 3):
        assert writes(handle, lambda root, n=n: setattr(root["it"], "n", n))
        assert read(db, fields) == (n, ())
    with pytest.raises(objdb.ReadOnlyError):
        read(handle, lambda root: setattr(root["it"], "n", 4))
    assert read(handle, fields) == (3, ())


@pytest.mark.parametrize("cls", [Data, SlotsData, Validated, AttrsCached, Slots, OwnSetattr])
def test_deleting_an_attribute_is_stored(db, reopen, cls):
    store(db, it=cls(n=1, items=()))
    assert read(db, fields) == (1, ())
    assert writes(reopen(), lambda root: delattr(root["it"], "n"))
    assert not read(db, lambda root: hasattr(root["it"], "n"))


@pytest.mark.parametrize("cls", MUTABLE + FROZEN)
def test_copy_is_an_object_of_its_own(db, reopen, cls):
    store(db, it=cls(n=1, items=()))
    with reopen().transaction() as tx:
        tx.root["copy"] = copy.copy(tx.root["it"])
    assert read(db, lambda root: (root["copy"].n, root["copy"] is root["it"])) == (1, False)


@pytest.mark.parametrize("cls", FROZEN)
def test_frozen_stays_frozen(db, reopen, cls):
    store(db, it=cls(n=1, items=()))
    with reopen().transaction() as tx:
        for change in (lambda obj: setattr(obj, "n", 2), lambda obj: delattr(obj, "n")):
            with pytest.raises((dataclasses.FrozenInstanceError, attrs.exceptions.FrozenError)):
                change(tx.root["it"])
    assert tx.id is None


def test_validators_still_run(db):
    store(db, it=Validated(1, []))
    with pytest.raises(ValueError, match=">= 0"):
        writes(db, lambda root: setattr(root["it"], "n", -1))


def test_new_gets_its_arguments_again(db, reopen):
    store(db, first=NewArguments(1, []), second=NewKeywords(2, []))
    assert read(reopen(), lambda root: [each._v_made_with for each in root.values()]) == [1, 2]


def test_abstract_class_cannot_be_instantiated():
    with pytest.raises(TypeError, match="area"):
        Abstract(1, [])


@pytest.mark.parametrize("cls", [AttrsCached, AttrsCachedChild])
def test_cached_property_of_attrs_is_not_stored(db, cls):
    store(db, it=cls(1, []))
    assert not writes(db, lambda root: root["it"].double)
    writes(db, lambda root: setattr(root["it"], "n", root["it"].double))
    assert read(db, lambda root: root["it"].double) == 4


@pytest.mark.parametrize("cls", [Data, SlotsData, Slots, Copying, Validated, Frozen])
def test_volatile_attribute_is_not_stored_and_is_no_write(db, reopen, cls):
    store(db, it=cls(n=1, items=[]))
    assert not writes(db, lambda root: setattr(root["it"], "_v_scratch", threading.Lock()))
    read(db, lambda root: setattr(root["it"], "_v_scratch", threading.Lock()))
    assert writes(db, lambda root: root["it"].items.append(1))
    assert not read(reopen(), lambda root: hasattr(root["it"], "_v_scratch"))


def test_frozen_class_does_not_disturb_a_registering_base():
    registry = {}

    class Registering(objdb.Persistent):
        def __init_subclass__(cls, *, tag):
            registry[tag] = cls

    @dataclasses.dataclass(frozen=True)
    class First(Registering, tag="first"):
        n: int

    assert First(1).n == 1

    class Second(First, tag="second"):
        pass

    assert registry == {"first": First, "second": Second}


class Parent(objdb.Persistent):
    def __setstate__(self, state):
        super().__setstate__(state)
        self.child._v_parent = self


class PlainParent:
    def __setstate__(self, state):
        vars(self).update(state)
        self.child._v_parent = self


@pytest.mark.parametrize("cls", [Parent, PlainParent])
def test_trial_load_leaves_the_real_objects_alone(db, cls):
    parent, child = cls(), Thing()
    parent.child, child._v_parent = child, parent
    store(db, parent=parent)
    assert child._v_parent is parent


def test_persistent_objects_are_keys_and_members_also_in_cycles(db, reopen):
    first, second = Thing(), Thing()
    first.friends, second.scores = {first, second}, {first: 1, (second, 0): 2}
    store(db, first=first, second=second, keyed={first: "a"})
    with reopen().transaction() as tx:
        first, second = tx.root["first"], tx.root["second"]
        assert first.friends == {first, second}
        assert second.scores == {first: 1, (second, 0): 2}
        assert tx.root["keyed"][first] == "a"
    assert tx.id is None


@pytest.mark.parametrize("wrap", [lambda k: {k}, lambda k: {k: 1}, lambda k: {(1, k): 1}])
def test_key_that_does_not_hash_by_identity_is_refused(db, wrap):
    key = Frozen(1, ())
    store(db, fine=Thing(items=[Frozen(1, ())]))
    with pytest.raises(objdb.UnstorableError, match=r"Thing\.index\[0\].*hashes by identity"):
        store(db, thing=Thing(index=[wrap(key)]))
    with pytest.raises(objdb.UnstorableError, match=r"root\['index'\].*eq=False"):
        store(db, index=wrap(key))


class ByName:
    def __init__(self, thing):
        self.thing = thing

    def __hash__(self):
        return hash(self.thing.name)


def test_plain_key_that_hashes_by_a_persistent_objects_state_is_refused(db):
    thing = Thing(name="a")
    thing.members = {ByName(thing)}
    with pytest.raises(objdb.UnstorableError, match="hashes by the state of a persistent object"):
        store(db, thing=thing)


def test_an_attribute_may_have_a_name_that_utf_8_cannot_encode(db, reopen):
    store(db, thing=Thing(**{"\ud800": [Thing()], "_v_dropped": 1}))
    assert list(read(reopen(), lambda root: root["thing"].__getstate__())) == ["\ud800"]
