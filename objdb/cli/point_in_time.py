"""The --at option, which takes a commit id, a date or a time."""

import re
import unicodedata
from argparse import ArgumentTypeError
from contextlib import suppress
from datetime import datetime, timedelta, timezone

from objdb.database import resolve_point
from objdb.errors import SnapshotTooOldError
from objdb.storage.protocol import Storage
from objdb.storage.values import CommitId, time_of

EXAMPLE = "2025-03-31 14:05 or 2025-03-31T14:05:30+02:00"

# Parsed here, since what datetime.fromisoformat takes depends on the version of Python.
_TIME = re.compile(
    r"""(?P<year>\d{4})(?P<separator>[-/.]?)(?P<month>\d\d)(?P=separator)(?P<day>\d\d)
    (?:(?:T|\s+)(?P<hour>\d\d|\d(?=:))
        (?::?(?P<minute>\d\d)(?::?(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?)?
    )?
    \s*(?P<zone>(?(hour)(?:[A-Z]+|(?:UTC|GMT)?[+-]\d\d(?::?\d\d)?)|(?:Z|UTC|GMT)))?""",
    re.VERBOSE | re.ASCII,
)
_DATE_LIKE = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_COMMIT_ID_DIGITS = 16
# By the number of digits that a time of these decades has in that unit.
_UNIX_UNITS = {10: "seconds", 13: "milliseconds", 19: "nanoseconds"}


def parse_at(typed: str) -> CommitId | datetime:
    """Return a commit id or an aware datetime. Refuse ambiguous text with the reason."""
    text = unicodedata.normalize("NFKC", typed).replace("\N{MINUS SIGN}", "-").strip().upper()
    try:
        return _parse_commit_id(text) if text.isascii() and text.isdigit() else _parse_time(text)
    except (ValueError, OverflowError) as error:
        raise ArgumentTypeError(f"{typed!r} {error}") from None


def resolve_at(storage: Storage, at: CommitId | datetime | None) -> CommitId | None:
    """Return the commit id for --at. A number that is no commit id gets an error that says so."""
    if at is None:
        return None
    try:
        return storage.snapshot(resolve_point(storage, at)).id
    except (SnapshotTooOldError, ValueError):
        # Checked only after the look-up failed, as a clock that was never set gives short ids.
        if isinstance(at, int) and len(str(at)) != _COMMIT_ID_DIGITS:
            raise ValueError(f"--at {at} {_not_a_commit_id(str(at))}") from None
        raise


def time_text(commit_id: CommitId, timespec: str = "auto") -> str:
    """Return the time of a commit in UTC, in a form that --at takes."""
    return time_of(commit_id).isoformat(timespec=timespec).replace("+00:00", "Z")


def _not_a_commit_id(digits: str) -> str:
    if not (unit := _UNIX_UNITS.get(len(digits))):
        return (
            f"is not a commit id, which has {_COMMIT_ID_DIGITS} digits. "
            f"Take one from `objdb history`, or write a time as {EXAMPLE}"
        )
    return _unix_time_advice(unit, digits.ljust(_COMMIT_ID_DIGITS, "0")[:_COMMIT_ID_DIGITS])


def _unix_time_advice(unit: str, microseconds: str) -> str:
    return (
        f"looks like Unix time in {unit}, but a number is a commit id, which counts microseconds. "
        f"Write --at {time_text(int(microseconds))}"
    )


def _parse_commit_id(text: str) -> CommitId:
    is_date = False
    with suppress(KeyError, ValueError):
        is_date = datetime.strptime(text, _DATE_LIKE[len(text)]).year >= 1970
    if is_date:
        raise ValueError(f"is ambiguous: a commit id or a date? Write a time as {EXAMPLE}")
    return int(text)


def _parse_time(text: str) -> datetime:
    if unix := re.fullmatch(r"@?(\d{10})(?:[.,](\d+))?", text, re.ASCII):
        microseconds = unix[1] + (unix[2] or "")[:6].ljust(6, "0")
        raise ValueError(_unix_time_advice("seconds", microseconds))
    if re.match(r"\d\d?[/.-]\d\d?[/.-]\d\d", text):
        raise ValueError(f"is ambiguous: the day or the month may come first. Write {EXAMPLE}")
    if not (match := _TIME.fullmatch(text)):
        raise ValueError(f"is neither a commit id nor an ISO 8601 time, such as {EXAMPLE}")
    fields = [
        int(match[name] or 0) for name in ("year", "month", "day", "hour", "minute", "second")
    ]
    microsecond = int((match["fraction"] or "")[:6].ljust(6, "0"))
    year, month, day, hour, minute, second = fields
    try:
        if (hour, minute, second, microsecond) == (24, 0, 0, 0):
            naive = datetime(year, month, day) + timedelta(days=1)
        else:
            naive = datetime(year, month, day, hour, minute, second, microsecond)
    except ValueError as error:
        raise ValueError(f"is not a time: {error}") from None
    if match["zone"]:
        return naive.replace(tzinfo=_parse_zone(match["zone"]))
    if not 1970 <= naive.year < datetime.max.year:
        return naive.replace(tzinfo=timezone.utc)  # before or after every commit, in any zone
    if match["hour"] is None:
        # Where the clocks skip or repeat midnight, this is still the day's first instant.
        return datetime.fromtimestamp(naive.timestamp(), timezone.utc)
    return _localize(naive)


def _parse_zone(text: str) -> timezone:
    offset = text.removeprefix("UTC").removeprefix("GMT").replace(":", "")
    if offset in ("", "Z"):
        return timezone.utc
    if offset.isalpha():
        raise ValueError(
            f"is ambiguous: {text} names no one zone. Use a 24-hour time, with Z or an offset"
        )
    hours, minutes = int(offset[1:3]), int(offset[3:] or 0)
    if hours > 23 or minutes > 59:
        raise ValueError(f"is not a time: there is no offset {text}")
    return timezone(timedelta(hours=hours, minutes=minutes) * (-1 if offset[0] == "-" else 1))


def _localize(naive: datetime) -> datetime:
    """Attach the local offset. Refuse a time that the clocks skipped or repeated."""
    first, second = (naive.replace(fold=fold).astimezone() for fold in (0, 1))
    if first == second:
        return first
    if first.replace(tzinfo=None) != naive or second.replace(tzinfo=None) != naive:
        raise ValueError("does not exist in local time: the clocks skipped it. Add an offset")
    raise ValueError(
        f"is ambiguous: local clocks showed it twice. Write {first.isoformat()} "
        f"or {second.isoformat()}"
    )
