"""`why` and `info --largest` tell what holds an object, and what fills it."""

from datetime import timedelta

import pytest
from BTrees.OOBTree import OOBTree
from persistent.list import PersistentList
from persistent.mapping import PersistentMapping
from persistent.wref import WeakRef

import objdb
from tests.cli.running import output, refusal, report, run
from tests.maintenance.indexed import open_shop
from tests.maintenance.samples import oid, put
from tests.models import Account, Thing


class Plain:
    def __init__(self, held):
        self.held = held


def test_why_gives_a_shortest_path_and_every_place_that_refers_to_it(location):
    target = Account()
    far = Thing(a=Thing(b=target))
    large = objdb.Map(dict.fromkeys(range(500), 0) | {250: target, 251: ["x" * 2000, target]})
    with objdb.open(location) as db:
        put(db, far=far, large=large, weak=WeakRef(target), garbage=Thing(held=target))
        put(db, garbage=None)
    found = report("why", location, oid(target))
    assert (found["class"], found["path"]) == ("tests.models.Account", "root['large'][250]")
    assert [(step["oid"], step["place"]) for step in found["steps"]] == [
        ("0x0", "['large']"),
        (oid(large), "[250]"),
    ]
    places = [(row["class"], row["place"]) for row in found["referrers"]]
    assert places == [
        ("objdb.Map", "[250]"),
        ("objdb.Map", "[251][1]"),
        ("tests.models.Thing", ".b"),
    ]
    assert output("why", location, oid(target)).startswith(
        f"tests.models.Account {oid(target)} is at root['large'][250]\n"
    )


def cycle(held):
    (values := [held]).insert(0, values)
    return Thing(values=values)


HOLDERS = {
    "[1]": lambda held: PersistentList([0, held]),
    "['k']": lambda held: PersistentMapping(k=held),
    "[70]": lambda held: OOBTree(dict.fromkeys(range(200)) | {70: held}),
    "[('a', 1)].held[0]": lambda held: objdb.Map({("a", 1): Plain((held,))}),
    ".tags (a member)": lambda held: Thing(tags={held}),
    ".scores (a key)": lambda held: Thing(scores={held: 1}),
    ".values[1]": cycle,
}


def test_each_kind_of_place_is_named_as_a_program_would_reach_it(db, path):
    targets = {place: Account() for place in HOLDERS}
    put(db, all=[hold(targets[place]) for place, hold in HOLDERS.items()])
    for at, (place, target) in enumerate(targets.items()):
        assert report("why", path, oid(target))["path"] == f"root['all'][{at}]{place}"
    assert report("why", path, "0x0")["path"] == "root"
    assert report("why", path, "0x1")["path"] == "root (a part of it)"


def test_why_says_what_keeps_an_object_that_nothing_holds(path):
    with objdb.open(path, keep_history=timedelta(days=2)) as db:
        put(db, gone=(gone := Account()))
        put(db, gone=None)
        assert "keep_history keeps it for 2 days" in output("why", path, oid(gone))
        assert report("why", path, oid(gone))["reachable"] is False
    assert "has no object 0x999" in refusal("why", path, "0x999")
    assert "such as 0x2a" in run("why", path, "ann", status=2).stderr


def test_a_long_path_is_shortened_on_its_line_and_whole_in_its_steps(db, path):
    link = last = Thing(text="x" * 1000)
    for _ in range(100):
        link = Thing(next=link)
    put(db, chain=link)
    found = report("why", path, oid(last))
    assert found["path"] == f"root['chain']{'.next' * 19} ...61 more... {'.next' * 20}"
    assert len(found["steps"]) == 101
    assert report("info", path, "--largest", 1)["largest"][0]["path"] == found["path"]


def test_the_largest_objects_come_with_paths_and_bytes_by_attribute(location):
    fat = Thing(small=1, photo=b"x" * 50_000, log=list(range(5000)))
    with open_shop(location) as db:
        put(db, things=objdb.Map({7: Thing(inner=[fat])}), texts=objdb.Map(a="x" * 30_000))
    assert "largest" not in report("info", location)
    facts = report("info", location, "--largest")
    first, second, *rest = facts["largest"]
    assert (first["oid"], first["path"]) == (oid(fat), "root['things'][7].inner[0]")
    sizes = {each["name"]: each["bytes"] for each in first["attributes"]}
    assert list(sizes) == ["photo", "log", "small"]
    assert sum(sizes.values()) == pytest.approx(first["bytes"], abs=100)
    assert (second["path"], second["attributes"][0]["name"]) == ("root['texts']", "(entries)")
    assert 30_000 < second["bytes"] < 30_500 and len(rest) == 8
    assert "root['users'] (index by_email)" in [each["path"] for each in rest]
    everything = report("info", location, "--largest", 1000)["largest"]
    assert sum(each["bytes"] for each in everything) == facts["bytes"]
    assert f"{sizes['photo']:,}  photo\n" in output("info", location, "--largest", 1)


def test_stored_text_stays_text(db, path):
    hostile = "\x1b[2J\n\u202e\ud800{0}%s"
    holder = Thing(**{hostile: {hostile: (target := Thing(**{hostile: "x" * 999}))}})
    put(db, **{hostile: holder})
    for words in ("why", path, oid(target)), ("info", path, "--largest"):
        text = output(*words)
        assert r"\x1b[2J\n\u202e\ud800{0}%s" in text and text.replace("\n", "").isprintable()
        assert report(*words)
