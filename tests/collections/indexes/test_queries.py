import enum
import re
from dataclasses import dataclass
from datetime import datetime, timezone

import pytest

import objdb
from tests.collections.indexes.shop import User, Users, keys


@pytest.fixture(params=["snapshot", "transaction", "unstored"])
def users(request, shop):
    if request.param == "unstored":
        yield Users({key: User(**vars(u)) for key, u in shop.snapshot().root["users"].items()})
        return
    with getattr(shop, request.param)() as tx:
        yield tx.root["users"]


def test_a_unique_gives_the_one_value(users):
    assert users.by_email["bob@x"] is users.by_email.get("bob@x") is users[2]
    assert users.by_email.get("no") is None and users.by_email.get("no", 5) == 5
    assert "bob@x" in users.by_email and "bob" not in users.by_email
    with pytest.raises(KeyError, match="bob"):
        users.by_email["bob"]


def test_an_index_gives_a_selection(users):
    admins = users.by_tag["admin"]
    assert (len(admins), bool(admins), admins.first()) == (2, True, users[1])
    assert list(admins) == [users[1], users[2]]
    assert list(admins.items()) == [(1, users[1]), (2, users[2])]
    assert keys(admins.where(lambda user: user.age < 30)) == [2]
    nobody = users.by_tag["adm"]
    assert (len(nobody), bool(nobody), nobody.first()) == (0, False, None)


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ({}, [2, 1, 3]),
        ({"reverse": True}, [3, 1, 2]),
        ({"prefix": ("Oslo",)}, [2, 1]),
        ({"prefix": ("Os",)}, []),
        ({"min": ("Oslo", 31)}, [1, 3]),
        ({"min": ("Oslo", 31), "excludemin": True}, [3]),
        ({"max": ("Oslo", 31.0)}, [2, 1]),
        ({"max": ("Oslo", 31), "excludemax": True}, [2]),
        ({"min": ("Oslo", 26), "prefix": ("Oslo",), "reverse": True}, [1]),
        ({"min": ("Z",), "max": ("A",)}, []),
    ],
)
def test_a_range_of_a_compound_index(users, query, expected):
    assert keys(users.by_place.select(**query)) == expected


def test_keys_are_the_distinct_index_keys(users):
    assert list(users.by_tag.keys()) == ["admin", "new"]
    assert list(users.by_tag.keys(reverse=True, prefix="a")) == ["admin"]
    assert list(users.by_place.keys(prefix=("Oslo",))) == [("Oslo", 25), ("Oslo", 31)]


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("size", [1, 2, 3, 4])
@pytest.mark.parametrize("name", ["by_email", "by_place", "by_tag", None])
def test_the_pages_add_up_to_the_selection(users, name, size, reverse):
    selection = (getattr(users, name) if name else users).select(reverse=reverse)
    pages = [selection.page(size)]
    while pages[-1].next:
        assert re.fullmatch(r"[\w-]+", pages[-1].next)
        pages.append(selection.page(size, after=pages[-1].next))
    assert [key for page in pages for key in page.keys] == keys(selection)
    assert [value for page in pages for value in page.values] == list(selection)
    assert all(page.keys for page in pages)


def test_a_page_gives_keys_that_are_tuples(db):
    with db.transaction() as tx:
        tx.root["users"] = Users({(n, "x"): User(f"{n}@x") for n in range(3)})
    assert db.snapshot().root["users"].by_email.select().page(2).keys == [(0, "x"), (1, "x")]


def test_a_cursor_outlives_the_entry_that_it_came_from(any_shop):
    cursor = any_shop.snapshot().root["users"].by_place.select().page(1).next
    with any_shop.transaction() as tx:
        del tx.root["users"][2]
    assert any_shop.snapshot().root["users"].by_place.select().page(5, cursor).keys == [1, 3]


def test_a_malformed_cursor_is_a_value_error(users):
    good, foreign = users.by_email.select().page(1).next, users.select().page(1).next
    for cursor in "", "!", "é", 5, good[:-1], good + "A", "A" + good[1:] + "A", foreign:
        with pytest.raises(ValueError, match="page"):
            users.by_email.select().page(1, after=cursor)


@pytest.mark.parametrize("key", ["Oslo", ("Oslo",), ("Oslo", object)])
def test_a_wrong_key_names_the_index(users, key):
    with pytest.raises(TypeError, match=r"Users\.by_place cannot be asked for"):
        users.by_place[key]


def test_a_bound_that_does_not_compare_is_refused(shop):
    with pytest.raises(TypeError, match=r"Users\.by_email cannot be asked for 5"):
        list(shop.snapshot().root["users"].by_email.select(min=5))


def test_a_loop_may_move_and_delete_what_it_selects(shop):
    with shop.transaction() as tx:
        users = tx.root["users"]
        for user in users.by_place.select():
            user.age += 100
            assert len(users.by_place.select()) == 3
        assert [user.age for user in users.values()] == [131, 125, 140]
        for key in users.by_tag["admin"].keys():  # noqa: SIM118
            del users[key]
        assert list(users) == [3]


def test_a_returned_selection_keeps_its_answer(shop):
    admins = shop.transactional(lambda tx: tx.root["users"].by_tag["admin"])()
    unused = shop.transactional(lambda tx: tx.root["users"].by_tag["admin"].keys())()
    with shop.transaction() as tx:
        tx.root["ann"].tags.clear()
        assert keys(admins) == list(unused) == [1, 2]


def test_none_sorts_first_and_is_exempt_from_uniqueness(shop):
    with shop.transaction() as tx:
        tx.root["users"].update({4: User(None, None), 5: User(None)})
    users = shop.snapshot().root["users"]
    assert keys(users.by_email.select()) == [4, 5, 1, 2, 3]
    assert users.by_place.select().first() is users[4]


class Size(enum.Enum):
    SMALL, LARGE = 1, 2


@dataclass(eq=False)
class Order(objdb.Persistent):
    customer: User
    size: Size


class Orders(objdb.Map):
    by_customer = objdb.Index[User]("customer")
    by_size = objdb.Index[Size]("size")


def test_objects_and_enums_are_index_keys(shop):
    with shop.transaction() as tx:
        ann, new = tx.root["ann"], User("new@x")
        orders = tx.root["orders"] = Orders({1: Order(ann, Size.LARGE), 2: Order(new, Size.SMALL)})
        assert keys(orders.by_customer[new]) == [2]
        assert not orders.by_customer[User("stranger@x")]
    root = shop.snapshot().root
    assert keys(root["orders"].by_customer[root["ann"]]) == [1]
    assert list(root["orders"].by_size.keys()) == [Size.SMALL, Size.LARGE]


def test_every_map_can_be_selected_from():
    words = objdb.Map({"a": 1, "ab": 2, "b": 3})
    assert list(words.select(prefix="a", reverse=True)) == [2, 1]
    assert list(words.select(min="a", excludemin=True).where(lambda n: n > 2)) == [3]


def test_a_subclass_keeps_its_own_select():
    @dataclass
    class Field(objdb.Map):
        select: str
        other: int

    class Mixin:
        def select(self):
            return "mine"

    class Mixed(objdb.Map, Mixin):
        pass

    assert (Field("mine", 1).select, Mixed().select()) == ("mine", "mine")


@pytest.mark.parametrize("attributes", [(), (5,), ("",), ("_v_cache",)])
def test_a_wrong_declaration_names_the_class_and_the_index(attributes):
    with pytest.raises(TypeError, match=r"Wrong\.by_x"):
        type("Wrong", (objdb.Map,), {"by_x": objdb.Index(*attributes)})


@pytest.mark.parametrize(
    "members",
    [{"by_x": objdb.Index[str]}, {"by_x": objdb.Unique}, {"values": objdb.Index("a")}],
)
def test_a_declaration_that_would_do_nothing_or_hide_a_method_is_refused(members):
    with pytest.raises(TypeError, match=r"Wrong\."):
        type("Wrong", (objdb.Map,), members)


def test_an_exact_key_that_does_not_compare_is_refused(shop):
    users = shop.snapshot().root["users"]
    for ask in users.by_email.get, users.by_email.__contains__, lambda n: len(users.by_tag[n]):
        with pytest.raises(TypeError, match="cannot be asked for 5"):
            ask(5)


def test_naive_and_aware_times_do_not_mix(shop):
    naive = datetime(2030, 1, 1)
    with shop.transaction() as tx:
        tx.root["orders"] = Orders({1: Order(None, naive.replace(tzinfo=timezone.utc))})
    with pytest.raises(objdb.UnstorableError, match=r"key 2.*compare"), shop.transaction() as tx:
        with pytest.raises(TypeError, match="does not compare"):
            list(tx.root["orders"].by_size.select(min=naive))
        tx.root["orders"][2] = Order(None, naive)


@pytest.mark.parametrize("in_place", [False, True])
def test_an_iteration_skips_what_has_ceased_to_match(shop, in_place):
    with shop.transaction() as tx:
        users = tx.root["users"]
        admins = iter(users.by_tag["admin"])
        assert next(admins) is users[1]
        if in_place:
            users[2].tags.clear()
        else:
            users[2].tags = []
        assert list(admins) == []


def test_a_query_cannot_be_stored(shop):
    with pytest.raises(objdb.UnstorableError, match=r"list\(selection\)"), shop.transaction() as tx:
        tx.root["admins"] = tx.root["users"].by_tag["admin"]


def test_an_iteration_gives_each_entry_of_a_value_whatever_else_is_written(shop):
    with shop.transaction() as tx:
        users, seen = tx.root["users"], []
        users[3].tags = ["x", "y", "z"]
        for number, key in enumerate(users.by_tag.select(min="x").keys()):
            users[10 + number] = User(None, tags=["b"])
            seen.append(key)
        assert seen == [3, 3, 3]
