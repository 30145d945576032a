"""A key that `objdb show` printed can be typed back."""

from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from pathlib import Path, PureWindowsPath
from uuid import UUID
from zoneinfo import ZoneInfo

import pytest
from BTrees.OOBTree import OOBTree
from persistent.list import PersistentList

import objdb
from objdb.cli.arguments import parse
from objdb.maintenance.progress import Progress
from tests.cli.running import output, refusal, run
from tests.collections.key_models import Access, Colour, Level, Mode, Point, Shape
from tests.maintenance import values
from tests.maintenance.samples import flip, put
from tests.models import Thing

OSLO, WEST = ZoneInfo("Europe/Oslo"), timezone(-timedelta(hours=3, minutes=30), "West")
KEYS = {
    "str": ["", "ann", "-x", "7", "it's", "a, (\"b')", "Åse\n\\", "\ud800", "2025-01-02"],
    "bytes": [b"", b"ann", b"\xff\0'\","],
    "int": [0, 7, -1, 20250102, 10**31, -(2**3000)],
    "bool": [False, True],
    "float": [0.1, -2.5, 1e30, -1e-7, float("inf"), float("-inf")],
    "Decimal": [*map(Decimal, ["0.1", "-9.90", "1E+30", "-1E-9", "-Infinity"])],
    "float and Decimal": [1.1, Decimal("1.10")],
    "UUID": [UUID(int=0), UUID(int=2**127 + 12345)],
    "date": [date.min, date(2025, 11, 12)],
    "datetime": [datetime(2025, 1, 2), datetime(2025, 1, 2, 3, 4, 5, 6)],
    "aware datetime": [
        datetime(2025, 1, 2, tzinfo=timezone.utc),
        datetime(2025, 1, 3, tzinfo=WEST),
        datetime(2025, 1, 4, tzinfo=OSLO),
        datetime(2025, 1, 5, tzinfo=ZoneInfo("Etc/GMT+3")),
        datetime(2025, 10, 26, 2, 30, tzinfo=OSLO, fold=1),
    ],
    "time": [time(0), time(9, 30, 0, 5), time(10, tzinfo=OSLO)],
    "aware time": [time(9, tzinfo=timezone.utc), time(9, tzinfo=WEST)],
    "timedelta": [timedelta(-1), timedelta(0), timedelta(2, 3, 4)],
    "Path": [Path("/"), Path("a/b"), Path("it's (1), \udc80")],
    "Windows path": [PureWindowsPath("C:/a"), PureWindowsPath("b")],
    "enum": [*Colour],
    "enum of tuples": [*Shape],
    "flag": [Access(0), Access.READ | Access.WRITE],
    "int and enum": [0, *Level],
    "str and enum": ["1", *Mode],
    "named tuple and None": [(None,), Point(None, 1), Point(0.1, Point(Colour.RED, None))],
}
SHAPES = {
    "alone": lambda key: key,
    "in a tuple": lambda key: ("a, b", key, -1),
    "nested": lambda key: ((), ((((((key,),),),),),)),
    "many times": lambda key: (key,) * 8,
}


def show(path, *words):
    """In this process, since there are hundreds of calls."""
    arguments = parse(["show", str(path), "--width=9999", "--length=99", *words])
    with arguments.run(arguments, Progress()) as result:
        return "".join(result.output).splitlines()


def assert_found_as_printed(path, name, count):
    lines = show(path, name)[1:]
    assert len(lines) == count
    for line in lines:
        key, _, value = line.strip().rpartition(": ")
        assert show(path, name, key) == [value], key


@pytest.mark.parametrize("keys", KEYS.values(), ids=KEYS)
def test_every_type_of_key_is_found_as_it_was_printed(path, keys):
    maps = {
        name: objdb.Map({shape(key): [n] for n, key in enumerate(keys)})
        for name, shape in SHAPES.items()
    }
    with objdb.open(path, sync=False) as db:
        put(db, **maps, plain={(key, 0): [n] for n, key in enumerate(keys)}, set=objdb.Set(keys))
    for name in (*SHAPES, "plain"):
        assert_found_as_printed(path, name, len(keys))
    for line in show(path, "set")[1:]:
        assert show(path, "set", line.strip()) == [line.strip()]


def test_keys_that_only_a_btree_or_a_dict_takes_are_found_as_printed(path):
    odd = [None, values.Colour.RED, frozenset({1}), timedelta(-1), 1j, (None, date.min)]
    with objdb.open(path) as db:
        put(
            db,
            plain={key: [n] for n, key in enumerate(odd)},
            waits=OOBTree({timedelta(n - 40): n for n in range(80)}),
            versions=OOBTree({values.Version(n): n for n in range(80)}),
        )
    for name, count in (("plain", len(odd)), ("waits", 80), ("versions", 80)):
        assert_found_as_printed(path, name, count)


def test_a_tuple_is_found_without_reading_the_leaves_before_it(path):
    def key(n):
        return date(2025, 1, 1) + timedelta(n), Decimal("0.1"), 0.1, UUID(int=n)

    with objdb.open(path) as db:
        put(db, map=objdb.Map({key(n): f"<{n}>" for n in range(365)}))
        db.compact()
        put(db, filler="x" * 2_000_000)  # brings on a checkpoint, so that opening skips the damage
    flip(path, b"<0>")
    assert "damaged" in run("show", path, "map", status=1).stderr
    assert show(path, "map", f"(2025-12-31, 0.1, 0.1, {UUID(int=364)})") == ["'<364>'"]


@pytest.mark.parametrize(
    ("key", "printed", "short"),
    [
        (lambda n: Level.HIGH if n == 2 else n, f"{Level.__module__}.Level(2)", "2"),
        (lambda n: Point(n, None), f"{Point.__module__}.Point(2, None)", "(2, None)"),
        (lambda n: Path("a", str(n)), "Path('a/2')", "a/2"),
    ],
)
def test_a_key_with_a_class_is_found_by_descending_with_or_without_it(path, key, printed, short):
    with objdb.open(path) as db:
        put(db, map=objdb.Map({key(n): f"<{n}>" for n in range(-300, 3)}))
        db.compact()
        put(db, filler="x" * 2_000_000)  # brings on a checkpoint, so that opening skips the damage
    flip(path, b"<-150>")
    assert show(path, "map", printed) == show(path, "map", short) == ["'<2>'"]


@pytest.mark.parametrize("kind", [list, tuple, PersistentList, values.Tags])
def test_a_negative_index_counts_from_the_end(path, kind):
    with objdb.open(path) as db:
        put(db, items=kind("abc"))
    assert [show(path, "items", index) for index in ("-1", "-3")] == [["'c'"], ["'a'"]]
    with pytest.raises(ValueError, match="no key or attribute '-4'"):
        show(path, "items", "-4")


def test_a_negative_number_is_a_key_wherever_the_options_stand(path):
    with objdb.open(path) as db:
        put(db, "made", map=objdb.Map({-1e30: {0: "first", -1: ["a", "b"], 1: "last"}}))
    assert output("show", path, "map", "-1e+30", "--depth", 1, "-1", "-1") == "'b'\n"
    assert "made" in output("history", path, "map", "--limit", 1, "-1e+30")
    assert "no key or attribute '-2'" in refusal("show", path, "map", "-1e+30", "-2")


def test_a_path_takes_keys_of_any_type_indexes_and_attributes(path):
    inner = {date(2025, 1, 2): [0, values.Plain(size={"7": "text", 7: "number", None: 0})]}
    by_number = objdb.Map({n: n for n in range(-500, 500)})
    by_number[-77] = Thing(tree=objdb.Map({("a", 1): inner}))
    with objdb.open(path) as db:
        put(db, numbers=by_number)
    keys = ["numbers", "-77", "tree", "('a', 1)", "2025-01-02", "1", "size"]
    assert output("show", path, *keys, "7") == "'text'\n"
    assert output("show", path, *keys, "+7") == "'number'\n"
    assert output("show", path, *keys, "None") == "0\n"
    assert output("show", path, "numbers", "--depth", "1", "499") == "499\n"
    assert "root['numbers'] has no key or attribute 'x'" in refusal("show", path, "numbers", "x")
