"""The facts that a command found, as JSON or as lines for a person."""

import json
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from datetime import timedelta
from typing import Any, NamedTuple

from objdb.cli.terminal import printable, size_text
from objdb.maintenance.salvaging import Salvage
from objdb.storage.values import CommitId, oid_text, time_of

Facts = dict[str, Any]  # a list that may be long is an iterator


class Outcome(NamedTuple):
    output: Iterable[str]
    found_fault: bool = False
    is_long: bool = False  # the work is done as the output is read


def outcome(
    arguments: Namespace,
    facts: Facts,
    lines: Callable[[Facts], Iterable[str]],
    found_fault: bool = False,
) -> Outcome:
    if arguments.json:
        return Outcome(_json(facts), found_fault)
    return Outcome((printable(line) + "\n" for line in lines(facts)), found_fault)


def _json(facts: Facts) -> Iterator[str]:
    for at, (name, value) in enumerate(facts.items()):
        yield f'{", " if at else "{"}"{name}": '
        if isinstance(value, Iterator):
            yield "["
            yield from ((", " if n else "") + json.dumps(item) for n, item in enumerate(value))
            yield "]"
        else:
            yield json.dumps(value)
    yield "}\n"


def commit_facts(commit_id: CommitId) -> Facts:
    time = time_of(commit_id).isoformat(timespec="microseconds")
    return {"id": commit_id, "time": time.replace("+00:00", "Z")}


def _commit(facts: Facts) -> str:
    return f"commit {facts['id']} ({facts['time']})"


def info(facts: Facts) -> Iterator[str]:
    yield f"database      {facts['database']}"
    yield f"format        version {facts['format_version']}"
    yield f"size          {size_text(facts['size'])}"
    yield f"keep_history  {timedelta(seconds=facts['keep_history'])}"
    yield f"commits       {facts['commits']:,}"
    yield f"oldest        {_commit(facts['oldest'])}"
    yield f"newest        {_commit(facts['newest'])}"
    yield f"live          {facts['objects']:,} objects, {size_text(facts['bytes'])}"
    yield ""
    yield f"{'objects':>12}{'bytes':>16}  class"
    for row in facts["classes"]:
        yield f"{row['objects']:12,}{row['bytes']:16,}  {row['class']}"


def check(is_file: bool, facts: Facts) -> Iterator[str]:
    yield from facts["problems"]
    if facts["sound"]:
        yield "ok"
    elif is_file:
        yield (
            "damage found: `objdb compact` drops it if it lies only in old versions; "
            "if not, restore a backup, or copy what is left with `objdb salvage`"
        )
    else:
        yield "damage found: restore a backup"


def history(facts: Facts) -> Iterator[str]:
    for row in facts["commits"]:
        yield f"{row['id']}  {row['time']}" + (f"  {row['note']}" if row["note"] else "")


def _wrote(facts: Facts) -> str:
    return f"wrote {facts['database']} ({size_text(facts['size'])})"


def backup(facts: Facts) -> Iterator[str]:
    yield f"{_wrote(facts)}, as of {_commit(facts['newest'])}"


def compact(facts: Facts) -> Iterator[str]:
    before, after = size_text(facts["size_before"]), size_text(facts["size"])
    yield f"compacted {facts['database']} from {before} to {after}"


def import_zodb(facts: Facts) -> Iterator[str]:
    yield f"{_wrote(facts)}, {facts['objects']:,} objects"
    yield from (f"not carried over: {problem}" for problem in facts["problems"])


def salvage_facts(job: Salvage) -> Facts:
    commits = (
        {
            **commit_facts(commit.id),
            "note": commit.note,
            "fate": "partial" if job.take_all else "lost",
            "objects_known": commit.has_write_set,
        }
        for commit in job.commits()
        if not (job.take_all and commit.is_whole)
    )
    objects = (
        {
            "oid": oid_text(casualty.oid),
            "class": casualty.class_name,
            "fate": "lost" if casualty.kept_version is None else "fell back",
            "version": casualty.kept_version,
        }
        for casualty in job.casualties()
    )
    return {
        "consistent_until": commit_facts(job.point) if job.point else None,
        "damage": [{"offset": start, "size": (end or start) - start} for start, end in job.damage],
        "commits": commits,
        "objects": objects,
        "repairs": job.repairs,
    }


def salvage(facts: Facts) -> Iterator[str]:
    for gap in facts["damage"]:
        yield f"damaged: {gap['size']:,} bytes at offset {gap['offset']}"
    is_complete, has_stopped = True, False
    for row in facts["commits"]:
        is_complete, has_stopped = False, row["fate"] == "lost"
        note = f" {row['note']!r}" if row["note"] else ""
        doubt = "" if row["objects_known"] else "; it may have written objects not listed here"
        yield f"{row['fate']}: {_commit(row)}{note}{doubt}"
    for row in facts["objects"]:
        version = f", to its version of commit {row['version']}" if row["version"] else ""
        kind = f" ({row['class']})" if row["class"] else ""
        yield f"{row['fate']}: object {row['oid']}{kind}{version}"
    yield from (f"repaired: {repair}" for repair in facts["repairs"])
    if not is_complete and (point := facts["consistent_until"]):
        yield f"the last consistent point is {_commit(point)}"
    elif is_complete and facts["damage"]:
        yield "no commit is known to be lost; one that lay wholly in a damaged end would not show"
    if has_stopped:
        yield "to keep what can be read of the lost commits too, run it with --all"
    yield from backup(facts)
