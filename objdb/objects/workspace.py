"""One transaction's private workspace: its read set, and the staging of its write set."""

import operator
from collections.abc import Callable
from functools import partial
from itertools import filterfalse
from typing import ClassVar
from weakref import ref

from objdb.errors import Error, LoadError, StorageError, UnstorableError
from objdb.objects import diagnosis, mutations, orphans, rollback, spilling, trees
from objdb.objects.bulk import Bulky, Extent, extent_of
from objdb.objects.cache import Cache
from objdb.objects.diagnosis import Subject
from objdb.objects.digest import Digest
from objdb.objects.growth import Growth
from objdb.objects.layouts import Layout
from objdb.objects.native import (
    HELD,
    MUTABLE,
    NEEDS_BASELINE,
    TOO_DEEP,
    Base,
    ReadSet,
    Shadow,
    WorkspaceBase,
    adopt_if_ordinary,
    foreign_objects,
    set_changed,
    stage_if_constant,
    take_shadow,
)
from objdb.objects.participant import Observer, Participant
from objdb.objects.pickling import Image, too_deep
from objdb.objects.trial import prove_loadable
from objdb.objects.versions import catch_up
from objdb.storage.protocol import Snapshot
from objdb.storage.values import CommitId, Oid

# An object, its layout, and the two parts of its image. One tuple, since in a bulk commit each
# further one would bring on more rounds of Python's garbage collector.
Staged = tuple[Base, Layout, bytes, tuple[Base, ...]]

_OUR_LOADS = ("objdb.objects.", "objdb.storage.")

STRAY_ASSIGNMENT = (
    "object.__setattr__ assigned {} to a stored object that was not loaded; nothing was stored. "
    "Assign in the usual way, or set obj._p_changed = True first"
)


class Workspace(WorkspaceBase):
    __slots__ = ("_decoded", "_growth", "last_orphans", "marks")

    new_observer: ClassVar[Callable[["Workspace"], Observer]]  # the indexes set it

    cache: Cache
    last_orphans: ref[orphans.Orphans] | None  # of the last rollback over a spill
    _growth: Growth | None
    marks: list[ref[rollback.Mark]] | None  # of savepoints, oldest first
    _decoded: int | None

    def doom(self, error: BaseException) -> None:
        """Make the commit fail with this error, unless it is bound to fail already."""
        self.failure = self.failure or error

    def rely_on(self, oid: Oid) -> None:
        if self.relied_on is None:
            self.relied_on = ReadSet()
        self.relied_on.add(oid)

    def discard_cache(self) -> None:
        """Have no later transaction use this one's cache."""
        self.cache.reusable = False

    def raise_unseen_failure(self, always: bool) -> None:
        """BTrees' set operations clear a failed load's error before any of the program sees it."""
        assert self.failure
        trace = self.failure.__traceback__
        if always or trace is None or trace.tb_frame.f_globals["__name__"].startswith(_OUR_LOADS):
            raise self.failure

    # The read and write sets

    def collect_reads(self) -> None:
        with self.cache.lock:
            self.cache.collect(False)

    def pending_writes(self) -> list[Oid]:
        """The write set as it would be if the transaction were prepared now."""
        self.find_mutation()
        changed = [oid for oid, obj in [*self.registered.items()] if obj._p_changed]
        spilled = () if self.spill is None else self.spill.write_set()
        return [*self.write_set()[0], *changed, *spilled]

    def has_staged(self, oid: Oid) -> bool:
        return oid in self.staged or (self.spill is not None and self.spill.has(oid))

    def find_mutation(self) -> str | None:
        """Describe a change that was made with no assignment, if there is one."""
        if self.cache.has_suspects() or self.unprepared:
            self.cache.run_busy(self._find_mutations)
        if self.cache.strays:
            return f"the attribute {next(iter(self.cache.strays))!r}"
        for obj in self.registered.values():
            return f"a plain value inside a {type(obj).__name__}"
        return None

    def _find_mutations(self) -> None:
        mutations.find_mutations(self.cache)
        for participant in list(self.unprepared):
            participant.release_values()

    def register_mutations(self) -> None:
        """Within Cache.run_busy."""
        mutations.find_mutations(self.cache)

    def register_recent_mutations(self) -> None:
        """The same for only the objects that were used since the last time."""
        cache = self.cache
        with cache.lock:
            used = cache.recently_used()
            cache.collect(False)
            for obj in used if cache.suspects else ():
                if obj._p_oid in cache.suspects:
                    cache.run_busy(mutations.examine, cache, obj)
            cache.collect(True)

    def renew_shadow(self, obj: Base) -> Shadow:
        """Compare a changed object with itself as it is now."""
        cache = self.cache
        cache.admit(obj, cache.classes.layout_of(type(obj)), obj._p_estimated_size, True)
        return cache.shadows[obj._p_oid]

    def note_decoded(self, size: int) -> None:
        """A participant has handed out a plain value, and keeps it to see if it changes."""
        self._decoded = (self._decoded or 0) + size
        limit = self.cache.size // 4 + 500 * len(self.unprepared)
        if self._decoded > limit and (not self.writable or self.cache.may_write()):
            self._decoded = 0
            for participant in list(self.unprepared):
                participant.release_values()

    # Growing past the cache's size

    def weigh(self, *written: object, size: int = 0) -> None:
        """Between two operations on collections: spill if it has grown too large."""
        with self.cache.lock:
            if not self.cache.busy and (growth := self._growth_if_free()):
                growth.weigh(self, written, size)

    def after_eviction(self) -> None:
        if (self.registered or self.new_objects) and (growth := self._growth_if_free()):
            growth.after_eviction(self)

    def _growth_if_free(self) -> Growth | None:
        if self.is_spilling_paused or self.failure or not self.cache.may_write():
            return None
        self._growth = self._growth or Growth(self)
        return self._growth

    def forget_spilled(self, obj: Base) -> bool:
        """The program drops its changes. False if it is new, so that there is nothing to load.

        With savepoints the record may be from one of those, so it stays, as a staged one would.
        """
        if self.marks is None and self.spill.has(oid := obj._p_oid):
            if self.spill.is_new(oid):
                return False
            self.spill.index.discard(oid)
            if self.watched_names:
                self.watched_changes[oid] = obj
        return True

    def get_digest(self) -> Digest:
        self.digest = self.digest or Digest()
        return self.digest

    # New objects

    def adopt(self, obj: Base, oid: Oid = b"") -> None:
        cache = self.cache
        oid = oid or cache.storage.new_oid()
        self.new_objects[oid] = self.registered[oid] = obj
        cache.adopt(obj, oid)

    def adopt_all(self, references: tuple[Base, ...], subject: Callable[[], Subject]) -> None:
        cache = self.cache
        for obj in foreign_objects(references, cache):
            if adopt_if_ordinary(self, obj):
                continue
            orphans.load_if_orphan(obj)
            if obj._p_jar is None:
                self._check_class(obj, subject)
                self.adopt(obj)
            elif obj._p_jar is not cache:
                raise diagnosis.refuse(subject(), partial(operator.is_, obj), cache.whose(obj))

    def _check_class(self, obj: Base, subject: Callable[[], Subject]) -> None:
        try:
            self.cache.classes.storable_name(obj)
        except LoadError as error:
            raise diagnosis.refuse(subject(), partial(operator.is_, obj), error) from None

    # Staging

    def prepare(self) -> None:
        """Stage for the commit. A later change would miss it, so from here on nobody may write."""
        if self.spill is not None and not self.failure:
            spilling.spill(self)  # which, unlike staging, evicts as it goes
        self.is_spilling_paused = True
        with self.cache.lock:  # throughout, so that no finalizer writes between the steps
            if not self.failure:
                self.cache.run_busy(self._stage_all)
                if self.observer is not None:
                    self.observer.before_commit()
            self.users.clear()
        if self.failure:
            raise self.failure

    def stage(self) -> None:
        """Take an image of each changed object, and of each new one that those reach."""
        self.cache.run_busy(self._stage_all)

    def _stage_all(self) -> None:
        cache, registered = self.cache, self.registered
        mutations.find_mutations(cache)
        if cache.strays:
            raise UnstorableError(STRAY_ASSIGNMENT.format(", ".join(map(repr, cache.strays))))
        prepared: set[Participant] = set()
        while True:
            if self.unprepared:
                due = [p for p in self.unprepared if p not in prepared or p.has_unprepared_writes]
                for participant in due:
                    prepared.add(participant)
                    participant.prepare()
            if registered:  # in rounds, not by recursion: a chain may be millions long
                if self.watched_names:
                    cache.collect(True)  # while the shadows from before are still there
                self.stage_registered()
            elif not self.notify_observer():
                break
        cache.collect(True)

    def notify_observer(self) -> bool:
        if self.observer is None and self.watched_changes:
            self.observer = Workspace.new_observer(self)
        return self.observer is not None and self.observer.after_staging()

    def stage_nodes(self) -> None:
        """Stage what participants have applied. This runs none of the program's code."""
        log = self.undo_log
        try:
            self.undo_log = None  # one entry does for a whole round, with fewer objects to collect
            while self.registered:
                if log is not None:
                    earlier = list(map(self.staged.get, self.registered))
                    log.append(partial(self._unstage_all, self.registered.copy(), earlier))
                self.stage_registered()
        finally:
            self.undo_log = log

    def _unstage_all(self, nodes: dict[Oid, Base], earlier: list[Staged | None]) -> None:
        for (oid, node), staged in zip(nodes.items(), earlier, strict=True):
            self._unstage(node, oid, staged)

    def stage_registered(self, refused: dict[Oid, Base] | None = None) -> None:
        """One round. With `refused`, what cannot be stored goes there, and is no error."""
        cache, registered = self.cache, self.registered
        for oid in filterfalse(partial(stage_if_constant, self), list(registered)):
            obj = registered[oid]
            is_unstored = oid in self.new_objects and oid not in self.staged
            if self.watched_names and not obj._p_changed:
                self.watched_changes[oid] = obj
            if obj._p_changed or is_unstored or mutations.survives_taking_back(cache, obj):
                try:
                    self.stage_object(obj, oid)
                except (UnstorableError, LoadError):
                    if refused is None:
                        raise
                    refused[oid] = obj
            else:  # the program took its change back, but the value is still there
                cache.collect(True)
                cache.unload(obj)
            del registered[oid]

    def stage_object(self, obj: Base, oid: Oid) -> None:
        cache = self.cache
        layout = cache.classes.layout_of(obj.__class__)
        if issubclass(layout.cls, Bulky) and extent_of(obj):
            self.has_bulk = True
            set_changed(obj, False)
            return
        image = self._image_of(obj, layout)
        self._admit(obj, layout, image)
        if not layout.is_proven:
            self._check_class(obj, partial(_subject, obj))
            prove_loadable(layout, lambda ghosts: cache.codec.load((image[0], ghosts)), image[1])
        self._log_staging(obj)
        self.staged[oid] = obj, layout, image[0], image[1]
        set_changed(obj, False)

    def stage_image(self, obj: Base, layout: Layout, image: Image) -> None:
        """Give an object that is not registered this state, which it loads at its next use."""
        oid = obj._p_oid
        with self.cache.lock:
            self.cache.collect(False)
            self._log_staging(obj)
            self.staged[oid] = obj, layout, image[0], image[1]
            self.cache.unload(obj)
            if self.watched_names:
                self.watched_changes[oid] = obj

    def _image_of(self, obj: Base, layout: Layout) -> Image:
        subject = partial(_subject, obj)
        try:
            state = layout.state_of(obj)
        except StorageError:  # a blob writes its last chunk now
            raise
        except Exception as error:
            why = f"its __getstate__ raised {error!r}"
            raise diagnosis.refuse(subject(), partial(operator.is_, obj), why) from error
        if layout.is_btrees and not layout.is_node and (fault := trees.fault_of(obj)):
            raise UnstorableError(f"cannot store this {layout.cls.__name__}: {fault}")
        image = self.cache.codec.dump_to_store(state, subject)
        if image[1]:
            self.adopt_all(image[1], subject)
        return image

    def _admit(self, obj: Base, layout: Layout, image: Image) -> None:
        """Take the image as what the object is from now on compared with."""
        cache, oid = self.cache, obj._p_oid
        flags = cache.admit(obj, layout, len(image[0]), False)
        if flags & TOO_DEEP:
            # Its __getstate__ may have flattened the values.
            stored = take_shadow([layout.state_of(obj)], len(image[0]))[0]
            if not layout.has_own_getstate or (stored and stored.flags & TOO_DEEP):
                raise too_deep(_subject(obj))
        cache.suspects.pop(oid, None)
        if flags & MUTABLE:
            shadow = cache.shadows[oid]
            if flags & NEEDS_BASELINE:
                shadow.baseline = image
            if is_held := shadow.compare() == HELD:
                cache.suspects[oid] = obj
            # Another thread may have changed a held value between its pickle and its shadow.
            if is_held or cache.codec.met_cached_properties():
                cache.stale.add(oid)
        if layout.needs_review or (image[1] and cache.classes.leaves):
            cache.review(obj, layout, image[1])

    def _log_staging(self, obj: Base) -> None:
        if self.undo_log is not None:
            oid = obj._p_oid
            self.undo_log.append(partial(self._unstage, obj, oid, self.staged.get(oid)))

    def _unstage(self, obj: Base, oid: Oid, earlier: Staged | None) -> None:
        self.registered[oid] = obj
        if earlier:
            self.staged[oid] = earlier
        else:
            self.staged.pop(oid, None)

    def bulk(self) -> list[tuple[Base, Extent]]:
        """The new objects that staging has passed over, since their records wait in a file."""
        return [(obj, extent) for obj in self.new_objects.values() if (extent := extent_of(obj))]

    # The end

    def abort(self) -> None:
        if self.cache.workspace is self:
            self.cache.run_busy(rollback.take_back_all, self)
        self.end()

    # The C code calls the next two after a commit, holding the cache's lock.

    def _end_large(self, commit_id: CommitId) -> None:
        cache = self.cache
        if (spill := self.spill) is not None:
            self.spill, self.has_spilled = None, True
            for oid, obj in cache.objects.lru_items():
                if spill.has(oid):
                    cache.set_serial(obj, commit_id)
        for obj, _ in self.bulk() if self.has_bulk else ():
            cache.unload(obj)
            obj._p_extent = None  # type: ignore[attr-defined]

    def _end_after_others(self, snapshot: Snapshot | None) -> None:
        """Other commits have come between its snapshot and its own."""
        cache, is_current = self.cache, True
        if snapshot is None:
            cache.snapshot, cache.reusable = None, False
        else:
            try:
                is_current = catch_up(cache, snapshot, is_own=True)
            except Error:  # the commit stands
                is_current = False
        self.end()
        if not is_current:
            cache.restart_at(snapshot)

    def move_new_objects(self, view: Cache) -> None:
        """After the end. Only what this transaction wrote can refer to them, so that goes too."""
        cache = self.cache
        with cache.lock:
            for staged in self.staged.values():
                cache.unload(staged[0])
            for obj in self.new_objects.values():
                cache.move_ghost(obj, view)


def _subject(obj: Base) -> Subject:
    return Subject(obj.__class__.__name__, obj)
