"""What was stored in format 2 opens whole, and each of its features goes on working."""

import pickle
from decimal import Decimal

import pytest

import objdb
from objdb.objects.detail import is_ahead
from tests.cli.running import output
from tests.released import features
from tests.released.features import KEYS, SPARSE_SIZE, START, VISITS, User, Visit
from tests.released.sample import FOLDER, assert_whole, put_in_place
from tests.storage.log import plain_reader

pytestmark = pytest.mark.filterwarnings("error")  # an index that is not built warns


@pytest.fixture(params=["format_2.db", "format_2.sql"])
def released(request, path):
    return put_in_place(request, path)


@pytest.fixture
def db(released):
    with objdb.open(released, create=False, migrations=[features.create_users]) as db:
        yield db


def noted(db, note):
    (commit,) = [commit for commit in db.history() if commit.note == note]
    return commit


def assert_indexed(root):
    users = root["users"]
    ann, bob, cy, di = users.values()
    assert (users.by_email["ann@example.org"], users.by_email["bob@example.org"]) == (ann, bob)
    assert list(users.by_place.select()) == [bob, ann, cy, di]
    assert users.by_place.select().page(2, after=root["cursor"]).values == [ann, cy]
    assert (list(users.by_tag["dev"]), list(users.by_tag["admin"])) == ([ann, bob], [ann])
    assert (ann.team.name, list(users.by_team[ann.team])) == ("Red", [ann, cy, di])
    assert list(users.by_decade[3]) == [ann, cy]
    for name, keys in KEYS.items():
        rows = root["keys"][name]
        assert [(key, type(key)) for key in rows] == [(key, type(key)) for key in keys]
        assert list(rows.by_key.select().keys()) == keys
        assert [rows.by_key[key].first() for key in keys] == [{"key": key} for key in keys]


def assert_large(root):
    with root["photo"].open() as photo, root["sparse"].open() as sparse:
        assert (photo.read(), root["photo"].title) == (b"\x89PNG", "dawn")
        assert sparse.read() == START.ljust(SPARSE_SIZE, b"\0")
    assert root["overflow"] == {"long": list(range(600)), "key 0": 0, "key 1": 1, "key 2": 2}


def assert_all(db):
    assert db.check(load=True) == []
    with db.snapshot() as tx:
        for check in assert_whole, assert_indexed, assert_large:
            check(tx.root)
        assert tx.root["total"].value == Decimal("1.50")


@pytest.mark.parametrize("read_only", [True, False])
def test_it_opens_whole_with_its_history(released, read_only):
    with objdb.open(released, read_only=read_only) as db:
        assert_all(db)
        with db.snapshot(at=noted(db, "mistake").id) as tx:
            assert [user.age for user in tx.root["users"].by_place["Bern", 25]] == [25]
            assert tx.root["total"].value == Decimal("101.50")


def test_it_is_whole_after_a_compaction_and_in_a_backup(db, tmp_path):
    db.backup(tmp_path / "copy.db")
    db.compact()
    assert_all(db)
    with objdb.open(tmp_path / "copy.db") as copy:
        assert_all(copy)


def test_the_command_reads_it_without_the_classes(released):
    assert "ann@example.org" in output("export", released)
    output("check", released)


def test_indexes_follow_changes_and_ids_go_on(db):
    with db.transaction() as tx:
        ann = tx.root["users"].by_email["ann@example.org"]
        ann.tags.remove("dev")
        assert tx.new_id() > tx.root["last id"]
    with pytest.raises(objdb.UniqueError), db.transaction() as tx:
        assert [user.age for user in tx.root["users"].by_tag["dev"]] == [25]
        tx.root["users"][tx.new_id()] = User("bob@example.org", "Oslo", 1, ann.team)
    assert db.check() == []


def test_a_finished_rewrite_is_not_repeated_and_a_stopped_one_resumes(db):
    def capitalize(team):
        raise AssertionError("it ran again")

    assert db.rewrite(features.Team, capitalize) == 0
    assert db.rewrite(Visit, features.add_tip) == VISITS // 2
    assert [visit.cents for visit in db.snapshot().root["visits"]] == [101] * VISITS


def test_a_commit_that_spilled_gives_its_changes_and_can_be_undone(db):
    spilled = noted(db, "spilled")
    changes = sorted((change.key, change.kind) for change in spilled.changes())
    assert changes == [(f"key {number}", "added") for number in range(3)]
    with db.transaction() as tx:
        tx.undo(spilled.id)
    assert list(db.snapshot().root["overflow"]) == ["long"]


def test_the_file_has_the_forms_that_only_large_work_writes():
    log = (FOLDER / "format_2.db").read_bytes()
    commits = plain_reader.commits(log)
    assert any(map(is_ahead, commits))
    (spilled,) = [commit for commit in commits if commit.note == b"spilled"]
    assert isinstance(pickle.loads(spilled.detail[len(spilled.write_set) // 8 :]), list)
    starts = [at for at, _, flags in plain_reader.fragments(log) if flags & plain_reader.FIRST]
    assert any(log[at + plain_reader.FRAME] & plain_reader.PACKED for at in starts)
