"""tx.undo."""

import random
import shutil
from datetime import timedelta
from decimal import Decimal

import pytest
from BTrees.IIBTree import IIBTree

import objdb
from tests.effort import rounds
from tests.models import Account, Thing
from tests.released.sample import FOLDER


class Users(objdb.Map):
    by_name = objdb.Unique("name")


def commit(db, action):
    with db.transaction() as tx:
        action(tx.root)
    return tx.id


def undo(db, commit_id):
    with db.transaction() as tx:
        tx.undo(commit_id)
    return tx.id


def picture(db):
    with db.snapshot() as tx:
        root = tx.root
        users = {key: (user.name, [*user.tags]) for key, user in root["users"].items()}
        assert sorted(root["users"].by_name.keys()) == sorted(name for name, _ in users.values())
        return users, repr(dict(root["plain"])), list(root["set"]), root["sum"].value


@pytest.fixture
def shop(any_db):
    with any_db.transaction() as tx:
        users = Users({n: Thing(name=name, tags=[]) for n, name in enumerate("ab")})
        plain = objdb.Map({1: [1], 2: "x" * 5000, 3: {"user": users[0]}})
        tx.root.update(users=users, plain=plain, set=objdb.Set("ab"), sum=objdb.Counter(Decimal(1)))
    return any_db


def everything(root):
    users, plain = root["users"], root["plain"]
    users[0].name, users[2] = "z", Thing(name="a", tags=[])
    users[0].tags.append(1)
    del users[1], plain[1], plain[3]
    plain.update({1.0: [1], 2: "y" * 5000, 4: objdb.Map(a=objdb.Counter(2))})
    root["set"].discard("a")
    root["sum"].add(Decimal("0.5"))


def test_it_takes_back_every_kind_of_change_and_can_be_undone_itself(shop):
    before = picture(shop)
    mistake = commit(shop, everything)
    after = picture(shop)
    undone = undo(shop, mistake)
    assert picture(shop) == before != after
    undo(shop, undone)
    assert picture(shop) == after


def test_other_keys_and_later_additions_to_a_counter_stay(shop):
    mistake = commit(shop, lambda root: (root["set"].add("c"), root["sum"].add(10)))
    commit(shop, lambda root: (root["set"].add("d"), root["sum"].add(100)))
    undo(shop, mistake)
    assert picture(shop)[2:] == (["a", "b", "d"], 101)


@pytest.mark.parametrize(
    ("later", "named"),
    [
        (lambda root: root["users"][0].tags.append(2), "Thing 0x"),
        (lambda root: root["users"][2].tags.append(2), "Thing 0x"),
        (lambda root: root["set"].add("a"), "key 'a' of Set"),
        (lambda root: root["plain"][1].append(2), "key 1.0 of Map"),
        (lambda root: root["plain"][4].update(b=1), "Map 0x"),
        (lambda root: root["plain"][4]["a"].add(), "Counter 0x"),
    ],
)
def test_a_later_change_is_named_and_nothing_is_changed(shop, later, named):
    mistake = commit(shop, everything)
    with shop.transaction() as tx:
        later(tx.root)
        with pytest.raises(objdb.UndoError, match=named):
            tx.undo(mistake)
    last, expected = tx.id, picture(shop)
    with shop.transaction() as tx, pytest.raises(objdb.UndoError, match=named):
        tx.undo(mistake)
    assert tx.id is None and picture(shop) == expected
    with shop.transaction() as tx:
        tx.undo(last)
        tx.undo(mistake)
        assert tx.root["users"].by_name["b"] is tx.root["users"][1]


@pytest.mark.parametrize("isolation", ["serializable", "snapshot"])
def test_it_conflicts_like_any_change_and_respects_unique(shop, isolation):
    renaming = commit(shop, lambda root: setattr(root["users"][0], "name", "z"))
    tx = shop.transaction(isolation=isolation)
    tx.undo(renaming)
    tagging = commit(shop, lambda root: root["users"][0].tags.append(1))
    with pytest.raises(objdb.ConflictError):
        tx.commit()
    undo(shop, tagging)
    commit(shop, lambda root: setattr(root["users"][1], "name", "a"))
    with pytest.raises(objdb.UniqueError):
        undo(shop, renaming)


def test_it_rolls_back_and_aborts_like_any_change(shop):
    mistake = commit(shop, everything)
    expected = picture(shop)
    with shop.transaction() as tx:
        savepoint = tx.savepoint()
        tx.undo(mistake)
        assert tx.root["users"][0].name == "a"
        savepoint.rollback()
        assert tx.root["users"].by_name["z"].tags == [1]
        tx.undo(mistake)
        tx.abort()
    assert picture(shop) == expected


def test_ids_migrations_and_indexes_are_left_alone(shared_location):
    def first(tx):
        tx.root.title = tx.root["id"] = tx.new_id()

    with objdb.open(shared_location, migrations=[first]) as db:
        taken = db.snapshot().root["id"]
        undo(db, db.history()[0].id)
    with objdb.open(shared_location, migrations=[first]) as db, db.transaction() as tx:
        assert "id" not in tx.root and not hasattr(tx.root, "title") and tx.new_id() > taken


def test_an_object_gets_its_class_back(db):
    commit(db, lambda root: root.update(thing=Thing(balance=1)))
    undo(db, commit(db, lambda root: setattr(root["thing"], "__class__", Account)))
    assert db.snapshot().root["thing"].balance == 1 and type(db.snapshot().root["thing"]) is Thing


class Titled(objdb.Map):
    __slots__ = ("rank",)
    by_name = objdb.Index("name")


def test_a_subclass_gets_its_attributes_back_and_keeps_a_later_index(db, monkeypatch):
    def change(root):
        root["map"].title, root["map"].rank, root["map"][2] = "new", 2, {"name": "b", "age": 2}

    with db.transaction() as tx:
        made = tx.root["map"] = Titled({1: {"name": "a", "age": 1}})
        made.title, made.rank = "old", 1
    mistake = commit(db, change)
    monkeypatch.setattr(Titled, "by_name", index := objdb.Index("age"))
    index.__set_name__(Titled, "by_name")
    db.reindex(made)
    undo(db, mistake)
    found = db.snapshot().root["map"]
    assert (found.title, found.rank, list(found.by_name.keys())) == ("old", 1, [1])


def test_an_index_is_left_alone_even_if_its_class_is_missing(path):
    with objdb.open(path) as db:
        commit(db, lambda root: root.update(users=objdb.Map({1: {"name": "a"}})))
        commit(db, lambda root: setattr(root["users"], "__class__", Users))
        start = len(db.history())
        db.reindex(db.snapshot().root["users"])
        with objdb.open(path, allow=[]) as blind:
            assert {undo(blind, each.id) for each in db.history()[:-start]} == {None}
        with pytest.raises(objdb.UniqueError):
            commit(db, lambda root: root["users"].update({2: {"name": "a"}}))


def test_no_object_is_indexed_without_its_class(path):
    with objdb.open(path) as db:
        commit(db, lambda root: root.update(users=Users({1: Thing(name="a")})))
        renaming = commit(db, lambda root: setattr(root["users"][1], "name", "z"))
    with objdb.open(path, allow=[Users]) as db, pytest.raises(objdb.LoadError, match="Thing"):
        undo(db, renaming)


class Member(objdb.Persistent):
    pass


class Members(objdb.Map):
    by_name = objdb.Unique("name")


def test_a_commit_from_before_a_renaming_can_be_undone(path):
    with objdb.open(path) as db:
        commit(db, lambda root: root.update(users=Users({1: Thing(name="a"), 2: Thing(name="b")})))
        mistake = commit(db, lambda r: (setattr(r["users"][1], "name", "z"), r["users"].pop(2)))
    renames = {f"{Thing.__module__}.Thing": Member, f"{__name__}.Users": Members}
    with objdb.open(path, renames=renames) as db:
        undo(db, mistake)
        users = db.snapshot().root["users"]
        assert (type(users), type(users[2]), db.check()) == (Members, Member, [])
        assert (users.by_name["a"], users.by_name["b"]) == (users[1], users[2])


def test_a_blob_gets_its_bytes_back_and_none_are_stored_again(any_db, rng):
    def write(root, data):
        with root["blob"].open("r+b") as file:
            file.write(data)

    def read():
        return any_db.snapshot().root["blob"].open().read()

    first, second = rng.randbytes(300_000), rng.randbytes(3 << 20)
    commit(any_db, lambda root: root.update(blob=objdb.Blob(first)))
    mistake = commit(any_db, lambda root: write(root, second))
    with any_db.transaction() as tx:
        write(tx.root, b"later")
        with pytest.raises(objdb.UndoError, match="Blob 0x"):
            tx.undo(mistake)
        tx.abort()
    with pytest.raises(ValueError, match="has no commit"):  # it only carried chunks ahead
        undo(any_db, any_db.snapshot(at=mistake - 1).id)
    undone = undo(any_db, mistake)
    assert read() == first and len(any_db.history()[0].changes()) == 1
    undo(any_db, undone)
    any_db.compact()
    assert read() == second


def test_a_commit_of_format_1_is_refused(path):
    shutil.copyfile(FOLDER / "format_1.db", path)
    with objdb.open(path) as db, pytest.raises(objdb.FormatError, match="made in format 1"):
        undo(db, db.history()[0].id)


def test_what_is_not_kept_or_no_commit_is_refused(path):
    with objdb.open(path, keep_history=timedelta(days=1)) as db:
        commit(db, lambda root: root.update(thing=Thing()))
        removal = commit(db, lambda root: root.clear())
        db.compact()
        removal = undo(db, undo(db, removal))
        with db.transaction() as tx:
            for wrong, error in (
                (removal - 1, ValueError),
                (removal + 1, ValueError),
                ("1", TypeError),
            ):
                with pytest.raises(error):
                    tx.undo(wrong)
        with pytest.raises(objdb.ReadOnlyError):
            db.snapshot().undo(removal)
    with objdb.open(path, keep_history=timedelta(0)) as db:
        for pin in db.snapshot(), None:  # which keeps the old file readable
            db.compact()
            with pytest.raises(objdb.SnapshotTooOldError):
                undo(db, removal)
            if pin:
                pin.abort()


class SmallTree(IIBTree):
    max_leaf_size = max_internal_size = 3


@pytest.mark.parametrize("has_class", [True, False])
def test_random_undos_in_a_btree_are_exact_or_refused(rng, path, has_class):
    outcomes = set()
    for _ in range(rounds(25, 2000)):
        dice = random.Random(rng.random())
        location = path.with_name(f"{dice.random()}.db")
        db = objdb.open(location, sync=False)
        with db, objdb.open(location, sync=False, allow=None if has_class else []) as undoer:
            commit(db, lambda root: root.update(tree=SmallTree(dict.fromkeys(range(0, 60, 2), 0))))
            for _ in range(8):
                outcomes.add(undo_past_a_later_commit(db, undoer, dice))
    assert outcomes == {"undone", "refused"}


def undo_past_a_later_commit(db, undoer, dice):
    def toggle(root, keys):
        for key in keys:
            root["tree"].pop(key) if key in root["tree"] else root["tree"].insert(key, 1)

    before = dict(db.snapshot().root["tree"])
    start = dice.randrange(60)
    keys = [key for key in before if start <= key < start + 8] or [start]
    mistake = commit(db, lambda root: toggle(root, keys))
    later = dice.choice([n for n in range(start - 8, start + 16) if n not in keys])
    commit(db, lambda root: toggle(root, [later]))
    try:
        undo(undoer, mistake)
    except objdb.UndoError:
        return "refused"
    toggle({"tree": (expected := IIBTree(before))}, [later])
    tree = db.snapshot().root["tree"]
    tree._check()
    assert [*tree.items()] == [*expected.items()] and all(key in tree for key in expected)
    return "undone"
