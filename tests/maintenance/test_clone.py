"""db.clone() gives a private database in memory, with the same contents and options."""

import shutil
from datetime import timedelta

import pytest

import objdb
from tests.cli.running import report
from tests.collections.indexes.shop import User
from tests.maintenance.indexed import assert_answers_match_entries, open_shop
from tests.maintenance.samples import TOTAL, busy, flip, open_bank, put
from tests.models import Account, Thing
from tests.released.sample import FOLDER, VALUES


def test_a_clone_has_everything_and_shares_nothing(any_location, tmp_path):
    with open_shop(any_location, keep_history=timedelta(days=1)) as db:
        with db.transaction() as tx:
            taken = tx.new_id()
        pending = db.transaction()
        pending.root["motto"] = "not committed"
        with db.clone() as clone, db.clone() as sibling:
            assert repr(clone) == "<objdb.Database :memory:>" and clone.history() == db.history()
            pending.commit()
            with clone.transaction() as tx:
                assert tx.root["motto"] == "first" and tx.new_id() > taken
                tx.root["users"][100] = User("new@x")
            with pytest.raises(objdb.UniqueError), clone.transaction() as tx:
                tx.root["users"][101] = User("1@x")
            assert len(sibling.snapshot().root["users"]) == len(db.snapshot().root["users"]) == 100
            db.close()
            clone.compact()
            with clone.clone() as again:
                assert_answers_match_entries(again.snapshot().root["users"])
                assert again.check() == []
                again.backup(tmp_path / "copy.db")
    facts = report("info", tmp_path / "copy.db")
    assert (facts["keep_history"], len(facts["migrations"])) == (86400, 2)


def test_a_clone_has_the_same_options(db, path):
    put(db, thing=Thing(old=[1]), account=Account())
    options = {"renames": {(Thing, "old"): "new"}, "allow": [Thing], "track_mutations": False}
    with objdb.open(path, **options) as source, source.clone() as clone:
        with clone.transaction() as tx:
            tx.root["thing"].new.append(2)
            with pytest.raises(objdb.ForbiddenClassError):
                assert tx.root["account"].balance
        assert tx.id is None
    with objdb.open(path, read_only=True) as source, source.clone() as clone:
        assert clone.snapshot().root["thing"].old == [1]
        with pytest.raises(objdb.ReadOnlyError):
            put(clone, n=1)
    with pytest.raises(objdb.InactiveTransactionError):
        source.clone()


def test_a_clone_is_consistent_while_others_write_and_compact(db):
    open_bank(db)
    with busy(db):
        for _ in range(30):
            with db.clone() as clone, clone.snapshot() as tx:
                assert sum(each.balance for each in tx.root["accounts"].values()) == TOTAL


def test_a_database_of_format_1_is_cloned_and_left_as_it_is(path):
    shutil.copyfile(FOLDER / "format_1.db", path)
    with objdb.open(path, read_only=True) as db, db.clone() as clone:
        assert {key: clone.snapshot().root[key] for key in VALUES} == VALUES
        assert (db.stats().format_version, clone.stats().format_version) == (1, 2)


def test_damage_in_the_last_commit_is_not_taken_for_its_end(path):
    with objdb.open(path) as db:
        put(db, text="the last commit")
        flip(path, b"the last commit")
        with pytest.raises(objdb.CorruptionError):
            db.clone()
