"""What cannot be stored is refused by its path, and the limits."""

import dataclasses
import threading

import attrs
import pytest
from BTrees.OOBTree import OOBTree, OOBTreePy
from persistent.mapping import PersistentMapping

import objdb
from tests.models import Account, Thing
from tests.objects.steps import read, store, writes


class Plain:
    def __init__(self, inner):
        self.inner = inner


class Fussy(Exception):
    def __init__(self, first, second):
        super().__init__(first)


class BrokenLoad(objdb.Persistent):
    def __setstate__(self, state):
        raise KeyError("version")


class BrokenDump(objdb.Persistent):
    def __getstate__(self):
        raise RuntimeError("not today")


class Flattening(objdb.Persistent):
    def __getstate__(self):
        depth, link = 0, self.chain
        while link:
            depth, link = depth + 1, link.inner
        return depth

    def __setstate__(self, depth):
        self.chain = nested(Plain, depth)


def local_instance(base):
    class Local(base):
        pass

    return Local()


def nested(wrap, depth):
    value = None
    for _ in range(depth):
        value = wrap(value)
    return value


@pytest.fixture(params=["lambda", "lock", "file", "local", "generator", "one-way", "foreign"])
def culprit(request):
    with open(__file__) as file, objdb.open(":memory:") as other:
        store(other, account=(foreign := Account()))
        yield {
            "lambda": lambda: 1,
            "lock": threading.Lock(),
            "file": file,
            "local": local_instance(object),
            "generator": (n for n in ()),
            "one-way": Fussy(1, 2),
            "foreign": foreign,
        }[request.param]


@pytest.mark.parametrize(
    ("wrap", "where"),
    [
        (lambda bad: Thing(owner={"lock": bad}), "Thing.owner['lock']"),
        (lambda bad: Thing(items=[1, Plain(bad)]), "Thing.items[1].inner"),
        (lambda bad: OOBTree({"key": [bad]}), "['key'][0]"),
        (lambda bad: PersistentMapping(key=bad), "PersistentMapping['key']"),
        (lambda bad: {"key": bad}, "root['bad']['key']"),
        (lambda bad: bad, "root['bad']"),
    ],
)
def test_unstorable_value_is_named_and_the_database_stays_usable(db, culprit, wrap, where):
    store(db, account=Account(1))
    with pytest.raises(objdb.UnstorableError) as caught, db.transaction() as tx:
        tx.root["account"].balance = 2
        tx.root["bad"] = wrap(culprit)
    assert f"{where} (a " in str(caught.value)
    store(db, good=1)
    assert read(db, lambda root: (list(root), root["account"].balance)) == (["account", "good"], 1)


def test_refusal_names_the_way_out(db):
    with pytest.raises(objdb.UnstorableError, match="name the attribute _v_lock"):
        store(db, thing=Thing(lock=threading.Lock()))
    with pytest.raises(objdb.UnstorableError, match=r"Thing\.inner .*top level of a module"):
        store(db, thing=Thing(inner=local_instance(objdb.Persistent)))
    with pytest.raises(objdb.UnstorableError, match=r"root\['local'\].*top level of a module"):
        store(db, local=local_instance(objdb.Persistent))


def test_object_of_another_transaction_is_refused(db):
    store(db, account=Account())
    with db.snapshot() as other, pytest.raises(objdb.UnstorableError, match=r"tx\.get"):
        store(db, thing=Thing(account=other.root["account"]))


def test_unstorable_value_put_into_a_list_is_refused(db):
    store(db, thing=Thing(items=[]))
    with pytest.raises(objdb.UnstorableError, match=r"Thing\.items\[0\]"):
        writes(db, lambda root: root["thing"].items.append(threading.Lock()))
    assert read(db, lambda root: root["thing"].items) == []


def test_class_that_importing_does_not_give_is_refused(db):
    impostor = type("Account", (objdb.Persistent,), {"__module__": Account.__module__})
    with pytest.raises(objdb.UnstorableError, match="gives another class"):
        store(db, it=impostor())


@pytest.mark.parametrize(("cls", "why"), [(BrokenLoad, "version"), (BrokenDump, "not today")])
def test_object_that_could_not_be_read_back_is_not_stored(db, cls, why):
    for _ in range(2):
        with pytest.raises(objdb.UnstorableError, match=f"{cls.__name__}.*{why}"):
            store(db, it=cls())


def test_value_of_200_megabytes_is_stored():
    size = 200_000_000
    with objdb.open(":memory:") as db:
        store(db, thing=Thing(blob=b"ab" * (size // 2)))
        with db.snapshot(at=db.history()[0].id) as tx:
            assert tx.root["thing"].blob.count(b"ab") == size // 2


def test_record_past_the_limit_is_refused(db):
    with pytest.raises(objdb.UnstorableError, match=r"Thing.*1024 MiB"):
        store(db, thing=Thing(blob=bytes(2**30)))


@pytest.mark.parametrize("hold", [lambda value: value, lambda value: Thing(value=value)])
@pytest.mark.parametrize(
    ("wrap", "allowed"), [(lambda v: [v], 200), (lambda v: {"k": v}, 200), (Plain, 100)]
)
def test_nesting_works_up_to_the_limit_and_is_refused_past_it(db, reopen, hold, wrap, allowed):
    store(db, deep=hold(nested(wrap, allowed)))
    assert not writes(reopen(), lambda root: getattr(root["deep"], "value", None))
    for depth in (201, 20_000):
        with pytest.raises(objdb.UnstorableError, match="nested more than 200 deep"):
            store(db, deeper=hold(nested(wrap, depth)))


def test_getstate_may_flatten_what_is_too_deep(db, reopen):
    flattening = Flattening()
    flattening.chain = nested(Plain, 500)
    store(db, it=flattening)
    assert read(reopen(), lambda root: root["it"].__getstate__()) == 500


def test_a_generator_is_not_mistaken_for_a_local_definition(db):
    remedy = "name the attribute _v_pending"
    with pytest.raises(objdb.UnstorableError, match=remedy), db.transaction() as tx:
        tx.root["it"] = Thing(pending=(number for number in range(3)))


@attrs.define(eq=False)
class AttrsTree(OOBTree):
    name: str = attrs.field(init=False)


@dataclasses.dataclass(eq=False, slots=True)
class SlottedTree(OOBTree):
    name: str = dataclasses.field(init=False)


@pytest.mark.parametrize("cls", [AttrsTree, SlottedTree])
def test_a_decorated_btree_keeps_its_entries_and_refuses_its_fields(db, reopen, cls):
    tree = cls()
    tree.update({n: n for n in range(100)})
    store(db, tree=tree)
    assert read(reopen(), lambda root: list(root["tree"])) == list(range(100))
    with pytest.raises(objdb.UnstorableError, match="does not keep attributes, such as 'name'"):
        writes(db, lambda root: setattr(root["tree"], "name", "lost"))


class PythonTree(OOBTreePy):
    pass


def test_a_subclass_of_a_python_btree_is_refused(db):
    with pytest.raises(objdb.UnstorableError, match=r"derive it from OOBTree$"):
        store(db, tree=PythonTree({1: 1}))


class Migrating(objdb.Persistent):
    def __setstate__(self, state):
        super().__setstate__({**state, "label": "migrated"})


class MigratingMap(objdb.Map, Migrating):
    pass


@pytest.mark.parametrize("base", [Migrating, MigratingMap])
@pytest.mark.parametrize(
    "decorate", [attrs.define(eq=False), dataclasses.dataclass(eq=False, frozen=True, slots=True)]
)
def test_generated_state_methods_may_not_hide_those_of_a_base(base, decorate):
    cls = decorate(type(base)("Slotted", (base,), {"__annotations__": {"label": str}}))
    with pytest.raises(TypeError, match="hides that of Migrating; define the class with slots=F"):
        cls("new")


@attrs.define(eq=False, slots=False)
class Unslotted(MigratingMap):
    label: str


def test_without_slots_the_state_methods_of_a_base_are_used(db, reopen):
    store(db, it=Unslotted("new"))
    assert read(reopen(), lambda root: root["it"].label) == "migrated"
