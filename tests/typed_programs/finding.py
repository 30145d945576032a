"""A user's program with indexes. It runs, and passes `mypy --strict` with the types it asserts."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from typing import TYPE_CHECKING

import objdb

if TYPE_CHECKING:
    from typing_extensions import assert_type
else:

    def assert_type(value, expected):
        pass


@dataclass(eq=False)
class User(objdb.Persistent):
    email: str
    city: str
    age: int
    tags: list[str] = field(default_factory=list)
    spent: objdb.Counter[Decimal] = field(default_factory=lambda: objdb.Counter(Decimal(0)))


class Users(objdb.Map[int, User]):
    by_email = objdb.Unique[str]("email")
    by_place = objdb.Index[tuple[str, int]]("city", "age")
    by_tag = objdb.Index[str]("tags")


@dataclass(eq=False)
class Order(objdb.Persistent):
    buyer: User


class Orders(objdb.Map[str, Order]):
    by_buyer = objdb.Index[User]("buyer")


def create_users(tx: objdb.Transaction) -> None:
    tx.root["users"] = Users({tx.new_id(): User("ann@example.org", "Oslo", 31, ["admin"])})


def create_orders(tx: objdb.Transaction) -> int:
    tx.root["orders"] = Orders(first=Order(tx.root["users"].select().first()))
    return 1


def look_up(users: Users, orders: Orders) -> None:
    assert_type(Users.by_email, objdb.Unique[str])
    assert_type(users.by_email, objdb.BoundUnique[str, int, User])
    assert_type(users.by_tag, objdb.BoundIndex[str, int, User])

    ann = users.by_email["ann@example.org"]
    assert_type(ann, User)
    assert_type(ann.spent.value, Decimal)
    assert_type(users.by_email.get("bob@example.org"), User | None)
    assert_type(users.by_email.get("bob@example.org", ann), User)
    assert_type(users.by_email.get("bob@example.org", default=0), User | int)
    assert_type("admin" in users.by_tag, bool)
    assert_type(users.by_place.keys(prefix=("Oslo",)), Iterator[tuple[str, int]])

    assert_type(users.by_tag["admin"], objdb.Selection[int, User])
    assert_type(users.by_place["Oslo", 31], objdb.Selection[int, User])
    assert_type(users.by_email.select(prefix="a"), objdb.Selection[int, User])
    assert_type(users.select(min=1, reverse=True), objdb.Selection[int, User])
    assert_type(orders.by_buyer[ann], objdb.Selection[str, Order])


def consume(selection: objdb.Selection[int, User]) -> objdb.Page[int, User]:
    assert_type(list(selection), list[User])
    assert_type(selection.first(), User | None)
    assert_type(list(selection.keys()), list[int])
    assert_type(dict(selection.items()), dict[int, User])
    page = selection.where(lambda user: user.age >= 18).page(10)
    assert_type(page.values, list[User])
    assert_type(page.keys, list[int])
    assert_type(page.next, str | None)
    return selection.page(10, after=page.next)


with objdb.open("users.db", migrations=[create_users, create_orders]) as db:
    with db.transaction() as tx:
        users: Users = tx.root["users"]
        assert_type(tx.new_id(), int)
        assert_type(tx.savepoint(), objdb.Savepoint)
        assert_type(users.keys(), objdb.Keys[int])
        assert_type(users.values(), objdb.Values[User])
        assert_type(users.items(), objdb.Items[int, User])
        look_up(users, tx.root["orders"])
        print(*(user.email for user in consume(users.by_tag["admin"]).values))
    db.reindex(users)
    assert_type(db.history(), list[objdb.Commit])
    assert_type(db.stats(), objdb.Stats)
