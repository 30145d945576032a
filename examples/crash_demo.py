"""Kill import_graph.py part-way, start it again, and compare its graph with the sources."""

import subprocess
import sys
import tempfile
from pathlib import Path

import import_graph

import objdb

Graph = dict[str, tuple[set[str], set[str]]]  # what each module imports, and is imported by


def kill_after(command: list[str], commits: int) -> set[str]:
    """Returns the modules whose commits were acknowledged."""
    with subprocess.Popen([*command, "--verbose"], stdout=subprocess.PIPE, text=True) as indexer:
        assert indexer.stdout
        lines = [indexer.stdout.readline() for _ in range(commits)]
        indexer.kill()
        return {line.strip() for line in [*lines, *indexer.stdout]}


def stored_graph(path: Path) -> Graph:
    # The indexer ran as a script, so it stored its class as __main__.Module.
    with objdb.open(path, renames={"__main__.Module": import_graph.Module}) as db:
        if problems := db.check():
            raise SystemExit("\n".join(problems))
        with db.snapshot() as tx:
            return {
                name: ({m.name for m in module.imports}, {m.name for m in module.imported_by})
                for name, module in tx.root["modules"].items()
                if module.indexed
            }


def computed_graph(files: dict[str, Path]) -> Graph:
    graph: Graph = {name: (import_graph.imports_of(name, files), set()) for name in files}
    for name, (imports, _) in graph.items():
        for other in imports:
            graph[other][1].add(name)
    return graph


def main() -> None:
    files = import_graph.find_modules(import_graph.STANDARD_LIBRARY)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "imports.db")
        command = [sys.executable, import_graph.__file__, "--db", str(path)]

        print(f"1. Indexing the {len(files)} modules of Python's standard library in 4 threads")
        acknowledged = kill_after(command, len(files) // 3)
        print(f"2. Killed it with SIGKILL after {len(acknowledged)} acknowledged commits")

        survived = stored_graph(path).keys()
        if lost := acknowledged - survived:
            raise SystemExit(f"   LOST: {sorted(lost)}")
        print(f"3. Opened the database: none is lost, and it has {len(survived)} in all")

        summary, ranking = subprocess.check_output(command, text=True).splitlines()
        print(f"4. Started it again: it {summary}\n   {ranking}")
        stored = stored_graph(path)

    if stored != computed_graph(files):
        raise SystemExit("5. The stored graph DIFFERS from the sources")
    links = sum(len(imports) for imports, _ in stored.values())
    mutual = sum(len(imports & importers) for imports, importers in stored.values()) // 2
    print("5. The stored graph equals the one computed without the database:")
    print(f"   {len(stored)} modules, {links} imports, {mutual} pairs that import each other")


if __name__ == "__main__":
    main()
