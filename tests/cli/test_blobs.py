"""Blobs in each command, and in the maintenance that a Database offers."""

import os
import pty
from random import Random

import pytest

import objdb
from objdb.collections.blobs.nodes import CHUNK_SIZE
from objdb.storage import open_storage
from tests.cli.running import exported, output, refusal, report, run
from tests.maintenance.samples import flip, oid, put, tampered

DATA = Random(1).randbytes(3 * CHUNK_SIZE + 100)
AHEAD = Random(2).randbytes(5 << 20)  # enough for commits that only carry chunks


class Photo(objdb.Blob):
    pass


def store(location, data=DATA):
    """Return the blob and its commit's id."""
    (photo := Photo(data)).title = "ann"
    with objdb.open(location) as db:
        return photo, put(db, "upload", photo=photo, empty=objdb.Blob())


def read(location, key="photo"):
    with objdb.open(location, read_only=True) as db:
        assert db.check(load=True) == []
        return db.snapshot().root[key].open().read()


def raw(*words, status=0):
    done = run("show", *words, "--raw", status=status)
    return done.stdout.encode(errors="surrogateescape")


def nodes_of(path, blob):
    """Return the oids of its page and of its chunks."""
    storage = open_storage(path, read_only=True)
    page = storage.snapshot().load(blob._p_oid).references
    chunks = storage.snapshot().load(page).references
    storage.close()
    return page, [chunks[at : at + 8] for at in range(0, len(chunks), 8)]


def test_a_blob_is_one_object_with_a_size(location):
    photo, commit_id = store(location)
    shown = output("show", location, "photo").splitlines()
    assert shown == [f"{__name__}.Photo {oid(photo)} (393,316 bytes)", "  title: 'ann'"]
    lines = exported(location)
    assert len(lines) == 3
    assert (lines[oid(photo)]["size"], lines[oid(photo)]["state"]) == (len(DATA), {"title": "ann"})
    info = report("info", location, "--largest")
    assert info["objects"] == len(info["classes"]) == len(info["largest"]) == 3
    largest = info["largest"][0]
    assert (largest["path"], largest["attributes"][0]["name"]) == ("root['photo']", "(bytes)")
    assert len(DATA) < largest["attributes"][0]["bytes"] < largest["bytes"] < len(DATA) + 500
    assert report("why", location, oid(photo))["path"] == "root['photo']"
    changes = output("diff", location, commit_id)
    assert "+ .size: 393316" in changes and changes.count("\nadded ") == 2


def test_diff_tells_where_the_bytes_first_differ(path):
    store(path)
    with objdb.open(path) as db, db.transaction() as tx:
        file = tx.root["photo"].open("r+b")
        file.seek(200_000)
        file.write(b"sixteen new ones")
        file.truncate(300_000)
    assert output("diff", path, tx.id).splitlines()[2:] == [
        "    .size: 393316 -> 300000",
        f"    (bytes from 200000): {DATA[200_000:200_016]!r} -> b'sixteen new ones'",
    ]


def test_show_writes_out_the_bytes_with_their_holes(path):
    _, first = store(path)
    with objdb.open(path) as db, db.transaction() as tx:
        file = tx.root["photo"].open("r+b")
        file.seek(1_000_000)
        file.write(b"far")
        file.truncate(1_500_000)
    expected = (DATA.ljust(1_000_000, b"\0") + b"far").ljust(1_500_000, b"\0")
    assert raw(path, "photo") == expected
    assert raw(path, "photo", "--at", first) == DATA
    assert output("show", path, "empty", "--raw") + output("check", path) == "ok\n"
    assert "'ann' is none" in refusal("show", path, "photo", "title", "--raw")
    ends = pty.openpty()
    assert "terminal" in run("show", path, "photo", "--raw", stdout=ends[1], status=1).stderr
    for end in ends:
        os.close(end)


@pytest.mark.parametrize(
    ("victim", "change", "problem"),
    [
        ("blob", lambda state: {"objdb:blob": (100, state["objdb:blob"][1])}, "is not a chunk"),
        ("blob", lambda state: {"objdb:blob": (len(DATA) - 1, state["objdb:blob"][1])}, "past"),
        ("blob", lambda state: {"objdb:blob": (1 << 30, state["objdb:blob"][1])}, "not a page"),
        ("page", lambda state: (state[0], *state[:3]), "is in the tree twice"),
        ("page", lambda state: (*state, *[None] * 256), "is not a page"),
        ("chunk", lambda state: state + b"!", "reaches past"),
        ("chunk", lambda state: "text", "is not a chunk"),
    ],
)
def test_check_verifies_the_tree_and_salvage_gives_up_a_broken_one(path, victim, change, problem):
    photo, _ = store(path)
    page, chunks = nodes_of(path, photo)
    victim = {"blob": photo._p_oid, "page": page, "chunk": chunks[0]}[victim]
    broken = tampered(path, path.with_name("broken.db"), victim, change)
    (found,) = report("check", broken, status=1)["problems"]
    assert f"Photo {oid(photo)} is broken" in found and problem in found
    printed = output("salvage", broken, saved := path.with_name("saved.db"), "--all", status=1)
    assert f"Photo {oid(photo)} is lost" in printed and output("check", saved) == "ok\n"


@pytest.mark.parametrize("data", [DATA, AHEAD], ids=["with the commit", "ahead"])
def test_salvage_names_lost_bytes_and_they_cannot_be_read(path, data):
    photo, _ = store(path, data)
    flip(path, path.read_bytes().index(data[CHUNK_SIZE + 5000 :][:8]))
    found = report("salvage", path, saved := path.with_name("saved.db"), "--all", status=1)
    assert f"Photo {oid(photo)} has lost bytes 131,072 to 262,143;" in found["repairs"][0]
    assert {each["note"] for each in found["commits"]} <= {"upload"}
    assert output("check", saved) == "ok\n"
    assert raw(saved, "photo", status=1) == data[:CHUNK_SIZE]
    with objdb.open(saved) as db:
        with db.snapshot() as tx:
            file = tx.root["photo"].open()
            assert file.read(CHUNK_SIZE) == data[:CHUNK_SIZE]
            with pytest.raises(objdb.MissingObjectError, match="lost to damage"):
                file.read(1)
        with db.transaction() as tx:
            (file := tx.root["photo"].open("r+b")).seek(CHUNK_SIZE)
            file.write(data[CHUNK_SIZE : 2 * CHUNK_SIZE])
    assert read(saved) == data
    found = report("salvage", path, path.with_name("early.db"), status=1)
    assert [each["note"] for each in found["commits"]] == ["upload"]
    assert not {"objdb.Chunk", "objdb.Page"} & {each["class"] for each in found["objects"]}


def test_salvage_gives_no_zeros_for_a_lost_page(path):
    store(path)
    flip(path, path.read_bytes().index(b"objdb:Page\x80"))
    printed = output("salvage", path, saved := path.with_name("saved.db"), "--all", status=1)
    assert "has lost bytes 0 to 393,315" in printed
    with objdb.open(saved) as db, db.snapshot() as tx:
        assert b"".join(each.open().read() for each in tx.root["lost+found"].values()) == DATA
        with pytest.raises(objdb.MissingObjectError):
            tx.root["photo"].open().read(1)


def test_salvage_finds_the_bytes_of_a_lost_blob_but_not_those_of_old_versions(path):
    store(path)
    with objdb.open(path) as db:
        put(db, other=objdb.Blob(DATA[::-1]))
        with db.transaction() as tx:
            tx.root["other"].open("r+b").write(b"new")
    flip(path, path.read_bytes().index(b"Photo\x80"))
    output("salvage", path, saved := path.with_name("saved.db"), "--all", status=1)
    with objdb.open(saved) as db:
        assert [each.open().read() for each in db.snapshot().root["lost+found"].values()] == [DATA]
        assert db.check() == []


def test_copies_have_the_bytes_and_commits_that_carry_chunks_stay_hidden(location, tmp_path):
    _, first = store(location)
    _, second = store(location, AHEAD)
    with objdb.open(location) as db:
        ahead = db.snapshot(at=second - 1).id
        with db.clone() as clone:
            assert clone.snapshot().root["photo"].open().read() == AHEAD
        assert db.rewrite(Photo) == 1 and db.rewrite() == 3
    assert first < ahead and read(location) == AHEAD
    assert str(ahead) not in output("history", location)
    for command in "diff", "undo":
        assert "has no commit" in refusal(command, location, ahead)
    copy = tmp_path / "copy.db"
    assert report("backup", location, copy, "--at", ahead)["newest"]["id"] == first
    info = report("info", copy)
    assert (info["newest"]["id"], info["commits"]) == (first, 2)
    assert report("restore", copy, location)["newest"]["id"] == first
    assert read(location) == DATA
