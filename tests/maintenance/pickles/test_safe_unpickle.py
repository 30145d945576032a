"""Pickles are read without their classes, and written again with nothing lost."""

import copyreg
import pickle
from collections import OrderedDict, defaultdict, deque
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from zoneinfo import ZoneInfo

import pytest

from objdb.maintenance.pickles.repickle import dump
from objdb.maintenance.pickles.safe_unpickle import (
    Instance,
    UnreadablePickle,
    safe_loads,
)
from tests.maintenance import values


def round_trip(value, protocol=5):
    read = safe_loads(pickle.dumps(value, protocol), b"")
    assert type(read) is not UnreadablePickle
    return pickle.loads(dump(read)[0])


@pytest.mark.parametrize("protocol", [3, 5])
@pytest.mark.parametrize(
    "value",
    [
        {1, 2},
        frozenset({(1, "a")}),
        bytearray(b"ab"),
        OrderedDict(b=1, a=2),
        defaultdict(list, a=[1]),
        deque([1, 2], 5),
        datetime(2025, 3, 1, tzinfo=ZoneInfo("Europe/Oslo")),
        {Decimal("1.10"): Fraction(1, 3)},
        values.Colour.RED,
        values.Point(1, 2),
        values.Plain(tags=values.Tags([1, 2])),
        values.Plain.Nested,
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_value_comes_back_equal(value, protocol):
    assert (result := round_trip(value, protocol)) == value
    assert type(result) is type(value)


def test_cycles_slots_keywords_and_setters_come_back():
    plain, slotted, with_setter = values.Plain(), values.Slotted(), values.WithSetter()
    plain.me, slotted.size, with_setter.secret = (plain,), 3, "s"
    result = round_trip([plain, plain, slotted, values.Keyworded(unit="m"), with_setter])
    assert result[0] is result[1] is result[0].me[0]
    assert (result[2].size, result[3].unit, result[4].secret) == (3, "m", "s")


def test_an_extension_code_neither_runs_its_class_nor_replaces_it():
    registration = (values.__name__, "Plain", 240)
    copyreg.add_extension(*registration)
    try:
        data = pickle.dumps(values.Plain(a=1))
        assert type(safe_loads(data, b"")) is Instance
        assert pickle.loads(data) == values.Plain(a=1)
        assert type(safe_loads(data, b"")) is Instance
        assert round_trip(values.Plain(a=1)) == values.Plain(a=1)
    finally:
        copyreg.remove_extension(*registration)
    assert safe_loads(data, b"").state == {"a": 1}


@pytest.mark.parametrize(
    ("data", "references"),
    [(b"", b""), (b"\xff", b""), (pickle.dumps(1), bytes(8)), (b"\x8c\x01aQ.", b"")],
)
def test_what_cannot_be_read_is_kept_as_it_is(data, references):
    unreadable = safe_loads(data, references)
    assert unreadable.data == data
    assert b"".join(reference.oid for reference in unreadable.references) == references
