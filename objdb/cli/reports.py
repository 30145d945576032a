"""Formatting each command's report, as JSON or as lines of text."""

import json
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from datetime import timedelta
from typing import Any, NamedTuple

from objdb.cli.outline import index_text
from objdb.cli.point_in_time import time_text
from objdb.cli.terminal import printable, size_text
from objdb.maintenance.salvage import Salvage
from objdb.maintenance.usage import IndexedMap
from objdb.storage.values import Commit, CommitId, oid_text

Report = dict[str, Any]  # the fields of a report; a long list is an iterator
_SIGNS = {"added": "+", "removed": "-", "changed": " "}
SHOWN = 10  # attributes of a large object, in text


class Result(NamedTuple):
    """What a command prints, and whether it exits with status 1."""

    output: Iterable[str] | Iterable[bytes]
    found_problems: bool = False
    is_streaming: bool = False  # the work continues while the output is written
    is_binary: bool = False


def format_report(
    arguments: Namespace,
    report: Report,
    lines: Callable[[Report], Iterable[str]],
    found_problems: bool = False,
) -> Result:
    """Format a report as JSON if --json was given, and otherwise with `lines`."""
    if arguments.json:
        return Result(_json(report), found_problems)
    return Result((printable(line) + "\n" for line in lines(report)), found_problems)


def format_rows(arguments: Namespace, commits: Iterable[Report]) -> Result:
    """Format commits that may never end, each as a line of text or of JSON."""
    lines = map(json.dumps, commits) if arguments.json else history({"commits": commits})
    return Result(printable(line) + "\n" for line in lines)


def _json(report: Report) -> Iterator[str]:
    """Yield the report as JSON in pieces, so that long lists are streamed."""
    for at, (name, value) in enumerate(report.items()):
        yield f'{", " if at else "{"}"{name}": '
        if isinstance(value, Iterator):
            yield "["
            yield from ((", " if n else "") + json.dumps(item) for n, item in enumerate(value))
            yield "]"
        else:
            yield json.dumps(value)
    yield "}\n"


def commit_fields(commit_id: CommitId) -> Report:
    return {"id": commit_id, "time": time_text(commit_id, "microseconds")}


def commit_row(commit: Commit) -> Report:
    return {**commit_fields(commit.id), "note": commit.note}


def _commit_text(report: Report) -> str:
    return f"commit {report['id']} ({report['time']})"


def indexed_fields(indexed: IndexedMap) -> Report:
    indexes = [index.fields() for index in indexed.indexes]
    return {"oid": oid_text(indexed.oid), "class": indexed.class_name, "indexes": indexes}


def info(report: Report) -> Iterator[str]:
    yield f"database      {report['database']}"
    yield f"format        version {report['format_version']}"
    yield f"size          {size_text(report['size'])}"
    yield f"keep_history  {timedelta(seconds=report['keep_history'])}"
    yield f"commits       {report['commits']:,}"
    yield f"oldest        {_commit_text(report['oldest'])}"
    yield f"newest        {_commit_text(report['newest'])}"
    yield f"live          {report['objects']:,} objects, {size_text(report['bytes'])}"
    yield ""
    yield f"{'objects':>12}{'bytes':>16}  class"
    for row in report["classes"]:
        yield f"{row['objects']:12,}{row['bytes']:16,}  {row['class']}"
    if report["indexed"]:
        yield from ("", "indexes")
    for row in report["indexed"]:
        yield f"  {row['class']} {row['oid']}"
        yield from (f"    {index['name']}: {index_text(index)}" for index in row["indexes"])
    if report["migrations"]:
        yield from ("", "migrations")
    yield from (f"  {name}" for name in report["migrations"])
    if report["rewrites"]:
        yield from ("", "rewrites")
    for row in report["rewrites"]:
        yield f"  {row['function']} of {row['class']}{'' if row['finished'] else ', not finished'}"
    if report["locks"]:
        yield from ("", "locks")
    for row in report["locks"]:
        yield f"  {row['holder']}"
        yield from (f"    holds {lock}" for lock in row["holds"])
        if more := row["count"] - len(row["holds"]):
            yield f"    ... {more:,} more"
        if row["waits_for"]:
            yield f"    waits for {row['waits_for']}" + (
                f", behind {row['behind']}" if row["behind"] else ""
            )
    if "largest" in report:
        yield from ("", f"{'bytes':>12}  largest objects")
    for row in report.get("largest", ()):
        yield f"{row['bytes']:12,}  {_object_text(row)} at {row['path']}"
        attributes = row["attributes"]
        yield from (f"{each['bytes']:16,}  {each['name']}" for each in attributes[:SHOWN])
        if len(attributes) > SHOWN:
            yield f"{'':16}  ... {len(attributes) - SHOWN:,} more"


def _object_text(row: Report) -> str:
    return f"{row['class']} {row['oid']}"


def why(report: Report) -> Iterator[str]:
    if not report["reachable"]:
        period = timedelta(seconds=report["keep_history"])
        yield f"{_object_text(report)} cannot be reached from the root"
        if period:
            yield f"keep_history keeps it for {period} after it was last reached"
        yield f"{'after that ' if period else ''}the next compaction drops it"
        return
    yield f"{_object_text(report)} is at {report['path']}"
    for title, rows in ("by way of", report["steps"]), ("referred to by", report["referrers"]):
        for at, row in enumerate(rows):
            yield from () if at else ("", title)
            yield f"  {_object_text(row)}  {row['place'].lstrip()}"


def check(is_file: bool, report: Report) -> Iterator[str]:
    yield from report["problems"]
    if report["sound"]:
        yield "ok"
    elif is_file:
        yield (
            "damage found: `objdb compact` drops it if it lies only in old versions; "
            "if not, restore a backup, or copy what is left with `objdb salvage`"
        )
    else:
        yield "damage found: restore a backup"


def history(report: Report) -> Iterator[str]:
    for row in report["commits"]:
        yield f"{row['id']}  {row['time']}" + (f"  {row['note']}" if row["note"] else "")


def diff(report: Report) -> Iterator[str]:
    yield from history({"commits": [report]})
    for row in report["objects"]:
        yield f"{row['kind']} {_object_text(row)}"
        for each in row["differences"]:
            values = " -> ".join(each[name] for name in ("before", "after") if name in each)
            yield f"  {_SIGNS[each['kind']]} {each['place'].lstrip()}: {values}"


def _wrote_text(report: Report) -> str:
    return f"wrote {report['database']} ({size_text(report['size'])})"


def backup(report: Report) -> Iterator[str]:
    yield f"{_wrote_text(report)}, as of {_commit_text(report['newest'])}"


def restore(report: Report) -> Iterator[str]:
    yield from backup(report)
    if report["replaced"]:
        yield f"what it replaced is now {report['replaced']}"


def undo(report: Report) -> Iterator[str]:
    if report["commit"]:
        yield f"undid {_commit_text(report['undone'])} with {_commit_text(report['commit'])}"
    else:
        yield f"{_commit_text(report['undone'])} has nothing to take back"


def compact(report: Report) -> Iterator[str]:
    before, after = size_text(report["size_before"]), size_text(report["size"])
    yield f"compacted {report['database']} from {before} to {after}"


def import_zodb(report: Report) -> Iterator[str]:
    yield f"{_wrote_text(report)}, {report['objects']:,} objects"
    yield from (f"not carried over: {problem}" for problem in report["problems"])


def salvage_fields(job: Salvage) -> Report:
    commits = (
        {
            **commit_fields(commit.id),
            "note": commit.note,
            "fate": "partial" if job.take_all else "lost",
            "objects_known": commit.has_write_set,
        }
        for commit in job.commits()
        if not (commit.is_ahead or (job.take_all and commit.is_whole))
    )
    objects = (
        {
            "oid": oid_text(affected.oid),
            "class": affected.class_name,
            "fate": "lost" if affected.kept_version is None else "fell back",
            "version": affected.kept_version,
        }
        for affected in job.affected_objects()
    )
    return {
        "consistent_until": commit_fields(job.last_shown_id) if job.consistent_id else None,
        "damage": [{"offset": start, "size": (end or start) - start} for start, end in job.damage],
        "commits": commits,
        "objects": objects,
        "repairs": job.repairs,
    }


def salvage(report: Report) -> Iterator[str]:
    for gap in report["damage"]:
        yield f"damaged: {gap['size']:,} bytes at offset {gap['offset']}"
    is_complete, has_stopped = True, False
    for row in report["commits"]:
        is_complete, has_stopped = False, row["fate"] == "lost"
        note = f" {row['note']!r}" if row["note"] else ""
        caveat = "" if row["objects_known"] else "; it may have written objects not listed here"
        yield f"{row['fate']}: {_commit_text(row)}{note}{caveat}"
    for row in report["objects"]:
        version = f", to its version of commit {row['version']}" if row["version"] else ""
        kind = f" ({row['class']})" if row["class"] else ""
        yield f"{row['fate']}: object {row['oid']}{kind}{version}"
    yield from (f"repaired: {repair}" for repair in report["repairs"])
    if not is_complete and (commit := report["consistent_until"]):
        yield f"the last consistent point is {_commit_text(commit)}"
    elif is_complete and report["damage"]:
        yield "no commit is known to be lost; one that lay wholly in a damaged end would not show"
    if has_stopped:
        yield "to keep what can be read of the lost commits too, run it with --all"
    yield from backup(report)
