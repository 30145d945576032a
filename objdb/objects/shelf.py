"""The loaded objects of one cache: which were read, which changed in place, and which may go."""

from collections.abc import Callable, Iterable
from typing import Any

from persistent import PickleCache

from objdb.objects import trees
from objdb.objects.native import (
    FROZEN,
    HELD,
    Base,
    let_go,
    oldest,
    set_owner,
    set_size,
    survey,
    touch,
    touched,
)
from objdb.objects.pickling import Codec, Image
from objdb.objects.readset import ReadSet
from objdb.objects.shapes import NODE_CLASSES, Shape
from objdb.storage.values import Oid

SENTINEL: Oid = b"\xff" * 8
UP_TO_DATE = 0

# About what a loaded object, and each value in it, takes beyond the bytes of its pickle.
OBJECT_BYTES, VALUE_BYTES = 500, 60
# BTrees' C code may still be at work in the nodes that were used last.
SPARED_TREES = 64
SPARED_OBJECTS = 3


class Shelf:
    def __init__(self, jar: object, codec: Codec, size: int, track_mutations: bool) -> None:
        self.objects = PickleCache(jar)
        self.reads = ReadSet(set())
        self.tracks_mutations = track_mutations
        self.size = size
        self.evict_at = size
        # Objects whose plain values can change in place, each with what those were.
        self.watched: dict[Oid, tuple[Any, ...]] = {}
        # Watched objects that were used, or whose values were held, since they were compared.
        self.unchecked: set[Oid] = set()
        # Objects that the next transaction must load again.
        self.stale: set[Oid] = set()
        self.interior: set[Oid] = set()  # the nodes between a BTree's root and its leaves
        # What collections remember of their nodes, each true until the object of this oid changes.
        self.shortcuts: dict[Oid, dict[Any, Any]] = {}
        self.loaded = 1  # by our count, with the sentinel

        self._codec = codec
        self._classes = codec.classes
        # Sets and Buckets outside any tree. Set operations read them without moving them in the
        # ring, so each transaction loads them anew.
        self._loose: set[Oid] = set()
        self._prune_loose_at = 1024
        # Ghosts that only evicted nodes referred to. BTrees' C code borrows pointers to them, and
        # may be in the middle of a search, so they must live until the transaction ends.
        self._borrowed: dict[Oid, Base] = {}
        self._sentinel = Base()
        set_owner(self._sentinel, jar, SENTINEL)
        self.objects[SENTINEL] = self._sentinel

    def begin(self) -> None:
        # Between transactions the program may have taken a plain value, and can still change it.
        used = touched(self._sentinel, NODE_CLASSES)
        if used and self.watched:
            self.stale |= self.watched.keys() & used
        if self.unchecked:
            self.stale |= self.unchecked
            self.unchecked = set()
        if self.stale:
            stale, self.stale = self.stale, set()
            self.forget_all(stale)
        self.loaded = self.objects.cache_non_ghost_count
        self.reads = ReadSet(set())
        self.evict_at = self.size
        if self._borrowed:
            self._borrowed = {}

    def collect_reads(self) -> None:
        """Must come before anything leaves the ring."""
        if used := touched(self._sentinel, NODE_CLASSES):
            self.reads.oids.update(used)
            if self.watched:
                self.unchecked |= self.watched.keys() & used

    def collect_own_reads(self) -> None:
        """After we have used objects ourselves, which hands no value to the program."""
        if used := touched(self._sentinel, NODE_CLASSES):
            self.reads.oids.update(used)

    def lost_track(self) -> bool:
        """Whether the program made ghosts, which leave the ring whether they were read or not."""
        return bool(self.loaded != self.objects.cache_non_ghost_count)

    def is_absent(self, oid: Oid) -> bool:
        obj = self.objects.get(oid)
        return obj is None or obj._p_changed is None

    def admit(
        self, obj: Base, oid: Oid, shape: Shape, image: Image, staged: bool = False
    ) -> tuple[int, int]:
        """Take stock of an object that was just loaded or staged.

        Returns the verdict of its survey, and the size of the whole cache.
        """
        data, references = image
        verdict, values = survey(obj, len(data))
        size = OBJECT_BYTES + len(data) + VALUE_BYTES * (values + 3 * len(references))
        if shape.is_tree:
            if references and type(references[0]) is type(obj):
                self.interior.update(each._p_oid for each in references if type(each) is type(obj))
        elif references and self._classes.leaves:
            self._note_loose(obj, shape, references)
        if shape.cached or (shape.is_leaf and oid in self._loose):
            self.stale.add(oid)
        if shape.is_node:
            pass
        elif (self.tracks_mutations and verdict != FROZEN) or shape.always_watched:
            self.watched[oid] = image if staged else self._codec.baseline(shape.state_of(obj))
            size += len(data)
            if self._codec.noticed and self._codec.met_cached_properties():
                self.stale.add(oid)
            if verdict >= HELD:
                self.unchecked.add(oid)
            elif staged:
                self.unchecked.discard(oid)
        elif oid in self.watched:
            del self.watched[oid]
            self.unchecked.discard(oid)
        return verdict, set_size(obj, size)

    def admit_flat(self, obj: Base, oid: Oid, size: int, attributes: int) -> int:
        """The same for one with only numbers and strings, which returns the size alone."""
        if oid in self.watched:
            del self.watched[oid]
            self.unchecked.discard(oid)
        return set_size(obj, OBJECT_BYTES + size + VALUE_BYTES * attributes)

    def _note_loose(self, holder: Any, shape: Shape, references: tuple[Base, ...]) -> None:
        if self._classes.leaves.isdisjoint(map(type, references)):
            return
        if len(self._loose) > self._prune_loose_at:
            self._loose = {oid for oid in self._loose if self.objects.get(oid) is not None}
            self._prune_loose_at = 2 * len(self._loose) + 1024
        neighbour = holder._next if shape.is_leaf else None
        for obj in references:
            if type(obj) in self._classes.leaves and obj is not neighbour:
                self.mark_loose(obj._p_oid)

    def mark_loose(self, oid: Oid) -> None:
        self._loose.add(oid)
        if not self.is_absent(oid):
            self.stale.add(oid)

    def watch(self, obj: Base) -> None:
        """Compare this object at the end, whatever it holds, and load it again after."""
        oid = obj._p_oid
        self.stale.add(oid)
        if oid not in self.watched and not obj._p_changed:
            shape = self._classes.shape_of(obj.__class__)
            self.watched[oid] = self._codec.baseline(shape.state_of(obj))
            self.unchecked.add(oid)

    def find_mutations(self, on_mutation: Callable[[Base], None]) -> None:
        """Report the objects that changed in place and have not said so."""
        self.collect_reads()
        if self.unchecked:
            for oid in list(self.unchecked):
                obj = self.objects.get(oid)
                if obj is None or obj._p_changed is None:
                    self.unchecked.discard(oid)
                elif self._has_mutated(obj, oid):
                    on_mutation(obj)
            self.collect_own_reads()
            # A set never shrinks, and walking it costs as much as when it was fullest.
            self.unchecked = set(self.unchecked)

    def _has_mutated(self, obj: Base, oid: Oid) -> bool:
        baseline = self.watched.get(oid)
        if baseline is None:
            self.unchecked.discard(oid)
            return False
        if obj._p_changed:
            return False
        shape = self._classes.shapes.get(type(obj)) or self._classes.shape_of(obj.__class__)
        try:
            if self._codec.differs(shape.state_of(obj), baseline):
                return True
        except Exception:
            return True  # storing it will say what is wrong
        if survey(obj, len(baseline[0]))[0] < HELD:
            self.unchecked.discard(oid)
        return False

    def forget_all(self, oids: Iterable[Oid]) -> None:
        get = self.objects.get
        for oid in oids:
            if (obj := get(oid)) is not None:
                self.forget(obj, oid)

    def forget_nodes(self, oids: Iterable[Oid]) -> None:
        """The program's own objects stay as it read them, until the next transaction."""
        for oid in oids:
            if type(obj := self.objects.get(oid)) in NODE_CLASSES:
                self.forget(obj, oid)
            elif obj is not None:
                self.stale.add(oid)

    def forget(self, obj: Base, oid: Oid) -> None:
        """Make it a ghost, whatever its state."""
        if oid in self.shortcuts:
            self.shortcuts.pop(oid).clear()
        if self.watched:
            self.watched.pop(oid, None)
            self.unchecked.discard(oid)
        if obj._p_changed is not None:
            shape = self._classes.shapes.get(type(obj)) or self._classes.shape_of(type(obj))
            let_go(obj)
            shape.deactivate(obj)
            self.loaded -= 1
            if shape.slots:
                shape.clear_slots(obj)

    def remove(self, obj: Base, oid: Oid) -> None:
        """Take out a loaded object that will not be stored after all."""
        if self.objects.get(oid) is obj:
            set_size(obj, -64)  # rounds up to nothing
            self.loaded -= obj._p_changed is not None
            del self.objects[oid]
        set_owner(obj, None, None)
        self.watched.pop(oid, None)
        self.unchecked.discard(oid)
        self.reads.oids.discard(oid)

    def release(self, obj: Base, on_mutation: Callable[[Base], None]) -> bool:
        """Make it a ghost, unless it has changed or the program holds one of its values."""
        oid = obj._p_oid
        if obj._p_state != UP_TO_DATE:
            return False
        if oid in self.unchecked:
            if self._has_mutated(obj, oid):
                on_mutation(obj)
            if oid in self.unchecked:
                return False
        elif not self.tracks_mutations and survey(obj, obj._p_estimated_size)[0] >= HELD:
            return False  # the program may yet set _p_changed for a value that it holds
        self.forget(obj, oid)
        self.stale.discard(oid)
        self.reads.evict(oid)
        return True

    def evict(self, release: Callable[[Base], bool]) -> None:
        """Shrink to three quarters of the cache's size, oldest first."""
        self.collect_reads()
        while self.shortcuts:  # or they would keep what the evicted nodes held
            self.shortcuts.popitem()[1].clear()
        objects, shapes = self.objects, self._classes.shapes
        count = objects.cache_non_ghost_count - 1
        excess = objects.total_estimated_size - self.size * 3 // 4
        for age, obj in enumerate(oldest(self._sentinel, excess, count - SPARED_OBJECTS)):
            shape = shapes.get(type(obj))
            if age >= count - SPARED_TREES and shape and shape.is_tree:
                continue
            if shape and shape.is_btrees and obj._p_state == UP_TO_DATE:
                self._borrowed.update((node._p_oid, node) for node in trees.linked_nodes(obj))
            if not release(obj):
                touch(obj)  # or every later eviction would stumble on it first
        self.collect_own_reads()
        # What cannot go is walked each time, so the steps grow with it.
        left = objects.total_estimated_size
        self.evict_at = max(self.size, left + max(left, self.size) // 4)
