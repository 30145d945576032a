"""Keys that have a class of their own: enums, named tuples, subclasses and numpy's scalars."""

import enum
import pickle
from collections import namedtuple
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from pathlib import Path
from uuid import UUID

import numpy as np
import pandas as pd
import pytest
from freezegun import freeze_time

import objdb
from objdb.collections.key_encoding import encode_key
from objdb.collections.keys import checked_key
from tests.collections.key_models import Colour, Level, Mode, Point, Size
from tests.collections.racing import race, store, stored

MODELS = Colour.__module__
Triple = namedtuple("Triple", "x y z", defaults=[0])


def subclass(cls, *arguments):
    lies = {"__str__": lambda self: "?", "__int__": lambda self: 0, "__float__": lambda self: 0.0}
    return type("Local", (cls,), lies)(*arguments), cls(*arguments)


@pytest.mark.parametrize(
    ("key", "plain"),
    [
        *(subclass(str, "a"), subclass(bytes, b"a"), subclass(int, 7), subclass(float, 0.5)),
        *(subclass(Decimal, "1.10"), subclass(UUID, "1" * 32), subclass(tuple, [1, None])),
        *(subclass(date, 2000, 1, 2), subclass(datetime, 2000, 1, 2, 3), subclass(time, 1, 2)),
        *(subclass(timedelta, -1, 2), subclass(type(Path()), "a/b")),
        *((np.int8(-1), -1), (np.uint64(2**64 - 1), 2**64 - 1), (np.True_, True)),
        *((np.float32(0.1), 0.10000000149011612), (np.float64(0.1), 0.1), (np.longdouble(2), 2.0)),
        *((np.str_("a"), "a"), (np.bytes_(b"a"), b"a")),
        (np.datetime64("2000-01-02"), date(2000, 1, 2)),
        (np.datetime64("1960-01-02T03:04:05.000006000"), datetime(1960, 1, 2, 3, 4, 5, 6)),
        (np.timedelta64(-2000, "ns"), timedelta(microseconds=-2)),
        (pd.Timestamp("2000-01-02 03:04"), datetime(2000, 1, 2, 3, 4)),
        (
            pd.Timestamp("2021-10-31 01:30Z").tz_convert("Europe/Berlin"),
            datetime(2021, 10, 31, 2, 30, tzinfo=timezone(timedelta(hours=1))),
        ),
        (pd.Timedelta(seconds=90).as_unit("s"), timedelta(seconds=90)),
    ],
    ids=lambda each: type(each).__name__,
)
def test_a_subclass_or_a_scalar_is_stored_as_the_plain_value(path, key, plain):
    with objdb.open(path, allow=[], sync=False) as db:
        store(db, objdb.Map({key: "found"}))
    with objdb.open(path, allow=[]) as db:
        assert repr(stored(db, list)) == repr([plain])
        assert stored(db, lambda it: (it[key], it[plain])) == ("found", "found")


@pytest.mark.parametrize(
    "key",
    [
        *(pd.Timestamp(1), pd.Timedelta(1), pd.NaT, pd.NA, np.float32("nan"), np.complex64(1)),
        *(np.datetime64(1, "ns"), np.timedelta64(-1, "ps"), np.timedelta64(1, "M")),
        *(np.datetime64("NaT", "s"), np.timedelta64("NaT", "ns"), np.datetime64("12000-01-01")),
        pd.Timestamp(np.datetime64("12000-01-01", "s")),
        pd.Timedelta(np.timedelta64(2**60, "s")),
        np.longdouble(1) + np.finfo(np.longdouble).eps,
    ],
    ids=lambda each: type(each).__name__,
)
def test_nothing_is_rounded(key):
    with pytest.raises(objdb.UnstorableError, match="cannot be a key"):
        objdb.Set([key])
    for near in datetime(1970, 1, 1), timedelta(0), 1.0:
        assert key not in objdb.Set([near]) or key == near


def test_dates_are_keys_while_freezegun_is_on(db):
    before = datetime(2000, 1, 1)
    store(db, objdb.Set([(before, before.date())]))
    with freeze_time("2020-01-02 03:04"), db.transaction() as tx:
        key = datetime.now(), date.today()
        tx.root["it"].add(key)
        assert [tuple(map(type, each)) for each in tx.root["it"]][1] == (
            type(before),
            type(before.date()),
        )
        data = encode_key(checked_key(key))
    after = datetime(2020, 1, 2, 3, 4)
    assert stored(db, list) == [(before, before.date()), (after, after.date())]
    assert data == encode_key((after, after.date()))


@pytest.mark.parametrize(
    ("first", "second"),
    [(Level.LOW, 1.0), (Mode.FAST, "fast"), (Point(1, None), (Level.LOW, None))],
)
@pytest.mark.parametrize("step", [1, -1])
def test_equal_keys_are_one_key_and_the_first_stays(db, first, second, step):
    first, second = (first, second)[::step]
    store(db, objdb.Map({first: [0]}))
    assert race(db, lambda it: it[first], lambda it: it[second].append(1))
    assert race(db, lambda it: it[second], lambda it: it.update({first: [2]}))
    assert repr(stored(db)) == repr({first: [2]})
    with db.transaction() as tx:
        del tx.root["it"][first]
        tx.root["it"][second] = 3
    assert repr(stored(db)) == repr({second: 3})


@pytest.mark.parametrize("other", [1, Size.SMALL, Level.LOW])
def test_a_plain_enum_is_not_its_value_or_another_enum(other):
    it = objdb.Map({Colour.RED: 0})
    assert other not in it
    with pytest.raises(objdb.UnstorableError, match="does not compare"):
        it[other] = 1


def test_an_enum_whose_value_is_no_key_is_refused():
    with pytest.raises(objdb.UnstorableError, match="sorts by its value, and 1j"):
        objdb.Set(enum.Enum("Root", {"I": 1j}))


def test_a_class_that_cannot_be_imported_finds_keys_but_makes_none(db):
    local = namedtuple("Local", "x y")
    store(db, objdb.Set([(1, 2), (3, 4)]))
    with db.transaction() as tx:
        it = tx.root["it"]
        with pytest.raises(objdb.UnstorableError, match="top level of a module"):
            it.add((5, local(1, 2)))
        it.remove(local(1, 2))
        it.discard(local(7, 8))
    assert stored(db, list) == [(3, 4)]


@pytest.mark.parametrize("key", [Colour.RED, Level.LOW, Point(1, 2)])
def test_allow_applies_to_the_class_of_a_key(path, key):
    with objdb.open(path, allow=[]) as db, pytest.raises(objdb.UnstorableError, match="allow"):
        store(db, objdb.Set([key]))
    with objdb.open(path, allow=[type(key)]) as db:
        store(db, objdb.Set([key]))
    with objdb.open(path, allow=[]) as db, pytest.raises(objdb.ForbiddenClassError):
        stored(db, list)


@pytest.mark.parametrize(("old", "new"), [(Colour.RED, Size.SMALL), (Colour.RED, Level.LOW)])
def test_renames_apply_to_the_class_of_a_key(path, old, new):
    with objdb.open(path) as db:
        store(db, objdb.Map({old: "found"}))
    with objdb.open(path, renames={f"{MODELS}.Colour": type(new)}) as db:
        assert stored(db, list)[0] is new
        assert stored(db, lambda it: it[new]) == "found"


def test_a_class_that_changed_never_gives_another_key(path):
    with objdb.open(path) as db, db.transaction() as tx:
        tx.root.update(it=objdb.Set([Point(1, 2)]), colours=objdb.Set(Colour))
    renames = {f"{MODELS}.Point": Triple, f"{MODELS}.Colour": Size}
    with objdb.open(path, renames=renames) as db, db.snapshot() as tx:
        assert repr(list(tx.root["it"])) == "[(1, 2)]"
        assert Size.LARGE in tx.root["colours"]
        with pytest.raises(objdb.LoadError, match="Size of value 3"):
            list(tx.root["colours"])


def test_stored_forms_have_fixed_names():
    data = pickle.dumps(checked_key(Point(Colour.RED, (None, Path()))), 0)
    assert data.count(b"objdb") == 4
    for name in b"_NamedKey", b"_EnumKey", b"_NoneKey", b"_PathKey":
        assert b"cobjdb\n" + name + b"\n" in data


def test_a_frozen_clock_leaves_no_trace_in_the_file(path):
    with objdb.open(path, allow=[]) as db:
        store(db, objdb.Set([(datetime(2000, 1, 1), date(2000, 1, 1))]))
    with objdb.open(path, allow=[]) as db, freeze_time("2020-01-02"), db.transaction() as tx:
        tx.root["it"].add((datetime.now(), date.today()))
    assert b"freezegun" not in path.read_bytes()
    with objdb.open(path, allow=[]) as db:
        assert stored(db, list)[1] == (datetime(2020, 1, 2), date(2020, 1, 2))
