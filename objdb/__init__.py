"""A serializable, crash-safe object database, shared by threads and processes with no server."""

from objdb.collections.counter import Counter
from objdb.collections.map import Map
from objdb.collections.set import Set
from objdb.database import Database, open
from objdb.errors import (
    CommitUnknownError,
    ConflictError,
    CorruptionError,
    Error,
    ForbiddenClassError,
    FormatError,
    InactiveTransactionError,
    LoadError,
    LockTimeoutError,
    MissingClassError,
    MissingObjectError,
    ReadOnlyError,
    SnapshotTooOldError,
    StorageError,
    UnstorableError,
)
from objdb.objects.persistent import Persistent
from objdb.transactions.retry import transactional
from objdb.transactions.transaction import Transaction
from objdb.transactions.two_phase import join

__version__ = "0.1.0"

__all__ = [
    "CommitUnknownError",
    "ConflictError",
    "CorruptionError",
    "Counter",
    "Database",
    "Error",
    "ForbiddenClassError",
    "FormatError",
    "InactiveTransactionError",
    "LoadError",
    "LockTimeoutError",
    "Map",
    "MissingClassError",
    "MissingObjectError",
    "Persistent",
    "ReadOnlyError",
    "Set",
    "SnapshotTooOldError",
    "StorageError",
    "Transaction",
    "UnstorableError",
    "join",
    "open",
    "transactional",
]
