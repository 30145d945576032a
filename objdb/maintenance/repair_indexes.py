"""What salvage does with indexes and the record of migrations.

Without the classes nobody can tell whether an index still agrees with its values. So once anything
is lost, every index is dropped with all links, and the records of migrations and rewrites move
to a new catalogue.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from operator import itemgetter
from typing import Any

from objdb.collections.tracking.keys import INDEXES_PART
from objdb.errors import CorruptionError, MissingObjectError
from objdb.maintenance.bulk_load import build_map, encode_value
from objdb.maintenance.check import live_problems
from objdb.maintenance.pickles.repickle import RecordBuilder
from objdb.maintenance.pickles.safe_unpickle import Reference, safe_loads
from objdb.maintenance.pickles.stored_catalogue import TABLE_NAMES, migration_names, rewrite_entries
from objdb.maintenance.pickles.stored_object import StoredObject, kind_of
from objdb.maintenance.pickles.trees import CATALOGUE, TABLE
from objdb.maintenance.progress import Progress
from objdb.maintenance.repair import Repair
from objdb.objects.layouts import WITH_ARGUMENTS
from objdb.storage.oidset import OidSet
from objdb.storage.protocol import Version
from objdb.storage.values import ROOT, Oid, Record


class IndexRepair:
    """Runs a Repair so that no index of the copy can be wrong.

    The arguments are those of Repair. `oids` are all that `source` has.
    """

    def __init__(
        self,
        source: Version,
        oids: Iterable[Oid],
        builder: RecordBuilder,
        to_copy: OidSet,
        stale: OidSet,
        repairs: list[str],
    ) -> None:
        self._source, self._oids, self._builder = source, oids, builder
        self._to_copy, self._stale, self._repairs = to_copy, stale, repairs
        self._indexed: list[Oid] = []
        self._tables: list[Oid] = []
        self._catalogues: list[Oid] = []
        for oid in oids:
            record = source.load(oid)
            if (kind := kind_of(record)) in (TABLE, CATALOGUE):
                (self._tables if kind == TABLE else self._catalogues).append(oid)
            elif INDEXES_PART.encode() in record.state:
                stored = StoredObject(source, oid)
                if stored.indexes or stored.has_malformed_part:
                    self._indexed.append(oid)

    def records(self, knows_write_sets: bool) -> Iterator[Record]:
        """Yield the records to add. Without `knows_write_sets`, any object may be stale."""
        has_losses = any(self._stale) or not knows_write_sets
        if has_losses or ((self._indexed or self._catalogues) and not self._is_sound()):
            return self._without_indexes(self._oids if has_losses else (), knows_write_sets)
        root = StoredObject(self._source, ROOT)
        # Links lead to a Map that nothing holds any more, so it must be as new as they are.
        return self._repair(self._source, self._to_copy).records((), root.catalogue, self._indexed)

    def _repair(self, source: Version, to_copy: OidSet) -> Repair:
        return Repair(source, self._builder, to_copy, self._stale, self._repairs)

    def _is_sound(self) -> bool:
        try:
            return not any(live_problems(self._source, Progress()))
        except (CorruptionError, MissingObjectError):
            return False

    def _without_indexes(self, orphans: Iterable[Oid], knows_write_sets: bool) -> Iterator[Record]:
        to_copy = OidSet()
        for oids in self._to_copy, self._indexed:
            for oid in oids:
                to_copy.add(oid)
        repair = self._repair(_WithoutIndexes(self._source, self._indexed, self._builder), to_copy)
        old_catalogues, numbered, rewrites = list(self._catalogues), [], []
        with suppress(MissingObjectError):
            if held := StoredObject(self._source, ROOT).catalogue:
                old_catalogues.append(held.oid)
        for oid in old_catalogues:
            repair.leave_out(oid)
        for oid in self._tables:
            repair.leave_out(oid)
            if tree := (table := StoredObject(self._source, oid)).tree:
                for entry in repair.take_entries(tree):
                    if type(entry[0]) is str:
                        numbered.append(entry)
                    for key, value in rewrite_entries([entry]):
                        with suppress(CorruptionError, MissingObjectError):
                            rewrites.append((key, table.decode_value(value)))
        names = migration_names(numbered)
        catalogue = self._builder.allocate(CATALOGUE) if names or rewrites else None
        if catalogue:
            yield from self._catalogue_records(catalogue, names, rewrites)
        yield from repair.records(orphans, catalogue, self._indexed)
        for oid in self._indexed:
            stored = StoredObject(self._source, oid)
            dropped = [index.name for index in stored.indexes]
            self._repairs.append(
                f"the indexes {dropped} of {stored.label} were dropped; until db.reindex has built "
                "them again, queries scan and no Unique is enforced"
            )
        may_have_had_some = old_catalogues or self._tables or ROOT in self._stale
        if may_have_had_some and not (knows_write_sets and self._is_whole("migrations")):
            self._repairs.append(
                f"the record of migrations may have lost some, and now has {names or 'none'}; "
                "any other in the program's list will run at the next open, even if it has run"
            )

        if may_have_had_some and not (knows_write_sets and self._is_whole("rewrites")):
            listed = sorted(key[0] for key, value in rewrites if value is True)
            self._repairs.append(
                f"the record of rewrites may have lost some, and now has {listed or 'none'} as "
                "finished; any other would change its objects again if the program calls it"
            )

    def _is_whole(self, name: str) -> bool:
        """Tell whether the newest version of this table, and of all its nodes, is readable."""
        with suppress(CorruptionError, MissingObjectError):
            for oid in self._catalogues:
                state = StoredObject(self._source, oid).state
                if name == "rewrites" and type(state) is dict and name not in state:
                    return oid not in self._stale  # there never was one
                table = state.get(name) if type(state) is dict else None
                if type(table) is Reference:
                    nodes = [node.oid for node in StoredObject(self._source, table.oid).nodes()]
                    return bool(nodes) and not any(node in self._stale for node in nodes)
        return False

    def _catalogue_records(
        self, catalogue: Reference, migrations: list[str], rewrites: list[tuple[Any, Any]]
    ) -> Iterator[Record]:
        entries: dict[str, list[tuple[Any, Any]]] = {name: [] for name in TABLE_NAMES}
        entries["migrations"] = sorted({name: n for n, name in enumerate(migrations, 1)}.items())
        for key, value in sorted(dict(rewrites).items(), key=itemgetter(0)):
            encoded = yield from encode_value(self._builder, value)
            entries.setdefault("rewrites", []).append((key, encoded))
        tables = {name: self._builder.allocate(TABLE) for name in entries}
        state = {"indexed_attributes": (), "computed_kinds": (), **tables}
        yield self._builder.record(catalogue, state)
        for name, table in tables.items():
            yield from build_map(self._builder, table, entries[name])


class _WithoutIndexes:
    """A Version in which the Maps have no indexes."""

    def __init__(self, source: Version, indexed: list[Oid], builder: RecordBuilder) -> None:
        self.id = source.id
        self._source, self._indexed, self._builder = source, set(indexed), builder

    def load(self, oid: Oid) -> Record:
        record = self._source.load(oid)
        if oid not in self._indexed:
            return record
        whole = safe_loads(record.state, record.references)
        state = whole[2] if record.kind.endswith(WITH_ARGUMENTS) else whole
        (state[0] if type(state) is tuple else state).pop(INDEXES_PART, None)
        return self._builder.record(Reference(oid, ""), whole)._replace(kind=record.kind)
