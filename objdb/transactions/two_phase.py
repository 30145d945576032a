"""objdb.join: a data manager for the `transaction` package's two-phase commit."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from objdb.errors import ConflictError, InactiveTransactionError, StorageError
from objdb.transactions.callbacks import run_callbacks
from objdb.transactions.handle import HasHandle, handle_of
from objdb.transactions.savepoints import Savepoint
from objdb.transactions.states import COMMITTED
from objdb.transactions.transaction import TWO_PHASE, Transaction


def join(db: HasHandle, manager: Any = None) -> Transaction:
    """The transaction that takes part in the manager's current one, begun if need be."""
    try:
        import transaction
    except ImportError as error:
        raise ImportError("objdb.join needs the extra `transaction` of objdb") from error
    handle = handle_of(db)
    manager = transaction.manager if manager is None else manager
    current = manager.get()
    try:
        resource: _Resource | None = current.data(handle)
    except KeyError:
        resource = None
    # A rollback to before we joined lets go of us, and we may join again.
    if resource is None or resource.released:
        resource = _Resource(Transaction(handle), manager)
        try:
            current.join(resource)
        except BaseException:
            resource.abort(current)
            raise
        current.set_data(handle, resource)
    return resource.transaction


@cache
def _transient_conflict() -> type[ConflictError]:
    from transaction.interfaces import TransientError

    def as_plain_conflict(error: ConflictError) -> tuple[Any, ...]:
        return ConflictError, (str(error), error.oids, error.winner)  # pickle cannot find ours

    namespace = {"__module__": "objdb", "__reduce__": as_plain_conflict}
    return type("ConflictError", (ConflictError, TransientError), namespace)


def _is_retryable(error: BaseException) -> bool:
    from transaction.interfaces import TransientError

    return isinstance(error, ConflictError | TransientError)


class _Resource:
    """Holds the commit lock from the vote to the finish, so that a vote cannot be overtaken."""

    def __init__(self, transaction: Transaction, manager: Any) -> None:
        transaction.driver = TWO_PHASE
        self._is_finishing = False
        self.released = False
        self.transaction = transaction
        self.transaction_manager = manager

    def sortKey(self) -> str:
        """Everyone takes the locks of several databases in this order, so none deadlocks."""
        handle = self.transaction.handle
        return f"objdb:{handle.storage.name}\0{id(handle)}"  # those in memory share one name

    def should_retry(self, error: BaseException) -> bool:
        return isinstance(error, ConflictError) and not self._is_finishing

    def savepoint(self) -> Savepoint:
        return self.transaction.savepoint()

    @contextmanager
    def _failing(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self.transaction.fail(error)
            if self._is_finishing and _is_retryable(error):
                raise StorageError(
                    f"{self.transaction.handle.storage.name} could not finish a two-phase commit "
                    "after its vote, as when the connection that holds the commit lock is lost. "
                    "Other resources may have committed, so check them before running it again "
                    f"({error})"
                ) from error
            if isinstance(error, ConflictError):
                raise _transient_conflict()(str(error), error.oids, error.winner) from None
            raise

    def tpc_begin(self, current: Any) -> None:
        if self.transaction.state >= COMMITTED:
            raise InactiveTransactionError("the joined objdb transaction was aborted on its own")

    def commit(self, current: Any) -> None:
        """Nothing yet: other resources may still change objects while they commit."""

    def tpc_vote(self, current: Any) -> None:
        with self._failing():
            self.transaction.commit_note = self.transaction.note or current.description or None
            self.transaction.prepare()
            if self.transaction.committer:
                self.transaction.store(vote_only=True)

    def tpc_finish(self, current: Any) -> None:
        """No error from here is retryable, or a resource that has committed would do so twice."""
        self._is_finishing = True
        try:
            with self._failing():
                if self.transaction.committer:
                    self.transaction.store()
                self.transaction.finish()
        finally:
            # Not run yet, since other resources still hold their locks.
            if callbacks := self.transaction.take_callbacks():
                current.addAfterCommitHook(lambda _succeeded: run_callbacks(callbacks))

    def abort(self, current: Any) -> None:
        self.released = True
        self.transaction.abort()

    tpc_abort = abort
