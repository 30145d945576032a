"""The errors. A message says what happened, to which object or file, and what to do."""

from collections.abc import Iterable, Sequence


class Error(Exception):
    """The base of every objdb error."""


class ConflictError(Error):
    """Validation failed, and nothing was stored."""

    # What to lock next time: an oid, an encoded key or none, and whether it was written too.
    lost_on: Sequence[tuple[bytes, bytes, bool]] = ()

    def __init__(
        self, message: str = "", oids: Iterable[bytes] = (), winner: int | None = None
    ) -> None:
        super().__init__(message)
        self.oids = frozenset(oids)
        self.winner = winner


class DeadlockError(ConflictError):
    """This transaction was ended to break a cycle of waits for locks."""


class ReadOnlyError(Error):
    """A change was made in a snapshot, or through a read-only database."""


class InactiveTransactionError(Error):
    """A transaction, or one of its objects, was used after its end or by a stranger."""


class UnstorableError(Error):
    """A value cannot be stored, belongs to another transaction, or is past a limit."""


class UniqueError(Error):
    """Two values have the same key in a Unique index. Nothing was stored."""


class UndoError(Error):
    """What a commit wrote has been changed since, so it cannot be undone. Nothing was changed."""


class LoadError(Error):
    """A stored object cannot be rebuilt."""


class MissingClassError(LoadError):
    """A stored object's class cannot be imported."""


class ForbiddenClassError(LoadError):
    """A stored object's class is not in `allow`."""


class MissingObjectError(LoadError):
    """There is no object with this oid, or it was collected."""

    def __init__(self, message: str = "", oid: bytes = b"") -> None:
        super().__init__(message)
        self.oid = oid


class CorruptionError(Error):
    """Committed data is damaged."""


class FormatError(Error):
    """The file is not an objdb database, comes from a newer version, or cannot be upgraded now."""


class StorageError(Error):
    """The disk or the server failed, and the commit did not happen."""


class CommitUnknownError(Error):
    """The disk or the server failed, and the commit may or may not have happened."""


class SnapshotTooOldError(Error):
    """That version is no longer kept."""


class LockTimeoutError(Error):
    """A lock was not had within `timeout`."""


# These are not exported: callers catch them by either of their bases.


class ClosedError(InactiveTransactionError, ValueError):
    """The database is closed."""


class BadKeyError(UnstorableError, TypeError):
    """A Map or Set cannot take this key."""


class SelfWaitError(LockTimeoutError):
    """The wait would never end, since the caller itself has to go on for that."""


class LocksUnavailableError(StorageError):
    """The way in which the database is reached cannot carry locks."""


class IsolationError(Error, ValueError):
    """A call would join a transaction that is weaker than it asked for."""
