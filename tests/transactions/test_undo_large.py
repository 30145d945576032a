"""tx.undo and objdb undo, where a transaction is larger than its cache."""

from datetime import date

import pytest

import objdb
from tests.cli.running import output
from tests.large.conftest import spills  # noqa: F401
from tests.models import Thing

COUNT = 150

pytestmark = pytest.mark.usefixtures("spills")


class Users(objdb.Map):
    by_name = objdb.Unique("name")


@pytest.fixture
def small(path):
    with objdb.open(path, cache_size=1000, sync=False) as db:
        with db.transaction() as tx:
            tx.root["things"] = objdb.Map({n: Thing(n=n) for n in range(COUNT)})
            tx.root["users"] = Users({key(n): {"name": n} for n in range(COUNT)})
            tx.root["sum"] = objdb.Counter()
        yield db
        assert db.check() == []


def key(number):
    return date(2025, 1, 1), number


def picture(db):
    with db.snapshot() as tx:
        things, users = {n: vars(t).copy() for n, t in tx.root["things"].items()}, tx.root["users"]
        return things, dict(users), list(users.by_name.keys()), tx.root["sum"].value


def change_all(root):
    """Each key is written in several spills, and some end as they began."""
    things, users = root["things"], root["users"]
    for n in range(COUNT):
        things[n].n += 1
        things[COUNT + n] = Thing(n=-n)
        del users[key(n)]
        root["sum"].add()
    for n in range(0, COUNT, 2):
        del things[n], things[COUNT + n]
        users[key(n)] = {"name": n + n % 4 * COUNT}


@pytest.mark.parametrize("by_command", [False, True])
def test_a_commit_that_spilled_is_undone_and_so_is_that(small, path, by_command):
    pictures = [picture(small)]
    with small.transaction() as tx:
        change_all(tx.root)
    pictures.append(picture(small))
    for expected in pictures:
        last = small.history()[0].id
        if by_command:
            output("undo", path, last)
        else:
            with small.transaction() as tx:
                tx.undo(last)
        assert picture(small) == expected


@pytest.mark.parametrize("named", ["Thing 0x", "key 'note' of the root"])
def test_a_later_change_that_was_spilled_is_named(small, named):
    with small.transaction() as mistake:
        mistake.root["things"][1].n, mistake.root["note"] = "first", "first"
    with small.transaction() as tx:
        if named == "Thing 0x":
            tx.root["things"][1].n = "second"
        else:
            tx.root["note"] = "second"
        tx.root["things"].update((COUNT + n, Thing()) for n in range(COUNT))
        with pytest.raises(objdb.UndoError, match=named):
            tx.undo(mistake.id)


def test_an_undo_is_rolled_back_after_it_has_spilled(small):
    with small.transaction() as mistake:
        change_all(mistake.root)
    expected = picture(small)
    with small.transaction() as tx:
        savepoint = tx.savepoint()
        tx.undo(mistake.id)
        assert tx.root["things"][1].n == 1
        savepoint.rollback()
    assert picture(small) == expected
