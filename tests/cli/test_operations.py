"""info, history, backup and compact, and all commands beside the application."""

import importlib
import sys
from datetime import timedelta
from pathlib import Path

import pytest
from BTrees.OOBTree import OOBTree

import objdb
from tests.cli.running import exported, output, refusal, report, run
from tests.maintenance.samples import TOTAL, balances, busy, open_bank, put, transfer


def test_info_counts_commits_and_live_objects_by_class(location):
    with objdb.open(location, keep_history=timedelta(hours=1)) as db:
        open_bank(db)
        put(db, text="x" * 100_000)
        history = db.history()
    facts = report("info", location)
    assert (facts["commits"], facts["format_version"], facts["keep_history"]) == (3, 1, 3600)
    assert (facts["newest"]["id"], facts["oldest"]["id"]) == (history[0].id, history[-1].id)
    maps, accounts = facts["classes"]
    assert (maps["class"], maps["objects"]) == ("objdb.Map", 2)
    assert (accounts["class"], accounts["objects"]) == ("tests.models.Account", 3)
    assert accounts["bytes"] < 500 < 100_000 < maps["bytes"] < facts["bytes"] < 102_000
    assert "5 objects" in output("info", location)


def test_history_lists_all_commits_or_those_of_one_object(location):
    with objdb.open(location) as db:
        open_bank(db)
        rent = transfer(db, "ann", "bob", 1, "rent")
        lunch = transfer(db, "bob", "cy", 1, "lunch")
    commits = report("history", location)["commits"]
    assert [commit["note"] for commit in commits] == ["lunch", "rent", "open", None]
    assert output("history", location, "--limit", 1) == f"{lunch}  {commits[0]['time']}  lunch\n"
    of_ann = report("history", location, "accounts", "ann")["commits"]
    assert of_ann == commits[1:3]
    assert of_ann[0]["id"] == rent


def test_everything_works_during_transfers_and_compactions(location, tmp_path):
    with objdb.open(location) as db:
        open_bank(db)
        with busy(db):
            for n in range(3):
                output("backup", location, copy := tmp_path / f"copy{n}.db")
                assert sum(balances(copy).values()) == TOTAL
            states = [each["state"] for each in exported(location).values() if "state" in each]
            assert sum(state["balance"] for state in states) == TOTAL
            assert report("check", location)["sound"]
            assert report("info", location)["objects"] == 5
            assert "balance" in output("show", location)
            assert output("history", location)
            assert output("compact", location)


def test_a_restore_to_just_before_a_bad_commit(location, tmp_path):
    with objdb.open(location) as db:
        open_bank(db)
        transfer(db, "ann", "bob", 10)
        with db.transaction(note="oops") as tx:
            tx.root["accounts"].clear()
    bad, good, *_ = report("history", location)["commits"]
    assert bad["note"] == "oops"
    for n, at in enumerate([good["id"], good["time"], bad["id"] - 1]):
        assert report("backup", location, copy := tmp_path / f"{n}.db", "--at", at)["newest"] == {
            "id": good["id"],
            "time": good["time"],
        }
        assert balances(copy) == {"ann": 90, "bob": 110, "cy": 100}


def test_a_time_without_an_offset_is_local(bank, tmp_path):
    with objdb.open(bank) as db:
        opened = db.history()[0]
        transfer(db, "ann", "bob", 10)
    local = (opened.time + timedelta(hours=9)).replace(tzinfo=None)
    at = ["--at", local]
    assert output("show", bank, "accounts", "ann", "balance", *at, env={"TZ": "JST-9"}) == "100\n"
    refused = run("backup", bank, tmp_path / "copy.db", "--at", "01/02/2025 10:00", status=2)
    assert "ambiguous" in refused.stderr


def test_a_backup_goes_over_no_database(bank, tmp_path):
    output("backup", bank, copy := tmp_path / "copy.db")
    with objdb.open(bank) as db:
        transfer(db, "ann", "bob", 10)
    for taken in (copy, bank):
        assert "refusing to overwrite" in refusal("backup", bank, taken)
    assert balances(copy)["ann"] == 100


def test_a_backup_goes_to_a_server_and_back_and_shows_no_password(bank, tmp_path, postgresql_url):
    url = f"{postgresql_url}&sslpassword=hunter2"
    printed = [refusal("info", url), output("backup", bank, url), refusal("backup", bank, url)]
    printed += [output("info", url), output("backup", url, back := tmp_path / "back.db")]
    assert "hunter2" not in "".join(printed)
    assert exported(back) == exported(bank)


def test_compact_drops_the_past_and_the_oldest_point_is_named(location, tmp_path):
    with objdb.open(location) as db:
        gone = put(db, text="x" * 100_000)
        kept = put(db, text="")
    facts = report("compact", location)
    if isinstance(location, Path):  # a server gives back its space in its own time
        assert facts["size"] < 10_000 < 100_000 < facts["size_before"]
    assert str(kept) in refusal("backup", location, tmp_path / "copy.db", "--at", gone)
    assert not (tmp_path / "copy.db").exists()


TRAP = """
import os, objdb
open({marker!r}, "w").close()

class Owner(objdb.Map):
    pass

class Key(str):
    pass

class Bomb:
    def __reduce__(self):
        return os.mkdir, ({marker!r} + "-ran",)
"""


@pytest.fixture
def trapped(path, tmp_path, monkeypatch):
    """A database whose module, and whose values, leave a mark when they run."""
    (code := tmp_path / "code").mkdir()
    (code / "trap.py").write_text(TRAP.format(marker=str(tmp_path / "mark")))
    monkeypatch.syspath_prepend(code)
    trap = importlib.import_module("trap")
    with objdb.open(path) as db:
        put(db, owner=trap.Owner({"tree": OOBTree({trap.Key("k"): trap.Bomb()})}))
    del sys.modules["trap"]
    (tmp_path / "mark").unlink()
    (tmp_path / "mark-ran").rmdir()
    yield {"env": {"PYTHONPATH": code}, "cwd": tmp_path}
    assert not list(tmp_path.glob("mark*"))


def test_no_command_imports_or_runs_what_the_file_names(path, trapped):
    assert "mkdir" in output("show", path, "--depth", 9, **trapped)
    assert "mkdir" in output("export", path, **trapped)
    for words in ("info", "check", "history owner", "backup a.db", "compact", "salvage b.db --all"):
        command, *rest = words.split()
        output(command, path, *rest, **trapped)
    with objdb.open(path) as db:
        assert db.check() == []
        assert len(db.history(bytes(8))) == 1
