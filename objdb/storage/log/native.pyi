"""The extension in native/records/: records and commits to and from Python values."""

from typing import NoReturn

from typing_extensions import Self

from objdb.storage.log.cursors import RawCommit
from objdb.storage.log.file import LogFile, LogSnapshot
from objdb.storage.log.session import Session
from objdb.storage.values import CommitId, LockRequest, Oid, Proposal, Record

class Snapshot:
    # None of these can be assigned.
    file: LogFile
    id: CommitId
    generation: int  # the file's salt

    def __new__(cls, file: LogFile, commit_id: CommitId, /) -> Self: ...
    def load(self, oid: Oid, /) -> Record:
        """Read the object's record as of this commit."""

    def _raise_for(self, status: int, oid: Oid) -> NoReturn:
        """A subclass defines this, to raise the error of a load that failed."""

class Attachment:
    """The session and the file that a handle uses now."""

    _attached: tuple[Session, LogFile] | None
    _latest: LogSnapshot | None

    def snapshot(self, at: CommitId | None = None) -> LogSnapshot:
        """Calls `_find_snapshot`, unless the newest is wanted and the file is replayed that far."""

    def appended(self) -> CommitId: ...
    def _append(
        self,
        attached: tuple[Session, LogFile],
        lock: LockRequest,
        proposal: Proposal,
        changes: bytes | int,
        flags: int,
        wait_ms: int,
        /,
    ) -> int:
        """Call odb_commit, and fill in the lock's outcome. `changes` are the proposal's records,
        packed, or the descriptor of a file with them."""

class SharedMemory:
    """The fields of odb_shared. Every processor loads and stores them in the program's order."""

    appended: int
    visible: int
    flushed: int
    must_flush: int
    salt: int
    generation: int
    end: int
    keep_history: int
    surveyed: int
    checkpointed: int
    failures: int
    holder: int
    unfinished: int

    def __new__(cls, session: object, address: int, /) -> Self: ...

class OidQueue:
    """A queue that accepts each oid only once. It may grow during iteration."""

    count: int  # of all that were ever queued
    position: int  # among those, of the one that was yielded last

    def __contains__(self, oid: Oid, /) -> bool:
        """Tell whether the oid was ever queued, excluded or finished."""

    def exclude(self, oid: Oid, /) -> None:
        """Keep the oid from being queued."""

    def finish(self, oid: Oid, /) -> bool:
        """Have iteration skip the oid from now on. Return False if it was finished before."""

    def extend(self, oids: bytes, /) -> None:
        """Queue those of the joined oids that are new."""

    def __iter__(self) -> Self: ...
    def __next__(self) -> Oid: ...

class References:
    """Pairs a record's joined oids, in order, with the classes that its pickle names."""

    left: int

    def __new__(cls, oids: bytes, reference: type, error: type[Exception], /) -> Self: ...
    def take(self, kind: object, /) -> object:
        """A `reference` with the attributes `oid` and `kind`, whose __init__ is not called."""

def read_commits(
    file: LogFile, offset: int, since: CommitId, until: CommitId, /
) -> tuple[list[RawCommit], int] | int:
    """Read a batch backwards from that offset, or from the newest commit if it is 0.

    Returns the batch and the offset of the next one, or the status if the read failed.
    """

def recent_write_sets(file: LogFile, since: CommitId, until: CommitId, /) -> list[bytes] | None:
    """As Storage.recent_write_sets."""

def pack_changes(records: list[Record], /) -> bytes:
    """Join the records into the buffer that odb_commit takes."""
