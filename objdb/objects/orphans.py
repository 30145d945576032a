"""New objects that were spilled, and will not be stored after all.

They keep their state and lose their oids, as all new objects do, so that a retry can store them.
There may be millions. So only those that the program holds are loaded now, and those that they
lead to are ghosts, which are loaded from the spill file at their first use.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any
from weakref import ref

from objdb.errors import Error, LoadError
from objdb.objects import eviction
from objdb.objects.bulk import extent_of
from objdb.objects.layouts import WITH_ARGUMENTS
from objdb.objects.native import NODE_CLASSES, Base, blank, make_ghost_of, tracker_of
from objdb.objects.spill_file import SpillFile
from objdb.storage.values import Oid

if TYPE_CHECKING:
    from objdb.objects.cache import Cache
    from objdb.objects.workspace import Workspace

_JAR = vars(Base)["_p_jar"]  # its class may be frozen


class OrphanJar:
    """The jar of one such ghost, until it is loaded."""

    __slots__ = ("_oid", "_orphans")

    def __init__(self, orphans: "Orphans", oid: Oid) -> None:
        self._orphans, self._oid = orphans, oid

    def setstate(self, obj: Base) -> None:
        try:
            self._orphans.load(obj, self._oid)
        except BaseException as error:
            _JAR.__set__(obj, self)
            if isinstance(error, Exception) and not isinstance(error, Error | MemoryError):
                raise LoadError(f"cannot load this {type(obj).__name__}: {error!r}") from error
            raise


def load_if_orphan(obj: Base) -> None:
    """After that it belongs to nobody."""
    if type(obj._p_jar) is OrphanJar:
        Base._p_activate(obj)


class Orphans:
    """Those of one rollback or abort."""

    def __init__(self, cache: "Cache", spill: SpillFile, is_orphan: Callable[[Oid], bool]) -> None:
        self._cache, self._spill, self._is_orphan = cache, spill, is_orphan
        self.objects: dict[Oid, Base] = {}
        # These may refer to a new object that was kept, and that the next one has taken back.
        self.later: Orphans | None = None

    def load(self, obj: Base, oid: Oid) -> None:
        cache, record, at = self._cache, self._spill.load(oid), 0

        def resolve(name: str | None) -> Base | None:
            nonlocal at
            at = 0 if name is None else at + 8
            return None if name is None else self._object(record.references[at - 8 : at], name)

        layout = cache.classes.layout_for(record.kind)
        state = cache.unpickle(record.state, resolve if record.references else None)
        _JAR.__delete__(obj)
        has_arguments = record.kind.endswith(WITH_ARGUMENTS)
        (layout.restore_with_arguments if has_arguments else layout.restore)(obj, state)
        if tracker := tracker_of(obj):
            tracker.leave_spill(cache.codec)

    def _object(self, oid: Oid, class_name: str) -> Base:
        class_named = self._cache.classes.class_named
        orphans: Orphans | None = self
        while orphans is not None:
            if (obj := orphans.objects.get(oid)) is not None:
                return obj
            if orphans._is_orphan(oid):
                obj = orphans.objects[oid] = blank(class_named(class_name))
                make_ghost_of(obj, OrphanJar(orphans, oid))
                return obj
            orphans = orphans.later
        cls = class_named(class_name)
        with self._cache.lock:
            return self._cache.ghost(oid, cls)


def take_back(
    workspace: "Workspace",
    is_kept: Callable[[Oid], bool],
    has_changed: Callable[[Oid], bool],
    in_memory: dict[Oid, Base],
) -> list[Base]:
    """Remove the new objects that are not kept, and unload and return the others that have changed.

    `in_memory` has the new objects that are kept and will no longer count as spilled.
    Call it within Cache.run_busy, while the workspace still has its spill file.
    """
    # First, or the new objects that they refer to would seem to be held by the program.
    unloaded = _unload(workspace, is_kept, has_changed)
    _remove_new_objects(workspace, is_kept, in_memory)
    return unloaded + _unload(workspace, is_kept, has_changed)  # a __setstate__ may have used some


def _unload(
    workspace: "Workspace", is_kept: Callable[[Oid], bool], has_changed: Callable[[Oid], bool]
) -> list[Base]:
    cache, spill, new_objects = workspace.cache, workspace.spill, workspace.new_objects
    cache.collect(True)
    changed = [
        obj
        for oid, obj in cache.objects.lru_items()
        if has_changed(oid) and (is_kept(oid) or not (oid in new_objects or spill.is_new(oid)))
    ]
    for obj in changed:
        cache.unload(obj)
    eviction.forget_lookups(cache)
    return changed


def _remove_new_objects(
    workspace: "Workspace", is_kept: Callable[[Oid], bool], in_memory: dict[Oid, Base]
) -> None:
    cache, spill, new_objects = workspace.cache, workspace.spill, workspace.new_objects

    def late() -> list[tuple[Oid, Any]]:
        return [
            (oid, obj)
            for oid, obj in cache.objects.cache_data.items()  # a copy
            if (oid in new_objects or spill.is_new(oid)) and not is_kept(oid)
        ]

    # What is left once they are ghosts is what the program holds, or what was never spilled.
    for oid, obj in late():
        if oid not in workspace.staged:
            eviction.release(cache, obj)
    obj = None
    eviction.forget_borrowed_nodes(cache)
    for oid, obj in late():
        if (oid in workspace.staged or type(obj) not in NODE_CLASSES) and obj._p_changed is None:
            with suppress(Error):  # using the object will raise it
                Base._p_activate(obj)
    cache.collect(True)
    orphans = Orphans(cache, spill, lambda oid: spill.is_new(oid) and not is_kept(oid))
    orphans.objects.update(late())
    for oid, obj in orphans.objects.items():
        if participant := workspace.participants.pop(oid, None):
            workspace.unprepared.pop(participant, None)
        is_ghost = obj._p_changed is None and not extent_of(obj)
        cache.remove_object(obj)
        new_objects.pop(oid, None)
        if is_ghost:
            make_ghost_of(obj, OrphanJar(orphans, oid))
        elif (tracker := tracker_of(obj)) and tracker.head is not None:
            tracker.leave_spill(cache.codec)
    if earlier := workspace.last_orphans and workspace.last_orphans():
        earlier.later = orphans
    workspace.last_orphans = ref(orphans)
    orphans.objects.update(in_memory)  # they may yet lose their oids with no spill file to tell
