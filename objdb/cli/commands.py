"""What each command does. Its output is written while its database is still open."""

import errno
import os
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from itertools import islice
from typing import Any

from objdb.cli import reports
from objdb.cli.drawing import Drawing, Limits
from objdb.cli.keys import find_part
from objdb.cli.points import resolve
from objdb.cli.reports import Outcome
from objdb.errors import CorruptionError
from objdb.maintenance import checking, exporting, importing
from objdb.maintenance.history import history_of
from objdb.maintenance.inert import Reference
from objdb.maintenance.outlining import Outliner
from objdb.maintenance.progress import Progress
from objdb.maintenance.salvaging import Salvage
from objdb.maintenance.stored import Stored
from objdb.maintenance.summary import usage_by_class
from objdb.storage import create_storage, open_storage
from objdb.storage.log.scanning import RawLog
from objdb.storage.protocol import Snapshot, Storage
from objdb.storage.values import ROOT, Oid, oid_text


def _reading(location: str) -> closing[Storage]:
    return closing(open_storage(location, read_only=True))


@contextmanager
def info(arguments: Namespace, progress: Progress) -> Iterator[Outcome]:
    with _reading(arguments.db) as storage:
        snapshot, stats = storage.snapshot(), storage.stats()
        commits, oldest = 0, snapshot.id
        for commit in storage.history():
            if commit.id <= snapshot.id:
                commits, oldest = commits + 1, commit.id
        progress.begin("counting", stats["size"])
        usage = usage_by_class(snapshot, progress)
        facts = {
            "database": storage.name,
            "format_version": stats["format_version"],
            "size": stats["size"],
            "keep_history": storage.contents().keep_history.total_seconds(),
            "commits": commits,
            "oldest": reports.commit_facts(oldest),
            "newest": reports.commit_facts(snapshot.id),
            "objects": sum(each.objects for each in usage),
            "bytes": sum(each.size for each in usage),
            "classes": [{"class": name, "objects": n, "bytes": size} for name, n, size in usage],
        }
    yield reports.outcome(arguments, facts, reports.info)


@contextmanager
def check(arguments: Namespace, progress: Progress) -> Iterator[Outcome]:
    try:
        with _reading(arguments.db) as storage:
            problems = checking.check(storage, progress)
    except CorruptionError as error:
        problems = checking.check_unopened(arguments.db, error)
    facts = {"sound": not problems, "problems": problems}
    lines = partial(reports.check, os.path.isfile(arguments.db))
    yield reports.outcome(arguments, facts, lines, found_fault=bool(problems))


def _follow(snapshot: Snapshot, arguments: Namespace) -> tuple[Any, Oid]:
    """The value at the typed path, and the last persistent object on the way."""
    holder: Oid = arguments.oid or ROOT
    value: Any = Reference(holder, "")
    path = oid_text(holder) if arguments.oid else "root"
    for key in arguments.keys:
        try:
            value = find_part(snapshot, value, key)
        except KeyError:
            raise ValueError(f"{path} has no key or attribute {key!r}") from None
        path += f"[{key!r}]"
        holder = value.oid if type(value) is Reference else holder
    return value, holder


@contextmanager
def show(arguments: Namespace, progress: Progress) -> Iterator[Outcome]:
    with _reading(arguments.db) as storage:
        snapshot = storage.snapshot(resolve(storage, arguments.at))
        outliner = Outliner(snapshot, arguments.width)
        value, _ = _follow(snapshot, arguments)
        drawing = Drawing(outliner, Limits(arguments.depth, arguments.length))
        if arguments.json:
            yield Outcome(_exported(snapshot, value))
        else:
            yield Outcome(drawing.graph(value) if arguments.dot else drawing.tree(value))


def _exported(snapshot: Snapshot, value: Any) -> Iterator[str]:
    if type(value) is Reference:
        yield from exporting.object_line(Stored(snapshot, value.oid))
    else:
        yield exporting.value_line(value)


@contextmanager
def history(arguments: Namespace, progress: Progress) -> Iterator[Outcome]:
    with _reading(arguments.db) as storage:
        if arguments.keys or arguments.oid:
            snapshot = storage.snapshot()
            _, holder = _follow(snapshot, arguments)
            snapshot.load(holder)  # a mistyped oid is an error, not an empty history
            commits = history_of(storage, holder)
        else:
            commits = storage.history()
        rows = (
            {**reports.commit_facts(commit.id), "note": commit.note}
            for commit in islice(commits, arguments.limit)
        )
        yield reports.outcome(arguments, {"commits": rows}, reports.history)


@contextmanager
def export(arguments: Namespace, progress: Progress) -> Iterator[Outcome]:
    with _reading(arguments.db) as storage:
        snapshot = storage.snapshot(resolve(storage, arguments.at))
        progress.begin("exporting", storage.stats()["size"])
        yield Outcome(exporting.export(snapshot, progress), is_long=True)


@contextmanager
def backup(arguments: Namespace, progress: Progress) -> Iterator[Outcome]:
    with _reading(arguments.db) as storage:
        contents = storage.contents(resolve(storage, arguments.at))
        progress.begin("copying", storage.stats()["size"])
        entries = progress.counting(contents.entries)
        create_storage(arguments.dest, contents._replace(entries=entries))
    yield reports.outcome(arguments, _written(arguments.dest), reports.backup)


def _written(location: str) -> dict[str, Any]:
    with _reading(location) as storage:
        return {
            "database": storage.name,
            "size": storage.stats()["size"],
            "newest": reports.commit_facts(storage.snapshot().id),
        }


@contextmanager
def compact(arguments: Namespace, progress: Progress) -> Iterator[Outcome]:
    with _reading(arguments.db) as storage:
        before = storage.stats()["size"]
    progress.begin("compacting")
    with closing(open_storage(arguments.db)) as storage:
        storage.compact()
    facts = {**_written(arguments.db), "size_before": before}
    yield reports.outcome(arguments, facts, reports.compact)


@contextmanager
def salvage(arguments: Namespace, progress: Progress) -> Iterator[Outcome]:
    with closing(RawLog(arguments.db)) as log:
        if os.path.exists(arguments.dest):  # or only the writing would notice, after two passes
            raise FileExistsError(errno.EEXIST, "refusing to overwrite", arguments.dest)
        job = Salvage(log, arguments.all, progress)
        job.write(arguments.dest)
        facts = _written(arguments.dest) | reports.salvage_facts(job)
        found_fault = bool(job.damage or job.repairs or next(job.commits(), None))
        yield reports.outcome(arguments, facts, reports.salvage, found_fault)


@contextmanager
def import_zodb(arguments: Namespace, progress: Progress) -> Iterator[Outcome]:
    objects, problems = importing.import_zodb(arguments.data_fs, arguments.dest, progress)
    facts = {**_written(arguments.dest), "objects": objects, "problems": problems}
    yield reports.outcome(arguments, facts, reports.import_zodb, found_fault=bool(problems))
