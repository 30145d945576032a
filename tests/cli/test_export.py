import pickle
from base64 import b64decode
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from uuid import UUID
from zoneinfo import ZoneInfo

from BTrees.IIBTree import IIBucket, IITreeSet
from persistent.wref import WeakRef

import objdb
from objdb.storage import create_storage
from objdb.storage.values import ROOT, Commit, Contents, Record
from tests.cli.running import exported, report
from tests.maintenance import values
from tests.maintenance.samples import oid, put
from tests.models import Account, Thing

VALUES = "tests.maintenance.values"
FORMS = [
    ([None, True, 1, 1.0, "é", 2**53 - 1], [None, True, 1, 1.0, "é", 2**53 - 1]),
    (2**53, {"$int": "9007199254740992"}),
    (-(10**5000), {"$int": hex(-(10**5000))}),
    (float("nan"), {"$float": "nan"}),
    (float("-inf"), {"$float": "-inf"}),
    (1 + 2j, {"$complex": "(1+2j)"}),
    ("\ud83d\ude00", {"$str": "7aC97biA"}),
    (b"\xff", {"$bytes": "/w=="}),
    (bytearray(b"\xff"), {"$bytearray": "/w=="}),
    ((1,), {"$tuple": [1]}),
    ({1}, {"$set": [1]}),
    (frozenset({1}), {"$frozenset": [1]}),
    ({"a": 1}, {"a": 1}),
    ({"$ref": 1}, {"$dict": [["$ref", 1]]}),
    ({1: "a", (2,): "b"}, {"$dict": [[1, "a"], [{"$tuple": [2]}, "b"]]}),
    (Decimal("1.10"), {"$decimal": "1.10"}),
    (UUID(int=1), {"$uuid": "00000000-0000-0000-0000-000000000001"}),
    (date(2025, 3, 1), {"$date": "2025-03-01"}),
    (time(9, 30), {"$time": "09:30:00"}),
    (timedelta(1, 2, 3), {"$timedelta": [1, 2, 3]}),
    (datetime(2025, 3, 1, tzinfo=timezone.utc), {"$datetime": "2025-03-01T00:00:00+00:00"}),
    (
        datetime(2025, 3, 1, tzinfo=timezone(timedelta(hours=1), "CET")),
        {"$datetime": "2025-03-01T00:00:00+01:00", "zone_name": "CET"},
    ),
    (
        datetime(2025, 10, 26, 2, 30, tzinfo=ZoneInfo("Europe/Oslo"), fold=1),
        {"$datetime": "2025-10-26T02:30:00+01:00", "zone": "Europe/Oslo", "fold": 1},
    ),
    (values.Plain, {"$name": f"{VALUES}.Plain"}),
    (values.Plain(a=1), {"$object": f"{VALUES}.Plain", "state": {"a": 1}}),
    (values.Point(1, 2), {"$object": f"{VALUES}.Point", "args": [1, 2]}),
    (values.Tags([1]), {"$object": f"{VALUES}.Tags", "items": [1]}),
    (range(1, 3), {"$call": "builtins.range", "args": [1, 3, 1]}),
]


def test_every_value_has_its_documented_form_in_an_object_and_in_a_map(location):
    stored, forms = zip(*FORMS, strict=True)
    with objdb.open(location) as db:
        put(db, a=(thing := Thing(all=list(stored))), b=(entries := objdb.Map(enumerate(stored))))
    objects = exported(location)
    assert repr(objects[oid(thing)]["state"]["all"]) == repr(list(forms))
    assert objects[oid(entries)]["entries"] == [[at, form] for at, form in enumerate(forms)]


def test_cycles_and_sharing_become_references(path):
    cycle, thing, with_setter = [], Thing(), values.WithSetter()
    cycle.append(cycle)
    with_setter.secret = "kept"
    thing.parts = [thing, WeakRef(thing), cycle, cycle, with_setter]
    with objdb.open(path) as db:
        commit_id = put(db, thing=thing)
    assert exported(path)[oid(thing)] == {
        "oid": oid(thing),
        "class": "tests.models.Thing",
        "commit": commit_id,
        "state": {
            "parts": [
                {"$ref": oid(thing)},
                {"$weakref": oid(thing)},
                {"$id": 1, "value": [{"$same": 1}]},
                {"$same": 1},
                {
                    "$call": f"{VALUES}.WithSetter",
                    "state": "kept",
                    "setter": f"{VALUES}.set_secret",
                },
            ]
        },
    }


class Catalogue(objdb.Map):
    pass


def test_a_collection_is_one_line_and_only_live_objects_have_one(path):
    catalogue = Catalogue({"long": ["x" * 5000, inside := Account(1)]})
    catalogue.title = "spring"
    entries = {
        "catalogue": catalogue,
        "index": values.Narrow({n: str(n) for n in range(200)}),
        "bucket": IIBucket({1: 2}),
        "numbers": IITreeSet(range(1000)),
        "set": objdb.Set("ab"),
        "empty": objdb.Map(),
        "counter": objdb.Counter(2.5),
    }
    with objdb.open(path) as db:
        first = put(db, **entries, gone=(gone := Account(2)))
        put(db, gone=None)
    objects = exported(path)
    assert next(iter(objects)) == "0x0"
    assert objects.keys() == {"0x0", oid(inside), *map(oid, entries.values())}
    rest = {
        name: {k: v for k, v in objects[oid(obj)].items() if k not in ("oid", "class", "commit")}
        for name, obj in entries.items()
    }
    assert rest == {
        "catalogue": {
            "state": {"title": "spring"},
            "entries": [["long", ["x" * 5000, {"$ref": oid(inside)}]]],
        },
        "index": {"entries": [[n, str(n)] for n in range(200)]},
        "bucket": {"entries": [[1, 2]]},
        "numbers": {"members": list(range(1000))},
        "set": {"members": ["a", "b"]},
        "empty": {"entries": []},
        "counter": {"value": 2.5},
    }
    assert report("info", path)["objects"] == len(objects)
    assert oid(gone) in exported(path, "--at", first)


def test_a_state_that_cannot_be_read_is_exported_as_it_is(path):
    cut = pickle.dumps([1, 2, 3])[:-3]
    create_storage(path, Contents([Record(ROOT, ROOT, b"a:B", cut, 5), Commit(5, written=ROOT)]))
    state = exported(path)["0x0"]["state"]
    assert (b64decode(state["$pickle"]), state["references"]) == (cut, ["0x0"])
