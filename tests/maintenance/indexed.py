"""A database with indexes and migrations, and what must hold of its copies."""

import objdb
from tests.collections.indexes.shop import User, Users, keys


def create_users(tx):
    users = tx.root["users"] = Users()
    for n in range(100):
        users[n] = User(f"{n}@x", f"city {n % 5}", n, ["even"] * (n % 2 == 0))


def add_motto(tx):
    tx.root["motto"] = "first"


MIGRATIONS = [create_users, add_motto]


def open_shop(location, **options):
    return objdb.open(location, migrations=MIGRATIONS, **options)


def assert_answers_match_entries(users):
    entries = dict(users.items())
    for index, key_of in (
        (users.by_email, lambda user: user.email),
        (users.by_place, lambda user: (user.city, user.age)),
    ):
        assert keys(index.select()) == sorted(entries, key=lambda n: (key_of(entries[n]), n))
    assert keys(users.by_tag["even"]) == [n for n, user in entries.items() if "even" in user.tags]
