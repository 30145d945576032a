"""What the released databases hold. They name these classes, so the classes must not move.

`python -m tests.released.sample` writes the two files of a new format version.
"""

import shutil
import subprocess
import tempfile
from dataclasses import dataclass, field
from datetime import datetime, timedelta, timezone
from decimal import Decimal
from pathlib import Path

from BTrees.IOBTree import IOBTree
from persistent.list import PersistentList
from persistent.mapping import PersistentMapping
from persistent.wref import WeakRef

import objdb
from tests.released import features
from tests.storage.postgres.server import DATABASE, PORT, USER, find_programs, running_server
from tests.storage.postgres.server import url_for as url_of_schema

FOLDER = Path(__file__).parent
SCHEMA = "released"
FOR_EVER = timedelta(days=365_000)
VALUES = {
    "atoms": [None, True, 2**70, -1.5, "zażółć", b"\x00\xff"],
    "when": datetime(2026, 12, 25, 9, 30, tzinfo=timezone.utc),
    "price": Decimal("19.90"),
    "long": "page after page " * 600,
}


@dataclass(eq=False)
class Person(objdb.Persistent):
    name: str
    friends: set["Person"] = field(default_factory=set)


@dataclass(frozen=True, slots=True)
class Point:
    x: int
    y: int


class Token(objdb.Persistent):
    __slots__ = ("code",)

    def __new__(cls, code):
        token = super().__new__(cls)
        token.code = code
        return token

    def __getnewargs__(self):
        return (self.code,)


def fill(db):
    with db.transaction(note="first") as tx:
        ann, bob = Person("ann"), Person("bob")
        ann.friends.add(bob)
        bob.friends.add(ann)
        tx.root.update(VALUES, ann=ann, weak=WeakRef(bob), token=Token("t"), point=Point(1, 2))
        tx.root["map"] = objdb.Map({number: number * number for number in range(100)})
        tx.root["set"] = objdb.Set([("a", 1), ("b", 2)])
        tx.root["counter"] = objdb.Counter(40)
        tx.root["tree"] = IOBTree(dict.fromkeys(range(100), ann))
        tx.root["nested"] = PersistentMapping(list=PersistentList([bob, [bob]]))
    with db.transaction(note="second") as tx:
        tx.root["ann"].name = "anna"
        tx.root["counter"].add(2)
        del tx.root["map"][0]


def assert_whole(root):
    assert {key: root[key] for key in VALUES} == VALUES
    ann, (bob,) = root["ann"], root["ann"].friends
    assert (ann.name, bob.name, bob.friends) == ("anna", "bob", {ann})
    assert root["weak"]() is bob
    assert (root["token"].code, root["point"]) == ("t", Point(1, 2))
    assert root["map"] == {number: number * number for number in range(1, 100)}
    assert (list(root["set"]), root["counter"].value) == ([("a", 1), ("b", 2)], 42)
    assert dict(root["tree"]) == dict.fromkeys(range(100), ann)
    assert root["nested"]["list"] == [bob, [bob]]


def restore_schema(server, fixture):
    """Put a released dump on the server, in place of any other, and return its URL."""
    server.sql(f"DROP SCHEMA IF EXISTS {SCHEMA} CASCADE")
    server.sql((FOLDER / fixture).read_text(), user=USER)
    return url_of_schema(server.folder, SCHEMA)


def put_in_place(request, path):
    """The location of a fresh copy of the released database that a fixture has as its parameter."""
    fixture = FOLDER / request.param
    if fixture.suffix == ".db":
        return shutil.copyfile(fixture, path)
    return restore_schema(request.getfixturevalue("postgresql_server"), fixture.name)


def main():
    with tempfile.TemporaryDirectory() as folder, running_server(durable=False) as server:
        path = Path(folder, "sample.db")
        for location in path, url_of_schema(server.folder, SCHEMA):
            with objdb.open(location, keep_history=FOR_EVER) as db:
                fill(db)
                name = f"format_{db.stats().format_version}"
            features.fill(location)
        with open(FOLDER / f"{name}.db", "xb") as fixture, path.open("rb") as log:
            shutil.copyfileobj(log, fixture)
        dump = [find_programs() / "pg_dump", "--no-owner", "--inserts", f"--schema={SCHEMA}"]
        dump += [f"--host={server.folder}", f"--port={PORT}", f"--username={USER}", DATABASE]
        lines = subprocess.check_output(dump, text=True).splitlines(keepends=True)
        with open(FOLDER / f"{name}.sql", "x") as fixture:
            fixture.writelines(line for line in lines if not line.startswith("\\"))  # psql's own


if __name__ == "__main__":
    from tests.released import sample  # so that the classes are not those of __main__

    sample.main()
