"""The classes that the tests of indexes store."""

from dataclasses import dataclass, field

import objdb


@dataclass(eq=False)
class User(objdb.Persistent):
    email: str | None
    city: str | None = "Oslo"
    age: int = 30
    tags: list[str] = field(default_factory=list)
    visits: int = 0


class Users(objdb.Map[int, User]):
    by_email = objdb.Unique[str]("email")
    by_place = objdb.Index[tuple[str, int]]("city", "age")
    by_tag = objdb.Index[str]("tags")


def fill(db, cls=Users, name="users"):
    """Also keeps user 1 in the root, where it can be reached without its Map."""
    with db.transaction() as tx:
        users = tx.root[name] = cls()
        users[1] = tx.root["ann"] = User("ann@x", "Oslo", 31, ["admin"])
        users[2] = User("bob@x", "Oslo", 25, ["admin", "new"])
        users[3] = User("cat@x", "Rome", 40)


def keys(selection):
    return list(selection.keys())
