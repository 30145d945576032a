"""What a release stored opens whole, and can be written to."""

import shutil

import pytest

import objdb
from tests.released.sample import FOLDER, SCHEMA, VALUES, Point
from tests.storage.postgres.server import USER, url_for


@pytest.fixture(params=["format_1.db", "format_1.sql"])
def released(request, path):
    fixture = FOLDER / request.param
    if fixture.suffix == ".db":
        return shutil.copyfile(fixture, path)
    server = request.getfixturevalue("postgresql_server")
    server.sql(f"DROP SCHEMA IF EXISTS {SCHEMA} CASCADE")
    server.sql(fixture.read_text(), user=USER)
    return url_for(server.folder, SCHEMA)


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


def test_it_opens_whole_with_its_history(released):
    with objdb.open(released, read_only=True) as db:
        assert db.check() == []
        second, first, creation = db.history()
        assert (second.note, first.note, creation.note) == ("second", "first", None)
        with db.snapshot() as tx:
            assert_whole(tx.root)
        with db.snapshot(at=first.id) as tx:
            assert (tx.root["ann"].name, tx.root["counter"].value) == ("ann", 40)


def test_it_takes_commits_and_a_compaction(released):
    with objdb.open(released, create=False) as db:
        with db.transaction() as tx:
            tx.root["new"] = objdb.Map(friend=tx.root["ann"])
        db.compact()
    with objdb.open(released) as db, db.snapshot() as tx:
        assert_whole(tx.root)
        assert tx.root["new"]["friend"] is tx.root["ann"]
        assert (len(db.history()), db.check()) == (4, [])
