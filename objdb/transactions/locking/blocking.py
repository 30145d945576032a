"""What a transaction does with locks. asynchronous.py takes the same steps for a task."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from objdb.collections.keys import checked_key
from objdb.collections.selection import Candidates, Selection
from objdb.collections.sorted import SortedCollection
from objdb.errors import (
    ConflictError,
    InactiveTransactionError,
    LocksUnavailableError,
    ReadOnlyError,
)
from objdb.objects.identity import oid_of
from objdb.objects.native import Base
from objdb.objects.workspace import Workspace
from objdb.storage.protocol import Snapshot
from objdb.storage.values import LockRequest
from objdb.transactions.commit import Committer
from objdb.transactions.commit_lock import refuse_thread_deadlock
from objdb.transactions.locking.claims import Claim
from objdb.transactions.locking.locks import Locks
from objdb.transactions.locking.resources import (
    DATABASE,
    EXCLUSIVE,
    SHARED,
    Step,
    key_resource,
    steps_to,
)
from objdb.transactions.refresh import refresh
from objdb.transactions.sleeping import Wait, Wake, block
from objdb.transactions.transaction import NO_KEY, Transaction

WHOLE_DATABASE = steps_to(DATABASE, EXCLUSIVE)


def locks_of(transaction: Transaction) -> Locks:
    if transaction.locks is None:
        transaction.locks = Locks(transaction.handle)
    transaction.locks.assign_to_caller()
    return transaction.locks


def _writable_workspace(transaction: Transaction) -> Workspace:
    workspace = transaction.use()
    if not workspace.writable:
        raise ReadOnlyError(
            "a read-only transaction cannot take locks, and needs none: what it reads never changes"
        )
    if transaction.locks and transaction.locks.is_waiting:
        raise InactiveTransactionError("this transaction is waiting for a lock in another task")
    return workspace


def steps_for(transaction: Transaction, obj: Any, key: Any, shared: bool) -> list[Step]:
    """Check the arguments of `lock`. No steps if it has the lock, or nobody else can want it."""
    workspace, kind = _writable_workspace(transaction), type(obj)
    if key is not NO_KEY:
        if issubclass(kind, Base) and not issubclass(kind, SortedCollection):
            raise TypeError(f"only a Map or a Set has keys to lock, not a {kind.__name__}")
        key = checked_key(key)
    if issubclass(kind, Base) and obj._p_oid is None:
        return []
    if (oid := oid_of(obj, workspace.cache.storage)) in workspace.new_objects:
        return []
    steps = steps_to(
        oid if key is NO_KEY else key_resource(oid, key), SHARED if shared else EXCLUSIVE
    )
    if transaction.exclusive:
        return []
    locks = locks_of(transaction)
    return [] if locks.holds(steps) and not locks.is_behind else steps


def acquiring(
    transaction: Transaction, steps: list[Step], blocks: bool
) -> Callable[[Wake], Wait[None]]:
    locks, committer = locks_of(transaction), transaction.committer
    if committer and committer.owner is None and locks.would_queue(steps):
        return locks.stand_back  # it is then validated again, and queues only if it has not lost
    acquire = locks.acquire_or_poll if committer else locks.acquire
    return partial(acquire, steps, transaction.class_name, blocks)


@contextmanager
def ending_on_conflict(transaction: Transaction) -> Iterator[None]:
    try:
        yield
    except ConflictError as error:
        transaction.handle.counters.conflicts += 1
        transaction.interruption = error if transaction.is_decorated else None
        transaction.fail(error)
        raise


def lock(transaction: Transaction, steps: list[Step]) -> None:
    with ending_on_conflict(transaction):
        block(acquiring(transaction, steps, blocks=True))
        _move_to_newest(transaction)


def _move_to_newest(transaction: Transaction, has_new_lock: bool = True) -> bool:
    if transaction.exclusive:
        return False
    storage = transaction.handle.storage
    if not has_new_lock:
        return move_to(transaction, storage.snapshot())
    refuse_thread_deadlock(storage, has_locks=True)
    return move_to(transaction, storage.settled(LockRequest()))


def move_to(transaction: Transaction, snapshot: Snapshot) -> bool:
    workspace = transaction.use()
    try:
        has_moved = refresh(workspace, snapshot, transaction.serializable)
        locks_of(transaction).is_behind = False
        return has_moved
    except ConflictError:
        raise
    except BaseException as error:  # it may be half way between two versions
        workspace.discard_cache()
        transaction.fail(error)
        raise


def claim(transaction: Transaction, selection: object) -> tuple[Any, Any] | None:
    workspace = _writable_workspace(transaction)
    if not isinstance(selection, Selection):
        raise TypeError(
            f"claim takes a Selection, such as jobs.select(), not a {type(selection).__name__}"
        )
    candidates = Candidates(selection)
    workspace.cache.add(candidates.collection)  # a new one needs an oid, and a stranger is refused
    locks = locks_of(transaction)
    attempt = Claim(workspace, locks, candidates, partial(_move_to_newest, transaction))
    with ending_on_conflict(transaction):
        found = attempt.run()
    if transaction.is_decorated:  # only then can it wait
        transaction.scanned = transaction.scanned or []
        transaction.scanned += attempt.scanned
        locks.passed.update((steps[-1][0], steps) for steps in attempt.passed)
    return found


def lock_database(transaction: Transaction) -> None:
    """Wait out all holders, before an exclusive transaction takes the commit lock."""
    storage = transaction.handle.storage
    if not (transaction.get_commit_lock().is_held or storage.read_only):
        refuse_thread_deadlock(storage)
        with suppress(LocksUnavailableError):
            block(acquiring(transaction, WHOLE_DATABASE, blocks=True))


def wait_to_write(transaction: Transaction, committer: Committer) -> None:
    assert committer.blocked_by
    block(acquiring(transaction, committer.blocked_by, blocks=True))
    committer.owner = locks_of(transaction).id
