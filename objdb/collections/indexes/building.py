"""The steps of db.reindex. Each is one small transaction, so it can stop and resume anywhere.

A new index is first stored as unbuilt, which makes every writer keep it right from then on. The
entries that were there are then indexed in batches, and it is published once none is a duplicate.
"""

from itertools import islice
from typing import Any

from objdb.collections.catalogue import find_catalogue, get_catalogue
from objdb.collections.indexes.declarations import declared_indexes
from objdb.collections.indexes.indexer import indexer_of
from objdb.collections.indexes.refusals import refuse_duplicates
from objdb.collections.indexes.stored import set_stored_indexes, stored_indexes
from objdb.collections.keys import checked_key
from objdb.collections.ranges import Range
from objdb.collections.tracking.keys import INDEXES_PART
from objdb.collections.views import KEY, scan
from objdb.errors import MissingObjectError, UniqueError
from objdb.objects.native import Base, call_tracker
from objdb.objects.workspace import Workspace
from objdb.storage.values import Oid


def match_declarations(workspace: Workspace, collection: Base) -> bool:
    """Drop the stored indexes that the class lacks, and add its new ones as unbuilt.

    Returns whether the entries must be gone through.
    """
    declared, stored = declared_indexes(type(collection)), stored_indexes(collection)
    kept = [index for index in stored if index.definition in declared]
    if len(kept) < len(stored):
        set_stored_indexes(collection, kept)
    if new := [each for each in declared if each not in [index.definition for index in kept]]:
        indexer_of(workspace).add_indexes(collection, new, is_built=False)
    return bool(new) or not all(index.is_built for index in kept)


def _index_batch(workspace: Workspace, collection: Base, size: int) -> bool:
    """Index the next entries, and return whether there may be more."""
    progress = get_catalogue(workspace).indexed_collections
    if all(index.is_built for index in stored_indexes(collection)):
        return False  # another process has finished it
    done = progress.get(collection._p_oid)
    within = Range() if done is None else Range(checked_key(done[0]), excludemin=True)
    keys = list(islice(scan(collection, within, KEY), size))
    for key in keys:
        call_tracker(collection, "note_for_indexes", checked_key(key))
    if keys:
        progress.put(collection._p_oid, (keys[-1],))
    return len(keys) == size


def advance(workspace: Workspace, collection: Base, size: int) -> tuple[bool, UniqueError | None]:
    """Index a batch. After the last, mark the indexes as built, but drop a Unique with duplicates.

    Returns whether that is done, and the error to raise once it is committed.
    """
    if _index_batch(workspace, collection, size):
        return False, None
    workspace.stage()
    error, kept = None, []
    for index in stored_indexes(collection):
        try:
            if index.is_unique and not index.is_built:
                refuse_duplicates(collection, index)
            kept.append(index._replace(is_built=True))
        except UniqueError as duplicates:
            error = error or duplicates
    if kept != stored_indexes(collection):
        set_stored_indexes(collection, kept)
        get_catalogue(workspace).indexed_collections.put(collection._p_oid, None)
    return True, error


def drop_unbuilt(workspace: Workspace, collection: Base) -> None:
    set_stored_indexes(
        collection, [index for index in stored_indexes(collection) if index.is_built]
    )


def abandoned_collections(workspace: Workspace) -> set[Oid]:
    """Those that may have links, but have been collected or have no index any more."""
    catalogue = find_catalogue(workspace.cache)
    listed = catalogue.indexed_collections.items() if catalogue else ()
    return {oid for oid, _ in listed if not _has_indexes(workspace, oid)}


def drop_links(workspace: Workspace, collections: set[Oid], start: Any, size: int) -> Any:
    """Go through a batch of links from `start` on. Returns where to go on, or None at the end."""
    catalogue = get_catalogue(workspace)
    collections = {oid for oid in collections if not _has_indexes(workspace, oid)}
    links = [key for key, _ in islice(catalogue.links.items(start), size + 1)]
    for key in links[:size]:
        if key[8:16] in collections:
            catalogue.links.discard(key)
    if len(links) > size:
        return links[-1]
    for oid in collections:
        catalogue.indexed_collections.discard(oid)
    return None


def _has_indexes(workspace: Workspace, oid: Oid) -> bool:
    """By its record, which needs no class. Whoever gives it a new index meanwhile conflicts."""
    workspace.reads.add(oid)
    try:
        return INDEXES_PART.encode() in workspace.cache.readable_snapshot(oid).load(oid).state
    except MissingObjectError:
        return False
