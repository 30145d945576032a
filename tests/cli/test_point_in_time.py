"""How --at may be typed."""

import os
import re
import time
from argparse import ArgumentTypeError
from datetime import datetime, timedelta, timezone

import pytest

import objdb
from objdb.cli.point_in_time import parse_at
from tests.cli.running import output, refusal, run
from tests.maintenance.samples import transfer

NOON = datetime(2025, 7, 1, 12, tzinfo=timezone.utc)


@pytest.fixture(autouse=True)
def central_european_time():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize(
    "typed",
    [
        "2025-07-01T12:00:00Z",
        "2025-07-01 12:00Z",
        "2025-07-01t12:00z",
        "2025-07-01T12Z",
        "2025-07-01 12:00:00 UTC",
        "2025-07-01T14:00+02:00",
        "2025-07-01 14:00:00 +0200",
        "2025-07-01 14:00:00+02",
        "2025-07-01 8:30-03:30",
        "2025-07-01T08:30\N{MINUS SIGN}03:30",
        "2025-06-30T24:00-12:00",
        "20250701T120000Z",
        "2025/07/01 14:00:00",
        "2025-07-01 14:00",
        " 2025-07-01\N{NO-BREAK SPACE}14:00:00.000 ",
    ],
)
def test_the_usual_spellings_mean_one_instant(typed):
    assert parse_at(typed) == NOON


@pytest.mark.parametrize(("fraction", "microseconds"), [(".5", 500_000), (",123456789", 123_456)])
def test_a_fraction_is_cut_to_microseconds(fraction, microseconds):
    assert parse_at(f"2025-07-01T12:00:00{fraction}Z") == NOON + timedelta(
        microseconds=microseconds
    )


@pytest.mark.parametrize(
    ("typed", "zone", "start"),
    [
        ("2025-07-01", "Europe/Oslo", "2025-07-01T00:00+02:00"),
        ("2025/07/01", "Europe/Oslo", "2025-07-01T00:00+02:00"),
        ("2025-07-01 UTC", "Europe/Oslo", "2025-07-01T00:00+00:00"),
        ("2025-03-09", "America/Havana", "2025-03-09T01:00-04:00"),  # midnight was skipped
        ("2025-11-02", "America/Havana", "2025-11-02T00:00-04:00"),  # midnight came twice
    ],
)
def test_a_date_is_the_start_of_that_day(typed, zone, start):
    os.environ["TZ"] = zone  # the fixture restores it
    time.tzset()
    assert parse_at(typed) == datetime.fromisoformat(start)


def test_a_command_takes_a_date(bank):
    today = datetime.now(timezone.utc).date()
    assert "accounts" in output("show", bank, "--at", today + timedelta(2))
    assert "its oldest is" in refusal("show", bank, "--at", today - timedelta(2))


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("1751371200", "in seconds.*--at 2025-07-01T12:00:00Z"),
        ("1751371200250", "in milliseconds.*--at 2025-07-01T12:00:00.250000Z"),
        ("1751371200000001999", "in nanoseconds.*--at 2025-07-01T12:00:00.000001Z"),
        ("3", "not a commit id.*objdb history"),
    ],
)
def test_a_number_that_is_no_commit_id_is_told_what_it_is(bank, typed, cause):
    line = refusal("export", bank, "--at", typed)
    assert re.search(cause, line)
    assert "keep_history" not in line


def test_digits_are_a_commit_id():
    assert parse_at("1751371200000000") == 1751371200000000


@pytest.mark.parametrize(
    ("typed", "reason"),
    [
        ("2025-10-26 02:30", r"twice.*02:30:00\+02:00 or .*02:30:00\+01:00"),
        ("2025-03-30 02:30", "skipped"),
        ("2025-07-01-14:05", "neither"),
        ("1751371200.5", "Unix time in seconds.*--at 2025-07-01T12:00:00.500000Z"),
        ("@1751371200", "Unix time in seconds.*--at 2025-07-01T12:00:00Z"),
        ("20250701", "a commit id or a date"),
        ("01/02/2025 10:00", "the day or the month"),
        ("1.2.25", "the day or the month"),
        ("2025-07-01 12:00 CST", "no one zone"),
        ("2025-07-01 2:00 PM", "24-hour"),
        ("2025-02-30 12:00", "is not a time"),
        ("2025-07-01 12:00+25:00", "no offset"),
        ("yesterday", "neither"),
        ("", "neither"),
    ],
)
def test_an_unclear_time_is_refused_with_the_reason(typed, reason):
    with pytest.raises(ArgumentTypeError, match=reason):
        parse_at(typed)


def test_a_time_without_an_offset_is_local(bank, tmp_path):
    with objdb.open(bank) as db:
        opened = db.history()[0]
        transfer(db, "ann", "bob", 10)
    local = (opened.time + timedelta(hours=9)).replace(tzinfo=None)
    at = ["--at", local]
    assert output("show", bank, "accounts", "ann", "balance", *at, env={"TZ": "JST-9"}) == "100\n"
    refused = run("backup", bank, tmp_path / "copy.db", "--at", "01/02/2025 10:00", status=2)
    assert "ambiguous" in refused.stderr
