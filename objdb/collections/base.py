"""What Map, Set and Counter share: a tracker, which has their nodes and a transaction's writes."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, ClassVar, NoReturn

from objdb.collections import copying
from objdb.collections.tracking.tracker import REFILL, Tracker
from objdb.objects.fields import assign, slot_values, slots_of
from objdb.objects.layouts import without
from objdb.objects.native import Base, instance_dict, set_tracker, tracker_of
from objdb.objects.persistent import Composite, is_custom
from objdb.objects.workspace import Workspace

NODE_NAMES = frozenset({"_head", "_tree"})  # a record has the nodes among the attributes
PART_NAMES = frozenset({"objdb:catalogue", "objdb:indexes"})  # and these, if it needs them

_slots_of: Callable[[type], dict[str, Any]] = lru_cache(1024)(slots_of)


def _name_taken(name: str) -> str:
    return f"objdb keeps a collection's contents in {name}; use another name"


def _reserved(name: str) -> property:
    def refuse(collection: Base, *value: object) -> NoReturn:
        raise AttributeError(_name_taken(name))

    return property(refuse, refuse, refuse)


class Collection(Composite):
    _p_tracker_class: ClassVar[type[Tracker]]
    _head, _tree = _reserved("_head"), _reserved("_tree")

    def _p_start_tracking(self) -> Tracker:
        """Called at the first use of a collection that is not stored."""
        tracker = self._p_tracker_class(self)
        if refill := instance_dict(self).get(REFILL):
            refill(tracker)
            del instance_dict(self)[REFILL]
        set_tracker(self, tracker)
        return tracker

    def _p_store_now(self, workspace: Workspace) -> None:
        """Give a new collection its oid and its nodes, ahead of its staging."""
        if self._p_jar is None:
            workspace.adopt(self)
        tracker = tracker_of(self) or self._p_start_tracking()
        if tracker.head is None:
            tracker.attach(workspace)
            self._p_attached(workspace)

    def _p_attached(self, workspace: Workspace) -> None:
        """It is being stored for the first time."""

    # A subclass, its mixins, copy and pickle see only the subclass's attributes.

    def __getstate__(self) -> Any:
        self._p_activate()
        if is_custom(super(Collection, type(self)).__getstate__):
            return super().__getstate__()
        slots = slot_values(self, _slots_of(type(self)))
        state = (instance_dict(self), slots) if slots else instance_dict(self)
        return joined_state(*split_state(state))

    def __setstate__(self, state: Any) -> None:
        if is_custom(super(Collection, type(self)).__setstate__):
            super().__setstate__(state)
        else:  # persistent's own would assign slots through a __setattr__ that may be frozen
            for part in split_state(state):
                assign(self, part, _slots_of(type(self)))

    __reduce__ = copying.reduced
    __copy__ = __deepcopy__ = copying.copied

    def _p_attributes(self) -> Any:
        return joined_state(*split_state(self.__getstate__()))

    def _p_contents(self) -> Any:
        """For a copy, which is given them by _p_fill."""
        raise NotImplementedError

    def _p_fill(self, contents: Any) -> None:
        raise NotImplementedError

    @classmethod
    def _p_prepare(cls) -> None:
        for name in NODE_NAMES:
            if getattr(cls, name) is not getattr(Collection, name):
                raise TypeError(_name_taken(name))
        for name in "__getstate__", "__setstate__":
            if not is_custom(getattr(cls, name)):  # dataclasses or attrs have replaced ours
                setattr(cls, name, getattr(Collection, name))
        copying.defer_to_own_reduction(cls)

    def _p_with_parts(self, state: Any) -> Any:
        attributes, slots = split_state(state)
        for name in (NODE_NAMES | PART_NAMES).intersection(attributes):
            raise TypeError(_name_taken(name))
        self._p_store_now(self._p_jar.workspace)
        tracker = tracker_of(self)
        return joined_state({**attributes, **tracker.nodes(), **tracker.parts}, slots)

    def _p_restore(self, stored: Any, restore: Callable[[Any, Any], None]) -> None:
        attributes, slots = split_state(stored)
        nodes = {name: attributes.pop(name) for name in NODE_NAMES if name in attributes}
        if not nodes:
            raise TypeError("it was stored before its class became a collection")
        cache = self._p_jar  # None in a trial load
        # If it was unloaded in mid-transaction, its reads and writes are still there.
        workspace = cache and cache.workspace
        if not (tracker := workspace and workspace.participants.get(self._p_oid)):
            tracker = self._p_tracker_class(self)
            tracker.open(cache, nodes)
        tracker.parts = {name: attributes.pop(name) for name in PART_NAMES if name in attributes}
        set_tracker(self, tracker)  # first, since a subclass's __setstate__ may use the entries
        restore(self, joined_state(attributes, slots))


def split_state(state: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Into attributes and slots."""
    attributes, slots = state if type(state) is tuple and len(state) == 2 else (state, None)
    if not (isinstance(attributes, Mapping | None) and isinstance(slots, Mapping | None)):
        raise TypeError("the state of a collection must be a dict of attributes")
    return dict(attributes or {}), dict(slots or {})


def joined_state(attributes: dict[str, Any], slots: dict[str, Any]) -> Any:
    return without((attributes, slots) if slots else attributes, frozenset(), ("_v_", "_p_"))
