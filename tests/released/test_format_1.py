"""What was stored in format 1 opens whole, and can be written to."""

import pytest

import objdb
from tests.cli.running import output, report
from tests.released.sample import SCHEMA, assert_whole, put_in_place


@pytest.fixture(params=["format_1.db", "format_1.sql"])
def released(request, path):
    return put_in_place(request, path)


@pytest.fixture
def stored(request, released, path):
    """Returns a function that gives all that is stored."""
    if released == path:
        return lambda: {file.name: file.read_bytes() for file in path.parent.glob("test.db*")}
    server = request.getfixturevalue("postgresql_server")
    queries = [
        f"SELECT t::text FROM {SCHEMA}.objdb_{name} AS t ORDER BY 1"
        for name in ("meta", "commits", "records", "voided")
    ]
    queries.append(f"SELECT prosrc FROM pg_proc WHERE pronamespace = '{SCHEMA}'::regnamespace")
    return lambda: [server.sql(query) for query in queries]


@pytest.mark.parametrize(("read_only", "version"), [(True, 1), (False, 2)])
def test_it_opens_whole_with_its_history(released, read_only, version):
    with objdb.open(released, read_only=read_only) as db:
        assert (db.check(), db.stats().format_version) == ([], version)
        second, first, creation = db.history()
        assert (second.note, first.note, creation.note) == ("second", "first", None)
        with db.snapshot() as tx:
            assert_whole(tx.root)
        with db.snapshot(at=first.id) as tx:
            assert (tx.root["ann"].name, tx.root["counter"].value) == ("ann", 40)


def test_the_upgrade_is_logged_once(released, caplog):
    for _ in range(2):
        objdb.open(released).close()
    (record,) = [record for record in caplog.records if "upgraded from format 1" in record.message]
    assert (record.name, record.levelname) == ("objdb", "WARNING")


def test_reading_changes_nothing_and_a_backup_has_the_new_format(released, stored, tmp_path):
    before, copy = stored(), tmp_path / "copy.db"
    with objdb.open(released, read_only=True) as db, db.snapshot() as tx:
        assert_whole(tx.root)
    assert report("info", released)["format_version"] == 1
    for command in ("check", "show", "history", "export"):
        output(command, released)
    output("backup", released, copy)
    assert stored() == before
    with objdb.open(copy, read_only=True) as db, db.snapshot() as tx:
        assert_whole(tx.root)
        assert (db.stats().format_version, len(db.history())) == (2, 3)


def test_a_reader_goes_on_across_the_upgrade(released):
    with objdb.open(released, read_only=True) as reader:
        with reader.snapshot() as before:
            with objdb.open(released) as db, db.transaction() as tx:
                tx.root["ann"].name = "annie"
            assert_whole(before.root)
        with reader.snapshot() as after:
            assert after.root["ann"].name == "annie"
        assert (reader.stats().format_version, len(reader.history())) == (2, 4)


def test_it_takes_commits_and_a_compaction(released):
    with objdb.open(released, create=False) as db:
        with db.transaction() as tx:
            tx.root["new"] = objdb.Map(friend=tx.root["ann"])
        db.compact()
    with objdb.open(released) as db, db.snapshot() as tx:
        assert_whole(tx.root)
        assert tx.root["new"]["friend"] is tx.root["ann"]
        assert (len(db.history()), db.check()) == (4, [])
