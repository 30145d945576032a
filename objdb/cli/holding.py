"""The reports of `why` and `info --largest`: what holds an object, and what fills it."""

from collections.abc import Iterator
from itertools import pairwise

from objdb.cli.places import Places, own_parts
from objdb.cli.reports import Report
from objdb.maintenance.holders import Survey, inner_records
from objdb.maintenance.pickles.repickle import dump
from objdb.maintenance.pickles.stored_object import StoredObject, class_name, kind_of
from objdb.maintenance.progress import Progress, record_size
from objdb.maintenance.usage import LargeObject
from objdb.storage.protocol import Version
from objdb.storage.values import ROOT, Oid, oid_text

_EMPTY_PICKLE = 12  # bytes: the protocol, a frame and the stop


def _object_fields(snapshot: Version, oid: Oid) -> Report:
    return {"oid": oid_text(oid), "class": class_name(kind_of(snapshot.load(oid)))}


def why_fields(snapshot: Version, target: Oid, progress: Progress) -> Report:
    report = _object_fields(snapshot, target)
    survey, places = Survey(snapshot, progress), Places(snapshot)
    referrers, path = bytearray(), [ROOT] if target == ROOT else []
    for record, _, refers, _ in survey.visits(target):
        if refers:
            referrers += record.oid
            path = path or [*survey.holders_of(survey.position), record.oid, target]

    def steps() -> Iterator[Report]:
        for holder, held in pairwise(path):
            _, place = next(places.within(StoredObject(snapshot, holder), [held]))
            yield _object_fields(snapshot, holder) | {"place": place}

    def references() -> Iterator[Report]:
        for at in range(0, len(referrers), len(ROOT)):
            holder = StoredObject(snapshot, bytes(referrers[at : at + len(ROOT)]))
            fields = {"oid": oid_text(holder.oid), "class": class_name(holder.kind)}
            yield from (fields | {"place": place} for _, place in places.within(holder, [target]))

    return report | {
        "reachable": bool(path),
        "path": places.path_texts([path])[0] if path else None,
        "steps": steps(),
        "referrers": references(),
    }


def largest_fields(snapshot: Version, largest: list[LargeObject]) -> list[Report]:
    paths = Places(snapshot).path_texts([each.path for each in largest])
    return [
        _object_fields(snapshot, each.path[-1])
        | {"bytes": each.size, "path": path, "attributes": _sizes(snapshot, each.path[-1])}
        for each, path in zip(largest, paths, strict=True)
    ]


def _sizes(snapshot: Version, oid: Oid) -> list[Report]:
    """Each attribute is pickled alone, so what several share counts for each."""
    stored, sizes = StoredObject(snapshot, oid), []
    for name, value in own_parts(stored):
        try:
            data, references = dump(value)
            sizes.append((max(len(data) - _EMPTY_PICKLE, 1) + len(ROOT) * len(references), name))
        except Exception:  # no pickler would have written such a value
            sizes = [(len(stored.record.state), "(state)")]
            break
    if stored.tree:
        own = 0 if stored.head else record_size(stored.record)
        sizes.append((own + sum(map(record_size, inner_records(stored))), "(entries)"))
    if stored.blob:
        sizes.append((sum(map(record_size, inner_records(stored))), "(bytes)"))
    sizes.sort(key=lambda each: -each[0])
    return [{"name": str(name), "bytes": size} for size, name in sizes]
