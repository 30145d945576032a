"""The example programs do what they say."""

import subprocess
import sys

import pytest

import objdb
from tests.documentation import PROJECT
from tests.models import Thing


def run(example, *arguments, cwd=None):
    command = [sys.executable, PROJECT / "examples" / example, *arguments]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True)


def test_the_total_of_the_bank_holds():
    done = run("bank.py")
    assert done.returncode == 0, done.stderr
    assert "the total was 1500000 cents before, during and after" in done.stdout


def test_the_demo_finds_every_acknowledged_commit_after_a_kill():
    done = run("crash_demo.py")
    assert done.returncode == 0, done.stderr
    assert "none is lost" in done.stdout
    assert "equals the one computed without the database" in done.stdout


@pytest.fixture
def tree(tmp_path):
    sources = {
        "app.py": "import os, shop.cart\nfrom shop import price",
        "broken.py": "def (",
        "shop/__init__.py": "from . import cart",
        "shop/cart.py": "from .price import total\ndef later():\n    import app",
        "shop/price.py": "# coding: latin-1\nfrom . import cart  # \xe9",
    }
    for name, source in sources.items():
        (file := tmp_path / "tree" / name).parent.mkdir(exist_ok=True)
        file.write_text(source, encoding="latin-1")
    return tmp_path / "tree"


def test_imports_are_linked_both_ways(tree, tmp_path):
    done = run("import_graph.py", tree, cwd=tmp_path)
    assert "found 0 modules done, indexed 5" in done.stdout
    assert "cannot parse 'broken'" in done.stderr
    renames = {"__main__.Module": Thing}
    with objdb.open(tmp_path / "imports.db", renames=renames) as db, db.snapshot() as tx:
        modules = tx.root["modules"]
        assert {name: {m.name for m in module.imports} for name, module in modules.items()} == {
            "app": {"shop", "shop.cart", "shop.price"},
            "broken": set(),
            "shop": {"shop.cart"},
            "shop.cart": {"app", "shop.price"},
            "shop.price": {"shop", "shop.cart"},
        }
        assert modules["shop"].imported_by == {modules["app"], modules["shop.price"]}
    assert "found 5 modules done, indexed 0" in run("import_graph.py", tree, cwd=tmp_path).stdout


def test_one_database_indexes_one_tree(tree, tmp_path):
    run("import_graph.py", tree, cwd=tmp_path)
    done = run("import_graph.py", tree / "shop", cwd=tmp_path)
    assert (done.returncode, "name another with --db" in done.stderr) == (1, True)
