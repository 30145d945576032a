"""What a decorated function returns.

Its caller may read it at any time and on any thread, while the cache that it came from serves
later transactions. So the stored objects in it are replaced with ghosts of a view. Where that
cannot be done, the cache is given up, and is itself the view.
"""

import copy
import dataclasses
from typing import Any

from objdb.collections import views
from objdb.objects.cache import Cache
from objdb.objects.native import Base, find_stored
from objdb.objects.pool import CachePool
from objdb.objects.workspace import Workspace

# A result that leads to more values than this is assumed to lead to a stored object too.
SEARCH_LIMIT = 1_000_000
# How many values around the function are searched for a second way to a returned object.
NEARBY = 100

_ATOMS = frozenset({str, bytes, int, float, bool, type(None)})
_IN_PROGRESS = object()


def hand_over(result: Any, call: object, workspace: Workspace, pool: CachePool) -> Any:
    """The result, safe to keep. `call` leads to the function and its arguments."""
    cache = workspace.cache
    if type(result) in _ATOMS or not cache.reusable:
        return result
    found, is_complete = find_stored(result, cache, SEARCH_LIMIT)
    if is_complete and not found:
        return result
    cache.reusable = False
    # An object that the function was given, or has put somewhere, must stay that same object.
    if nearby := find_stored(call, cache, NEARBY)[0]:
        old = {id(obj) for obj in found if obj._p_oid not in workspace.new_objects}
        if not old.isdisjoint(map(id, nearby)):
            return result
    view = pool.new_view(workspace)
    try:
        rebuilt = _Rebuilder(workspace, view).rebuild(result)
    except Exception:
        return result
    if workspace.new_objects:
        workspace.move_new_objects(view)
    cache.reusable = not cache.closed
    return rebuilt


class _CannotRebuildError(Exception):
    pass


class _Rebuilder:
    def __init__(self, workspace: Workspace, view: Cache) -> None:
        self._cache = workspace.cache
        self._new_objects = workspace.new_objects  # they keep their identity, and move to the view
        self._view = view
        self._copies: dict[int, tuple[Any, Any]] = {}  # with the original, which keeps its id taken

    def rebuild(self, value: Any) -> Any:
        kind = type(value)  # isinstance would ask for __class__, which may run the value's code
        if kind in _ATOMS:
            return value
        if issubclass(kind, Base) and value._p_jar is self._cache:
            oid = value._p_oid
            return value if oid in self._new_objects else self._view.ghost(oid, kind)
        if id(value) not in self._copies:
            self._copies[id(value)] = value, _IN_PROGRESS
            self._copies[id(value)] = value, self._rebuild_container(value, kind)
        if (rebuilt := self._copies[id(value)][1]) is _IN_PROGRESS:
            raise _CannotRebuildError
        return rebuilt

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
        if dataclasses.is_dataclass(kind) and not issubclass(kind, Base):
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
