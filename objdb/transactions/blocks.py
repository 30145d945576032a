"""The `with` blocks and decorated calls that are running, which a decorated call joins."""

from contextvars import ContextVar
from typing import TYPE_CHECKING, Any
from weakref import ref

from objdb.objects.native import current_actor
from objdb.storage.protocol import Storage
from objdb.transactions.handle import Handle

if TYPE_CHECKING:
    from objdb.transactions.transaction import Transaction

# Each is (actor, transaction, outer block). The actor is there because a child task inherits the
# context, and the context because a pool's thread serves many requests. The reference is weak, so
# that a block that was never left does not keep its transaction open.
_Block = tuple[object, "ref[Transaction]", Any]
_blocks: ContextVar[_Block | None] = ContextVar("objdb.blocks", default=None)


def _open_in(block: _Block) -> "Transaction | None":
    transaction = block[1]()
    return transaction if transaction and transaction.is_open else None


def enter_block(transaction: "Transaction") -> None:
    outer = _blocks.get()
    while outer and not _open_in(outer):  # it was left in another context
        outer = outer[2]
    _blocks.set((current_actor(), ref(transaction), outer))


def leave_block(transaction: "Transaction") -> None:
    block = _blocks.get()
    if block and block[1]() is transaction:
        _blocks.set(block[2])


def enclosing_transaction(handle: Handle) -> "Transaction | None":
    """The innermost open block of this database in this thread or task."""
    block = _blocks.get()
    while block:
        transaction = _open_in(block)
        if transaction and transaction.handle is handle and block[0] is current_actor():
            return transaction
        block = block[2]
    return None


def is_inside_transaction(storage: Storage) -> bool:
    """Whether this thread or task has an open block of that database, through any handle."""
    block = _blocks.get()
    while block:
        transaction = _open_in(block) if block[0] is current_actor() else None
        if transaction and transaction.handle.storage.identity == storage.identity:
            return True
        block = block[2]
    return False
