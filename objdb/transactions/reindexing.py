"""Runs the steps that build indexes and drop their links, as many small transactions."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from objdb.collections.indexes import building
from objdb.collections.map import Map
from objdb.errors import UnstorableError
from objdb.objects.identity import oid_of
from objdb.objects.workspace import Workspace
from objdb.transactions.batches import BATCH_SECONDS, check_may_run, in_transaction
from objdb.transactions.handle import Handle
from objdb.transactions.transaction import Transaction

R = TypeVar("R")

FIRST_BATCH, MAX_BATCH = 20, 2000
LINKS_AT_ONCE = 1000


def reindex(handle: Handle, collection: object) -> None:
    check_may_run(handle, "reindex")
    oid = oid_of(collection, handle.storage)

    def run(step: Callable[..., R], *arguments: Any) -> R:
        def on_collection(workspace: Workspace) -> R:
            if not isinstance(current := workspace.cache.get(oid), Map):
                raise TypeError(f"only a Map has indexes, not a {type(current).__name__}")
            return step(workspace, current, *arguments)

        return in_transaction(handle, "objdb: reindex", on_collection)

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
        start = in_transaction(handle, "objdb: drop the links of old indexes", step)
    return bool(abandoned)
