"""Imports point one way, and no module uses another's private names."""

import ast
from pathlib import Path

import pytest

import objdb

PACKAGE = Path(objdb.__file__).parent
# Each may import from those after it.
LAYERS = [
    *("__main__", "cli", "__init__", "moved", "database", "maintenance", "transactions"),
    *("collections", "objects", "storage", "_native", "errors"),
]


def faults_in(source, layer):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.level:
            yield "a relative import"
        elif isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for name in (prefix + alias.name for alias in node.names):
                top, *parts = name.split(".")
                if top != "objdb":
                    continue
                target = parts[0] if parts and parts[0] in LAYERS else "__init__"
                if LAYERS.index(target) < LAYERS.index(layer):
                    yield f"{layer} imports {name}"
                if prefix and parts[-1].startswith("_") and not parts[-1].endswith("__"):
                    yield f"{name} is private"


def test_every_import_points_down_the_layers():
    modules = [*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.pyi")]
    faults = [
        f"{path.relative_to(PACKAGE)}: {fault}"
        for path in modules
        for fault in faults_in(path.read_text(), path.relative_to(PACKAGE).parts[0].split(".")[0])
    ]
    assert len(modules) > 50 and faults == []


@pytest.mark.parametrize(
    "source",
    [
        "from objdb.collections.map import Map",
        "from objdb import transactions",
        "def late():\n    import objdb.database",
        "if TYPE_CHECKING:\n    from objdb import Map",
        "from objdb.storage.values import _hidden",
        "from ..collections import map",
    ],
)
def test_an_import_that_points_up_is_found(source):
    assert list(faults_in(source, "objects"))
