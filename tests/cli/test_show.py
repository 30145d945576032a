import json
import re
import shutil
import subprocess
from collections import OrderedDict
from datetime import date, datetime, timedelta
from decimal import Decimal
from uuid import UUID
from zoneinfo import ZoneInfo

import pytest
from BTrees.IOBTree import IOBTree
from BTrees.OOBTree import OOTreeSet
from persistent.list import PersistentList
from persistent.mapping import PersistentMapping

import objdb
from tests.cli.running import output, refusal, report
from tests.maintenance import values
from tests.maintenance.samples import put
from tests.models import Account, Thing

HOSTILE = '\x1b]0;title\x07\x9b2J\r\n\u202e" ]; evil [label="\\N &lt;'


def shown(*words):
    return re.sub(r" 0x[0-9a-f]+", "", output("show", *words))


def store(location, **entries):
    with objdb.open(location) as db:
        return put(db, **entries)


def test_objects_read_as_a_person_thinks_of_them(location):
    thing = Thing(
        day=date(2025, 3, 1),
        at=datetime(2025, 3, 1, 9, 30, tzinfo=ZoneInfo("Europe/Oslo")),
        wait=timedelta(hours=2),
        price=Decimal("9.90"),
        id=UUID(int=5),
        tags={"b", "a"},
        colour=values.Colour.RED,
        plain=values.Plain(size=(1, 2)),
        ordered=OrderedDict(a=[1]),
        tree=IOBTree({1: Account(5)}),
        members=OOTreeSet(["x"]),
        mapping=PersistentMapping({(1, 2): PersistentList(["Åse"])}),
        hits=objdb.Counter(7),
    )
    thing.me = thing
    store(location, thing=thing)
    assert shown(location, "thing").splitlines() == [
        "tests.models.Thing",
        "  day: 2025-03-01",
        "  at: 2025-03-01 09:30:00+01:00 Europe/Oslo",
        "  wait: 2:00:00",
        "  price: 9.90",
        "  id: 00000000-0000-0000-0000-000000000005",
        "  tags: {'a', 'b'}",
        "  colour: tests.maintenance.values.Colour(1)",
        "  plain: tests.maintenance.values.Plain(size=(1, 2))",
        "  ordered: collections.OrderedDict",
        "    'a': [1]",
        "  tree: BTrees.IOBTree.IOBTree",
        "    1: tests.models.Account",
        "      balance: 5",
        "  members: BTrees.OOBTree.OOTreeSet",
        "    'x'",
        "  mapping: persistent.mapping.PersistentMapping (1 item)",
        "    (1, 2): persistent.list.PersistentList (1 item)",
        "      0: 'Åse'",
        "  hits: objdb.Counter = 7",
        "  me: tests.models.Thing (shown above)",
    ]


def test_depth_length_and_width_are_limited(path):
    store(path, deep=Thing(next=Thing(next=1)), long=objdb.Set(range(5000)), wide="x" * 5000)
    assert shown(path, "--depth=2", "--length=3", "--width=5").splitlines() == [
        "objdb.Map (3 items)",
        "  'deep': tests.models.Thing",
        "    next: tests.models.Thing ...",
        "  'long': objdb.Set (5,000 items)",
        "    0",
        "    1",
        "    2",
        "    ... 4,997 more",
        "  'wide': 'xxxxx'... (5,000 characters)",
    ]
    assert len(shown(path)) < 500


def test_an_earlier_point_an_oid_and_json(path):
    first = store(path, account=(account := Account(1)), list=[b"a"])
    store(path, account=None)
    assert shown(path, "account", "balance", "--at", first) == "1\n"
    assert report("show", path, "--oid", "0x" + account._p_oid.hex())["state"] == {"balance": 1}
    assert report("show", path, "list") == {"value": [{"$bytes": "YQ=="}]}
    assert "no object 0x999" in refusal("show", path, "--oid", "0x999")


@pytest.fixture
def hostile(path):
    cls = type(HOSTILE, (objdb.Persistent,), {"__module__": __name__})
    globals()[HOSTILE] = cls
    setattr(obj := cls(), HOSTILE, Thing(text=HOSTILE, lone="\ud800"))
    with objdb.open(path) as db:
        put(db, HOSTILE, **{HOSTILE: obj})
    del globals()[HOSTILE]
    return path


@pytest.mark.parametrize("words", ["show", "show --dot", "info", "history", "export"])
def test_stored_text_cannot_reach_the_terminal_as_escapes(hostile, words):
    command, *options = words.split()
    printed = output(command, hostile, *options)
    assert "title" in printed
    assert printed.replace("\n", "").isprintable()
    assert not any(line.startswith(("\\u202e", '"')) for line in printed.splitlines())


def test_text_that_the_terminal_cannot_encode_is_escaped(path):
    store(path, name="Åse")
    assert output("show", path, "name", env={"PYTHONIOENCODING": "ascii"}) == "'\\xc5se'\n"


def test_a_graph_has_a_box_for_each_object_and_an_arrow_for_each_reference(path):
    shared = Account(3)
    store(path, a=shared, b=Thing(friends=[shared]))
    graph = output("show", path, "--dot")
    assert len(re.findall(r'^  "0x\w+" \[label', graph, re.MULTILINE)) == 3
    assert re.findall(r'-> "0x\w+" \[label="(.*)"', graph) == ["'a'", "'b'", "0"]
    assert "balance: 3" in graph


@pytest.mark.skipif(not shutil.which("dot"), reason="needs Graphviz")
def test_graphviz_takes_stored_text_as_text(hostile):
    graph = output("show", hostile, "--dot", "--width=200")
    drawn = json.loads(subprocess.check_output(["dot", "-Tjson"], input=graph, text=True))
    assert (len(drawn["objects"]), len(drawn["edges"])) == (3, 2)
    lines = [step["text"] for box in drawn["objects"] for step in box["_ldraw_"] if "text" in step]
    assert f"  text: {HOSTILE!r}" in lines
