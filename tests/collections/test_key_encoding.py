"""The bytes of a key sort as the key does in a Map."""

from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from pathlib import Path, PurePosixPath, PureWindowsPath
from uuid import UUID
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import objdb
from objdb.collections.key_encoding import (
    decode_key,
    decode_keys,
    encode_any_key,
    encode_key,
    prefix_range,
    tag_offsets,
)
from objdb.collections.keys import ObjectKey, checked_key, indistinguishable, public_key
from objdb.collections.ranges import prefix_bounds
from tests.collections.key_models import Access, Colour, Level, Mode, Point, Shape

quick = settings(max_examples=40, deadline=None)

EDGES = [0, 1, 127, 128, 2**53 + 1, 2**63 - 1, 2**63, 2**63 + 1, 2**64, 10**400, 10**400 + 1]
EDGES += [0.0, 0.1, 0.5, 1.0, 5e-324, 2.0**63, 1.7976931348623157e308, float("inf")]
EDGES += map(Decimal, ["0E9", "0.1", "0.10", "0.101", "0.5", "1.0", "1E400", "1E-400", "Inf"])
EDGES += [
    Decimal("1E999999999999999999"),
    Decimal("1E-999999999999999999"),
    Decimal.from_float(0.1),
]
EDGES += [each.copy_negate() if type(each) is Decimal else -each for each in EDGES]

texts = st.text("\0\1a\xff\ud800\udc00\uffff\U0010ffff", max_size=3)
binaries = st.lists(st.sampled_from(b"\0\1\xfe\xff"), max_size=3).map(bytes)
almost_a_day = timedelta(days=1, microseconds=-1)
offsets = st.timedeltas(-almost_a_day, almost_a_day).map(timezone)
whole_offsets = st.integers(-86399, 86399).map(lambda n: timezone(timedelta(seconds=n)))
zones = st.sampled_from([timezone.utc, ZoneInfo("Europe/Berlin")])
clock_change = st.datetimes(datetime(2021, 10, 31), datetime(2021, 10, 31, 4), timezones=zones)
path_texts = st.text("/\\aA.-\0", max_size=4)
small = st.none() | st.integers(0, 2)
FAMILIES = {
    "numbers": st.one_of(
        st.sampled_from([*EDGES, True, *Level]),
        st.integers(),
        st.floats(allow_nan=False),
        st.decimals(allow_nan=False),
    ),
    "str": texts | st.sampled_from(Mode),
    "bytes": binaries,
    "date": st.dates(),
    "datetime": st.datetimes(),
    "aware datetime": clock_change
    | st.builds(
        lambda moment, zone: moment.replace(tzinfo=zone),
        st.datetimes() | st.sampled_from([datetime.min, datetime.max]),
        offsets,
    ),
    "time": st.times(),
    "aware time": st.times(timezones=whole_offsets),
    "timedelta": st.timedeltas(),
    "uuid": st.uuids(),
    "path": path_texts.map(Path) | path_texts.map(PurePosixPath),
    "windows path": st.text("/aA-\0", max_size=4).map(lambda text: PureWindowsPath("c:/x" + text)),
    "enum": st.sampled_from(Colour),
    "enum of tuples": st.sampled_from(Shape),
    "flag": st.integers(0, 3).map(Access),
    "tuple": st.lists(st.none() | texts, max_size=3).map(tuple),
    "nested": st.builds(Point, small, st.tuples(small)) | st.tuples(small, st.tuples(small, small)),
}
any_key = st.one_of(*FAMILIES.values())


def encoded(key):
    return encode_key(checked_key(key))


def assert_sorted_alike(keys):
    members = objdb.Set(keys)
    assert [encoded(key) for key in members] == sorted({encoded(key) for key in keys})
    for key in members:
        stored, bound = checked_key(key), decode_key(encoded(key))
        assert indistinguishable(checked_key(stored), stored)
        assert list(members.keys(bound, bound)) == [public_key(stored)] == [key]


@pytest.mark.parametrize("family", FAMILIES)
@quick
@given(data=st.data())
def test_bytes_have_the_order_and_equality_of_keys_in_a_set(family, data):
    keys = data.draw(st.lists(FAMILIES[family], max_size=8))
    assert_sorted_alike(keys)
    assert_sorted_alike([(key, tail) for key in [None, *keys] for tail in (None, 0)])
    assert len({encoded(key)[0] for key in keys}) <= 1


def test_numbers_at_the_edges_are_exact():
    assert_sorted_alike([*EDGES, 10**5000, Decimal("1E5000"), 10**5000 + 1])


def test_one_instant_in_two_zones_has_one_encoding():
    noon = datetime(2000, 1, 1, 12, tzinfo=timezone.utc)
    assert encoded(noon) == encoded(noon.astimezone(ZoneInfo("Asia/Tokyo")))


@pytest.mark.parametrize(
    ("key", "expected"),
    [
        (None, "01"),
        (b"\0a", "02 00ff61 00"),
        ("\xe9", "03 c3a9 00"),
        (Point(None, "a"), "04 01 036100 00"),
        (0, "05 80"),
        (300, "05 82 0258"),
        (-1, "05 7e fd"),
        (1.5, "05 8103 7ff0000000000000"),
        (Decimal("0.1"), "05 8101 7f73333333333333 7efd 2000"),
        (date(1, 1, 2), "06 000002"),
        (datetime.min, "07 000000141dd76000"),
        (datetime.min.replace(tzinfo=timezone.utc), "08 000000141dd76000"),
        (time(), "09 141dd76000"),
        (time(tzinfo=timezone.utc), "0a 141dd76000"),
        (timedelta(microseconds=1), "0b 800000000000000001"),
        (UUID(int=1), "0c 00000000000000000000000000000001"),
        (Path("a/b"), "0d 61 00fe 62 00"),
        (PureWindowsPath("A"), "0e 61 00"),
        (Colour.RED, "0f 058102"),
        (ObjectKey(bytes(7) + b"\1"), "10 0000000000000001"),
    ],
)
def test_the_stored_bytes_never_change(key, expected):
    stored = key if key is None else checked_key(key)
    assert encode_key(stored) == bytes.fromhex(expected)
    assert decode_key(bytes.fromhex(expected)) == stored


@pytest.mark.parametrize("family", ["str", "bytes", "path", "tuple", "numbers"])
@quick
@given(data=st.data(), tail=any_key)
def test_only_an_equal_key_continues_an_encoding(family, data, tail):
    keys = [checked_key(key) for key in data.draw(st.lists(FAMILIES[family], max_size=8))]
    for key in keys:
        joined = encode_key(key) + encoded(tail)
        assert decode_keys(joined) == [key, checked_key(tail)]
        for other in keys:
            assert (joined < encode_key(other)) == (key < other)
            assert (joined >= encode_key(other) + b"\xfe") == (key > other)


@pytest.mark.parametrize("family", ["str", "bytes", "tuple", "nested"])
@quick
@given(data=st.data())
def test_a_prefix_selects_the_keys_that_begin_with_it(family, data):
    members = objdb.Set(data.draw(st.lists(FAMILIES[family], max_size=12)))
    for prefix in [*members, *(key[:size] for key in members for size in range(3))]:
        expected = [key for key in members if key[: len(prefix)] == prefix]
        assert list(members.keys(*prefix_bounds(checked_key(prefix)), False, True)) == expected
        low, high = prefix_range(checked_key(prefix))
        assert [key for key in members if low <= encoded(key) < high] == expected


@pytest.mark.parametrize("bounds", [prefix_bounds, prefix_range])
def test_a_number_is_no_prefix(bounds):
    with pytest.raises(TypeError, match="a prefix is a str, bytes or tuple, not 1"):
        bounds(1)


def test_tags_are_found_at_every_depth():
    stored = checked_key(("ab", Point(None, Level.LOW), Colour.RED, ObjectKey(bytes(8))))
    data = encode_key(stored)
    assert bytes(data[at] for at in tag_offsets(stored)).hex(" ") == "04 03 04 01 05 0f 05 10"


@settings(max_examples=300, deadline=None)
@given(any_key, st.integers(0, 40), st.integers(0, 2), st.binary(max_size=2))
def test_damaged_bytes_are_refused_or_are_exactly_another_key(key, at, dropped, inserted):
    data = encoded(key)
    at %= len(data)
    for damaged in data[:at], data[:at] + inserted + data[at + dropped :]:
        try:
            decoded = decode_key(damaged)
        except ValueError:
            continue
        assert decoded is None or encode_key(checked_key(decoded)) == damaged


@pytest.mark.parametrize(
    "data",
    [
        *(b"", b"\0", b"\1\1", b"\3a", b"\3\xff\0", b"\5\x81\0", b"\5\x7f", b"\6\0\0\0", b"\xfe"),
        *(b"\4" * 10**5 + b"\0" * 10**5, b"\x0f" * 10**5 + b"\1"),
        bytes.fromhex("05 89 fff0000000000000"),  # NaN
        bytes.fromhex("05 89 ffdfffffffffffff 88fffffffffffffffe 2000"),  # a vast exponent
    ],
    ids=lambda data: data[:12].hex(),
)
def test_malformed_bytes_are_a_value_error(data):
    with pytest.raises(ValueError, match="encoded key"):
        decode_key(data)


def test_the_short_cut_in_c_gives_the_same_bytes():
    numbers = [sign * 2**bits + step for bits in range(66) for step in (-1, 0) for sign in (1, -1)]
    sizes = *range(3), *range(505, 515), *range(1018, 1026)
    strings = [unit * size for unit in ("a", "\0", "é", b"\xff", b"\0") for size in sizes]
    for key in *numbers, *strings:
        assert encode_key(key) == encode_any_key(key)
        for parts in (key,), (key, key), (key, None), (key, -(2**62), "", 0):
            assert encode_key(parts) == b"\x04" + b"".join(map(encode_any_key, parts)) + b"\0"
    for size in 0, *range(505, 515):
        assert encode_key((0,) * size) == b"\x04" + b"\x05\x80" * size + b"\0"
