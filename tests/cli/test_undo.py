"""objdb undo."""

import enum
import shutil
from decimal import Decimal

import pytest

import objdb
from tests.cli.running import output, refusal, report
from tests.maintenance.samples import put
from tests.maintenance.values import Plain
from tests.models import Thing
from tests.released.sample import FOLDER

LOADED = []


class Shelf(objdb.Map):
    def __setstate__(self, state):
        LOADED.append(self)
        super().__setstate__(state)


class Tags(objdb.Set):
    pass


class Hits(objdb.Counter):
    pass


class Users(objdb.Map):
    by_name = objdb.Unique("name")


class Size(enum.Enum):
    SMALL = 1


def picture(db):
    with db.snapshot() as tx:
        shelf, root = tx.root["shelf"], tx.root
        values = {key: vars(value) for key, value in shelf.items()}
        return shelf.title, values, [*root["tags"]], root["hits"].value, root["blob"].open().read()


def test_it_takes_back_a_commit_with_none_of_the_classes(location):
    with objdb.open(location) as db:
        (shelf := Shelf(a=Thing(n=Plain.__name__), b=Plain(n=2), c=Thing(n=3))).title = "old"
        put(db, shelf=shelf, tags=Tags("ab"), hits=Hits(Decimal(1)), blob=objdb.Blob(b"old"))
        before = picture(db)
        with db.transaction(note="mistake") as tx:
            shelf = tx.root["shelf"]
            shelf.title, shelf["a"].n, shelf["b"].n, shelf["d"] = "new", Size.SMALL, 0, Thing()
            del shelf["c"]
            tx.root["tags"] ^= {"a", "z"}
            tx.root["hits"].add(5)
            tx.root["blob"].open("wb").write(b"new")
            tx.root["new"] = Hits(1), Shelf(a=1)
        after = picture(db)
        LOADED.clear()
        undone = report("undo", location, tx.id)["commit"]["id"]
        assert LOADED == [] and picture(db) == before and "new" not in db.snapshot().root
        assert db.history()[0] == objdb.Commit(undone, f"objdb: undo {tx.id} (mistake)")
        assert output("undo", location, undone, env={}).startswith(f"undid commit {undone} ")
        assert picture(db) == after and db.check(load=True) == []
        assert type(db.snapshot().root["tags"]) is Tags


def test_a_later_change_and_a_wrong_id_are_refused(path):
    with objdb.open(path) as db:
        mistake, later = put(db, a=1), put(db, a=2)
        assert "later changes to key 'a' of the root Map" in refusal("undo", path, mistake)
        assert "has no commit" in refusal("undo", path, later + 1)
        assert db.history()[0].id == later
    assert "no such" in refusal("undo", path.with_name("other.db"), later).lower()


@pytest.mark.parametrize("make", [Thing, Plain, dict])
def test_an_index_is_kept_right_or_the_classes_are_asked_for(path, make):
    with objdb.open(path) as db:
        put(db, users=Users({1: make(name="a")}))
        with db.transaction() as addition:
            addition.root["users"][2] = make(name="b")
        output("undo", path, addition.id)
        assert list(db.snapshot().root["users"].by_name.keys()) == ["a"]
        with db.transaction() as removal:
            del removal.root["users"][1]
        if make is dict:
            output("undo", path, removal.id)
        else:
            assert f"Call tx.undo({removal.id})" in refusal("undo", path, removal.id)
        found = list(db.snapshot().root["users"].by_name.keys())
        assert (found, db.check()) == (["a"] if make is dict else [], [])


@pytest.mark.parametrize("cls", [Thing, Shelf])
def test_a_change_of_an_indexed_object_asks_for_the_classes(path, cls):
    with objdb.open(path) as db:
        (user := cls()).name = "a"
        put(db, users=Users({1: user}), other=Thing(name="a"))
        with db.transaction() as renaming:
            renaming.root["users"][1].name = "b"
        with db.transaction() as elsewhere:
            elsewhere.root["other"].name = "b"
        assert "tx.undo" in refusal("undo", path, renaming.id)
        output("undo", path, elsewhere.id)
        root = db.snapshot().root
        assert (root["users"].by_name["b"].name, root["other"].name) == ("b", "a")


def test_a_duplicate_is_named(path):
    with objdb.open(path) as db:
        put(db, users=Users({1: {"name": "a"}}))
        with db.transaction() as removal:
            del removal.root["users"][1]
        with db.transaction() as tx:
            tx.root["users"][2] = {"name": "a"}
        assert "Users.by_name is unique" in refusal("undo", path, removal.id)


def test_a_key_that_needs_its_class_asks_for_it(path):
    with objdb.open(path) as db:
        assert "tx.undo" in refusal("undo", path, put(db, sizes=objdb.Set([Size.SMALL])))


def test_format_1_is_refused_and_not_upgraded(path):
    shutil.copyfile(FOLDER / "format_1.db", path)
    newest = report("info", path)["newest"]["id"]
    assert "made in format 1" in refusal("undo", path, newest)
    assert report("info", path)["format_version"] == 1
