"""Methods whose names a program's subclass may already use for something else."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])


class _Yielding:
    def __init__(self, function: Any) -> None:
        self._function = function

    def __set_name__(self, owner: type, name: str) -> None:
        self._owner, self._name = owner, name

    def __get__(self, instance: object, owner: type) -> Any:
        name, bases = self._name, owner.__mro__
        for mixin in bases[bases.index(self._owner) + 1 :]:
            if name in vars(mixin):
                return getattr(super(self._owner, owner if instance is None else instance), name)
        # A dataclass would take the method for the default of its field.
        if instance is None and any(name in getattr(b, "__annotations__", ()) for b in bases):
            raise AttributeError(f"{owner.__name__}.{name} is a field with no default")
        return self._function.__get__(instance, owner)


def yields_to_subclass(method: F) -> F:
    """A field or a mixin's attribute of the same name works as if this method were not there."""
    return cast(F, _Yielding(method))
