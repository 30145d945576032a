"""Uniqueness, and what a query or a change conflicts with."""

import pytest

import objdb
from tests.collections.indexes.shop import User, Users, keys

ISOLATIONS = ["serializable", "snapshot"]


def race(db, first, second, isolation="serializable"):
    """Both begin at one version, and `second` commits last. Returns whether it could."""
    late = db.transaction(isolation=isolation)
    second(late.root)
    with db.transaction(isolation=isolation) as tx:
        first(tx.root)
    try:
        late.commit()
    except objdb.ConflictError:
        return False
    return True


def test_a_duplicate_is_refused_at_the_commit(any_shop):
    error = r"Users\.by_email is unique.* 1 and 4 .*'ann@x'"
    with pytest.raises(objdb.UniqueError, match=error), any_shop.transaction() as tx:
        tx.root["users"][4] = User("ann@x")
    assert len(any_shop.snapshot().root["users"]) == 3


def test_two_values_can_swap_their_keys(any_shop):
    with any_shop.transaction() as tx:
        users = tx.root["users"]
        users[1].email = "bob@x"
        with pytest.raises(objdb.UniqueError):
            users.by_email["bob@x"]
        assert keys(users.by_email.select()) == [1, 2, 3]
        users[2].email = "ann@x"
    assert keys(any_shop.snapshot().root["users"].by_email.select()) == [2, 1, 3]


@pytest.mark.parametrize("isolation", ISOLATIONS)
def test_the_loser_of_a_race_for_a_key_runs_again_once(any_shop, isolation):
    runs = []

    @any_shop.transactional(isolation=isolation)
    def sign_up(tx):
        runs.append(tx)
        tx.root["users"][4] = User("dan@x")
        if len(runs) == 1:
            rival = any_shop.transaction()
            rival.root["users"][5] = User("dan@x")
            rival.commit()

    with pytest.raises(objdb.UniqueError):
        sign_up()
    assert len(runs) == 2


def insert(key, *fields):
    return lambda root: root["users"].__setitem__(key, User(*fields))


def change(key, **fields):
    return lambda root: [setattr(root["users"][key], *item) for item in fields.items()]


@pytest.mark.parametrize(
    ("query", "write", "commits"),
    [
        (lambda u: u.by_email.get("dan@x"), insert(4, "dan@x"), False),
        (lambda u: u.by_email.get("dan@x"), insert(4, "eve@x"), True),
        (lambda u: len(u.by_tag["admin"]), change(3, tags=["admin"]), False),
        (lambda u: len(u.by_tag["admin"]), change(3, tags=["other"]), True),
        (lambda u: len(u.by_tag["admin"]), change(1, visits=5, city="Rome"), True),
        (lambda u: keys(u.by_tag["admin"]), lambda root: root["users"].pop(2), False),
        (lambda u: u.by_place.select().first(), insert(4, "dan@x", "Oslo", 26), True),
        (lambda u: u.by_place.select().first(), insert(4, "dan@x", "Oslo", 24), False),
        (lambda u: u.by_place.select().page(1), insert(4, "dan@x", "Rome", 1), True),
        (lambda u: list(u.by_tag.keys()), change(1, visits=5), True),
        (lambda u: list(u.by_tag.keys()), change(3, tags=["b"]), False),
    ],
)
def test_a_query_conflicts_only_if_its_answer_changes(shop, query, write, commits):
    def read_and_write(root):
        query(root["users"])
        root["answer"] = 1

    assert race(shop, write, read_and_write) == commits


@pytest.mark.parametrize("isolation", ISOLATIONS)
def test_distinct_inserts_and_moves_do_not_conflict(any_shop, isolation):
    assert race(any_shop, insert(4, "dan@x"), insert(5, "eve@x"), isolation)
    assert race(any_shop, change(4, age=1), change(5, age=1), isolation)
    assert keys(any_shop.snapshot().root["users"].by_place[("Oslo", 1)]) == [4, 5]


@pytest.mark.parametrize("isolation", ISOLATIONS)
@pytest.mark.parametrize("changer_is_first", [False, True])
@pytest.mark.parametrize("is_first_index", [False, True])
def test_an_insert_and_a_change_of_one_object_never_both_commit(
    any_db, isolation, changer_is_first, is_first_index
):
    with any_db.transaction() as tx:
        tx.root["ann"] = User("ann@x")
        if not is_first_index:
            tx.root["users"] = Users()

    def put(root):
        root.setdefault("users", Users())[1] = root["ann"]

    def edit(root):
        root["ann"].email = "new@x"

    assert not race(any_db, *((edit, put) if changer_is_first else (put, edit)), isolation)


@pytest.mark.parametrize("isolation", ISOLATIONS)
@pytest.mark.parametrize("changer_is_first", [False, True])
def test_a_delete_beside_a_change_leaves_no_entry(shop, isolation, changer_is_first):
    def delete(root):
        del root["users"][1]

    def edit(root):
        root["ann"].email = "new@x"

    race(shop, *((edit, delete) if changer_is_first else (delete, edit)), isolation)
    users = shop.snapshot().root["users"]
    assert keys(users.by_email.select(min="b", max="d")) == [2, 3]
    assert len(users.by_email.select()) == len(users)


def test_a_conflict_names_the_index_and_its_key(shop):
    late = shop.transaction()
    late.root["answer"] = "dan@x" in late.root["users"].by_email
    with shop.transaction() as tx:
        tx.root["users"][4] = User("dan@x")
    with pytest.raises(objdb.ConflictError, match=r"key 'dan@x' of the index Users\.by_email"):
        late.commit()
