"""The commands. Each is a context manager, so its database stays open while it prints."""

import errno
import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from itertools import chain, filterfalse, islice
from typing import Any

from objdb.cli import reports
from objdb.cli.differences import changed_objects
from objdb.cli.following import commits_after
from objdb.cli.holding import largest_fields, why_fields
from objdb.cli.keys import find_part
from objdb.cli.outline import Outliner
from objdb.cli.point_in_time import resolve_at
from objdb.cli.render import Limits, Renderer
from objdb.cli.reports import Result
from objdb.errors import CorruptionError
from objdb.maintenance import zodb_import
from objdb.maintenance.changes import Changes, find_commit
from objdb.maintenance.check import check as check_storage
from objdb.maintenance.check import check_unopened
from objdb.maintenance.export import export_lines, object_line, value_line
from objdb.maintenance.history import history_of, writers_of
from objdb.maintenance.pickles.safe_unpickle import Reference
from objdb.maintenance.pickles.stored_catalogue import migrations_in, rewrites_in
from objdb.maintenance.pickles.stored_object import StoredObject, class_name
from objdb.maintenance.progress import Progress
from objdb.maintenance.restore import restore as restore_storage
from objdb.maintenance.salvage import Salvage
from objdb.maintenance.undoing import undo as undo_commit
from objdb.maintenance.usage import usage_of
from objdb.objects.detail import is_ahead
from objdb.storage import create_storage, open_storage
from objdb.storage.log.scanning import RawLog
from objdb.storage.protocol import Snapshot, Storage, Version
from objdb.storage.values import ROOT, Commit, CommitId, Oid, oid_text
from objdb.transactions.locking.report import lock_report


def _open_read_only(location: str) -> closing[Storage]:
    return closing(open_storage(location, read_only=True))


@contextmanager
def info(arguments: Namespace, progress: Progress) -> Iterator[Result]:
    with _open_read_only(arguments.db) as storage:
        snapshot, stats = storage.snapshot(), storage.stats()
        newest = _newest_shown(storage, snapshot)
        commits, oldest = 0, newest
        for commit in _past(storage, None):
            if commit.id <= snapshot.id:
                commits, oldest = commits + 1, commit.id
        progress.begin("counting", stats["size"])
        usage, indexed, largest = usage_of(snapshot, progress, arguments.largest or 0)
        report = {
            "database": storage.name,
            "format_version": stats["format_version"],
            "size": stats["size"],
            "keep_history": storage.contents().keep_history.total_seconds(),
            "commits": commits,
            "oldest": reports.commit_fields(oldest),
            "newest": reports.commit_fields(newest),
            "objects": sum(each.objects for each in usage),
            "bytes": sum(each.size for each in usage),
            "classes": [{"class": name, "objects": n, "bytes": size} for name, n, size in usage],
            "indexed": [reports.indexed_fields(each) for each in indexed],
            "migrations": migrations_in(snapshot),
            "rewrites": [
                {"function": function, "class": class_name(kind), "finished": is_finished}
                for function, kind, is_finished in rewrites_in(snapshot)
            ],
        }
        report["locks"] = lock_report(storage)  # last, since counting takes a while
        if arguments.largest is not None:
            report["largest"] = largest_fields(snapshot, largest)
    yield reports.format_report(arguments, report, reports.info)


@contextmanager
def check(arguments: Namespace, progress: Progress) -> Iterator[Result]:
    try:
        with _open_read_only(arguments.db) as storage:
            problems = check_storage(storage, progress)
    except CorruptionError as error:
        problems = check_unopened(arguments.db, error)
    report = {"sound": not problems, "problems": problems}
    lines = partial(reports.check, os.path.isfile(arguments.db))
    yield reports.format_report(arguments, report, lines, found_problems=bool(problems))


def _follow_keys(snapshot: Version, arguments: Namespace) -> tuple[Any, Oid]:
    """Return the value at the typed path, and the oid of the last persistent object on the way."""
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
def show(arguments: Namespace, progress: Progress) -> Iterator[Result]:
    with _open_read_only(arguments.db) as storage:
        snapshot = storage.snapshot(resolve_at(storage, arguments.at))
        outliner = Outliner(snapshot, arguments.width)
        value, _ = _follow_keys(snapshot, arguments)
        renderer = Renderer(outliner, Limits(arguments.depth, arguments.length))
        if arguments.raw:
            yield Result(_blob_bytes(snapshot, value, outliner), is_binary=True)
        elif arguments.json:
            yield Result(_json_lines(snapshot, value))
        else:
            yield Result(renderer.graph(value) if arguments.dot else renderer.tree(value))


def _blob_bytes(snapshot: Version, value: Any, outliner: Outliner) -> Iterator[bytes]:
    blob = StoredObject(snapshot, value.oid).blob if type(value) is Reference else None
    if not blob:
        raise ValueError(f"--raw writes out a blob, and {outliner.outline(value).title} is none")
    if sys.stdout.isatty():
        raise ValueError("--raw does not write to a terminal; send its output to a file or a pipe")
    return blob.pieces()


def _json_lines(snapshot: Version, value: Any) -> Iterator[str]:
    if type(value) is Reference:
        yield from object_line(StoredObject(snapshot, value.oid))
    else:
        yield value_line(value)


@contextmanager
def history(arguments: Namespace, progress: Progress) -> Iterator[Result]:
    with _open_read_only(arguments.db) as storage:
        snapshot, holder = storage.snapshot(), None
        if arguments.keys or arguments.oid:
            # A mistyped oid is an error, not an empty history.
            holder = StoredObject(snapshot, _follow_keys(snapshot, arguments)[1])
        if arguments.follow:
            commits = _following(storage, snapshot, holder, arguments.limit or 0)
            del snapshot, holder  # they would keep this version for as long as it runs
            yield reports.format_rows(arguments, map(reports.commit_row, commits))
        else:
            rows = map(reports.commit_row, islice(_past(storage, holder), arguments.limit))
            yield reports.format_report(arguments, {"commits": rows}, reports.history)


def _past(storage: Storage, holder: StoredObject | None) -> Iterator[Commit]:
    return filterfalse(is_ahead, history_of(storage, holder.oid) if holder else storage.history())


def _newest_shown(storage: Storage, snapshot: Version) -> CommitId:
    """Return the id under which `history` lists the snapshot's state."""
    with closing(commit.id for commit in _past(storage, None)) as ids:
        return next((each for each in ids if each <= snapshot.id), snapshot.id)


def _following(
    storage: Storage, start: Snapshot, holder: StoredObject | None, earlier: int
) -> Iterator[Commit]:
    if holder and holder.tree and not holder.head:
        raise ValueError(f"{holder.label} is a BTree, whose commits --follow cannot pick out")
    past = (each for each in _past(storage, holder) if each.id <= start.id) if earlier else ()
    coming = filterfalse(is_ahead, commits_after(storage, start))
    return chain([*islice(past, earlier)][::-1], writers_of(holder, coming) if holder else coming)


@contextmanager
def diff(arguments: Namespace, progress: Progress) -> Iterator[Result]:
    with _open_read_only(arguments.db) as storage:
        commit = find_commit(storage, arguments.id)
        objects = changed_objects(Changes(storage, commit), arguments.width, arguments.json)
        report = {**reports.commit_row(commit), "objects": objects}
        yield reports.format_report(arguments, report, reports.diff)


@contextmanager
def undo(arguments: Namespace, progress: Progress) -> Iterator[Result]:
    progress.begin("undoing")
    made = undo_commit(arguments.db, arguments.id)
    report = {
        "undone": reports.commit_fields(arguments.id),
        "commit": None if made is None else reports.commit_fields(made),
    }
    yield reports.format_report(arguments, report, reports.undo)


@contextmanager
def why(arguments: Namespace, progress: Progress) -> Iterator[Result]:
    with _open_read_only(arguments.db) as storage:
        progress.begin("searching", storage.stats()["size"])
        report = why_fields(storage.snapshot(), arguments.oid, progress)
        report["keep_history"] = storage.contents().keep_history.total_seconds()
        yield reports.format_report(arguments, report, reports.why)


@contextmanager
def export(arguments: Namespace, progress: Progress) -> Iterator[Result]:
    with _open_read_only(arguments.db) as storage:
        snapshot = storage.snapshot(resolve_at(storage, arguments.at))
        progress.begin("exporting", storage.stats()["size"])
        yield Result(export_lines(snapshot, progress), is_streaming=True)


@contextmanager
def backup(arguments: Namespace, progress: Progress) -> Iterator[Result]:
    with _open_read_only(arguments.db) as storage:
        contents = storage.contents(resolve_at(storage, arguments.at))
        progress.begin("copying", storage.stats()["size"])
        entries = progress.track(contents.entries)
        create_storage(arguments.dest, contents._replace(entries=entries))
    yield reports.format_report(arguments, _database_fields(arguments.dest), reports.backup)


@contextmanager
def restore(arguments: Namespace, progress: Progress) -> Iterator[Result]:
    with _open_read_only(arguments.backup) as storage:
        kept = restore_storage(storage, arguments.db, progress)
    report = {**_database_fields(arguments.db), "replaced": kept}
    yield reports.format_report(arguments, report, reports.restore)


def _database_fields(location: str) -> dict[str, Any]:
    """Return the fields that describe a database that a command has written."""
    with _open_read_only(location) as storage:
        return {
            "database": storage.name,
            "size": storage.stats()["size"],
            "newest": reports.commit_fields(_newest_shown(storage, storage.snapshot())),
        }


@contextmanager
def compact(arguments: Namespace, progress: Progress) -> Iterator[Result]:
    with _open_read_only(arguments.db) as storage:
        before = storage.stats()["size"]
    progress.begin("compacting")
    with closing(open_storage(arguments.db)) as storage:
        storage.compact()
    report = {**_database_fields(arguments.db), "size_before": before}
    yield reports.format_report(arguments, report, reports.compact)


@contextmanager
def salvage(arguments: Namespace, progress: Progress) -> Iterator[Result]:
    with closing(RawLog(arguments.db)) as log:
        if os.path.exists(arguments.dest):  # fail now, not after two passes over the log
            raise FileExistsError(errno.EEXIST, "refusing to overwrite", arguments.dest)
        job = Salvage(log, arguments.all, progress)
        job.write(arguments.dest)
        report = _database_fields(arguments.dest) | reports.salvage_fields(job)
        yield reports.format_report(arguments, report, reports.salvage, job.found_damage())


@contextmanager
def import_zodb(arguments: Namespace, progress: Progress) -> Iterator[Result]:
    objects, problems = zodb_import.import_zodb(
        arguments.data_fs, arguments.dest, progress, arguments.blob_dir
    )
    report = {**_database_fields(arguments.dest), "objects": objects, "problems": problems}
    yield reports.format_report(
        arguments, report, reports.import_zodb, found_problems=bool(problems)
    )
