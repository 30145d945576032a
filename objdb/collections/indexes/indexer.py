"""Keeps the indexes right within one transaction, before each query and when it is staged.

Each entry of an indexed Map has a link in the catalogue. Its key begins with the oid of the value,
so it leads from a changed object back to its Maps, and it lists the index keys to take out. A link
holds only bytes, and so keeps neither side alive.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

from objdb.collections.catalogue import Catalogue, get_catalogue
from objdb.collections.indexes import batches, tables
from objdb.collections.indexes.defaults import keep_defaults, with_defaults
from objdb.collections.indexes.extraction import (
    ExtractionError,
    encoded_keys,
    holds_none,
    is_computed,
    is_constant,
    keys_of,
    may_change_unseen,
    simple_key,
)
from objdb.collections.indexes.refusals import cannot_index, refuse_duplicates
from objdb.collections.indexes.stored import (
    Definition,
    StoredIndex,
    label,
    set_stored_indexes,
    stored_indexes,
)
from objdb.collections.key_encoding import encode_key
from objdb.collections.keys import checked_key, public_key
from objdb.collections.table import Table
from objdb.collections.text import short
from objdb.collections.tracking.keys import PLAIN
from objdb.collections.tracking.reading import ABSENT
from objdb.errors import InactiveTransactionError, MissingObjectError
from objdb.objects.classes import stored_name
from objdb.objects.diagnosis import Subject
from objdb.objects.native import HELD, Base, call_tracker, not_merely_held
from objdb.objects.workspace import Workspace
from objdb.storage.oidset import OidSet
from objdb.storage.values import Oid
from objdb.storage.weak import WeakMembers

# The encoded index keys of one entry of a Map, by the number of each index.
Entries = dict[int, tuple[bytes, ...]]
# An index, its number, and the types of key that are known to fit in it.
_Target = tuple[StoredIndex, int, set[object]]
# The keys whose entries are due, each with the start of its link if it had a value.
_Backlog = dict[Any, Oid | None]

_AFTER_ALL_LINKS = b"\xff" * 9


def indexer_of(workspace: Workspace) -> "Indexer":
    if not isinstance(workspace.observer, Indexer):
        workspace.observer = Indexer(workspace)
    return workspace.observer


class Indexer:
    """An Observer."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._cache = workspace.cache
        self._linked = OidSet()  # the new objects that have a link
        self._unstaged: dict[Oid, Base] = {}  # indexed for a query, and to be indexed once more
        self._unstaged_keys: list[tuple[Base, Any]] = []  # the same for plain values
        # By the number of each index: the objects whose key there the program can change in place.
        self._held: defaultdict[int, dict[Oid, Base]] = defaultdict(dict)
        self._additions: dict[bytes, int] | None = None  # positions, once an iteration needs them
        self._step = 0
        self._iterations: WeakMembers[Callable[[bytes], bool]] = WeakMembers()
        self._with_duplicates: dict[int, tuple[Base, StoredIndex]] = {}  # by their numbers
        self._new_types: dict[tuple[int, object], tuple[Base, StoredIndex, Any, Any, Any]] = {}
        self._targets: dict[Oid, list[_Target]] = {}  # of each Map, for one update

    # Defining indexes

    def add_indexes(self, collection: Base, definitions: list[Definition], is_built: bool) -> None:
        """The entries that are there already are left to the caller."""
        workspace, catalogue = self._workspace, get_catalogue(self._workspace)
        indexes = stored_indexes(collection)
        for definition in definitions:
            (table := Table(f"the index {label(collection, definition)}"))._p_store_now(workspace)
            indexes.append(StoredIndex(*definition, is_built, table))
        set_stored_indexes(collection, indexes)
        catalogue.indexed_collections.put(collection._p_oid, None)
        names = {name for definition in definitions for name in definition.attributes}
        # Writing the catalogue makes those who have not seen the new index run again.
        if not is_built or not names.issubset(catalogue.indexed_attributes):
            catalogue.indexed_attributes = tuple(sorted(names.union(catalogue.indexed_attributes)))
            self._cache.summary.clear()
        if not names.issubset(workspace.watched_names or ()):
            renamed = self._cache.classes.attributes.new_names
            workspace.watched_names = renamed.union(catalogue.indexed_attributes)
            workspace.watched_classes = {}

    # Following changes

    def update_for_query(self, collection: Base, table: Table) -> None:
        """This costs what has changed since the last query, and pickles no object."""
        workspace = self._workspace
        call_tracker(collection, "release_values")
        if self._held and (held := self._held.get(int.from_bytes(table._p_oid, "big"))):
            for oid in not_merely_held(held, self._cache.shadows):
                workspace.watched_changes[oid] = held.pop(oid)
        if self._cache.has_suspects() or workspace.watched_changes:
            self._cache.run_busy(self._update_unstaged)

    def update_for_row(self, collection: Base, key: Any) -> bool:
        """Within a query, for that value and the objects used meanwhile. Returns if any changed."""
        call_tracker(collection, "release_value", checked_key(key))
        self._workspace.register_recent_mutations()
        if has_changes := bool(self._workspace.watched_changes):
            self._cache.run_busy(self._update)
        return has_changes

    def _update_unstaged(self) -> None:
        self._workspace.register_mutations()
        if self._workspace.watched_changes:
            self._update()

    def begin_iteration(self) -> Callable[[bytes], bool]:
        """Returns a test of whether an index's entry has been added since."""
        additions = self._additions = {} if self._additions is None else self._additions
        self._step = step = self._step + 1

        def is_added(position: bytes) -> bool:
            return additions.get(position, 0) >= step

        self._iterations.add(is_added)
        return is_added

    def after_staging(self) -> bool:
        """Index what was staged, now that the objects in it are stored and can be tracked."""
        changes = self._workspace.watched_changes
        changes.update(self._unstaged)
        self._unstaged.clear()
        self._held.clear()
        for collection, key in self._unstaged_keys:
            call_tracker(collection, "note_for_indexes", checked_key(key))
        if not changes:
            self._check_new_types()
            return False
        self._update()
        self._unstaged_keys.clear()
        return True

    def after_rollback(self) -> None:
        self._unstaged.clear()
        self._unstaged_keys.clear()
        self._held.clear()
        self._new_types.clear()

    def after_spill(self) -> None:
        if not self._iterations.alive():
            self._additions = None

    def before_commit(self) -> None:
        for collection, index in self._with_duplicates.values():
            if index.is_built and index.table._p_jar is self._cache:
                refuse_duplicates(collection, index)

    def has_duplicates(self, index: StoredIndex) -> bool:
        """Whether a built Unique has a passing duplicate."""
        return bool(self._with_duplicates) and index.table.peek(*index.duplicates())

    def _update(self) -> None:
        """After an error all is still due, and can be done again once the program has mended it."""
        changes = self._workspace.watched_changes
        while changes:
            self._index_changes(changes)
            self._cache.collect(True)
            # Our own reading has put objects there, but it may also have found a changed value.
            due = self._with_backlog(changes)
            changes.clear()
            changes.update(due)

    def _index_changes(self, changes: dict[Oid, Base]) -> None:
        cache = self._cache
        changed = [obj for obj in changes.values() if obj._p_jar is cache]
        catalogue = get_catalogue(self._workspace)
        catalogue.links.validate_reads()
        self._targets.clear()
        linked_before = set(filter(self._linked.__contains__, changes))
        for obj in self._with_backlog(changes).values():
            if obj._p_jar is cache and (backlog := self._backlog_of(obj)):
                self._index_backlog(catalogue, obj, backlog)
        new_objects, classes = self._workspace.new_objects, self._workspace.watched_classes
        for obj in changed:
            if type(obj) not in classes:
                classes[type(obj)] = self._must_watch(catalogue, type(obj))
            if (oid := obj._p_oid) not in new_objects or oid in linked_before:
                self._index_object(catalogue, obj)

    def _index_backlog(self, catalogue: Catalogue, collection: Base, backlog: _Backlog) -> None:
        written = list(backlog)
        for start in range(0, len(written), batches.MOST_KEYS):
            keys = written[start : start + batches.MOST_KEYS]
            if not self._index_at_once(catalogue, collection, backlog, keys):
                self._index_written_keys(catalogue, collection, backlog, keys)

    def _index_at_once(
        self,
        catalogue: Catalogue,
        collection: Base,
        backlog: _Backlog,
        keys: list[Any],
    ) -> bool:
        if len(keys) < batches.FEWEST_KEYS or any(map(backlog.__getitem__, keys)):
            return False
        if self._additions is not None or self._cache.classes.attributes.new_names:
            return False
        indexes = [target[0] for target in self._targets_of(collection)]
        links, workspace = catalogue.links, self._workspace
        if not (batch := batches.batch_of(workspace, collection, keys, indexes, self._fits)):
            return False
        try:
            batch.store(links)
            for key, oid in zip(keys, batch.oids, strict=True):
                self._linked.add(oid)
                del backlog[key]
        except BaseException as error:  # some entries may have no link, or be added again
            why = f"this transaction cannot commit, since updating its indexes failed: {error!r}"
            workspace.doom(InactiveTransactionError(why))
            raise
        return True

    def _fits(self, index: StoredIndex, types: object) -> bool:
        return types in tables.checked_types(index) or (index.number, types) in self._new_types

    def _index_written_keys(
        self,
        catalogue: Catalogue,
        collection: Base,
        backlog: _Backlog,
        keys: list[Any],
    ) -> None:
        targets, links = self._targets_of(collection), catalogue.links
        collection_oid, new_objects = collection._p_oid, self._workspace.new_objects
        for key in keys:
            old_owner = backlog[key]
            encoded_key, value = encode_key(key), call_tracker(collection, "get", key)
            suffix, shown = collection_oid + encoded_key, public_key(key)
            owner, new, old = None, {}, {}
            if value is not ABSENT:
                owner = self._oid_of(value) if issubclass(type(value), Base) else PLAIN
                new = self._extract(catalogue, collection, targets, shown, value, encoded_key)
            if link := old_owner and links.get(old_owner + suffix):
                # The Map keeps the key that it had, which may be 1 where this one is 1.0.
                shown, old = self._cache.unpickle(link, None)
            self._replace_entries(collection, targets, shown, encoded_key, old, new)
            if old_owner and old_owner != owner:
                links.discard(old_owner + suffix)
            if owner and (owner != old_owner or new != old or not link):
                links.put(owner + suffix, self._cache.codec.dump((shown, new))[0])
                if owner in new_objects:
                    self._linked.add(owner)
            del backlog[key]

    def _index_object(self, catalogue: Catalogue, obj: Base) -> None:
        oid, workspace, links = obj._p_oid, self._workspace, catalogue.links
        is_unchanged = oid not in workspace.registered and not workspace.has_staged(oid)
        if is_unchanged and self._backlog_of(obj) is not None:
            return  # it came here only because keys were written to it
        for link_key, link in list(links.items(oid, oid + _AFTER_ALL_LINKS)):
            try:
                collection = self._cache.get(link_key[8:16])
                targets = self._targets_of(collection)
            except MissingObjectError:  # compaction has collected the Map
                targets = []
            (key, old), encoded_key = self._cache.unpickle(link, None), link_key[16:]
            # It is from indexes that were dropped. If the object is still there, reindex links it.
            if not any(number in old for _, number, _ in targets):
                links.discard(link_key)
                continue
            new = self._extract(catalogue, collection, targets, key, obj, encoded_key)
            if new != old:
                self._replace_entries(collection, targets, key, encoded_key, old, new)
                links.put(link_key, self._cache.codec.dump((key, new))[0])

    def _with_backlog(self, changes: dict[Oid, Base]) -> dict[Oid, Base]:
        collections = filter(self._workspace.participants.__contains__, changes)
        return {oid: changes[oid] for oid in collections if self._backlog_of(changes[oid])}

    def _backlog_of(self, obj: Base) -> _Backlog | None:
        """From the workspace, since a Map whose keys alone were written may have been evicted."""
        return getattr(self._workspace.participants.get(obj._p_oid), "index_backlog", None)

    def _must_watch(self, catalogue: Catalogue, cls: type) -> bool:
        """A class that lacks a property which another process's has must be refused too."""
        names = self._cache.classes.attributes.new_names.union(catalogue.indexed_attributes)
        computing = map(self._cache.classes.class_named, catalogue.computed_kinds)
        return cls in computing or may_change_unseen(cls, names)

    def _targets_of(self, collection: Base) -> list[_Target]:
        if (targets := self._targets.get(oid := collection._p_oid)) is None:
            self._workspace.rely_on(oid)
            targets = self._targets[oid] = [
                (index, index.number, tables.checked_types(index))
                for index in stored_indexes(collection)
            ]
        return targets

    def _oid_of(self, obj: Base) -> Oid:
        if obj._p_jar is not self._cache:
            self._workspace.adopt_all((obj,), partial(Subject, type(obj).__name__, obj))
        oid: Oid = obj._p_oid
        return oid

    # One value's entries

    def _extract(
        self,
        catalogue: Catalogue,
        collection: Base,
        targets: list[_Target],
        key: Any,
        value: Any,
        encoded_key: bytes,
    ) -> Entries:
        entries: Entries = {}
        if (renames := self._cache.classes.attributes).new_names:
            targets = [
                (index._replace(attributes=renames.current(value, index.attributes)), number, known)
                for index, number, known in targets
            ]
        for index, number, known in targets:
            simple = simple_key(value, index.attributes)
            if names := with_defaults(type(value), index.attributes):
                self._keep_defaults(collection, key, value, names)
            if simple and (simple[1] in known or (number, simple[1]) in self._new_types):
                entries[number] = (encode_key(simple[0]),)
                continue
            try:
                if any(is_computed(type(value), name) for name in index.attributes):
                    self._check_computation(catalogue, value, index.attributes)
                    if not issubclass(type(value), Base):  # a new object's reads do not show yet
                        self._unstaged_keys.append((collection, key))
                found = encoded_keys(value, index.attributes, self._oid_of)
            except ExtractionError as error:
                raise cannot_index(collection, index, key, value, error) from error.__cause__
            for stored in found.values():
                if (types := tables.types_of(stored)) not in known:
                    self._new_types[number, types] = collection, index, stored, key, value
            # With None in it a key is exempt from uniqueness, so the Map's key tells it apart.
            entries[number] = tuple(
                sorted(
                    each + encoded_key if index.is_unique and holds_none(stored, each) else each
                    for each, stored in found.items()
                )
            )
        if issubclass(type(value), Base):
            self._follow(value, targets)
        return entries

    def _keep_defaults(
        self, collection: Base, key: Any, value: Any, names: tuple[str, ...]
    ) -> None:
        if issubclass(type(value), Base):
            value._p_activate()
        keep_defaults(self._workspace, value, names)
        if not issubclass(type(value), Base):
            call_tracker(collection, "store_as_it_is", checked_key(key))

    def _follow(self, obj: Base, targets: list[_Target]) -> None:
        """Make sure that a later change of the object, or one by another writer, is noticed."""
        oid, workspace = obj._p_oid, self._workspace
        if oid not in workspace.new_objects:
            workspace.rely_on(oid)
        if oid in workspace.registered:
            self._unstaged[oid] = obj
            if (shadow := workspace.renew_shadow(obj)).compare() == HELD:
                for index, number, _ in targets:
                    if shadow.are_attributes_held() or not is_constant(obj, index.attributes):
                        self._held[number][oid] = obj

    def _check_computation(self, catalogue: Catalogue, value: Any, names: tuple[str, ...]) -> None:
        cache, others = self._cache, None
        for _ in range(3):  # what another thread happens to read is not the same each time
            cache.collect(True)
            keys_of(value, names)
            used = {id(obj): obj for obj in cache.recently_used() if obj is not value}
            others = used if others is None else {n: used[n] for n in used if n in others}
            if not others:
                break
        for other in (others or {}).values():
            raise ExtractionError(
                f"its key is computed from another persistent object, a {type(other).__name__}, "
                "and could not be kept right; copy that field, or index the object itself"
            )
        if issubclass(kind := type(value), Base):
            self._workspace.watched_classes[kind] = True
            if stored_name(kind) not in catalogue.computed_kinds:
                catalogue.computed_kinds += (stored_name(kind),)
                cache.summary.clear()

    def _replace_entries(
        self,
        collection: Base,
        targets: list[_Target],
        key: Any,
        encoded_key: bytes,
        old: Entries,
        new: Entries,
    ) -> None:
        for index, number, _ in targets:
            before, after = old.get(number, ()), new.get(number, ())
            if before == after:
                continue
            if index.is_unique and not index.is_built:
                index.table.validate_reads()  # who holds a key decides where a duplicate goes
            if before:
                for encoded in set(before).difference(after):
                    duplicates = not index.is_built or number in self._with_duplicates
                    tables.remove_entry(index, encoded, encoded_key, duplicates)
            for encoded in set(after).difference(before) if before else after:
                if self._additions is not None:
                    self._additions[encoded if index.is_unique else encoded + encoded_key] = (
                        self._step
                    )
                if not tables.add_entry(index, encoded, key, encoded_key):
                    self._with_duplicates[number] = collection, index

    def _check_new_types(self) -> None:
        for collection, index, stored, key, value in self._new_types.values():
            if not tables.fits_in(index, stored, is_entry=True):
                why = f"{short(public_key(stored))} does not compare with the other keys there"
                raise cannot_index(collection, index, key, value, why)
        for _, index, *_ in self._new_types.values():
            tables.checked_types(index).clear()  # the earlier types may have gone meanwhile
        for (_, types), (_, index, *_) in self._new_types.items():
            tables.checked_types(index).add(types)
        self._new_types.clear()


Workspace.new_observer = Indexer
