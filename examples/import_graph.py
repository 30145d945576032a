"""Index which modules of a source tree import which: a cyclic graph, stored by several threads.

Kill it whenever you like. The next run goes on from what was committed.
"""

import argparse
import ast
import os
import sys
import sysconfig
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import objdb

STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))
SKIPPED_FOLDERS = {"test", "tests", "idle_test"}
PARSER = threading.Lock()  # in some Python releases, ast.parse is not safe among threads


class Module(objdb.Persistent):
    def __init__(self, name: str) -> None:
        self.name = name
        self.indexed = False  # it may be known only as another module's import so far
        self.imports: set[Module] = set()
        self.imported_by: set[Module] = set()


def find_modules(tree: Path) -> dict[str, Path]:
    """The source files by dotted name, leaving out tests and what could not be imported."""
    found = {}
    top = tree.parent if (tree / "__init__.py").exists() else tree
    for folder, subfolders, files in os.walk(tree):
        subfolders[:] = sorted(filter(str.isidentifier, set(subfolders) - SKIPPED_FOLDERS))
        for file in sorted(Path(folder, name) for name in files if name.endswith(".py")):
            name = ".".join(file.relative_to(top).with_suffix("").parts)
            found[name.removesuffix(".__init__")] = file
    return found


def imports_of(name: str, files: dict[str, Path]) -> set[str]:
    """The modules of the tree that this one imports."""
    try:
        with PARSER:
            syntax = ast.parse(files[name].read_bytes())
    except (SyntaxError, ValueError, OSError) as error:
        print(f"cannot parse {name!r}, so it imports nothing: {error!r}", file=sys.stderr)
        return set()
    package = name.split(".") if files[name].stem == "__init__" else name.split(".")[:-1]
    named = set()
    for node in ast.walk(syntax):
        if isinstance(node, ast.Import):
            named.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parents = package[: len(package) + 1 - node.level] if node.level else []
            source = ".".join(filter(None, [*parents, node.module]))
            named.update([source], (f"{source}.{alias.name}".lstrip(".") for alias in node.names))
    return (named & files.keys()) - {name}


@objdb.transactional
def link(tx: objdb.Transaction, name: str, imported: set[str]) -> None:
    modules = tx.root["modules"]
    module = modules.setdefault(name, Module(name))
    for other_name in imported:
        other = modules.setdefault(other_name, Module(other_name))
        module.imports.add(other)
        other.imported_by.add(module)
    module.indexed = True


@objdb.transactional
def resume(tx: objdb.Transaction, tree: Path) -> set[str]:
    """The names that earlier runs indexed."""
    if tx.root.setdefault("tree", tree) != tree:
        raise SystemExit(f"this database indexes {tx.root['tree']}; name another with --db")
    modules = tx.root.setdefault("modules", objdb.Map())
    return {name for name, module in modules.items() if module.indexed}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tree", nargs="?", type=Path, default=STANDARD_LIBRARY, metavar="DIR")
    parser.add_argument("--db", default="imports.db", help="default: %(default)s")
    parser.add_argument("--verbose", action="store_true", help="name each module once committed")
    options = parser.parse_args()
    if not options.tree.is_dir():
        parser.error(f"{options.tree} is not a folder")
    warnings.simplefilter("ignore")  # the parser's opinions of other people's code
    tree = options.tree.resolve()
    files = find_modules(tree)

    with objdb.open(options.db) as db, ThreadPoolExecutor(4) as workers:

        def index(name: str) -> str:
            link(db, name, imports_of(name, files))
            return name

        done = resume(db, tree)
        remaining = [name for name in files if name not in done]
        for name in workers.map(index, remaining):
            if options.verbose:
                print(name, flush=True)
        conflicts = db.stats()["conflicts"]
        print(
            f"found {len(done)} modules done, indexed {len(remaining)}, retried {conflicts} times"
        )
        with db.snapshot() as tx:
            ranked = sorted(tx.root["modules"].values(), key=lambda m: -len(m.imported_by))[:3]
            print("most imported:", ", ".join(f"{m.name} ({len(m.imported_by)})" for m in ranked))


if __name__ == "__main__":
    main()
