"""A commit id or a time, as it is typed."""

import re
import unicodedata
from argparse import ArgumentTypeError
from contextlib import suppress
from datetime import datetime, timedelta, timezone

from objdb.storage.values import CommitId

EXAMPLE = "2025-03-31 14:05 or 2025-03-31T14:05:30+02:00"

# By hand, since what datetime.fromisoformat takes depends on the version of Python.
_TIME = re.compile(
    r"""(?P<year>\d{4})(?P<dash>-?)(?P<month>\d\d)(?P=dash)(?P<day>\d\d)
    (?:(?:T|\s+)(?P<hour>\d\d|\d(?=:))
        (?::?(?P<minute>\d\d)(?::?(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?)?
        \s*(?P<zone>[A-Z]+|(?:UTC|GMT)?[+-]\d\d(?::?\d\d)?)?
    )?""",
    re.VERBOSE | re.ASCII,
)
_DATE_LIKE = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def point(typed: str) -> CommitId | datetime:
    text = unicodedata.normalize("NFKC", typed).replace("\N{MINUS SIGN}", "-").strip().upper()
    try:
        return _commit_id(text) if text.isascii() and text.isdigit() else _time(text)
    except (ValueError, OverflowError) as error:
        raise ArgumentTypeError(f"{typed!r} {error}") from None


def _commit_id(text: str) -> CommitId:
    is_date = False
    with suppress(KeyError, ValueError):
        is_date = datetime.strptime(text, _DATE_LIKE[len(text)]).year >= 1970
    if is_date:
        raise ValueError(f"is ambiguous: a commit id or a date? Write a time as {EXAMPLE}")
    return int(text)


def _time(text: str) -> datetime:
    if re.match(r"\d\d?[/.-]\d\d?[/.-]\d\d", text):
        raise ValueError(f"is ambiguous: the day or the month may come first. Write {EXAMPLE}")
    if not (match := _TIME.fullmatch(text)):
        raise ValueError(f"is neither a commit id nor an ISO 8601 time, such as {EXAMPLE}")
    if match["hour"] is None:
        raise ValueError(
            "is ambiguous: the start or the end of that day? Add a time, such as 23:59"
        )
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
    return naive.replace(tzinfo=_zone(match["zone"])) if match["zone"] else _local(naive)


def _zone(text: str) -> timezone:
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


def _local(naive: datetime) -> datetime:
    if not 1970 <= naive.year < datetime.max.year:
        return naive.replace(tzinfo=timezone.utc)  # before or after every commit, in any zone
    first, second = (naive.replace(fold=fold).astimezone() for fold in (0, 1))
    if first == second:
        return first
    if first.replace(tzinfo=None) != naive or second.replace(tzinfo=None) != naive:
        raise ValueError("does not exist in local time: the clocks skipped it. Add an offset")
    raise ValueError(
        f"is ambiguous: local clocks showed it twice. Write {first.isoformat()} "
        f"or {second.isoformat()}"
    )
