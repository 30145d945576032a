"""db.check(load=True) lists what today's classes cannot load, and fields that they have lost."""

import sys

import objdb
from tests.maintenance.indexed import open_shop
from tests.maintenance.samples import oid, put
from tests.models import Thing

OLD = """
class Colour(enum.Enum):
    RED, BLUE = 1, 2

@dataclass
class Price:
    amount: int
    currency: str = "NOK"

@dataclass
class Item(objdb.Persistent):
    name: str
    size: int = 1

    def __post_init__(self):
        self.derived = 1
"""


def test_a_database_that_fits_its_classes_has_no_problems(any_location):
    with open_shop(any_location) as db:
        kept = db.snapshot().root["users"][1]
        assert db.check(load=True) == []
        assert kept.age == 1


def test_each_failure_is_listed_once_with_a_place_and_a_count(reopen, release):
    shop = release(OLD)
    items = [shop.Item("a"), shop.Item("b")]
    holder = Thing(colour=shop.Colour.BLUE)
    keyed = objdb.Map({shop.Colour.RED: shop.Price(1), shop.Colour.BLUE: 2})
    put(reopen(), items=items, holder=holder, keyed=keyed)
    release("class Colour(enum.Enum):\n    RED = 1")
    db = reopen()
    assert db.check() == []
    found = db.check(load=True)
    assert len(found) == 4
    problems = "\n".join(found)
    assert f"shop.Item {oid(items[0])} and 1 more: cannot import shop.Item" in problems
    assert f"tests.models.Thing {oid(holder)}: cannot load Thing: ValueError" in problems
    assert f"objdb.Map {oid(keyed)}[Colour(1)]: cannot import shop.Price" in problems
    assert f"objdb.Map {oid(keyed)}[Colour(2)]: a key is the Colour of value 2" in problems


def test_a_leaf_that_cannot_be_loaded_is_listed_under_its_collection(db, path, release):
    put(db, keyed=(keyed := objdb.Set([release(OLD).Colour.RED])))
    del sys.modules["shop"]
    with objdb.open(path) as other:
        (problem,) = other.check(load=True)
    assert problem.startswith(f"objdb.Set {oid(keyed)}: cannot import shop.Colour")


def test_stored_attributes_that_a_dataclass_has_lost_are_listed(reopen, release):
    shop = release(OLD)
    put(reopen(), item=shop.Item("a"), price=shop.Price(1), holder=Thing(prices=[shop.Price(2)]))
    assert reopen().check(load=True) == []
    new = OLD.replace("name: str", "title: str = ''").replace('currency: str = "NOK"', "")
    shop = release(new.replace("@dataclass\nclass Price", "@dataclass(slots=True)\nclass Price"))
    price, item = reopen().check(load=True)
    assert "objdb.Map 0x0['price'] and 1 more: shop.Price has no field 'currency'" in price
    assert "renames={(Item, 'name'): 'new_name'}" in item
    db = reopen(renames={(shop.Item, "name"): "title"})
    assert db.check(load=True) == [price]
    db.rewrite()
    assert reopen().check(load=True) == []
