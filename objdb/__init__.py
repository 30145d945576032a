"""A serializable, crash-safe object database, shared by threads and processes with no server."""

from objdb.collections.blobs.blob import Blob
from objdb.collections.counter import Counter
from objdb.collections.indexes.declarations import BoundIndex, BoundUnique, Index, Unique
from objdb.collections.map import Map
from objdb.collections.selection import Page, Selection
from objdb.collections.set import Set
from objdb.collections.views import Items, Keys, Values
from objdb.database import Database, Stats, open
from objdb.errors import (
    CommitUnknownError,
    ConflictError,
    CorruptionError,
    DeadlockError,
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
    UndoError,
    UniqueError,
    UnstorableError,
)
from objdb.moved import register_old_modules
from objdb.objects.persistent import Persistent
from objdb.transactions.history import Change, Commit
from objdb.transactions.retry import transactional
from objdb.transactions.savepoints import Savepoint
from objdb.transactions.transaction import Transaction
from objdb.transactions.two_phase import join
from objdb.transactions.waiting.feeds import Feed

register_old_modules()

__version__ = "0.1.0"

__all__ = [
    "Blob",
    "BoundIndex",
    "BoundUnique",
    "Change",
    "Commit",
    "CommitUnknownError",
    "ConflictError",
    "CorruptionError",
    "Counter",
    "Database",
    "DeadlockError",
    "Error",
    "Feed",
    "ForbiddenClassError",
    "FormatError",
    "InactiveTransactionError",
    "Index",
    "Items",
    "Keys",
    "LoadError",
    "LockTimeoutError",
    "Map",
    "MissingClassError",
    "MissingObjectError",
    "Page",
    "Persistent",
    "ReadOnlyError",
    "Savepoint",
    "Selection",
    "Set",
    "SnapshotTooOldError",
    "Stats",
    "StorageError",
    "Transaction",
    "UndoError",
    "Unique",
    "UniqueError",
    "UnstorableError",
    "Values",
    "join",
    "open",
    "transactional",
]
