"""Runs the steps that build indexes and drop their links, as many small transactions."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from objdb.collections.indexes import building
from objdb.collections.map import Map
from objdb.errors import ReadOnlyError, UnstorableError
from objdb.objects.identity import oid_of
from objdb.objects.workspace import Workspace
from objdb.transactions.blocks import is_inside_transaction
from objdb.transactions.handle import Handle
from objdb.transactions.retry import Policy, decorate
from objdb.transactions.transaction import Transaction

R = TypeVar("R")

# A batch that keeps losing runs exclusively, so this is about how long other writers may wait.
BATCH_SECONDS = 0.02
FIRST_BATCH, MAX_BATCH = 20, 2000
LINKS_AT_ONCE = 1000


def _in_transaction(handle: Handle, note: str, step: Callable[[Workspace], R]) -> R:
    result: R = decorate(handle, Policy(note=note), lambda tx: step(tx.use()))()
    return result


def reindex(handle: Handle, collection: object) -> None:
    if is_inside_transaction(handle.storage):
        raise RuntimeError(
            "reindex runs transactions of its own, so it cannot be called inside a transaction "
            "or a migration; call it after that has ended"
        )
    if handle.storage.read_only:
        raise ReadOnlyError(f"{handle.storage.name} was opened with read_only=True")
    oid = oid_of(collection, handle.storage)

    def run(step: Callable[..., R], *arguments: Any) -> R:
        def on_collection(workspace: Workspace) -> R:
            if not isinstance(current := workspace.cache.get(oid), Map):
                raise TypeError(f"only a Map has indexes, not a {type(current).__name__}")
            return step(workspace, current, *arguments)

        return _in_transaction(handle, "objdb: reindex", on_collection)

    is_done, error, size = not run(building.match_declarations), None, FIRST_BATCH
    try:
        while not is_done:
            started = time.monotonic()
            is_done, error = run(building.advance, size)
            pace = BATCH_SECONDS / max(time.monotonic() - started, 1e-6)
            size = max(1, min(int(size * pace), 2 * size, MAX_BATCH))
    except UnstorableError:
        run(building.drop_unbuilt)  # or it would go on refusing the writes of others
        drop_abandoned_links(handle)
        raise
    drop_abandoned_links(handle)
    if error:
        raise error


def drop_abandoned_links(handle: Handle) -> bool:
    """Remove the links of the Maps that are gone or have no index. Returns whether any had some."""
    with Transaction(handle, read_only=True) as snapshot:
        abandoned = building.abandoned_collections(snapshot.use())
    start: bytes | None = b"" if abandoned else None
    while start is not None:
        step = partial(building.drop_links, collections=abandoned, start=start, size=LINKS_AT_ONCE)
        start = _in_transaction(handle, "objdb: drop the links of old indexes", step)
    return bool(abandoned)
