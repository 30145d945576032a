"""The `allow` option."""

import re
import sys

import numpy
import pytest
from BTrees.IIBTree import IITreeSet
from BTrees.Length import Length
from persistent.list import PersistentList
from persistent.wref import WeakRef

import objdb
from objdb.objects.trust import HARMLESS
from tests import models
from tests.documentation import PROJECT
from tests.models import Account, Thing
from tests.objects import test_value_types
from tests.objects.steps import read, store

calls = []


def record_call():
    calls.append(1)


class Calls:
    """Loading it calls a function."""

    def __init__(self, function, *arguments):
        self.reduced = function, arguments

    def __reduce__(self):
        return self.reduced


class Curious:
    def __setstate__(self, state):
        self.balance = state["account"].balance


@pytest.mark.parametrize("allow", [[Thing, Account], ["tests.models"], ["tests"], [models]])
def test_listed_classes_and_modules_load(reopen, allow):
    store(reopen(allow=allow), thing=Thing(account=Account(1)))
    assert read(reopen(allow=allow), lambda root: root["thing"].account.balance) == 1


def test_harmless_types_need_no_listing(reopen):
    values, target = test_value_types.STANDARD_VALUES, PersistentList([1])
    stored = [target, WeakRef(target), IITreeSet(range(500)), Length(1), objdb.Map[str, int]()]
    store(reopen(allow=[]), values=values, stored=[*stored, objdb.Set([1]), objdb.Counter(1)])
    with reopen(allow=[]).snapshot() as tx:
        assert tx.root["values"] == values
        items, weak, keys, length, empty, members, counter = tx.root["stored"]
        assert weak() is items
        assert (len(keys), length(), len(empty), list(members), counter.value) == (
            500,
            1,
            0,
            [1],
            1,
        )


def test_values_of_an_allowed_module_bring_nothing_forbidden(reopen):
    allow = [test_value_types, models, "tests.objects.steps", "numpy"]
    store(reopen(allow=allow), values=test_value_types.OWN_VALUES, array=numpy.arange(3))
    with reopen(allow=allow).snapshot() as tx:
        assert tx.root["values"] == test_value_types.OWN_VALUES
        assert tx.root["array"].sum() == 3


def test_guide_lists_every_harmless_type():
    rows = re.findall(
        r"^\| `([\w.]+)` \| (.*) \|$", (PROJECT / "docs/guide/objects.md").read_text(), re.M
    )
    listed = {module: set(re.findall(r"`(\w+)`", names)) for module, names in rows}
    assert {module: listed[module] for module in HARMLESS} == {
        module: set(names.split()) for module, names in HARMLESS.items()
    }


def test_unlisted_class_is_refused_only_when_used(db, reopen):
    store(db, thing=Thing(account=Account(1), n=1))
    with reopen(allow=[Thing]).transaction() as tx:
        with pytest.raises(objdb.ForbiddenClassError, match=r"tests\.models\.Account"):
            assert tx.root["thing"].account.balance
        tx.root["thing"].n = 2
    assert read(db, lambda root: (root["thing"].n, root["thing"].account.balance)) == (2, 1)


@pytest.mark.parametrize(
    "value", [Calls(record_call), Calls(getattr, Thing, "__init__"), Calls(eval, "1")]
)
def test_nothing_unlisted_is_called(db, reopen, value):
    store(db, direct=value, thing=Thing(value=value))
    calls.clear()
    for use in (lambda root: root["direct"], lambda root: root["thing"].value):
        with pytest.raises(objdb.ForbiddenClassError):
            read(reopen(allow=[Thing]), use)
    assert calls == []


def test_nothing_unlisted_is_imported(db, reopen, tmp_path, monkeypatch):
    source = "import objdb\nclass Stored(objdb.Persistent): pass\nclass Plain: pass\n"
    (tmp_path / "unlisted.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    module = __import__("unlisted")
    store(db, stored=module.Stored(), plain=module.Plain())
    del sys.modules["unlisted"]
    for use in (lambda root: root["stored"].anything, lambda root: root["plain"]):
        with pytest.raises(objdb.ForbiddenClassError):
            read(reopen(allow=["unlist"]), use)
    assert "unlisted" not in sys.modules


@pytest.mark.parametrize("name", ["read", "sys", "Thing.__init__", "Calls.__init__.__globals__"])
def test_module_does_not_vouch_for_what_it_imports(db, reopen, name):
    store(db, it=record_call)
    handle = reopen(allow=[__name__], renames={f"{__name__}.record_call": f"{__name__}.{name}"})
    with pytest.raises(objdb.ForbiddenClassError):
        read(handle, lambda root: root["it"])


def test_renames_do_not_get_around_it(db, reopen):
    store(db, thing=Thing(n=1))
    for target in (Account, "tests.models.Account"):
        handle = reopen(allow=[Thing], renames={"tests.models.Thing": target})
        with pytest.raises(objdb.ForbiddenClassError):
            read(handle, lambda root: root["thing"].n)


@pytest.mark.parametrize(
    "make", [Account, Curious, lambda: record_call, lambda: Calls(record_call)]
)
@pytest.mark.parametrize("wrap", [lambda v: v, lambda v: [v], lambda v: Thing(value=v)])
def test_commit_refuses_what_a_load_would(reopen, make, wrap):
    db = reopen(allow=[Thing, Calls])
    store(db, first=Thing(value=Calls(int)))
    calls.clear()
    with pytest.raises(objdb.UnstorableError, match="not in `allow`") as caught:
        store(db, it=wrap(make()))
    assert isinstance(caught.value, objdb.ForbiddenClassError)
    assert calls == []
    assert read(db, list) == ["first"]


def test_commit_checks_the_names_after_a_setstate_that_uses_other_objects(reopen):
    curious = Curious()
    curious.account = Account(1)
    with pytest.raises(objdb.ForbiddenClassError, match="record_call"):
        store(reopen(allow=[Curious, Account]), it=[curious, record_call])


@pytest.mark.parametrize(
    "options", [{"allow": "shop"}, {"allow": [1]}, {"renames": {Thing: "a.B"}}]
)
def test_bad_options_are_refused(reopen, options):
    with pytest.raises(TypeError):
        reopen(**options)
