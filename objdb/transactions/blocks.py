"""The `with` blocks and decorated calls that are running, which a decorated call joins."""

from objdb.objects.native import open_blocks
from objdb.storage.protocol import Storage
from objdb.transactions.handle import Handle
from objdb.transactions.transaction import Transaction


def enclosing_transaction(handle: Handle) -> Transaction | None:
    """The innermost open block of this database in this thread or task."""
    return next((each for each in open_blocks() if each.handle is handle), None)


def is_inside_transaction(storage: Storage) -> bool:
    """Whether this thread or task has an open block of that database, through any handle."""
    return any(each.handle.storage.identity == storage.identity for each in open_blocks())
