"""The catalogue: objdb's own root, which hangs off the record of the program's root.

A database gets one when it first needs it. Its tables are validated by key. Its own record changes
only with the set of indexes, and every writer is validated against that.
"""

from typing import Any

from objdb.collections.table import Table
from objdb.objects.cache import Cache
from objdb.objects.classes import stored_as
from objdb.objects.native import tracker_of
from objdb.objects.persistent import Persistent
from objdb.objects.workspace import Workspace
from objdb.storage.values import ROOT, Oid

PART = "objdb:catalogue"

# A workspace's guard, watched_names and watched_classes.
Summary = tuple[Oid, frozenset[str] | None, dict[type, bool]]


@stored_as("objdb:Catalogue")
class Catalogue(Persistent):
    """docs/format.md describes what each table holds."""

    rewrites: Table | None = None  # from the first on

    def __init__(self) -> None:
        self.indexed_attributes: tuple[str, ...] = ()
        self.computed_kinds: tuple[str, ...] = ()  # the classes that compute one of those
        self.migrations = Table("the record of migrations")
        self.indexed_collections = Table("the list of indexed Maps")
        self.links = Table("the links from objects to their indexed Maps")


def _root_tracker(cache: Cache) -> Any:
    root = cache.load_root() if cache.root is None else cache.root
    root._p_activate()
    return tracker_of(root)


def find_catalogue(cache: Cache) -> Catalogue | None:
    found: Catalogue | None = _root_tracker(cache).parts.get(PART)
    return found


def get_catalogue(workspace: Workspace) -> Catalogue:
    """The catalogue, which this transaction creates if there is none."""
    if (catalogue := find_catalogue(workspace.cache)) is None:
        catalogue = Catalogue()
        _root_tracker(workspace.cache).set_part(PART, catalogue)
        workspace.adopt(catalogue)
        for table in catalogue.migrations, catalogue.indexed_collections, catalogue.links:
            table._p_store_now(workspace)
        workspace.cache.summary.clear()
    return catalogue


def get_rewrites(workspace: Workspace) -> Table:
    """The record of rewrites, which this transaction creates if there is none."""
    catalogue = get_catalogue(workspace)
    if catalogue.rewrites is None:
        catalogue.rewrites = Table("the record of rewrites")
        catalogue.rewrites._p_store_now(workspace)
    return catalogue.rewrites


def summarize(workspace: Workspace) -> Summary:
    """What every writer needs to know, which the cache keeps until the catalogue is unloaded.

    It is called at the beginning of a transaction, and is not one of its reads.
    """
    cache = workspace.cache
    with cache.lock:
        catalogue = find_catalogue(cache)
        guard = cache.root if catalogue is None else catalogue
        assert guard is not None
        names = None if catalogue is None else frozenset(catalogue.indexed_attributes) or None
        if names:  # an index may know an attribute by its old name
            names |= cache.classes.attributes.new_names
        cache.collect(False)
        workspace.reads.clear()
        summary: Summary = guard._p_oid, names, {}
        cache.lookups[ROOT] = cache.lookups[guard._p_oid] = cache.summary
        # The guard itself is kept so that the cache hears of a commit that writes it.
        cache.summary.update(guard=guard, watch=summary)
        return summary
