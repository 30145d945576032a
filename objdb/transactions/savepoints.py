"""Savepoint."""

from types import TracebackType
from typing import TYPE_CHECKING

from objdb.errors import Error, InactiveTransactionError
from objdb.objects.rollback import roll_back, savepoint
from objdb.objects.workspace import Workspace
from objdb.transactions.callbacks import Callback

if TYPE_CHECKING:
    from objdb.transactions.transaction import Transaction


class Savepoint:
    """As a context manager it rolls back on an exception, and lets that pass on."""

    __module__ = "objdb"

    def __init__(self, transaction: "Transaction", callbacks: list[Callback]) -> None:
        workspace = transaction.use()
        with workspace.cache.lock:  # throughout, so that no finalizer writes between the steps
            try:
                if workspace.writable:
                    workspace.stage()
                    workspace.weigh()
            except BaseException as error:
                if not isinstance(error, Error):  # a value that we refused can still be mended
                    _doom(workspace, error)
                raise
            self._transaction = transaction
            self._mark = savepoint(workspace)
        self._callbacks, self._callback_count = callbacks, len(callbacks)

    def rollback(self) -> None:
        """Undo the changes made since. What was read still counts. May be called again."""
        workspace = self._transaction.use()
        if not self._mark.is_valid:
            raise InactiveTransactionError("this savepoint is gone: an earlier one was rolled back")
        try:
            del self._callbacks[self._callback_count :]
            roll_back(workspace, self._mark)
        except BaseException as error:
            _doom(workspace, error)
            raise

    def __enter__(self) -> "Savepoint":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        if kind is not None and self._transaction.is_open and self._mark.is_valid:
            self.rollback()


def _doom(workspace: Workspace, error: BaseException) -> None:
    """A savepoint was left half done, and that must never be committed."""
    workspace.discard_cache()
    workspace.failure = InactiveTransactionError(
        f"this transaction cannot commit, since a savepoint failed with {error!r}"
    )
