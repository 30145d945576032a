"""A serializable, crash-safe object database, shared by threads and processes with no server."""

from typing import TYPE_CHECKING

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
from objdb.storage import at_exit, deferred  # noqa: F401

# The rest is imported at its first use, and BTrees with it.
_DEFERRED = {
    "objdb.collections.blobs.blob": "Blob",
    "objdb.collections.counter": "Counter",
    "objdb.collections.indexes.declarations": "BoundIndex BoundUnique Index Unique",
    "objdb.collections.map": "Map",
    "objdb.collections.page": "Page",
    "objdb.collections.selection": "Selection",
    "objdb.collections.set": "Set",
    "objdb.collections.views": "Items Keys Values",
    "objdb.database": "Database Stats open",
    "objdb.transactions.history": "Change Commit",
    "objdb.transactions.retry": "transactional",
    "objdb.transactions.savepoints": "Savepoint",
    "objdb.transactions.transaction": "Transaction",
    "objdb.transactions.two_phase": "join",
    "objdb.transactions.waiting.feeds": "Feed",
    "objdb.collections.key_types": "_EnumKey _NamedKey _NoneKey _PathKey",  # pickles name these
}
_HOMES = {name: module for module, names in _DEFERRED.items() for name in names.split()}

if TYPE_CHECKING:
    from objdb.collections.blobs.blob import Blob
    from objdb.collections.counter import Counter
    from objdb.collections.indexes.declarations import BoundIndex, BoundUnique, Index, Unique
    from objdb.collections.map import Map
    from objdb.collections.page import Page
    from objdb.collections.selection import Selection
    from objdb.collections.set import Set
    from objdb.collections.views import Items, Keys, Values
    from objdb.database import Database, Stats, open
    from objdb.transactions.history import Change, Commit
    from objdb.transactions.retry import transactional
    from objdb.transactions.savepoints import Savepoint
    from objdb.transactions.transaction import Transaction
    from objdb.transactions.two_phase import join
    from objdb.transactions.waiting.feeds import Feed
else:  # a type checker that saw __getattr__ would accept any name

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module 'objdb' has no attribute {name!r}")
        module = deferred.load(_HOMES[name])
        if name not in globals():  # the key types put themselves there
            globals()[name] = getattr(module, name)
        return globals()[name]

    def __dir__():
        return sorted({*globals(), *__all__})


register_old_modules()

__version__ = "0.2.0"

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
