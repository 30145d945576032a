"""`diff` shows the smallest parts that a commit changed, with their values before and after."""

import enum
import shutil
from decimal import Decimal

import pytest
from BTrees.OOBTree import OOBTree
from persistent.list import PersistentList

import objdb
from tests.cli.running import output, refusal, report, run
from tests.maintenance.indexed import open_shop
from tests.maintenance.samples import oid, put
from tests.models import Account, Thing
from tests.released.sample import FOLDER


class Colour(enum.Enum):
    RED, BLUE = 1, 2


class Plain:
    def __init__(self, n):
        self.n = n


def body(location, commit_id):
    return output("diff", location, commit_id).splitlines()[1:]


def test_objects_entries_members_and_sums_are_shown_and_indexes_are_not(location):
    with open_shop(location) as db:
        put(db, total=(total := objdb.Counter(5)), tags=(tags := objdb.Set("ab")))
        with db.transaction(note="mixed") as tx:
            users, new = tx.root["users"], Account(Decimal("1.50"))
            users[70].age, ann = 7, users[70]
            del users[3]
            tx.root.update(motto="second", new=new)
            tx.root["total"].add(2)
            tx.root["tags"] ^= set("bc")
        put(db, motto="later")
    assert output("diff", location, tx.id).splitlines()[0].endswith("Z  mixed")
    lines = "\n".join(body(location, tx.id))
    for part in (
        "changed objdb.Map 0x0\n    ['motto']: 'first' -> 'second'\n"
        f"  + ['new']: tests.models.Account {oid(new)}\n",
        f"Users {oid(users)}\n  - [3]: tests.collections.indexes.shop.User 0x",
        f"User {oid(ann)}\n    .age: 70 -> 7\n",
        f"changed objdb.Counter {oid(total)}\n    .value: 5 -> 7",
        f"changed objdb.Set {oid(tags)}\n  - (a member): 'b'\n  + (a member): 'c'",
        f"added tests.models.Account {oid(new)}\n  + .balance: 1.50",
    ):
        assert part in lines
    assert len(lines.splitlines()) == 14
    changed = {row["oid"]: row for row in report("diff", location, tx.id)["objects"]}
    assert changed[oid(ann)]["differences"] == [
        {"place": ".age", "kind": "changed", "before": 70, "after": 7}
    ]
    assert changed[oid(new)]["differences"] == [
        {"place": ".balance", "kind": "added", "after": {"$decimal": "1.50"}}
    ]


def cycle(n):
    (values := [n]).append(values)
    return values


LONG = "x" * 2000
CASES = [
    (list(range(500)), [*range(250), "new", *range(250, 500)], ["+ {}[250]: 'new'"]),
    ([1, 2, 3], [2, 3], ["- {}[0]: 1"]),
    ([1, 1], [1, 1, 1], ["+ {}[0]: 1"]),
    ({"a": {"b": 1}, "c": 2}, {"a": {"b": 1.0}}, ["  {}['a']['b']: 1 -> 1.0", "- {}['c']: 2"]),
    ({1, 2}, {2, 3}, ["- {} (a member): 1", "+ {} (a member): 3"]),
    (Plain([1]), Plain([2]), ["  {}.n[0]: 1 -> 2"]),
    (cycle(1), cycle(2), ["  {}[0]: 1 -> 2"]),
    (LONG + "a", LONG + "b", ["  {}: ...'xxxxxxxxxxa' -> ...'xxxxxxxxxxb'"]),
    (None, (), ["  {}: None -> ()"]),
]


@pytest.mark.parametrize(("before", "after", "expected"), CASES, ids=range(len(CASES)))
def test_a_plain_value_is_compared_part_by_part(db, path, before, after, expected):
    put(db, key=before, thing=Thing(value=before, same=[before]))
    with db.transaction() as tx:
        tx.root["key"] = tx.root["thing"].value = after
    found = [line[2:] for line in body(path, tx.id) if line.startswith(" ")]
    assert found == [line.format(place) for place in ("['key']", ".value") for line in expected]


def test_other_containers_keys_and_classes(db, path):
    keyed = objdb.Map({(Colour.RED, 1): "a"})
    put(db, keyed=keyed, list=PersistentList([1]), tree=OOBTree({1: 1}), thing=Thing(balance=1))
    with db.transaction() as tx:
        tx.root["keyed"].clear()
        tx.root["keyed"]["text"] = "b"
        tx.root["list"].append(2)
        tx.root["tree"][1] = 5
        tx.root["thing"].__class__ = Account
    assert {line for line in body(path, tx.id) if line.startswith(" ")} == {
        f"  - [({__name__}.Colour(1), 1)]: 'a'",
        "  + ['text']: 'b'",
        "  + [1]: 2",
        "    [1]: 1 -> 5",
        "    (class): 'tests.models.Thing' -> 'tests.models.Account'",
    }


def test_a_new_collection_and_the_first_commit(db, path):
    commit = put(db, all=objdb.Map((n, [n]) for n in range(200)))
    assert body(path, commit)[3:] == [f"  + [{n}]: [{n}]" for n in range(200)]
    assert body(path, db.history()[-1].id) == ["added objdb.Map 0x0"]


def test_stored_text_stays_text(db, path):
    hostile = "\x1b[2J\n\u202e\ud800{0}%s"
    commit = put(db, hostile, **{hostile: Thing(**{hostile: hostile})})
    text = output("diff", path, commit)
    assert text.count(r"\x1b[2J\n\u202e\ud800{0}%s") == 4 and text.replace("\n", "").isprintable()
    assert report("diff", path, commit)["note"] == hostile


def test_a_commit_that_is_unknown_or_has_no_detail_is_an_error(location):
    with objdb.open(location) as db:
        first, last = put(db, n=1), put(db, n=2)
        assert f"has no commit {last - 1}" in refusal("diff", location, last - 1)
        assert "has no commit" in refusal("diff", location, "9" * 30)
        db.compact()
    assert "no longer keeps" in refusal("diff", location, first)
    assert "keep_history" in refusal("diff", location, last)
    assert "objdb history" in run("diff", location, "yesterday", status=2).stderr


def test_a_commit_of_format_1_is_an_error(path):
    shutil.copyfile(FOLDER / "format_1.db", path)
    assert "format 1" in refusal("diff", path, report("history", path)["commits"][0]["id"])
