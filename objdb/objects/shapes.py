"""How the instances of one persistent class are taken apart and put together."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from operator import methodcaller
from typing import Any

from persistent.list import PersistentList
from persistent.mapping import PersistentMapping

from objdb.objects import trees
from objdb.objects.assignment import has_own_setattr
from objdb.objects.base import Composite, is_custom, prepare
from objdb.objects.fields import (
    assign,
    cached_properties_of,
    defaults_of,
    fill_defaults,
    new_arguments,
    slot_values,
    slots_of,
)
from objdb.objects.native import Base, instance_dict

# Ends the kind of a record whose state is (args, kwargs, state), for __new__.
WITH_ARGUMENTS = b"()"

# The nodes inside our collections. They are validated by key, so they stay out of read sets.
NODE_CLASSES: list[type] = []


class Shape:
    state_of: Callable[[Any], Any]
    restore: Callable[[Any, Any], None]

    def __init__(self, cls: Any, name: str) -> None:
        prepare(cls)
        self.cls = cls
        self.name = name
        self.is_node = cls in NODE_CLASSES
        self.is_tree = trees.is_tree(cls)
        self.is_leaf = trees.is_leaf(cls)
        self.is_btrees = self.is_tree or self.is_leaf
        # These tell their jar only after they have changed.
        self.registers_late = self.is_btrees or issubclass(cls, PersistentMapping | PersistentList)
        # With a __setattr__ of its own, it may never tell its jar.
        self.always_watched = has_own_setattr(cls)
        self.cached = cached_properties_of(cls)
        slots = {} if self.is_btrees else slots_of(cls)  # its Python twins see to their own
        self.slots = {name: slot for name, slot in slots.items() if not name.startswith("_p_")}
        self.deactivate = cls._p_deactivate if self.is_btrees else Base._p_deactivate
        self.proven = self.is_btrees or self.is_node  # an instance was stored and loaded again

        self._defaults = defaults_of(cls)
        self.custom_getstate = not self.is_btrees and is_custom(cls.__getstate__)
        self._custom_setstate = is_custom(cls.__setstate__)
        self._has_arguments = hasattr(cls, "__getnewargs__") or hasattr(cls, "__getnewargs_ex__")
        self._has_parts = issubclass(cls, Composite)
        self.kind = name.encode() + (WITH_ARGUMENTS if self._has_arguments else b"")

        if self.is_tree:
            self.state_of = trees.tree_state
        elif self.is_node:
            self.state_of = cls.__getstate__
        elif self.is_leaf:  # perhaps the Python twin of this class
            self.state_of = methodcaller("__getstate__")
        elif any(
            (self.slots, self.cached, self._has_arguments, self.custom_getstate, self._has_parts)
        ):
            self.state_of = self._state_of
        else:
            self.state_of = Base.__getstate__
        if self._has_parts:
            self.restore = partial(cls._p_restore, restore=self._restore)
        elif self.slots or self._defaults or self.always_watched or self._has_arguments:
            self.restore = self._restore
        else:
            self.restore = cls.__setstate__ if self._custom_setstate else Base.__setstate__
        # Its state is just its __dict__.
        self.is_plain = self.state_of is Base.__getstate__ and not self.always_watched

    def _state_of(self, obj: Any) -> Any:
        state = obj.__getstate__() if self.custom_getstate else self._attributes_of(obj)
        if self._has_parts:
            state = obj._p_with_parts(state)
        # A __getstate__ may copy all of __dict__, but a pair from it need not hold attributes.
        if type(state) is dict or self.cached or not self.custom_getstate:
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
        if self._custom_setstate:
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

    def clear_slots(self, obj: Base) -> None:
        for slot in self.slots.values():
            with suppress(AttributeError):
                slot.__delete__(obj)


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
