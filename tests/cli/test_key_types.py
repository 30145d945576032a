"""The commands handle enums, named tuples, paths and None in keys, without the classes."""

import json
from pathlib import Path

import pytest
import ZODB

import objdb
from tests.cli.running import output, run
from tests.collections.key_models import Colour, Level, Point
from tests.maintenance.samples import flip, put


def test_export_names_the_class_and_gives_the_value(path):
    with objdb.open(path) as db:
        put(db, it=objdb.Set([(Colour.RED, Point(None, Level.HIGH), Path("a/b"), None)]))
    models = Colour.__module__
    level = {"$enum": f"{models}.Level", "value": 2}
    parts = [
        {"$enum": f"{models}.Colour", "value": 1},
        {"$namedtuple": f"{models}.Point", "items": [None, level]},
        {"$path": "a/b", "class": "Path"},
        None,
    ]
    assert json.loads(output("export", path).splitlines()[-1])["members"] == [{"$tuple": parts}]


def test_salvage_rebuilds_a_tree_whose_keys_come_back_as_themselves(path, tmp_path):
    keys = [Point(each, (None, Path(f"{n:03}"))) for each in Colour for n in range(100)]
    with objdb.open(path) as db:
        put(db, it=objdb.Map({key: f"<{n}>" for n, key in enumerate(keys)}))
        put(db, filler="x" * 2_000_000)
    flip(path, b"<150>")
    run("salvage", "--all", path, tmp_path / "copy.db", status=1)
    with objdb.open(tmp_path / "copy.db") as db, db.snapshot() as tx:
        assert db.check() == []
        it = tx.root["it"]
        assert 260 <= len(it) < 300
        assert repr(list(it)) == repr([key for key in keys if key in it])


@pytest.mark.parametrize("keys", [[(None, 1), (1, None), (1, 2)], [Path("/a"), Path("a/b")]])
def test_a_zodb_root_keeps_such_keys(path, tmp_path, keys):
    source = ZODB.DB(str(tmp_path / "Data.fs"))
    with source.transaction() as connection:
        connection.root().update({key: str(key) for key in reversed(keys)})
    source.close()
    output("import-zodb", tmp_path / "Data.fs", path)
    with objdb.open(path, allow=[]) as db, db.snapshot() as tx:
        assert list(tx.root) == keys
        assert [tx.root[key] for key in keys] == list(map(str, keys))
