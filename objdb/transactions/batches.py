"""What the jobs share that run as many small transactions, while others go on writing."""

from collections.abc import Callable
from typing import TypeVar

from objdb.errors import ReadOnlyError
from objdb.objects.workspace import Workspace
from objdb.transactions.blocks import is_inside_transaction
from objdb.transactions.handle import Handle
from objdb.transactions.retry import Policy, decorate
from objdb.transactions.transaction import Transaction

R = TypeVar("R")

# A batch that keeps losing runs exclusively, so this is about how long other writers may wait.
BATCH_SECONDS = 0.02


def check_may_run(handle: Handle, job: str) -> None:
    if is_inside_transaction(handle.storage):
        raise RuntimeError(
            f"{job} runs transactions of its own, so it cannot be called inside a transaction "
            "or a migration; call it after that has ended"
        )
    if handle.storage.read_only:
        raise ReadOnlyError(f"{handle.storage.name} was opened with read_only=True")


def in_transaction(handle: Handle, note: str, step: Callable[[Workspace], R]) -> R:
    def run(transaction: Transaction) -> R:
        workspace = transaction.use()
        workspace.is_spilling_paused = True  # a batch is small, and may change nodes by itself
        return step(workspace)

    result: R = decorate(handle, Policy(note=note), run)()
    return result
