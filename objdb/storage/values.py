"""The values that pass to and from a storage."""

import re
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta, timezone
from functools import cached_property
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Final, NamedTuple, Protocol

from objdb.errors import MissingObjectError, SnapshotTooOldError, StorageError

if TYPE_CHECKING:
    from objdb.storage.protocol import Snapshot

Oid = bytes  # eight bytes, big-endian
CommitId = int  # microseconds since 1970, or one more than the last if the clock stepped back

ROOT: Oid = bytes(8)
EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
MICROSECOND = timedelta(microseconds=1)
NOTE_ENCODING = ("utf-8", "surrogatepass")
UPGRADED = "%s: upgraded from format 1 to format 2, which objdb's release 1 cannot open"

_FIELDS = attrgetter("id", "note", "written", "detail")

split_oids = re.compile(b".{8}", re.DOTALL).findall


def find_oid(joined: bytes, oid: Oid) -> int:
    """Its offset among joined oids, or -1."""
    at = joined.find(oid)
    while at > 0 and at % 8:
        at = joined.find(oid, at + 1)
    return at


def oid_text(oid: Oid) -> str:
    return f"{int.from_bytes(oid, 'big'):#x}"


def time_of(commit_id: CommitId) -> datetime:
    return EPOCH + commit_id * MICROSECOND


def commit_id_at(time: datetime) -> CommitId:
    """The greatest id that a commit made by this time can have. A naive time is local."""
    return ((time if time.utcoffset() is not None else time.astimezone()) - EPOCH) // MICROSECOND


def commit_text(commit_id: CommitId) -> str:
    return f"commit {commit_id} ({time_of(commit_id).isoformat()})"


def missing_object(oid: Oid, name: str) -> MissingObjectError:
    return MissingObjectError(
        f"{name} has no object {oid_text(oid)}: it was not stored by then, "
        "or was collected because nothing referred to it",
        oid,
    )


def too_old(name: str, oldest: CommitId) -> SnapshotTooOldError:
    return SnapshotTooOldError(
        f"{name} no longer keeps that point; its oldest is {commit_text(oldest)}. "
        "Open it with keep_history to keep more"
    )


def upgrade_error(name: str, cause: StorageError) -> StorageError:
    return StorageError(
        f"the upgrade of {name} from format 1 did not finish, though it still opens with "
        f"read_only=True: {cause}"
    )


class Record(NamedTuple):
    """One version of one object."""

    oid: Oid
    references: bytes  # the oids that it keeps alive, joined
    kind: bytes  # names its class; to a storage, only a label
    state: bytes
    commit_id: CommitId  # in a proposal: 0 for a new object, else anything else


class Commit:
    """One commit, as history lists it and validation reads it. It never changes."""

    def __init__(
        self, id: CommitId, note: str | None = None, written: bytes = b"", detail: bytes = b""
    ) -> None:
        self.id: Final = id
        self.note: Final = note
        self.written: Final = written  # its write set, joined
        self.detail: Final = detail  # which keys of collections it wrote

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Commit) and _FIELDS(self) == _FIELDS(other)

    def __hash__(self) -> int:
        return hash(self.id)

    def __repr__(self) -> str:
        return f"Commit(id={self.id}, note={self.note!r})"

    @property
    def time(self) -> datetime:
        return time_of(self.id)

    @cached_property
    def write_set(self) -> list[Oid]:
        return split_oids(self.written)

    @cached_property
    def decoded(self) -> dict[str, Any]:
        """Where the layers above keep what they have made of its detail."""
        return {}

    def wrote(self, oid: Oid) -> bool:
        return find_oid(self.written, oid) >= 0


class Records(Protocol):
    """A list, or what reads them from a file each time that it is iterated."""

    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[Record]: ...


class Proposal(NamedTuple):
    """A transaction that asks to commit."""

    since: CommitId  # its reads are validated up to here
    reads: bytes | None  # sorted oids, joined; None collides with every later commit
    records: Records
    note: str | None = None
    detail: bytes = b""
    locks_seen: int | None = 0  # its writes were checked against the lock journal up to here


class JournalPart(NamedTuple):
    """What a handle had not read of the lock journal."""

    position: int  # of its end
    entries: bytes = b""
    is_whole: bool = False  # it does not continue what was read before


class LockRequest:
    """One transaction's request for the commit lock, and the outcome of its commit.

    A storage fills in the outcome before anything, KeyboardInterrupt included, can escape it.
    """

    commit_id: CommitId = 0  # once it is acknowledged
    parent: CommitId = 0  # the commit just before it
    snapshot: "Snapshot | None" = None  # as of that commit
    is_durable = True  # False for records appended ahead, which a later commit flushes
    met_locks = False  # the commit was refused because the lock journal had moved on
    missing = 0  # the number of the collected object that it was refused for
    cancelled = False  # set from another thread, to end a wait with LockTimeoutError


class Contents(NamedTuple):
    """A whole database as a stream: records, the commit that ends them, more records, and so on.

    The first commit comes with every object that it needs, so a record may be older than the
    commit that follows it. An object's records come oldest first.
    """

    entries: Iterable[Record | Commit]
    keep_history: timedelta = timedelta(0)
    next_oid: int = 0  # no oid below it, or below those among the entries, is given out again
