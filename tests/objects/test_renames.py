"""Attributes get new names, classes get new shapes, and ghosts are of today's classes."""

import pickle
import sys
import warnings

import pytest

import objdb
from tests.models import Account, Thing
from tests.objects.steps import read, store, writes
from tests.releases import item_class

OPTIONS = "", "slots=True", "frozen=True", "frozen=True, slots=True"
STYLES = [
    *((f"@dataclass({o})", base) for o in OPTIONS for base in ("", "objdb.Persistent")),
    ("@attrs.define", ""),
    ("@attrs.define", "objdb.Persistent"),
    ("", "pydantic.BaseModel"),
]


@pytest.mark.parametrize(("decorator", "base"), STYLES)
def test_a_renamed_attribute_keeps_its_value(db, reopen, release, decorator, base):
    shop = release(item_class(decorator, base, "name: str", "other: object"))
    items = [shop.Item(name=name, other=Account(1)) for name in "ab"]
    store(db, holder=Thing(first=Account(0), items=items), items=items)
    shop = release(item_class(decorator, base, "other: object", "title: str = 'default'"))
    handle = reopen(renames={(shop.Item, "name"): "title"})

    def contents(root):
        assert root["holder"].first.balance == 0
        items = [*root["holder"].items, *root["items"]]
        return [(item.title, item.other.balance, hasattr(item, "name")) for item in items]

    expected = [("a", 1, False), ("b", 1, False)] * 2
    assert read(handle, contents) == expected
    assert not writes(handle, contents)
    handle.rewrite()
    assert read(reopen(), contents) == expected


def test_a_rename_applies_before_a_value_is_hashed_or_given_its_state(db, reopen, release):
    source = """
        @dataclass(frozen=True)
        class Tag:
            {0}: str

        class Item(objdb.Persistent):
            def __setstate__(self, state):
                self.{0} = state[{0!r}].upper()

        class Shelf(objdb.Map):
            pass
    """
    shop = release(source.format("name"))
    item, shelf = shop.Item(), shop.Shelf(tags={shop.Tag("a"): 1})
    item.name = shelf.name = "x"
    store(db, item=item, shelf=shelf)
    shop = release(source.format("title"))
    renames = {(cls, "name"): "title" for cls in (shop.Tag, shop.Item, shop.Shelf)}
    with reopen(renames=renames).snapshot() as tx:
        assert tx.root["shelf"]["tags"][shop.Tag("a")] == 1
        assert (tx.root["item"].title, tx.root["shelf"].title) == ("X", "x")


def test_renames_reach_subclasses_and_moved_classes_and_follow_a_chain(db, reopen, release):
    shop = release("class Item(objdb.Persistent): pass\nclass Pen(Item): pass")
    pens = shop.Pen(), shop.Pen()
    pens[0].a, pens[1].b = 1, 2
    store(db, pens=pens, other=Thing(a=3))
    moved = release("class Item(objdb.Persistent): pass\nclass Biro(Item): pass", "store")
    renames = {"shop.Pen": moved.Biro, (moved.Item, "a"): "b", (moved.Biro, "b"): "c"}
    with pickle.loads(pickle.dumps(reopen(renames=renames))) as handle, handle.snapshot() as tx:
        assert [vars(pen) for pen in tx.root["pens"]] == [{"c": 1}, {"c": 2}]
        assert vars(tx.root["other"]) == {"a": 3}


def test_a_record_with_both_names_loses_neither_value(db, reopen):
    store(db, thing=Thing(old=1, new=2))
    handle = reopen(renames={(Thing, "old"): "new"})
    assert read(handle, lambda root: dict(vars(root["thing"]))) == {"old": 1, "new": 2}


def test_a_rename_does_not_get_around_allow(db, reopen, release):
    shop = release("class Item: pass\nclass Secret: pass")
    item = shop.Item()
    item.name = shop.Secret()
    store(db, item=item)
    handle = reopen(renames={(shop.Item, "name"): "title"}, allow=[shop.Item])
    with pytest.raises(objdb.ForbiddenClassError, match="Secret"):
        read(handle, lambda root: root["item"])


@pytest.mark.parametrize(
    ("renames", "advice"),
    [
        ({"shop.Item.name": "shop.Item.title"}, "renames={(Item, 'name'): 'title'}"),
        ({"unknown.User.name": "full_name"}, "renames={(User, 'name'): 'full_name'}"),
        ({"Item.name": "title"}, "renames={(Item, 'name'): 'title'}"),
        ({"old:Item": "shop.Item"}, "renames={'old.Item': 'shop.Item'}"),
        ({"Old": "shop.Item"}, "renames={'its.module.Old': 'shop.Item'}"),
        ({"shop.Old": "Item"}, "renames={'shop.Old': 'shop.Item'}"),
        ({"old.models": "shop"}, "renames={'old.models.AClass': 'shop.AClass'}"),
        ({"shop.Item": "shop.Item"}, "the old name comes first"),
        ({("Item", "Item.name"): "Item.title"}, "renames={(Item, 'name'): 'title'}"),
        ({("Item", "title"): "name"}, "wrong way round; write renames={(Item, 'name'): 'title'}"),
        ({("Item", "name"): "titel"}, "names no field of Item, which has title"),
        ({("Item", "title"): "title"}, "has no effect"),
        ({"old.Item": "shop.Item", "old.Outer.Inner": "shop.Item", ("Item", "a"): "title"}, None),
        ({"__main__.Item": "__main__.Item"}, None),
        ({"old.Item.make": "shop.Item.make", "old.make": "elsewhere.make"}, None),
    ],
)
def test_an_entry_with_no_effect_warns_with_the_right_spelling(release, renames, advice):
    shop = release(item_class("@dataclass", "", "title: str", "def make(): pass"))
    renames = {(shop.Item, k[1]) if type(k) is tuple else k: v for k, v in renames.items()}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        objdb.open(":memory:", renames=renames).close()
    assert [(advice in str(w.message), w.filename) for w in caught] == [(True, __file__)] * bool(
        advice
    )


def test_wrong_entries_are_refused():
    for wrong in {("Thing", "a"): "b"}, {(Thing, "a"): Thing}, {Thing: Account}, {(Thing,): "a"}:
        with pytest.raises(TypeError, match="AClass, 'name'"):
            objdb.open(":memory:", renames=wrong)
    with pytest.raises(ValueError, match="circle"):
        objdb.open(":memory:", renames={(Thing, "a"): "b", (Thing, "b"): "a"})


@pytest.mark.parametrize("old", OPTIONS)
def test_a_plain_dataclass_with_slots_can_lose_and_gain_fields(db, reopen, release, old):
    shop = release(item_class(f"@dataclass({old})", "", "name: str", "gone: int"))
    store(db, holder=Thing(first=Account(1), item=shop.Item("a", 1), last=Account(2)))
    shop = release(item_class("@dataclass(slots=True)", "", "name: str", "size: int = 5"))
    with reopen().snapshot() as tx:
        holder = tx.root["holder"]
        assert (holder.first.balance, holder.item, holder.last.balance) == (1, shop.Item("a"), 2)


@pytest.mark.parametrize("options", OPTIONS[:2])
@pytest.mark.parametrize("holder", [Thing, objdb.Map])
def test_a_plain_class_can_become_persistent(db, reopen, release, options, holder):
    def items(root):
        return root["holder"].items if holder is Thing else root["holder"]["items"]

    item = release(item_class(f"@dataclass({options})", "", "name: str")).Item("a")
    store(db, holder=holder(items=[item, item]))
    fields = "name: str", "tags: list = field(default_factory=list)"
    release(item_class(f"@dataclass({options})", "objdb.Persistent", *fields))
    assert not writes(reopen(), lambda root: items(root)[0].name)
    assert writes(reopen(), lambda root: setattr(items(root)[0], "name", "b"))
    with reopen().snapshot() as tx:
        first, second = items(tx.root)
        assert first is second and first._p_oid and (first.name, first.tags) == ("b", [])


def test_a_value_of_a_map_can_become_persistent(db, reopen, release):
    store(db, item=release(item_class("@dataclass", "", "name: str")).Item("a"))
    release(item_class("@dataclass", "objdb.Persistent", "name: str"))
    assert not writes(reopen(), lambda root: root["item"].name)
    assert writes(reopen(), lambda root: setattr(root["item"], "name", "b"))
    assert read(reopen(), lambda root: root["item"].name) == "b"
    reopen().rewrite()
    assert read(reopen(), lambda root: (root["item"].name, bool(root["item"]._p_oid))) == (
        "b",
        True,
    )


def test_a_ghost_has_its_new_class_though_the_reference_has_the_old_name(db, reopen, release):
    item = release("class Item(objdb.Persistent): pass").Item()
    store(db, item=item, holder=Thing(items=[item]))
    del sys.modules["shop"]
    moved = release("class Item(objdb.Persistent): pass", "store")
    assert reopen(renames={"shop.Item": moved.Item}).rewrite(moved.Item) == 1
    for find in lambda root: root["item"], lambda root: root["holder"].items[0]:
        with reopen().snapshot() as tx:
            assert type(ghost := find(tx.root)) is moved.Item and ghost._p_changed is None


def test_isinstance_sees_a_class_that_was_assigned(db, reopen):
    store(db, item=Thing(balance=1), other=Thing())
    warm = reopen()
    assert read(warm, lambda root: root["item"].balance) == 1
    writes(db, lambda root: setattr(root["item"], "__class__", Account))
    for handle in warm, reopen():
        with handle.snapshot() as tx:
            assert isinstance(tx.root["item"], Account)
            assert not isinstance(other := tx.root["other"], Account)
            assert other._p_changed is None
    db.rewrite()
    assert read(reopen(), lambda root: type(root["item"])) is Account


def test_an_oid_is_accepted_as_it_is_printed(db):
    store(db, users=(users := objdb.Map()))
    text = hex(int.from_bytes(users._p_oid, "big"))
    assert db.history(text) == db.history(users._p_oid) != []
    db.reindex(text)
    with db.snapshot() as tx:
        assert tx.get(text) is tx.root["users"] and tx.get("0x0") is tx.root
        with pytest.raises(objdb.MissingObjectError, match="0xabc"):
            tx.get("0xABC")
        for wrong in "0x", "0x" + "1" * 17, "7", "0x7\n":
            with pytest.raises(TypeError, match="0x2a"):
                tx.get(wrong)


@pytest.mark.filterwarnings("ignore:.*reindex")
@pytest.mark.parametrize("base", ["", "objdb.Persistent"])
@pytest.mark.parametrize("options", OPTIONS[:2])
def test_an_index_follows_its_attribute_to_a_new_name(db, reopen, release, options, base):
    def version(name):
        items = f"class Items(objdb.Map):\n    by_name = objdb.Unique({name!r})\n"
        return release(item_class(f"@dataclass({options})", base, f"{name}: str") + items)

    shop = version("name")
    store(db, items=shop.Items({1: shop.Item("a"), 2: shop.Item("b")}))
    shop = version("title")
    new = reopen(renames={(shop.Item, "name"): "title"})
    with new.transaction() as tx:
        tx.root["items"][1].title = "c"
        tx.root["items"][3] = shop.Item("a")
    with pytest.raises(objdb.UniqueError, match="both have 'b'"), new.transaction() as tx:
        tx.root["items"][3].title = "b"
    new.rewrite()
    assert new.check(load=True) == []
    shop = version("name")
    old = reopen(renames={(shop.Item, "title"): "name"})
    assert read(old, lambda root: list(root["items"].by_name.select().keys())) == [3, 2, 1]
    version("title")
    (problem,) = reopen().check(load=True)
    assert "index by_name does not fit: it has no attribute 'name'" in problem
    reopen().reindex(read(db, lambda root: root["items"]._p_oid))
    assert read(reopen(), lambda root: root["items"].by_name["c"].title) == "c"
