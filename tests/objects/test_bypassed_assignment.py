"""An assignment that goes around __setattr__ is stored or refused, and never lost."""

from dataclasses import dataclass

import attrs
import persistent
import pytest

import objdb
from tests.models import Account
from tests.objects.steps import read, store, writes


@dataclass(frozen=True, eq=False)
class Frozen(objdb.Persistent):
    balance: int


@dataclass(frozen=True, eq=False, slots=True)
class FrozenSlots(objdb.Persistent):
    balance: int


@attrs.frozen(eq=False)
class FrozenAttrs(objdb.Persistent):
    balance: int


class Slotted(Account):
    __slots__ = ("balance",)


CLASSES = [Account, Slotted, Frozen, FrozenSlots, FrozenAttrs]


@pytest.mark.parametrize("cls", CLASSES)
@pytest.mark.parametrize("name", ["balance", "undeclared"])
@pytest.mark.parametrize("state", ["ghost", "loaded earlier", "used"])
def test_object_setattr_is_stored_or_refused(db, reopen, cls, name, state):
    store(db, it=cls(1))
    handle = db if state == "loaded earlier" else reopen()
    try:
        with handle.transaction() as tx:
            it = tx.root["it"]
            assert state != "used" or it.balance == 1
            object.__setattr__(it, name, 2)
    except (TypeError, objdb.UnstorableError):
        expected = 1 if name == "balance" else None
        assert cls in (Account, Slotted) or state == "ghost"
    else:
        expected = 2
    for each in handle, reopen():
        assert not writes(each, lambda root: root["it"].balance)
        assert read(each, lambda root: getattr(root["it"], name, None)) == expected


@pytest.mark.parametrize("cls", [Frozen, FrozenSlots, FrozenAttrs])
@pytest.mark.parametrize("is_loaded", [False, True])
def test_object_setattr_between_transactions_reaches_none(db, reopen, cls, is_loaded):
    store(db, it=cls(1))
    handle = db if is_loaded else reopen()
    kept = read(handle, lambda root: root["it"])
    try:
        object.__setattr__(kept, "balance", 2)
    except objdb.InactiveTransactionError:
        assert cls is not Frozen
    assert not writes(handle, lambda root: root["it"].balance)
    assert kept.balance == 1


def test_object_setattr_is_found_however_long_the_object_lay_unused(db):
    for idle in range(60, 70):
        store(db, it=(it := Frozen(1)))
        for _ in range(idle):
            read(db, len)
        try:
            assert writes(db, lambda _, it=it: object.__setattr__(it, "balance", 2))
        except objdb.UnstorableError:
            assert it.balance == 1


@pytest.mark.parametrize("cls", [Slotted, FrozenSlots, FrozenAttrs])
def test_a_slots_descriptor_is_checked_like_an_assignment(db, reopen, cls):
    store(db, it=cls(1))
    assert writes(reopen(), lambda root: cls.balance.__set__(root["it"], 2))
    with db.snapshot() as tx, pytest.raises(objdb.ReadOnlyError):
        cls.balance.__set__(tx.root["it"], 3)
    assert read(reopen(), lambda root: root["it"].balance) == 2


class Doubling(persistent.Persistent):
    def __setattr__(self, name, value):
        persistent.Persistent.__setattr__(self, name, 2 * value if name == "n" else value)


class DoublingFirst(Doubling, objdb.Persistent):
    pass


class DoublingLast(objdb.Persistent, Doubling):
    pass


@pytest.mark.parametrize("cls", [DoublingFirst, DoublingLast])
def test_a_mixins_setattr_may_call_that_of_persistent(db, reopen, cls):
    store(db, it=cls())
    assert writes(db, lambda root: setattr(root["it"], "n", 2))
    assert read(reopen(), lambda root: root["it"].n) == 4
