"""Which keys a collection takes."""

import re
from datetime import date, datetime, time, timedelta, timezone, tzinfo
from decimal import Decimal
from pathlib import Path, PurePosixPath, PureWindowsPath
from uuid import UUID
from zoneinfo import ZoneInfo

import pytest

import objdb
from tests.collections.key_models import Access, Colour, Level, Mode, Odd, Point, Size
from tests.collections.racing import race, store, stored
from tests.collections.trees import check_structure
from tests.models import Account

BERLIN = ZoneInfo("Europe/Berlin")

ASCENDING = [
    ["", "a", "\ud800"],
    [b"", b"\0", b"\xff"],
    [float("-inf"), False, Decimal("0.5"), 0.75, 10**30],
    [date(1999, 1, 1), date(2000, 1, 1)],
    [time(1), time(2, fold=1)],
    [datetime(2000, 1, 1), datetime(2000, 1, 2)],
    [datetime(2000, 1, 1, 12, tzinfo=BERLIN), datetime(2000, 1, 1, 12, tzinfo=timezone.utc)],
    [UUID(int=1), UUID(int=2)],
    [(), (1,), (1, ("a", date.min)), (2, b"")],
    [timedelta.min, timedelta(0), timedelta(microseconds=1)],
    [Path("/a"), PurePosixPath("-"), Path("a/b"), Path("a.b")],
    [PureWindowsPath("a"), PureWindowsPath("B")],
    [Colour.RED, Colour.GREEN, Colour.BLUE],
    [0, Level.LOW, 1.5, Level.HIGH],
    [Mode.FAST, "g", Mode.SLOW],
    [Access(0), Access.READ, Access.READ | Access.WRITE],
    [Odd.FIRST, Odd.SECOND],
    [(None, None), (None, 1), Point(1, None), (1, Size.SMALL), Point(2, Point(Path("a"), None))],
]


@pytest.mark.parametrize("allow", [None, ["tests.collections.key_models"]])
@pytest.mark.parametrize("keys", ASCENDING, ids=lambda keys: type(keys[0]).__name__)
def test_every_listed_type_is_stored_in_order_and_validated_by_key(path, keys, allow):
    if not re.search("<|Point", repr(keys)) and allow:  # they name no class of the program's
        allow = []
    with objdb.open(path, allow=allow) as db:
        store(db, objdb.Set())
        assert race(db, lambda it: it.add(keys[0]), lambda it: it.update(keys[:0:-1])) is None
        assert race(db, lambda it: keys[1] in it, lambda it: it.remove(keys[1]))
    with objdb.open(path, allow=allow) as db:
        assert repr(stored(db, list)) == repr([keys[0], *keys[2:]])


def nested(depth):
    return (nested(depth - 1),) if depth else 0


@pytest.mark.parametrize(
    "key",
    [
        *(None, frozenset([1]), [1], 1j, object(), Account(), bytearray()),
        *(nested(21), Point(1, [2])),
        *(float("nan"), Decimal("NaN"), Decimal("sNaN"), (1, float("nan"))),
    ],
    ids=lambda key: type(key).__name__,
)
def test_any_other_key_is_refused_at_the_assignment(db, key):
    with db.transaction() as tx:
        for add in (objdb.Set().add, lambda key: tx.root.__setitem__(key, 1)):
            with pytest.raises(objdb.UnstorableError, match="cannot be a key") as caught:
                add(key)
            assert isinstance(caught.value, TypeError)
    assert tx.id is None


@pytest.mark.parametrize(
    ("there", "key"),
    [
        (1, "1"),
        ("a", b"a"),
        (date(2000, 1, 1), datetime(2000, 1, 2)),
        (datetime(2000, 1, 1), datetime(2000, 1, 2, tzinfo=timezone.utc)),
        ((1, 2), (1, "2")),
    ],
)
@pytest.mark.parametrize("committed", [False, True])
def test_a_key_that_does_not_compare_is_refused_at_the_assignment(db, there, key, committed):
    store(db, objdb.Set([there] if committed else []))
    with db.transaction() as tx:
        it = tx.root["it"]
        it.add(there)
        for _ in range(2):
            with pytest.raises(objdb.UnstorableError, match="does not compare"):
                it.add(key)
            assert key not in it
            it.discard(key)
        with pytest.raises(objdb.UnstorableError, match="does not compare"):
            list(it.keys(min=key))
    assert stored(db, list) == [there]


@pytest.mark.usefixtures("tiny_buckets")
def test_tuples_are_refused_exactly_when_they_do_not_sort_with_the_rest(rng):
    real, model = objdb.Set(), set()
    for _ in range(3000):
        key = rng.randrange(12), rng.choice([0, 1, "a", "b"])
        if rng.random() < 0.6:
            real.discard(key)
            model.discard(key)
        elif any(k[0] == key[0] and type(k[1]) is not type(key[1]) for k in model):
            with pytest.raises(TypeError):
                real.add(key)
        else:
            real.add(key)
            model.add(key)
    assert list(real) == sorted(model)


def test_an_emptied_collection_takes_keys_of_another_type(db):
    store(db, objdb.Set(range(100)))
    with db.transaction() as tx:
        tx.root["it"].clear()
        tx.root["it"].update("ab")
        assert list(tx.root["it"].keys(min="b")) == ["b"]
    assert stored(db, list) == ["a", "b"]
    stored(db, check_structure)


def test_both_passes_of_a_repeated_hour_are_keys_in_the_order_of_time(db):
    start = datetime(2021, 10, 30, 23, tzinfo=timezone.utc)
    moments = [start + timedelta(minutes=20 * step) for step in range(12)]
    store(db, objdb.Map((moment.astimezone(BERLIN), moment) for moment in moments))
    with db.snapshot() as tx:
        it = tx.root["it"]
        assert list(it.values()) == moments
        assert [it[moment.astimezone(BERLIN)] for moment in moments] == moments
        assert [it[moment] for moment in moments] == moments


def test_a_foreign_time_zone_is_stored_as_its_offset(db):
    class Local(tzinfo):
        def utcoffset(self, moment):
            return timedelta(hours=3)

    key = datetime(2000, 1, 1, tzinfo=Local())
    store(db, objdb.Map({key: 1}))
    assert stored(db) == {key: 1}
    assert stored(db, list)[0].tzinfo == timezone(timedelta(hours=3))
