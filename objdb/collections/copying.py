"""Copies and pickles of a collection, which have its attributes and contents but not its nodes."""

import copy
import copyreg
from typing import Any

from objdb.objects.fields import new_arguments

# The attributes, and the contents as plain values.
State = tuple[Any, Any]


def reduced(collection: Any) -> tuple[Any, ...]:
    new = copyreg.__newobj_ex__  # type: ignore[attr-defined]
    arguments = (collection.__class__, *new_arguments(collection, type(collection)))
    state = collection._p_attributes(), collection._p_contents()
    return new, arguments, state, None, None, fill


def copied(collection: Any, memo: dict[int, Any] | None = None) -> Any:
    """A deep copy if there is a memo. The copy module cannot use a reduction's last item."""
    new, arguments, state, *_ = reduced(collection)
    twin = new(*(arguments if memo is None else copy.deepcopy(arguments, memo)))
    if memo is not None:
        memo[id(collection)] = twin
        state = copy.deepcopy(state, memo)
    fill(twin, state)
    return twin


def defer_to_own_reduction(cls: Any) -> None:
    """The copy module would prefer our __copy__ to a subclass's __reduce__."""
    if cls.__reduce__ is not reduced or cls.__reduce_ex__ is not object.__reduce_ex__:
        for name in "__copy__", "__deepcopy__":
            if getattr(cls, name) is copied:
                setattr(cls, name, None)


def fill(twin: Any, state: State) -> None:
    """Pickles of collections name this function, so it must stay where it is."""
    attributes, contents = state
    twin._p_fill(contents)  # first, since a __setstate__ may use them
    twin.__setstate__(attributes)
