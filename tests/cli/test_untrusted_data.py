"""A database cannot make a command run code."""

import importlib
import sys

import pytest
from BTrees.OOBTree import OOBTree

import objdb
from tests.cli.running import output
from tests.maintenance.samples import put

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
    assert "mkdir" in output("diff", path, output("history", path).split()[0], **trapped)
    looking = "info --largest", "why 0x6", "check", "history owner"
    for words in (*looking, "backup a.db", "restore a.db", "compact", "salvage b.db --all"):
        command, *rest = words.split()
        output(command, path, *rest, **trapped)
    with objdb.open(path) as db:
        assert db.check() == []
        assert len(db.history(bytes(8))) == 1
