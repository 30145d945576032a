"""What a decorated function returns.

Its caller may read it at any time and on any thread, while the cache that it came from serves
later transactions. So the stored objects in it are replaced with ghosts of a view. Where that
cannot be done, the cache is given up, and is itself the view.
"""

import copy
from contextlib import suppress
from typing import Any

from objdb.collections import views
from objdb.errors import Error
from objdb.objects.cache import Cache
from objdb.objects.fields import assign, is_dataclass, slot_values
from objdb.objects.native import CONSTANT, Base, find_stored, instance_dict, set_changed
from objdb.objects.pool import CachePool
from objdb.objects.values import classify
from objdb.objects.workspace import Workspace
from objdb.storage.deferred import dataclasses

# A result that leads to more values than this is assumed to lead to a stored object too.
SEARCH_LIMIT = 1_000_000
# How many values around the function are searched for a second way to a returned object.
NEARBY = 100

_ATOMS = frozenset({str, bytes, int, float, bool, type(None)})
_IN_PROGRESS = object()


def hand_over(result: Any, call: Any, workspace: Workspace, pool: CachePool) -> Any:
    """The result, safe to keep. `call` is (function, args, kwargs, is_serializable)."""
    cache = workspace.cache
    if type(result) in _ATOMS or not cache.reusable:
        return result
    found, is_complete = find_stored(result, cache, SEARCH_LIMIT)
    if is_complete and not found:
        return result
    cache.reusable = False
    # Under snapshot isolation others may have replaced what it read, and only the cache has that.
    if not call[-1] and (outdated := [oid for oid in list(cache.stale) if oid in workspace.reads]):
        with cache.lock:
            for oid in outdated:
                if (obj := cache.find(oid)) is not None:
                    cache.suspects[oid] = obj  # keeps it loaded
        return result
    if workspace.has_spilled:  # it no longer knows which objects are new
        return result
    # An object that the function was given, or has put somewhere, must stay that same object.
    if nearby := find_stored(call, cache, NEARBY)[0]:
        old = {id(obj) for obj in found if obj._p_oid not in workspace.new_objects}
        if not old.isdisjoint(map(id, nearby)):
            return result
    view = pool.new_view(workspace)
    rebuilder = _Rebuilder(workspace, view)
    try:
        rebuilt = rebuilder.rebuild(result)
        carried = rebuilder.attributes_to_carry()
    except Exception:
        return result
    if workspace.new_objects:
        workspace.move_new_objects(view)
    for obj, attributes in carried:
        _carry_over(obj, attributes, cache, view)
    cache.reusable = not cache.closed
    return rebuilt


def _carry_over(obj: Base, attributes: dict[str, Any], cache: Cache, view: Cache) -> None:
    """Give these attributes to the view's copy of the object."""
    if obj._p_jar is cache and not _ATOMS.issuperset(map(type, attributes.values())):
        with cache.lock:
            cache.unload(obj)  # or a later transaction could change them
    twin = view.ghost(obj._p_oid, type(obj))
    with view.lock, suppress(Error):  # the commit stands, and using the copy will raise it again
        Base._p_activate(twin)
        set_changed(twin, True)  # as during a load, or a slot would refuse the assignment
        try:
            assign(twin, attributes, view.classes.layout_of(type(twin)).slots)
        finally:
            set_changed(twin, False)


class _CannotRebuildError(Exception):
    pass


class _Rebuilder:
    def __init__(self, workspace: Workspace, view: Cache) -> None:
        self._cache = workspace.cache
        self._new_objects = workspace.new_objects  # they keep their identity, and move to the view
        self._view = view
        self._copies: dict[int, tuple[Any, Any]] = {}  # with the original, which keeps its id taken
        self._stored: dict[bytes, Base] = {}  # the stored objects that were met

    def rebuild(self, value: Any) -> Any:
        kind = type(value)  # isinstance would ask for __class__, which may run the value's code
        if kind in _ATOMS:
            return value
        if issubclass(kind, Base) and value._p_jar is self._cache:
            self._stored[oid := value._p_oid] = value
            return value if oid in self._new_objects else self._view.ghost(oid, kind)
        if id(value) not in self._copies:
            self._copies[id(value)] = value, _IN_PROGRESS
            self._copies[id(value)] = value, self._rebuild_container(value, kind)
        if (rebuilt := self._copies[id(value)][1]) is _IN_PROGRESS:
            raise _CannotRebuildError
        return rebuilt

    def attributes_to_carry(self) -> list[tuple[Base, dict[str, Any]]]:
        """What a load would not give the result's objects: their _v_ attributes, and the very
        values that the result has too."""
        carried, done = [], set()
        while self._stored:
            oid, obj = self._stored.popitem()
            if oid in done or obj._p_changed is None:
                continue
            done.add(oid)
            attributes = {
                name: self.rebuild(value)
                for name, value in self._attributes_of(obj).items()
                if name.startswith("_v_")
                or (id(value) in self._copies and classify(type(value)) != CONSTANT)
            }
            if attributes:
                carried.append((obj, attributes))
        return carried

    def _attributes_of(self, obj: Base) -> dict[str, Any]:
        kind = type(obj)
        attributes = instance_dict(obj) if kind.__dictoffset__ else {}
        slots = self._cache.classes.layout_of(kind).slots
        return attributes | slot_values(obj, slots) if slots else attributes

    def _rebuild_container(self, value: Any, kind: type) -> Any:
        is_named_tuple = issubclass(kind, tuple) and hasattr(kind, "_make")
        if kind in (list, tuple, set, frozenset) or (is_named_tuple and not kind.__dictoffset__):
            members = [self.rebuild(member) for member in value]
            if all(new is old for new, old in zip(members, value, strict=True)):
                return value
            return tuple.__new__(kind, members) if is_named_tuple else kind(members)
        if kind is dict:
            items = [(self.rebuild(key), self.rebuild(item)) for key, item in value.items()]
            pairs = zip(items, value.items(), strict=True)
            is_same = all(new[0] is old[0] and new[1] is old[1] for new, old in pairs)
            return value if is_same else dict(items)
        if not self._leads_to_old_object(value):
            return value
        if issubclass(kind, views.Redirectable):
            return value.redirected(self.rebuild)
        if is_dataclass(kind) and not issubclass(kind, Base):
            return self._rebuild_dataclass(value)
        raise _CannotRebuildError

    def _rebuild_dataclass(self, value: Any) -> Any:
        twin = copy.copy(value)
        if twin is value:
            raise _CannotRebuildError
        for field in dataclasses.fields(value):
            if hasattr(value, field.name):
                object.__setattr__(twin, field.name, self.rebuild(getattr(value, field.name)))
        if self._leads_to_old_object(twin):  # through an attribute that is no field
            raise _CannotRebuildError
        return twin

    def _leads_to_old_object(self, value: Any) -> bool:
        found, is_complete = find_stored(value, self._cache, SEARCH_LIMIT)
        return not is_complete or any(obj._p_oid not in self._new_objects for obj in found)
