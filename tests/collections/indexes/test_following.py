"""An index is right at every query and every commit, however its values were changed."""

from dataclasses import dataclass, field

import persistent
import pytest
from persistent.list import PersistentList
from persistent.mapping import PersistentMapping

import objdb
from objdb.collections.indexes.indexer import Indexer
from tests.collections.indexes.shop import User, Users, fill, keys


def assign(user):
    user.tags = ["x"]


def append(user):
    user.tags.append("x")


def append_after_another_change(user):
    user.visits += 1
    user.tags.append("x")


def append_before_another_change(user):
    user.tags.append("x")
    user.visits += 1


def through_vars(user):
    vars(user)["tags"] = ["x"]


def through_vars_between_changes(user):
    user.visits += 1
    vars(user)["tags"] = ["x"]
    user.visits += 1


def through_persistent(user):
    user.visits += 1
    persistent.Persistent.__setattr__(user, "tags", ["x"])


CHANGES = [
    *(assign, append, append_after_another_change, append_before_another_change),
    *(through_vars, through_vars_between_changes, through_persistent),
]


@pytest.mark.parametrize("queries", [False, True])
@pytest.mark.parametrize("change", CHANGES)
def test_it_follows_an_object_that_was_reached_without_its_map(any_shop, change, queries):
    with any_shop.transaction() as tx:
        change(tx.root["ann"])
        if queries:
            assert keys(tx.root["users"].by_tag["x"]) == [1]
    assert keys(any_shop.snapshot().root["users"].by_tag["x"]) == [1]


def test_it_follows_a_list_that_is_held_across_queries(shop):
    with shop.transaction() as tx:
        users, tags = tx.root["users"], tx.root["ann"].tags
        for tag in "xyz":
            tags[:] = [tag]
            assert list(users.by_tag.keys(min="o")) == [tag]
        tags[:] = ["last"]
    assert keys(shop.snapshot().root["users"].by_tag["last"]) == [1]


def test_it_follows_a_value_there_and_back(shop):
    with shop.transaction() as tx:
        users, ann = tx.root["users"], tx.root["ann"]
        for email in "other@x", "ann@x":
            ann.email = email
            assert list(users.by_email) == sorted([email, "bob@x", "cat@x"])


@pytest.mark.parametrize("drop", ["_p_invalidate", "_p_changed"])
def test_it_follows_a_change_that_is_taken_back(shop, drop):
    with shop.transaction() as tx:
        users, ann = tx.root["users"], tx.root["ann"]
        ann.email = "other@x"
        assert "other@x" in users.by_email
        if drop == "_p_changed":
            ann._p_changed = False
        else:
            ann._p_invalidate()
            assert "other@x" not in users.by_email
    users = shop.snapshot().root["users"]
    assert list(users.by_email) == sorted(user.email for user in users.values())


def test_one_object_in_several_maps_under_several_keys(shop):
    with shop.transaction() as tx:
        tx.root["tagged"] = Tagged({"a": tx.root["ann"], "b": tx.root["ann"]})
    with shop.transaction() as tx:
        tx.root["ann"].tags.append("x")
        del tx.root["tagged"]["a"]
        tx.root["tagged"]["c"] = tx.root["ann"]
    root = shop.snapshot().root
    assert keys(root["tagged"].by_tag["x"]) == ["b", "c"]
    assert keys(root["users"].by_tag["x"]) == [1]


def test_an_object_that_has_left_its_map_moves_nothing(shop):
    with shop.transaction() as tx:
        tx.root["users"][1] = User("new@x")
    with shop.transaction() as tx:
        tx.root["ann"].email = "bob@x"
    assert list(shop.snapshot().root["users"].by_email) == ["bob@x", "cat@x", "new@x"]


class Tagged(objdb.Map):
    by_tag = objdb.Index("tags")


@dataclass
class Plain:
    tags: list


@dataclass(eq=False, slots=True)
class Slotted(objdb.Persistent):
    tags: list


@dataclass(eq=False, frozen=True)
class Frozen(objdb.Persistent):
    tags: list


class Bare(persistent.Persistent):
    def __init__(self, tags):
        self.tags = tags


@dataclass(eq=False)
class Computed(objdb.Persistent):
    raw: list = field(default_factory=list)

    @property
    def tags(self):
        return self.raw


KINDS = {
    "dict": lambda tags: {"tags": tags},
    "mapping": lambda tags: PersistentMapping(tags=tags),
    **{cls.__name__: cls for cls in (Plain, Slotted, Frozen, Bare, Computed)},
}


@pytest.mark.parametrize("queries", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_it_follows_every_kind_of_value(db, kind, queries):
    with db.transaction() as tx:
        tx.root["m"] = Tagged({1: KINDS[kind](["a"]), 2: KINDS[kind](["a", "b"])})
    with db.transaction() as tx:
        value = tx.root["m"][1]
        (value["tags"] if kind in ("dict", "mapping") else value.tags)[0] = "b"
        if queries:
            assert keys(tx.root["m"].by_tag["b"]) == [1, 2]
    by_tag = db.snapshot().root["m"].by_tag
    assert (keys(by_tag["a"]), keys(by_tag["b"])) == ([2], [1, 2])


def test_it_follows_announced_changes_when_mutations_are_not_tracked(path):
    with objdb.open(path, track_mutations=False) as db:
        fill(db)
        with db.transaction() as tx:
            ann = tx.root["ann"]
            ann.visits += 1
            ann.tags.append("x")
            ann._p_changed = True
        assert keys(db.snapshot().root["users"].by_tag["x"]) == [1]


def test_it_follows_with_a_cache_that_holds_nothing(path):
    with objdb.open(path, cache_size=0) as db:
        with db.transaction() as tx:
            tx.root["users"] = Users({n: User(f"{n}@x") for n in range(200)})
        with db.transaction() as tx:
            for user in tx.root["users"].values():
                user.tags.append("x")
        assert keys(db.snapshot().root["users"].by_tag["x"]) == list(range(200))


def test_a_rollback_takes_the_entries_back(any_shop):
    with any_shop.transaction() as tx:
        users = tx.root["users"]
        users[4] = User("dan@x")
        point = tx.savepoint()
        for queries in False, True:
            users[4].email, users[5] = "moved@x", User("eve@x")
            del users[2]
            tx.root["other"] = Users({1: users[1]})
            if queries:
                assert list(users.by_email) == ["ann@x", "cat@x", "eve@x", "moved@x"]
            point.rollback()
            assert list(users.by_email) == ["ann@x", "bob@x", "cat@x", "dan@x"]
        users[1].email = "z@x"
    assert list(any_shop.snapshot().root["users"].by_email) == ["bob@x", "cat@x", "dan@x", "z@x"]


@pytest.mark.parametrize("undo", ["abort", "rollback"])
def test_a_first_indexed_map_can_be_stored_again_after_it_was_dropped(db, undo):
    users = Users({1: User("ann@x")})
    tx = db.transaction()
    point = tx.savepoint()
    tx.root["users"] = users
    assert "ann@x" in users.by_email
    if undo == "abort":
        tx.abort()
        tx = db.transaction()
    else:
        point.rollback()
    tx.root["users"] = users
    tx.commit()
    with db.transaction() as tx:
        tx.root["users"][1].email = "new@x"
    assert list(db.snapshot().root["users"].by_email) == ["new@x"]


def test_a_past_snapshot_has_the_index_as_it_was(shop):
    before = shop.snapshot().id
    with shop.transaction() as tx:
        tx.root["ann"].email = "new@x"
    assert shop.snapshot(at=before).root["users"].by_email["ann@x"].age == 31


class Counting(objdb.Persistent):
    reads = 0

    def __init__(self, number):
        self.number = number

    @property
    def tags(self):
        Counting.reads += 1
        return self.number


def test_a_query_extracts_only_what_has_changed_since_the_last(db):
    with db.transaction() as tx:
        numbers = tx.root["m"] = Tagged()
        before = Counting.reads
        for n in range(200):
            numbers[n] = Counting(n)
            assert n in numbers.by_tag
    assert Counting.reads - before < 10 * 200


def test_a_change_to_an_attribute_with_no_index_writes_only_its_object(shop):
    for _ in range(2):
        with shop.transaction() as tx:
            ann = tx.root["ann"]
            ann.visits += 1
        assert tx.write_set == {ann._p_oid}
    assert tx.read_set == {tx_root_oid(shop), ann._p_oid}


def tx_root_oid(db):
    return db.snapshot().root._p_oid


class Borrowing(objdb.Persistent):
    def __init__(self, other):
        self.other = other

    @property
    def tags(self):
        return self.other.tags


@pytest.mark.parametrize(
    ("value", "why"),
    [
        (lambda: objdb.Persistent(), "no attribute 'tags'"),
        (lambda: {"other": 1}, "no key 'tags'"),
        (lambda: Bare(object), "cannot be a key"),
        (lambda: Bare(float("nan")), "NaN"),
        (lambda: Bare(5), "does not compare"),
        (lambda: Bare(PersistentList("a")), "another persistent object"),
        (lambda: Borrowing(Bare("a")), "computed from another persistent object"),
    ],
)
def test_a_value_that_cannot_be_indexed_is_refused(db, value, why):
    with db.transaction() as tx:
        tx.root["m"] = Tagged({1: Bare("a")})
    with (
        pytest.raises(objdb.UnstorableError, match=f"Tagged.by_tag.*{why}"),
        db.transaction() as tx,
    ):
        tx.root["m"][2] = value()
    assert list(db.snapshot().root["m"]) == [1]


def test_a_refused_value_can_be_mended(db):
    with db.transaction() as tx:
        values = tx.root["m"] = Tagged({1: Bare(object)})
        with pytest.raises(objdb.UnstorableError):
            list(values.by_tag)
        values[1].tags = "a"
    assert list(db.snapshot().root["m"].by_tag) == ["a"]


@dataclass
class PlainBorrowing:
    other: Bare

    @property
    def tags(self):
        return self.other.tags


def test_a_query_does_not_let_a_key_from_another_new_object_pass(db):
    with pytest.raises(objdb.UnstorableError, match="another persistent"), db.transaction() as tx:
        values = tx.root["m"] = Tagged({1: PlainBorrowing(Bare("a"))})
        assert "a" in values.by_tag


def test_lists_that_the_program_holds_are_not_extracted_at_every_query(db, monkeypatch):
    extract, calls = Indexer._extract, []
    monkeypatch.setattr(Indexer, "_extract", lambda *args: calls.append(0) or extract(*args))
    lists = [["a"] for _ in range(100)]
    with db.transaction() as tx:
        users = tx.root["users"] = Users()
        for n, tags in enumerate(lists):
            assert f"{n}@x" not in users.by_email and "b" not in users.by_tag
            users[n] = User(f"{n}@x", tags=tags)
        lists[7].append("b")
        assert keys(users.by_tag["b"]) == [7]
    assert len(calls) < 5 * len(lists)


def test_it_follows_a_dict_of_attributes_that_is_held_across_queries(shop):
    with shop.transaction() as tx:
        attributes = vars(tx.root["ann"])
        for email in "x@x", "y@x":
            attributes["email"] = email
            assert email in tx.root["users"].by_email


@pytest.mark.parametrize("by_another", [False, True])
def test_a_type_that_has_left_an_index_is_checked_anew(db, path, by_another):
    with db.transaction() as tx:
        tx.root["m"] = Tagged({1: Bare(1)})
    with objdb.open(path) as other, (other if by_another else db).transaction() as tx:
        tx.root["m"][1].tags = "a"
    with pytest.raises(objdb.UnstorableError, match="compare"), db.transaction() as tx:
        tx.root["m"][2] = Bare(2)


def test_it_follows_the_writes_to_a_map_that_was_evicted_since(path):
    with objdb.open(path, cache_size=1) as db:
        fill(db)
        with db.transaction() as tx:
            tx.root["ballast"] = [Bare(n) for n in range(100)]
        with pytest.raises(objdb.UniqueError), db.transaction() as tx:
            users = tx.root["users"]
            users[4] = User("ann@x")
            assert sum(each.tags for each in tx.root["ballast"]) and users._p_changed is None


@pytest.mark.parametrize("kind", ["dict", "Computed", "Slotted"])
def test_an_iteration_gives_no_value_that_was_changed_after_it_was_made(db, kind):
    with db.transaction() as tx:
        values = tx.root["m"] = Tagged({n: KINDS[kind](["a"]) for n in range(3)})
        tx.savepoint()
        found = values.by_tag["a"].keys()
        for n in 0, 2:
            (values[n]["tags"] if kind == "dict" else values[n].tags).clear()
        assert list(found) == [1]
