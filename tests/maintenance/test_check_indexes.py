"""check compares each index with its Map."""

import pickle
import re
from datetime import date, datetime
from decimal import Decimal
from enum import Enum, IntEnum
from pathlib import PurePosixPath
from typing import NamedTuple
from zoneinfo import ZoneInfo

import pytest

import objdb
from objdb.collections.catalogue import find_catalogue
from objdb.collections.indexes import building
from objdb.collections.indexes.stored import DUPLICATE, set_stored_indexes, stored_indexes
from objdb.collections.key_encoding import encode_key
from objdb.objects.native import tracker_of
from tests.collections.indexes.shop import User, Users, fill
from tests.maintenance.samples import put, tampered
from tests.maintenance.test_salvage import salvage


class Colour(Enum):
    RED = 15


class Size(IntEnum):
    BIG = 15


class Point(NamedTuple):
    x: object
    y: object


class Parts:
    """The stored parts of the shop, to plant faults in."""

    def __init__(self, tx):
        self.root, self.users = tx.root, tx.root["users"]
        self.catalogue = find_catalogue(tx.use().cache)
        self.indexes = {index.name: index for index in stored_indexes(self.users)}
        self.emails, self.tags = self.indexes["by_email"].table, self.indexes["by_tag"].table
        self.links = self.catalogue.links
        self.link_key, link = next(self.links.items())
        self.key, self.entries = pickle.loads(link)

    def relink(self, key, entries):
        self.links.put(self.link_key, pickle.dumps((key, entries)))

    def unbuild(self):
        unbuilt = [index._replace(is_built=False) for index in self.indexes.values()]
        set_stored_indexes(self.users, unbuilt)

    def add_stray_link(self):
        self.links.put(self.link_key[:16] + encode_key(9), pickle.dumps((9, {})))

    def move_to_duplicates(self):
        self.emails.discard(ANN)
        self.emails.put(DUPLICATE + ANN + encode_key(1), 1)


ANN, ADMIN = encode_key("ann@x"), encode_key("admin")
FAULTS = [
    (lambda p: p.links.discard(p.link_key), "links are missing for 1 of its entries"),
    (lambda p: p.add_stray_link(), "belongs to no entry"),
    (lambda p: (p.unbuild(), p.add_stray_link()), "belongs to no entry"),
    (lambda p: p.links.put(p.link_key, b"junk"), "cannot be read"),
    (lambda p: p.relink(9, p.entries), "names another key"),
    (lambda p: p.relink(p.key, {}), "does not mention it"),
    (lambda p: p.emails.discard(ANN), "'by_email' .* lacks 1 of the entries"),
    (lambda p: p.tags.discard(ADMIN + encode_key(1)), "'by_tag' .* lacks 1 of the entries"),
    (lambda p: p.emails.put(ANN, 2), "'by_email' .* an entry that no link lists"),
    (lambda p: p.tags.put(ADMIN + encode_key(1), 2), "'by_tag' .* an entry that no link lists"),
    (lambda p: p.tags.put(ADMIN + encode_key(3), 3), "'by_tag' .* an entry that no link lists"),
    (lambda p: p.emails.put(DUPLICATE + ANN + encode_key(2), 2), "unique, but has a duplicate"),
    (lambda p: (p.unbuild(), p.move_to_duplicates()), "a duplicate of a key that it lacks"),
    (lambda p: p.catalogue.indexed_collections.discard(p.users._p_oid), "does not list it$"),
    (lambda p: setattr(p.catalogue, "indexed_attributes", ()), "does not list its attributes"),
]


def assert_found_and_salvaged(path, pattern):
    with objdb.open(path, read_only=True) as db:
        assert re.search(pattern, "\n".join(db.check()))
    job, _, _ = salvage(path, copy := path.with_name("copy.db"), True)
    assert any("were dropped" in repair for repair in job.repairs)
    with objdb.open(copy, sync=False) as db:
        with db.snapshot() as tx:
            users = tx.root["users"]
        db.reindex(users)
        assert db.check() == []
        with db.snapshot() as tx:
            assert tx.root["users"].by_email["ann@x"] is tx.root["ann"]


@pytest.mark.parametrize(("plant", "pattern"), FAULTS)
def test_a_fault_is_found_and_salvage_drops_the_index(path, plant, pattern):
    with objdb.open(path, sync=False) as db:
        fill(db)
        with db.transaction() as tx:
            plant(Parts(tx))
    assert_found_and_salvaged(path, pattern)


@pytest.mark.parametrize(
    ("victim", "change", "pattern"),
    [
        (lambda p: tracker_of(p.tags).head, lambda n: n + 1, "objdb.Table .* its length is 4"),
        (lambda p: p.tags, lambda state: {}, "objdb.Table .* its nodes are missing"),
        (lambda p: p.users, lambda state: state | {"objdb:indexes": (1,)}, "cannot be read"),
        (lambda p: p.catalogue, lambda state: state | {"links": 1}, "catalogue .* cannot be read"),
        (lambda p: p.root, lambda state: state | {"objdb:catalogue": None}, "has no catalogue"),
    ],
)
def test_a_broken_record_is_found_and_salvage_drops_the_index(path, victim, change, pattern):
    with objdb.open(path, sync=False) as db:
        fill(db)
        with db.snapshot() as tx:
            oid = victim(Parts(tx))._p_oid
    assert_found_and_salvaged(tampered(path, path.with_name("b.db"), oid, change), pattern)


@pytest.mark.parametrize(
    "key",
    [
        *(15, Decimal("1.5"), "x" * 2000, b"\x0f", date(2025, 1, 1), PurePosixPath("a/b")),
        *(Colour.RED, Size.BIG, (None, Colour.RED, Size.BIG), Point(Colour.RED, None)),
        datetime(2025, 1, 1, tzinfo=ZoneInfo("Europe/Oslo")),
    ],
    ids=lambda key: type(key).__name__,
)
def test_keys_of_every_kind_are_compared_with_their_links(path, key):
    plain = {"email": None, "city": "Oslo", "age": 1, "tags": [f"tag {n}" for n in range(200)]}
    with objdb.open(path, sync=False) as db:
        put(db, users=Users({key: User("ann@x")}), plain=Users({key: plain}))
        assert db.check() == []
        with db.transaction() as tx:
            links = find_catalogue(tx.use().cache).links
            for link_key, link in list(links.items()):
                links.discard(link_key)
                links.put(link_key[:16] + encode_key("other"), link)
        assert sum("belongs to no entry" in problem for problem in db.check()) == 2


def test_a_half_built_index_and_leftover_links_pass(db):
    put(db, users=Users({n: User(f"{n}@x") for n in range(9)}), gone=Users({1: User("a")}))
    with db.transaction() as tx:
        del tx.root["gone"]
        set_stored_indexes(tx.root["users"], [])
    assert db.check() == []
    db.compact()
    with db.transaction() as tx:
        tx.root["users"][1].email = "0@x"
        building.match_declarations(tx.use(), tx.root["users"])
    with db.transaction() as tx:
        assert building.advance(tx.use(), tx.root["users"], 4) == (False, None)
    assert db.check() == []
