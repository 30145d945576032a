import warnings
from dataclasses import dataclass, field
from uuid import UUID, uuid4

import pytest

import objdb
from objdb.collections.catalogue import find_catalogue
from objdb.collections.indexes import building
from tests.collections.indexes.shop import User, Users, keys


class Undeclared(objdb.Map):
    """Users, as an earlier version of the program had it."""


def as_class(location, cls, **options):
    """A handle for which the stored collection has this class."""
    names = {f"{__name__}.Undeclared", USERS} - {f"{cls.__module__}.{cls.__name__}"}
    return objdb.open(location, renames=dict.fromkeys(names, cls), **options)


USERS = f"{Users.__module__}.Users"
COUNT = 150


@pytest.fixture(params=["file", "postgresql"])
def old(request, path):
    """The location of a database whose users have no indexes."""
    location = path if request.param == "file" else request.getfixturevalue("postgresql_url")
    with objdb.open(location) as db, db.transaction() as tx:
        tx.root["users"] = Undeclared({n: User(f"{n}@x", age=n % 7) for n in range(COUNT)})
        tx.root["last"] = tx.root["users"][COUNT - 1]
    return location


def reindex(db):
    db.reindex(db.snapshot().root["users"])


def assert_built_and_right(db):
    users = db.snapshot().root["users"]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert keys(users.by_email.select()) == sorted(users, key=lambda key: users[key].email)
        assert keys(users.by_place.select()) == sorted(users, key=lambda key: users[key].age)
    assert db.check() == []


def test_an_index_that_is_declared_later_scans_and_warns_once(old):
    with as_class(old, Users) as db:
        users = db.snapshot().root["users"]
        with pytest.warns(UserWarning, match=r"Users\.by_email .*reindex") as caught:
            assert users.by_email["5@x"] is users[5] is users.by_email["5@x"]
        assert len(caught) == 1 and caught[0].filename == __file__
        reindex(db)
        assert_built_and_right(db)


def test_duplicates_leave_a_unique_unbuilt(old):
    with as_class(old, Users) as db:
        with db.transaction() as tx:
            tx.root["last"].email = "3@x"
        with pytest.raises(objdb.UniqueError, match=f"by_email.* 3 and {COUNT - 1} .*'3@x'"):
            reindex(db)
        with db.transaction() as tx:
            tx.root["users"][4].email = "3@x"
            with pytest.warns(UserWarning), pytest.raises(objdb.UniqueError):
                tx.root["users"].by_email["3@x"]
        with db.transaction() as tx:
            tx.root["last"].email, tx.root["users"][4].email = "a@x", "b@x"
        reindex(db)
        assert_built_and_right(db)


def test_it_resumes_after_it_was_stopped(old, monkeypatch):
    advance, batches = building.advance, []

    def stop_at_the_third(*arguments):
        batches.append(arguments)
        if len(batches) == 3:
            raise KeyboardInterrupt
        return advance(*arguments)

    monkeypatch.setattr(building, "advance", stop_at_the_third)
    with as_class(old, Users) as db, pytest.raises(KeyboardInterrupt):
        reindex(db)
    with as_class(old, Undeclared) as db, db.transaction() as tx:
        tx.root["users"][0].email, tx.root["last"].email = "first@x", "last@x"
        tx.root["users"][-1] = tx.root["users"].pop(100)
    with as_class(old, Users) as db:
        reindex(db)
        assert_built_and_right(db)


@pytest.mark.parametrize("isolation", ["serializable", "snapshot"])
@pytest.mark.parametrize("work", ["change", "insert"])
@pytest.mark.parametrize("has_other_index", [False, True])
def test_a_writer_from_before_it_runs_again(old, isolation, work, has_other_index):
    with as_class(old, Users) as db:
        if has_other_index:
            with db.transaction() as tx:
                tx.root["others"] = Users()
        late = db.transaction(isolation=isolation)
        if work == "change":
            late.root["last"].email = "new@x"
        else:
            late.root["users"][-1] = User("new@x")
        reindex(db)
        with pytest.raises(objdb.ConflictError):
            late.commit()


def test_a_class_that_does_not_declare_an_index_keeps_it_right(old):
    with as_class(old, Users) as new, as_class(old, Undeclared) as earlier:
        reindex(new)
        with earlier.transaction() as tx:
            tx.root["last"].email, tx.root["users"][-1] = "last@x", User("new@x")
        with pytest.raises(objdb.UniqueError), earlier.transaction() as tx:
            tx.root["last"].email = "1@x"
        assert_built_and_right(new)


def count_links(db):
    with db.snapshot() as tx:
        return sum(1 for _ in find_catalogue(tx.use().cache).links.items())


def test_it_drops_the_indexes_that_are_no_longer_declared(old):
    with as_class(old, Users) as db:
        reindex(db)
    with as_class(old, Undeclared) as db:
        reindex(db)
        with db.transaction() as tx:
            tx.root["last"].email = "1@x"
        assert count_links(db) == 0


def test_links_keep_nothing_alive_and_go_with_their_map(shop):
    with shop.transaction() as tx:
        oid = tx.root.pop("users")[2]._p_oid
    shop.compact()
    with pytest.raises(objdb.MissingObjectError):
        shop.snapshot().get(oid)
    assert count_links(shop) == 0
    with shop.transaction() as tx:
        tx.root["ann"].email = "bob@x"


def test_a_value_that_cannot_be_indexed_stops_it_and_blocks_nobody(old):
    with as_class(old, Users) as db:
        with db.transaction() as tx:
            del tx.root["last"].email
        with pytest.raises(objdb.UnstorableError, match="by_email"):
            reindex(db)
        with db.transaction() as tx:
            del tx.root["users"][0].email


def test_it_is_refused_inside_a_transaction(shop):
    with shop.transaction() as tx, pytest.raises(RuntimeError, match="inside a transaction"):
        shop.reindex(tx.root["users"])


def test_a_cursor_from_a_scan_holds_once_the_index_is_built(old):
    with as_class(old, Users) as db:
        with pytest.warns(UserWarning):
            first = db.snapshot().root["users"].by_email.select(reverse=True).page(1)
        reindex(db)
        selection = db.snapshot().root["users"].by_email.select(reverse=True)
        assert first.keys + selection.page(1, first.next).keys == keys(selection)[:2]


def test_links_that_outlived_their_indexes_do_no_harm(old, monkeypatch):
    monkeypatch.setattr("objdb.transactions.reindexing.drop_abandoned_links", lambda handle: None)
    for cls in Users, Undeclared:
        with as_class(old, cls) as db:
            reindex(db)
    with as_class(old, Users) as db:
        with db.transaction() as tx:
            del tx.root["users"][COUNT - 1]
        reindex(db)
        with db.transaction() as tx:
            tx.root["last"].email = "gone@x"
        assert_built_and_right(db)


def test_a_map_whose_class_is_gone_does_not_keep_its_values_from_changing(shop, path):
    with objdb.open(path, renames={USERS: "gone.Users"}) as db, db.transaction() as tx:
        tx.root["ann"].email = "new@x"
    assert "new@x" in shop.snapshot().root["users"].by_email


def test_the_error_from_a_deleted_map_names_the_remedy(shop):
    with shop.transaction() as tx:
        del tx.root["users"]
    with pytest.raises(objdb.UniqueError, match=r"db\.compact"), shop.transaction() as tx:
        tx.root["ann"].email = "bob@x"


class Earlier(objdb.Persistent):
    pass


class WithClassDefault(objdb.Persistent):
    token = "first"


@dataclass(eq=False)
class WithFactory(objdb.Persistent):
    token: UUID = field(default_factory=uuid4)


@dataclass
class EarlierPlain:
    name: str = ""


@dataclass
class PlainWithFactory:
    name: str = ""
    token: UUID = field(default_factory=uuid4)


class Tokens(objdb.Map):
    by_token = objdb.Index("token")


@pytest.mark.parametrize(
    ("earlier", "later"),
    [(Earlier, WithClassDefault), (Earlier, WithFactory), (EarlierPlain, PlainWithFactory)],
)
def test_a_default_is_stored_as_it_is_indexed(path, monkeypatch, earlier, later):
    with objdb.open(path) as db, db.transaction() as tx:
        tx.root["users"] = Undeclared({1: earlier()})
    renames = {f"{__name__}.Undeclared": Tokens, f"{__name__}.{earlier.__name__}": later}
    with objdb.open(path, renames=renames) as db:
        reindex(db)
    monkeypatch.setattr(WithClassDefault, "token", "second")
    with objdb.open(path, renames=renames) as db:
        values = db.snapshot().root["users"]
        assert keys(values.by_token[values[1].token]) == [1]
