"""The types that programs use as plain values."""

import collections
import dataclasses
import datetime
import decimal
import enum
import fractions
import pathlib
import typing
import uuid
import zoneinfo
from functools import cached_property

import attrs
import numpy
import pydantic
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import objdb
from tests.models import Account, Thing
from tests.objects.steps import store, writes

T = typing.TypeVar("T")


class Colour(enum.Enum):
    RED = "r"


class Permission(enum.IntFlag):
    READ = 1
    WRITE = 2


class Point(typing.NamedTuple):
    x: int
    tags: list


class Model(pydantic.BaseModel):
    name: str
    tags: list[str] = []

    @cached_property
    def shout(self):
        return self.name.upper()


@dataclasses.dataclass(frozen=True, slots=True)
class FrozenValue:
    n: int
    items: list


@attrs.frozen
class AttrsValue:
    n: int


@dataclasses.dataclass
class PlainBox(typing.Generic[T]):
    item: T


STANDARD_VALUES = [
    *(None, ..., 2**100, 1j, "\ud800", b"\x93", range(3), slice(2), frozenset({1}), bytearray(2)),
    datetime.datetime(2024, 10, 27, 2, 30, fold=1, tzinfo=zoneinfo.ZoneInfo("Europe/Paris")),
    datetime.datetime(2024, 1, 1, tzinfo=datetime.timezone.utc),
    *(datetime.date(2024, 1, 1), datetime.time(1), datetime.timedelta(1)),
    *(decimal.Decimal("1.10"), fractions.Fraction(1, 3), uuid.UUID(int=5)),
    *(pathlib.Path("a/a/b.txt"), pathlib.PureWindowsPath("c:/a")),
    *(collections.Counter("aab"), collections.OrderedDict(a=1), collections.deque([1], 5)),
    collections.defaultdict(list, a=[1]),
]
OWN_VALUES = [
    *(Colour.RED, Permission.READ | Permission.WRITE, Point(1, [2]), Model(name="a")),
    *(FrozenValue(1, []), AttrsValue(1), PlainBox[int](1), Account, store),
]
ARRAYS = [
    *(numpy.arange(6.0).reshape(2, 3), numpy.arange(6).reshape(2, 3).T, numpy.arange(9)[::2]),
    *(numpy.array(["2024-01-01"], "datetime64[D]"), numpy.ma.array([1, 2], mask=[0, 1])),
    numpy.float32(1.5),
]


@pytest.mark.parametrize(
    "value", STANDARD_VALUES + OWN_VALUES + ARRAYS, ids=lambda v: type(v).__name__
)
def test_value_comes_back_and_reading_it_is_no_write(db, reopen, value):
    store(db, direct=value, thing=Thing(value=[value, value]))
    for handle in (db, reopen()):
        with handle.transaction() as tx:
            for found in (tx.root["direct"], *tx.root["thing"].value):
                assert (type(found), str(found)) == (type(value), str(value))
                assert numpy.all(found == value)
        assert tx.id is None


def test_changes_inside_models_and_arrays_are_saved(db, reopen):
    store(db, thing=Thing(model=Model(name="a"), array=numpy.zeros(3), point=Point(1, [])))
    handle = reopen()
    assert not writes(handle, lambda root: (root["thing"].model.shout, root["thing"].array.sum()))
    assert writes(handle, lambda root: root["thing"].model.tags.append("t"))
    assert writes(handle, lambda root: root["thing"].array.fill(2))
    assert writes(handle, lambda root: root["thing"].point.tags.append(1))
    with db.snapshot() as tx:
        thing = tx.root["thing"]
        assert (thing.model.tags, thing.array.sum(), thing.point.tags) == (["t"], 6, [1])


ATOMS = st.one_of(st.none(), st.booleans(), st.integers(), st.floats(), st.text(), st.binary())


@given(
    st.dictionaries(
        st.text().filter(lambda name: name[:1] != "_" and name != "self"), ATOMS, max_size=4
    )
)
@example({"a": -(2**31), "b": 2**16 - 1, "c": -0.0, "\N{SNOWMAN}": "\ud800", "": "x" * 255})
def test_an_object_of_numbers_and_strings_comes_back_exactly(attributes):
    with objdb.open(":memory:") as db:
        store(db, it=Thing(**attributes))
        with db.snapshot(), db.snapshot() as cold:
            assert ascii(vars(cold.root["it"])) == ascii(attributes)
