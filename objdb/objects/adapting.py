"""Unpickling plain values whose classes have changed since they were stored.

Only the unpickler in Python lets us see each state before it is set. It is slow, so it serves only
the pickles that the one in C has given up on.
"""

import io
import pickle
from collections.abc import Callable
from typing import Any

from objdb.objects.classes import ClassTable
from objdb.objects.fields import slots_of
from objdb.objects.native import Base
from objdb.objects.renames import renamed
from objdb.storage.deferred import dataclasses

# It is given each instance's class, and its state under today's names.
StateObserver = Callable[[type, Any], None]


class NeedsAdaptingError(Exception):
    """Stops the unpickler in C."""


def may_have_old_names(data: bytes, names: dict[str, str]) -> bool:
    """In a pickle a short string stands right after its length."""
    return any(
        len(text := name.encode()) > 255 or bytes([len(text)]) + text in data for name in names
    )


class AdaptingUnpickler(pickle._Unpickler):
    stack: list[Any]

    def __init__(self, data: bytes, classes: ClassTable, observer: StateObserver | None) -> None:
        super().__init__(io.BytesIO(data))
        self._classes, self._observer = classes, observer

    def _load_build(self) -> None:
        instance, state = self.stack[-2:]
        cls = type(instance)
        if names := self._classes.attributes.of(cls):
            state = self.stack[-1] = renamed(state, names)
        if self._observer:
            self._observer(cls, state)
        if issubclass(cls, Base):  # it was a plain class
            self._classes.layout_of(cls).restore(instance, self.stack.pop())
        elif hasattr(cls, "__setstate__") or isinstance(instance, type):
            pickle._Unpickler.load_build(self)  # type: ignore[attr-defined]
        else:
            _set_attributes(instance, self.stack.pop())

    dispatch: Any = {  # type: ignore[misc]  # noqa: RUF012
        **pickle._Unpickler.dispatch,
        pickle.BUILD[0]: _load_build,
    }


def _set_attributes(instance: object, state: Any) -> None:
    """Wherever the class keeps them now. One with only slots has no place for a removed field."""
    slots = slots_of(type(instance))
    for part in state if isinstance(state, tuple) and len(state) == 2 else (state,):
        for name, value in (part or {}).items():
            if name in slots:
                slots[name].__set__(instance, value)
            elif hasattr(instance, "__dict__"):
                vars(instance)[name] = value
            elif not dataclasses.is_dataclass(instance):
                setattr(instance, name, value)
