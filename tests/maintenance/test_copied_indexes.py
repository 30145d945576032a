"""Backups, compaction and time travel keep indexes and the record of migrations."""

from datetime import timedelta

import pytest

import objdb
from objdb.collections.indexes.stored import set_stored_indexes
from tests.collections.indexes.shop import User
from tests.maintenance.indexed import assert_answers_match_entries, open_shop
from tests.maintenance.samples import put


def rename(db, email):
    with db.transaction(note=email) as tx:
        tx.root["users"][1].email = email
        tx.root["motto"], number = email, tx.new_id()
    return tx.id, number


def assert_works(db, email, taken):
    """A query of an index that is not built would warn, which fails the test."""
    with db.transaction() as tx:
        users = tx.root["users"]
        assert tx.root["motto"] == email  # no migration has run again
        assert users.by_email[email] is users[1]
        assert tx.new_id() > taken
        users[2].city = "Rome"
        assert_answers_match_entries(users)
    with pytest.raises(objdb.UniqueError), db.transaction() as tx:
        tx.root["users"][1000] = User(email)
    assert db.check() == []


@pytest.mark.parametrize("is_earlier", [False, True])
@pytest.mark.parametrize("route", ["file to file", "file to server", "server to file"])
def test_a_backup_has_working_indexes(request, path, route, is_earlier):
    source, copy = path, path.with_name("copy.db")
    if route == "file to server":
        copy = request.getfixturevalue("postgresql_url")
    elif route == "server to file":
        source = request.getfixturevalue("postgresql_url")
    with open_shop(source) as db:
        (earlier, _), (_, taken) = rename(db, "earlier"), rename(db, "later")
        db.backup(copy, at=earlier if is_earlier else None)
    with open_shop(copy) as db:
        assert_works(db, "earlier" if is_earlier else "later", taken)


@pytest.mark.parametrize("location", ["path", "postgresql_url"])
def test_indexes_answer_for_the_past_and_outlast_compaction(request, location):
    location = request.getfixturevalue(location)
    with open_shop(location, keep_history=timedelta(hours=1)) as db:
        (earlier, _), (_, taken) = rename(db, "earlier"), rename(db, "later")
        db.compact()
        with db.snapshot(at=earlier) as tx:
            assert "later" not in tx.root["users"].by_email
            assert tx.root["users"].by_email["earlier"] is tx.root["users"][1]
    with objdb.open(location, keep_history=timedelta(0)) as db:
        db.compact()
    with open_shop(location) as db:
        assert_works(db, "later", taken)


def test_the_history_of_an_indexed_map_has_its_entries_and_definitions(path):
    with open_shop(path, sync=False) as db:
        rename(db, "only a value")
        with db.transaction(note="entry") as tx:
            users = tx.root["users"]
            del users[3]
        put(db, "another", another=type(users)({1: User("a")}))
        with db.transaction(note="drop") as tx:
            set_stored_indexes(tx.root["users"], [])
        notes = [commit.note for commit in db.history(users)]
        assert notes == ["drop", "entry", "migration create_users"]
