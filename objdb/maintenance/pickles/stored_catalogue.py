"""The catalogue and its tables, read from their records."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from objdb.errors import CorruptionError
from objdb.maintenance.pickles.safe_unpickle import Reference
from objdb.maintenance.pickles.stored_object import StoredObject
from objdb.maintenance.pickles.trees import TABLE
from objdb.storage.protocol import Version
from objdb.storage.values import ROOT, oid_text

TABLE_NAMES = "migrations", "indexed_collections", "links"


class BrokenCatalogueError(CorruptionError):
    pass


class StoredCatalogue(NamedTuple):
    indexed_attributes: tuple[Any, ...]
    migrations: StoredObject
    indexed_collections: StoredObject
    links: StoredObject
    rewrites: StoredObject | None


def read_catalogue(snapshot: Version) -> StoredCatalogue | None:
    """Return the root's catalogue if it has one, or raise BrokenCatalogueError."""
    if (reference := StoredObject(snapshot, ROOT).catalogue) is None:
        return None
    state = StoredObject(snapshot, reference.oid).state
    if type(state) is dict and type(attributes := state.get("indexed_attributes")) is tuple:
        tables = [state.get(name) for name in TABLE_NAMES]
        oids = [each.oid for each in tables if type(each) is Reference and each.kind == TABLE]
        if len(oids) == len(tables):
            migrations, indexed, links = (StoredObject(snapshot, oid) for oid in oids)
            held = state.get("rewrites")
            rewrites = StoredObject(snapshot, held.oid) if type(held) is Reference else None
            return StoredCatalogue(attributes, migrations, indexed, links, rewrites)
    raise BrokenCatalogueError(
        f"the catalogue {oid_text(reference.oid)} cannot be read; "
        "copy what is left with `objdb salvage --all`"
    )


def migrations_in(snapshot: Version) -> list[str]:
    """Return the names of the migrations that have run, in that order."""
    catalogue = read_catalogue(snapshot)
    return migration_names(catalogue.migrations.entries()) if catalogue else []


def rewrites_in(snapshot: Version) -> list[tuple[str, str, bool]]:
    """Return each recorded rewrite's function and class, and whether it has finished."""
    catalogue = read_catalogue(snapshot)
    entries = catalogue.rewrites.entries() if catalogue and catalogue.rewrites else ()
    return [(k[0], k[1], value is True) for k, value in rewrite_entries(entries) if len(k) == 2]


def rewrite_entries(entries: Iterable[tuple[Any, Any]]) -> list[tuple[Any, Any]]:
    """Return those of a table's entries that record a rewrite. No other table has such keys."""
    return [
        (key, value)
        for key, value in entries
        if type(key) is tuple and len(key) in (2, 3) and all(type(part) is str for part in key)
    ]


def migration_names(entries: Iterable[tuple[Any, Any]]) -> list[str]:
    """Return the names among a table's entries, by their numbers. Other tables have none."""
    numbered = [(n, name) for name, n in entries if type(name) is str and type(n) is int]
    return [name for _, name in sorted(numbered)]
