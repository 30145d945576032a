"""Stored objects meet a later version of their program."""

import subprocess
import sys
from contextlib import suppress

import pytest
from BTrees.OOBTree import OOBTree, intersection
from persistent.list import PersistentList

import objdb
from tests.models import Account, Thing
from tests.objects.steps import read, run_program, store, writes
from tests.releases import item_class

SHOP = """
class Item(objdb.Persistent):
    name = "pen"

class Price:
    amount = 3
"""


DATACLASSES = [
    f"@dataclass({o})" for o in ("", "slots=True", "frozen=True", "frozen=True,slots=True")
]
STYLES = [
    *((d, b, "field(default_factory={})") for d in DATACLASSES for b in ("", "objdb.Persistent")),
    ("@attrs.define", "", "attrs.Factory({})"),
    ("@attrs.define", "objdb.Persistent", "attrs.Factory({})"),
    ("@attrs.frozen", "objdb.Persistent", "attrs.Factory({})"),
    ("", "pydantic.BaseModel", "pydantic.Field(default_factory={})"),
]


@pytest.mark.parametrize(("decorator", "base", "factory"), STYLES)
def test_added_fields_appear_on_old_objects(db, reopen, release, decorator, base, factory):
    shop = release(item_class(decorator, base, "name: str", "size: int = 0"))
    store(db, items=[shop.Item(name="a", size=1), shop.Item(name="b", size=2)])
    added = "price: int = 5", f"tags: list = {factory.format('list')}"
    release(item_class(decorator, base, "name: str", *added, "size: int = 0"))

    def contents(root):
        return [(item.name, item.price, item.tags, item.size) for item in root["items"]]

    assert read(reopen(), contents) == [("a", 5, [], 1), ("b", 5, [], 2)]
    assert not writes(reopen(), contents)
    assert writes(reopen(), lambda root: root["items"][0].tags.append("new"))
    assert read(reopen(), contents) == [("a", 5, ["new"], 1), ("b", 5, [], 2)]


@pytest.mark.parametrize("base", ["", "objdb.Persistent"])
@pytest.mark.parametrize("old", DATACLASSES)
@pytest.mark.parametrize("new", DATACLASSES)
def test_dataclass_options_can_change(db, reopen, release, base, old, new):
    store(db, item=release(item_class(old, base, "name: str", "size: int")).Item("a", 1))
    release(item_class(new, base, "name: str", "size: int"))
    assert read(reopen(), lambda root: (root["item"].name, root["item"].size)) == ("a", 1)
    assert not writes(reopen(), lambda root: root["item"].name)


@pytest.mark.parametrize("container", ["objdb.Map", "Mapping", "Tree"])
def test_added_field_may_default_to_a_persistent_object(db, reopen, release, container):
    store(db, item=release(item_class("@dataclass", "objdb.Persistent", "name: str")).Item("a"))
    release(
        "from persistent.mapping import PersistentMapping as Mapping\n"
        "from BTrees.OOBTree import OOBTree as Tree\n"
        + item_class(
            "@dataclass", "objdb.Persistent", f"index: dict = field(default_factory={container})"
        )
    )
    handle = reopen(cache_size=0)
    assert not writes(handle, lambda root: list(root["item"].index))
    assert writes(handle, lambda root: root["item"].index.update({"k": 1}))
    assert read(reopen(), lambda root: dict(root["item"].index)) == {"k": 1}


@pytest.fixture
def shop_is_gone(db, release):
    shop = release(SHOP)
    item = shop.Item()
    item.name = "ink"
    store(
        db,
        item=item,
        price=shop.Price(),
        priced=Thing(price=shop.Price()),
        shelf=Thing(items=[item], members={item}, n=1),
        tree=OOBTree({1: item, 2: Account(2)}),
        listed=PersistentList([item]),
    )
    del sys.modules["shop"]


@pytest.mark.parametrize("dotted", [True, False])
def test_renames_cover_persistent_and_plain_classes(shop_is_gone, reopen, release, dotted):
    moved = release(SHOP, "store")
    renames = {
        f"shop.{n}": f"store.{n}" if dotted else getattr(moved, n) for n in ("Item", "Price")
    }
    with reopen(renames=renames).transaction() as tx:
        assert (type(tx.root["item"]), tx.root["item"].name) == (moved.Item, "ink")
        assert type(tx.root["price"]) is type(tx.root["priced"].price) is moved.Price
    assert tx.id is None


def test_renamed_object_is_written_under_its_new_name(shop_is_gone, reopen, release):
    renames = {"shop.Item": release(SHOP, "store").Item}
    writes(reopen(renames=renames), lambda root: setattr(root["item"], "name", "nib"))
    assert read(reopen(), lambda root: root["shelf"].items[0].name) == "nib"


@pytest.mark.parametrize(
    ("use", "name"),
    [
        (lambda root: root["item"].name, "shop.Item"),
        (lambda root: setattr(root["item"], "name", 1), "shop.Item"),
        (lambda root: len(root["item"]), "shop.Item"),
        (lambda root: getattr(root["item"], "name", None), "shop.Item"),
        (lambda root: root.get("price"), "shop.Price"),
        (lambda root: root["priced"].price, "shop.Price"),
    ],
)
def test_missing_class_is_named_with_the_remedy_when_used(shop_is_gone, reopen, use, name):
    with reopen().transaction() as tx:
        for _ in range(2):
            with pytest.raises(objdb.MissingClassError, match=f"{name}.*renames="):
                use(tx.root)
        tx.root["shelf"].n = 2
    assert tx.id is not None


def test_neighbours_of_a_missing_class_change_without_harming_it(shop_is_gone, reopen, release):
    with reopen().transaction() as tx:
        tx.root["shelf"].items.append(1)
        tx.root["tree"][3] = tx.root["tree"][2].balance
        tx.root["listed"].append(2)
        tx.root["moved"] = tx.root.pop("item")
    shop = release(SHOP)
    with reopen().snapshot() as tx:
        item, shelf = tx.root["moved"], tx.root["shelf"]
        assert (type(item), item.name, tx.root["price"].amount) == (shop.Item, "ink", 3)
        assert (shelf.items, shelf.members, tx.root["listed"]) == ([item, 1], {item}, [item, 2])
        assert tx.root["tree"][1] is item


def test_class_is_found_once_it_is_installed(shop_is_gone, reopen, release):
    handle = reopen()
    assert read(handle, lambda root: root["shelf"].n) == 1
    release(SHOP)
    assert read(handle, lambda root: root["item"].name) == "ink"


def test_failed_load_counts_as_a_read(shop_is_gone, reopen):
    with reopen().transaction() as tx:
        with pytest.raises(objdb.MissingClassError):
            assert tx.root["priced"].price
        assert tx.root["priced"]._p_oid in tx.read_set


def test_classes_of_the_main_script_are_stored_and_others_are_told_why(tmp_path):
    program = """
        import objdb

        class Note(objdb.Persistent):
            text = "hello"

        class Tag:
            pass

        with objdb.open("notes.db") as db, db.transaction() as tx:
            print(tx.root.setdefault("note", Note()).text, tx.root.setdefault("tag", Tag()))
    """
    for _ in range(2):
        assert run_program(tmp_path, program).startswith("hello <__main__.Tag")
    with objdb.open(tmp_path / "notes.db") as db:
        for use in (lambda root: root["note"].text, lambda root: root["tag"]):
            with pytest.raises(objdb.MissingClassError, match="main script of the program"):
                read(db, use)


@pytest.mark.parametrize("error", [KeyError, AttributeError, StopIteration])
def test_failed_load_never_reads_as_absence(db, reopen, release, error):
    shop = release(SHOP)
    store(db, item=shop.Item())

    def fail(self, state):
        raise error("gone")

    shop.Item.__setstate__ = fail
    tx = reopen().transaction()
    with pytest.raises(objdb.LoadError, match=r"Item.*gone") as caught:
        getattr(tx.root["item"], "name", None)
    assert not isinstance(caught.value, error)
    tx.root["n"] = 1
    with pytest.raises(objdb.LoadError):
        tx.commit()


def test_error_that_a_set_operation_swallows_still_stops_the_commit(db, reopen, release):
    store(db, tree=OOBTree({1: release(SHOP).Price()}))
    del sys.modules["shop"]
    tx = reopen().transaction()
    with suppress(objdb.MissingClassError, TypeError):
        intersection(tx.root["tree"], OOBTree({1: 1}))
    tx.root["n"] = 1
    with pytest.raises(objdb.MissingClassError):
        tx.commit()


def test_interpreter_survives_an_interior_node_that_fails_to_load(tmp_path):
    program = """
        import objdb
        from BTrees.OOBTree import OOBTree

        class Tree(OOBTree):
            max_leaf_size = max_internal_size = 4
            loads_left = None

            def __setstate__(self, state):
                Tree.loads_left -= 1
                if Tree.loads_left < 0:
                    raise KeyError("no more")
                super().__setstate__(state)

        with objdb.open("tree.db") as db, db.transaction() as tx:
            tx.root["tree"] = Tree(dict.fromkeys(range(200)))
        uses = [
            Tree.maxKey,
            lambda tree: tree.maxKey(100),
            lambda tree: list(tree.keys()),
            lambda tree: list(tree.keys(50, 150)),
            lambda tree: tree.get(100),
            lambda tree: tree.pop(100),
        ]
        for use in uses:
            for Tree.loads_left in range(3):
                with objdb.open("tree.db") as db:
                    tx = db.transaction()
                    for step in (lambda: use(tx.root["tree"]), tx.commit):
                        try:
                            step()
                        except objdb.LoadError:
                            print("refused")
            Tree.loads_left = 1
            with objdb.open("tree.db") as db, db.snapshot() as tx:
                tree = tx.root["tree"]
                tree._p_activate()
            try:
                use(tree)
            except objdb.InactiveTransactionError:
                print("ended")
    """
    assert run_program(tmp_path, program).split() == (["refused"] * 6 + ["ended"]) * 6


@pytest.mark.parametrize("in_place", [False, True])
def test_a_class_that_is_defined_again_is_the_one_that_the_next_transaction_uses(
    db, release, in_place
):
    shop = release(SHOP)
    store(db, item=shop.Item(), prices=[shop.Price()], priced=Thing(price=shop.Price()))
    for _ in range(2):
        if in_place:
            exec(SHOP, vars(shop))
        else:
            shop = release(SHOP)
        with db.transaction() as tx:
            assert type(tx.root["item"]) is shop.Item
            assert type(tx.root["priced"].price) is type(tx.root["prices"][0]) is shop.Price
            tx.root["prices"].append(shop.Price())
            tx.root["item"].other = shop.Item()


MODELS = """
import enum, multiprocessing, sys
import objdb

class Colour(enum.Enum):
    RED = 1

class Tag:
    pass

class Note(objdb.Persistent):
    pass

def write(key):
    with objdb.open("test.db") as db, db.transaction() as tx:
        note = tx.root[key] = Note()
        note.values = Colour.RED, Tag(), "__main__"

def check(key):
    with objdb.open("test.db", allow=[Colour, Tag, Note]) as db, db.snapshot() as tx:
        colour, tag, text = tx.root[key].values
        assert type(tx.root[key]) is Note and type(tag) is Tag
        assert colour is Colour.RED and text == "__main__"

if __name__ == "__main__":
    globals()[sys.argv[1]](sys.argv[2])
    child = multiprocessing.get_context("spawn").Process(target=check, args=sys.argv[2:])
    child.start()
    child.join()
    sys.exit(child.exitcode)
"""


def test_a_module_that_is_run_with_dash_m_has_the_same_classes_as_when_it_is_imported(tmp_path):
    def run(*arguments):
        subprocess.run([sys.executable, *arguments], cwd=tmp_path, check=True)

    (tmp_path / "shop").mkdir()
    (tmp_path / "shop" / "models.py").write_text(MODELS)
    run("-m", "shop.models", "write", "run")
    run("-c", "from shop import models; models.check('run'); models.write('imported')")
    run("-m", "shop.models", "check", "imported")
    run("shop/models.py", "write", "script")  # under the name __main__, as release 1 always did
    run("-m", "shop.models", "check", "script")
