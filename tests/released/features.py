"""What format 2 added to the sample. These classes and functions must not move either."""

import enum
import uuid
from collections import namedtuple
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from pathlib import PurePosixPath
from unittest import mock

import objdb
from objdb.maintenance import rewriting
from objdb.transactions import ahead


class Role(enum.Enum):
    GUEST, ADMIN = 1, 2


Cell = namedtuple("Cell", "row column")

# Two of each type of key, in order.
KEYS = {
    "none": [(None, 1), (0, 0)],
    "bytes": [b"\0", b"\0\xff"],
    "str": ["a\0", "ż\ud800"],
    "number": [-(2**70), Decimal("0.1")],
    "float": [-1.5, 300],
    "date": [date(1999, 1, 1), date(2026, 12, 30)],
    "naive": [datetime(2026, 1, 1), datetime(2026, 1, 1, microsecond=1)],
    "aware": [datetime(2026, 1, day, tzinfo=timezone.utc) for day in (1, 2)],
    "time": [time(9), time(17)],
    "duration": [timedelta(-1), timedelta(seconds=1)],
    "uuid": [uuid.UUID(int=1), uuid.UUID(int=2**127)],
    "path": [PurePosixPath("a/b"), PurePosixPath("a.b")],
    "enum": [Role.GUEST, Role.ADMIN],
    "named": [Cell(1, "b"), Cell(2, "a")],
}
START = b"start" * 1000
SPARSE_SIZE = 300_000  # so that the blob has a page above its chunks
VISITS = 6


@dataclass(eq=False)
class Team(objdb.Persistent):
    name: str


@dataclass(eq=False)
class User(objdb.Persistent):
    email: str | None
    city: str
    age: int
    team: Team
    tags: list[str] = field(default_factory=list)

    @property
    def decade(self):
        return self.age // 10


class Users(objdb.Map):
    by_email = objdb.Unique("email")
    by_place = objdb.Index("city", "age")
    by_tag = objdb.Index("tags")
    by_team = objdb.Index("team")
    by_decade = objdb.Index("decade")


class Rows(objdb.Map):
    by_key = objdb.Index("key")


class Photo(objdb.Blob):
    pass


@dataclass(eq=False)
class Visit(objdb.Persistent):
    cents: int


def create_users(tx):
    tx.root["users"] = Users()


def add_tip(visit):
    visit.cents += 1


def _fill_indexed(db):
    with db.transaction(note="users") as tx:
        users, red, blue = tx.root["users"], Team("red"), Team("blue")
        users[tx.new_id()] = User("ann@example.org", "Oslo", 31, red, ["admin", "dev"])
        users[tx.new_id()] = User("bob@example.org", "Oslo", 25, blue, ["dev"])
        users[tx.new_id()] = User(None, "Rome", 38, red)
        users[tx.new_id()] = User(None, "Rome", 52, red)
        tx.root["keys"] = {
            name: Rows({key: {"key": key} for key in keys}) for name, keys in KEYS.items()
        }
    with db.transaction() as tx:
        tx.root["cursor"] = tx.root["users"].by_place.select().page(1).next
        tx.root["last id"] = tx.new_id()


def _fill_large(db):
    with db.transaction(note="blobs") as tx:
        tx.root["photo"] = photo = Photo(b"\x89PNG")
        photo.title = "dawn"
        tx.root["overflow"] = objdb.Map(long=list(range(600)))
    # Only megabytes are appended ahead of their commit, and the fixture is to be small.
    with mock.patch.object(ahead, "BATCH_BYTES", 0), db.transaction(note="sparse") as tx:
        tx.root["sparse"] = objdb.Blob()
        with tx.root["sparse"].open("wb") as file:
            file.write(START)
            file.truncate(SPARSE_SIZE)
    with db.transaction(note="spilled") as tx:
        for number in range(5000):
            tx.root["overflow"][f"key {number % 3}"] = "x" * 1000
        tx.root["overflow"].update({f"key {number}": number for number in range(3)})


def _fill_undone(db):
    with db.transaction() as tx:
        tx.root["total"] = objdb.Counter(Decimal("1.50"))
    with db.transaction(note="mistake") as tx:
        tx.root["total"].add(Decimal(100))
        tx.root["users"].by_email["bob@example.org"].city = "Bern"
    with db.transaction(note="undone") as tx:
        tx.undo(db.history()[0].id)


def _fill_rewrites(db):
    """One that has finished, and one that was stopped half way."""

    def capitalize(team):
        team.name = team.name.capitalize()

    def add_tip_to_half(visit):
        if len(done) == VISITS // 2:
            raise InterruptedError
        done.append(add_tip(visit))

    done, add_tip_to_half.__name__ = [], add_tip.__name__
    db.rewrite(Team, capitalize)
    with db.transaction() as tx:
        tx.root["visits"] = [Visit(100) for _ in range(VISITS)]
    with mock.patch.object(rewriting, "BATCH_SECONDS", 0), suppress(InterruptedError):
        db.rewrite(Visit, add_tip_to_half)


def fill(location):
    with objdb.open(location, migrations=[create_users], cache_size=1 << 20) as db:
        for part in _fill_indexed, _fill_large, _fill_undone, _fill_rewrites:
            part(db)
