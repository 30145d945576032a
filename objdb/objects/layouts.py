"""How the instances of one persistent class are taken apart and put together."""

from collections.abc import Callable
from functools import partial
from operator import methodcaller
from typing import Any

from persistent.list import PersistentList
from persistent.mapping import PersistentMapping

from objdb.objects import trees
from objdb.objects.assignment import admits_object_setattr, has_own_setattr
from objdb.objects.bulk import Bulky
from objdb.objects.fields import (
    assign,
    cached_properties_of,
    defaults_of,
    fill_defaults,
    new_arguments,
    slot_values,
    slots_of,
)
from objdb.objects.native import NODE_CLASSES, Base, LayoutBase, instance_dict
from objdb.objects.persistent import Composite, default_state, is_custom, prepare
from objdb.objects.renames import renamed

# Ends the kind of a record whose state is (args, kwargs, state), for __new__.
WITH_ARGUMENTS = b"()"


class Layout(LayoutBase):
    state_of: Callable[[Any], Any]

    def __init__(self, cls: Any, name: str, renames: dict[str, str]) -> None:
        prepare(cls)
        self.cls = cls
        self.is_node = cls in NODE_CLASSES
        self.is_plain_node = self.is_node and not issubclass(cls, Bulky)
        self.is_tree = trees.is_tree(cls)
        self.is_leaf = trees.is_leaf(cls)
        self.is_btrees = self.is_tree or self.is_leaf
        # These tell their jar only after they have changed.
        self.registers_late = self.is_btrees or issubclass(cls, PersistentMapping | PersistentList)
        self.has_own_setattr = has_own_setattr(cls)
        self.admits_object_setattr = admits_object_setattr(cls) and not self.is_btrees
        self.cached = cached_properties_of(cls)
        slots = {} if self.is_btrees else slots_of(cls)  # its Python twins see to their own
        self.slots = {name: slot for name, slot in slots.items() if not name.startswith("_p_")}
        if self.is_btrees:
            self.deactivate = trees.btrees_base(cls)._p_deactivate
        self.is_proven = self.is_btrees or self.is_node  # an instance was stored and loaded again

        self._renames = {} if self.is_btrees else renames
        self._defaults = defaults_of(cls)
        self.default_names = tuple(self._defaults)
        self.has_own_getstate = not self.is_btrees and is_custom(cls.__getstate__)
        self._has_own_setstate = is_custom(cls.__setstate__)
        self._has_arguments = hasattr(cls, "__getnewargs__") or hasattr(cls, "__getnewargs_ex__")
        self._has_parts = issubclass(cls, Composite)
        self.kind = name.encode() + (WITH_ARGUMENTS if self._has_arguments else b"")

        self.needs_review = bool(self.cached or self.is_tree or (self.is_leaf and not self.is_node))
        self.needs_baseline = bool(
            self.has_own_getstate
            or self.cached
            or self._has_arguments
            or any(name.startswith(("_v_", "_p_")) for name in slots)
        )
        self.restores_plainly = not (
            self._has_own_setstate or self.slots or self._has_parts or self._renames
        )
        self.state_of = self._choose_state_of()
        self.restore = self._choose_restore()

    def _choose_state_of(self) -> Callable[[Any], Any]:
        if self.is_tree:
            return trees.tree_state
        if self.is_node or self.is_leaf:  # perhaps the Python twin of this class
            return methodcaller("__getstate__")
        if self.slots or self.needs_baseline or self._has_parts:
            return self._state_of
        return default_state

    def _choose_restore(self) -> Callable[[Any, Any], None]:
        if self._has_parts:
            return partial(self.cls._p_restore, restore=self._restore)
        needs_care = self.slots or self._defaults or self._renames
        if needs_care or self.has_own_setattr or self._has_arguments:
            return self._restore
        return self.cls.__setstate__ if self._has_own_setstate else Base.__setstate__

    def note_proof(self) -> None:
        """An instance has passed a trial load."""
        self.is_proven = True
        self.is_plain = self.state_of is default_state and not self.has_own_setattr

    def restores_exactly(self, state: Any) -> bool:
        """Whether loading this state gives an object that has just that state."""
        parts = state if type(state) is tuple else (state,)
        if self._has_own_setstate or not all(part is None or type(part) is dict for part in parts):
            return False
        if self._renames and any(name in (part or ()) for part in parts for name in self._renames):
            return False
        return all(any(name in (part or ()) for part in parts) for name in self.default_names)

    def _state_of(self, obj: Any) -> Any:
        state = obj.__getstate__() if self.has_own_getstate else self._attributes_of(obj)
        if self._has_parts:
            state = obj._p_with_parts(state)
        # A __getstate__ may copy all of __dict__, but a pair from it need not hold attributes.
        if type(state) is dict or self.cached or not self.has_own_getstate:
            state = without(state, self.cached, ("_v_", "_p_"))
        return (*new_arguments(obj, self.cls), state) if self._has_arguments else state

    def _attributes_of(self, obj: Any) -> Any:
        Base._p_activate(obj)
        attributes, slots = (
            self._dict_of(obj),
            without(slot_values(obj, self.slots), self.cached, ("_v_",)),
        )
        return (attributes, slots) if slots else attributes

    def _dict_of(self, obj: Any) -> dict[str, Any]:
        return instance_dict(obj) if self.cls.__dictoffset__ else {}

    def _restore(self, obj: Any, state: Any) -> None:
        if self._renames:
            state = renamed(state, self._renames)
        if self._has_own_setstate:
            obj.__setstate__(state)
        else:
            for part in state if isinstance(state, tuple) else (state,):
                assign(obj, part or {}, self.slots)
        fill_defaults(obj, self._defaults, self.slots, self._dict_of(obj))

    def restore_with_arguments(self, obj: Any, stored: Any) -> None:
        """The ghost was made without __new__, so it takes over what that sets on a twin."""
        args, kwargs, state = stored
        twin = self.cls.__new__(self.cls, *args, **kwargs)
        assign(obj, self._dict_of(twin) | slot_values(twin, self.slots), self.slots)
        self.restore(obj, state)


def without(state: Any, names: frozenset[str], prefixes: tuple[str, ...] = ()) -> Any:
    """A state as __getstate__ gives it by default, less these attributes."""
    if type(state) is dict:
        return {
            name: value
            for name, value in state.items()
            if not (type(name) is str and (name in names or name.startswith(prefixes)))
        }
    if type(state) is tuple and len(state) == 2 and type(state[1]) is dict:
        return without(state[0], names, prefixes), without(state[1], names, prefixes)
    return state
