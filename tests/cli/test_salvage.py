import pytest

import objdb
from tests.cli.running import output, refusal, report
from tests.maintenance.samples import flip, oid, put
from tests.models import Thing


def texts_in(location):
    with objdb.open(location) as db, db.snapshot() as tx:
        assert db.check() == []
        return {name: thing.text for name, thing in tx.root.items()}


@pytest.fixture
def saved(tmp_path):
    return tmp_path / "saved.db"


@pytest.fixture
def edits(path):
    """The commits' ids and the things, by name."""
    things = {name: Thing(text=f"first {name}") for name in "abc"}
    with objdb.open(path) as db:
        ids = [put(db, "made", **things)]
        for names in ("ab", "c"):
            with db.transaction(note=f"edit {names}") as tx:
                for name in names:
                    tx.root[name].text = f"second {name}"
            ids.append(tx.id)
    return ids, things


def test_by_default_it_stops_at_the_last_consistent_point(path, saved, edits):
    (made, damaged, later), things = edits
    flip(path, b"second a")
    before = {each: each.read_bytes() for each in path.parent.iterdir()}
    assert "objdb salvage" in refusal("export", path)
    facts = report("salvage", path, saved, status=1)
    assert {each: each.read_bytes() for each in before} == before
    assert texts_in(saved) == {name: f"first {name}" for name in "abc"}
    assert facts["consistent_until"]["id"] == facts["newest"]["id"] == made
    assert [(each["id"], each["note"], each["fate"]) for each in facts["commits"]] == [
        (damaged, "edit ab", "lost"),
        (later, "edit c", "lost"),
    ]
    assert {each["oid"]: (each["fate"], each["version"]) for each in facts["objects"]} == {
        oid(thing): ("fell back", made) for thing in things.values()
    }
    (gap,) = facts["damage"]
    assert b"econd a" in before[path][gap["offset"] :][: gap["size"]]


def test_all_takes_everything_readable(path, saved, edits):
    (made, damaged, _), things = edits
    flip(path, b"second a")
    lines = output("salvage", path, saved, "--all", status=1).splitlines()
    assert texts_in(saved) == {"a": "first a", "b": "second b", "c": "second c"}
    assert [line.split(":")[0] for line in lines[:3]] == ["damaged", "partial", "fell back"]
    assert str(damaged) in lines[1]
    assert f"{oid(things['a'])} (tests.models.Thing), to its version of commit {made}" in lines[2]


def test_a_lost_object_raises_when_used_and_can_be_removed(path, saved):
    with objdb.open(path) as db:
        put(db, kept=Thing(text="kept"), lost=(lost := Thing(text="unique", part=Thing(text="p"))))
    flip(path, b"unique")
    facts = report("salvage", path, saved, "--all", status=1)
    assert facts["objects"] == [{"oid": oid(lost), "class": None, "fate": "lost", "version": None}]
    with objdb.open(saved) as db:
        with db.snapshot() as tx, pytest.raises(objdb.MissingObjectError, match="lost to damage"):
            _ = tx.root["lost"].text
        with db.transaction() as tx:
            del tx.root["lost"]
            (tx.root["part"],) = tx.root.pop("lost+found").values()
    assert texts_in(saved) == {"kept": "kept", "part": "p"}


def test_a_commit_whose_own_entry_is_damaged_is_still_named(path, saved, edits):
    flip(path, b"edit ab")
    commits = report("salvage", path, saved, status=1)["commits"]
    assert [(each["id"], each["objects_known"]) for each in commits] == [
        (edits[0][1], False),
        (edits[0][2], True),
    ]


def test_a_compacted_file_has_no_earlier_point_to_stop_at(path, saved, edits):
    with objdb.open(path) as db:
        db.compact()
    flip(path, b"second a")
    assert "--all" in refusal("salvage", path, saved)
    assert not saved.exists()
    assert len(report("salvage", path, saved, "--all", status=1)["objects"]) == 1
    assert "second b" in output("show", saved)


def test_a_sound_file_is_copied_whole_but_over_nothing(path, edits, saved):
    facts = report("salvage", path, saved)
    assert facts["damage"] == facts["commits"] == facts["objects"] == []
    assert texts_in(saved) == texts_in(path)
    assert "refusing to overwrite" in refusal("salvage", path, path)


def test_damage_in_an_old_version_is_mended_by_the_compaction_that_check_suggests(path, edits):
    with objdb.open(path) as db:
        put(db, filler=Thing(text="x" * 2_000_000))  # brings on a checkpoint
    flip(path, b"first a")
    assert "objdb compact" in output("check", path, status=1)
    output("compact", path)
    assert texts_in(path)["a"] == "second a"
