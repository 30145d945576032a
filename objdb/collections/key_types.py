"""The stored forms of the keys that Python would not sort, or not as a tree needs.

Each holds all that decides its order, so that tools can sort it without the program's classes.
"""

import operator
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path, PurePath, PurePosixPath, PureWindowsPath
from typing import Any, TypeVar

from objdb.collections.plain_values import PLAIN_TYPES
from objdb.collections.text import short
from objdb.errors import LoadError
from objdb.objects.main import real_name

Class = TypeVar("Class", bound=type)
Comparison = Callable[[Any, Any], Any]


def _pickled_as(name: str) -> Callable[[Class], Class]:
    """Give a class the fixed name objdb.<name>, so that moving it never breaks a file."""

    def register(cls: Class) -> Class:
        cls.__module__, cls.__qualname__ = "objdb", name
        setattr(sys.modules["objdb"], name, cls)  # pickle looks it up there
        return cls

    return register


class _Ordered:
    """Derives every comparison from `_compare`."""

    __slots__ = ()

    def _compare(self, other: Any, compare: Comparison) -> Any:
        raise NotImplementedError

    def __eq__(self, other: object) -> Any:
        return self._compare(other, operator.eq)

    def __lt__(self, other: object) -> Any:
        return self._compare(other, operator.lt)

    def __le__(self, other: object) -> Any:
        return self._compare(other, operator.le)

    def __gt__(self, other: object) -> Any:
        return self._compare(other, operator.gt)

    def __ge__(self, other: object) -> Any:
        return self._compare(other, operator.ge)


@_pickled_as("_NoneKey")
class NoneKey(_Ordered):
    """None inside a key. It sorts before everything else."""

    __slots__ = ()

    def _compare(self, other: Any, compare: Comparison) -> Any:
        return compare(0, type(other) is not NoneKey)

    def __hash__(self) -> int:
        return hash(None)

    def __reduce__(self) -> tuple[Any, ...]:
        return NoneKey, ()

    def __repr__(self) -> str:
        return "None"


class Highest(_Ordered):
    """The last element of a tuple that bounds a range. It sorts after everything else."""

    __slots__ = ()

    def _compare(self, other: Any, compare: Comparison) -> Any:
        return compare(type(other) is not Highest, 0)

    def __hash__(self) -> int:
        return 0

    def __repr__(self) -> str:
        return "..."


NONE, HIGHEST = NoneKey(), Highest()


class ObjectKey(_Ordered):
    """A persistent object as the key of an index."""

    __slots__ = ("oid",)

    def __init__(self, oid: bytes) -> None:
        self.oid = oid

    def _compare(self, other: Any, compare: Comparison) -> Any:
        return compare(self.oid, other.oid) if type(other) is ObjectKey else NotImplemented

    def __hash__(self) -> int:
        return hash(self.oid)

    def __repr__(self) -> str:
        return f"<object {int.from_bytes(self.oid, 'big'):#x}>"


@_pickled_as("_EnumKey")
class EnumKey(_Ordered):
    """A member of an enum, which sorts by `value`, a stored key.

    A member of a mixed enum, such as an IntEnum, is interchangeable with its value. Any other
    compares only with the members of its class, or of every class if `cls` is None.
    """

    __slots__ = ("cls", "is_mixed", "value")

    def __init__(self, cls: Any, value: Any) -> None:
        self.cls, self.value = cls, value
        # Not stored, so that keys are still found after an Enum has become a StrEnum.
        self.is_mixed = cls is not None and issubclass(cls, PLAIN_TYPES)

    def _compare(self, other: Any, compare: Comparison) -> Any:
        if self.is_mixed:
            return compare(self.value, other)
        if type(other) is EnumKey and not other.is_mixed and _is_same_class(self.cls, other.cls):
            return compare(self.value, other.value)
        return NotImplemented

    def __hash__(self) -> int:
        return hash(self.value)

    def __reduce__(self) -> tuple[Any, ...]:
        return EnumKey, (self.cls, self.value)

    def member(self, value: Any) -> Any:
        """Return the member, given the value in its public form."""
        with suppress(ValueError, TypeError):
            found = self.cls(value)
            # A `_missing_` method may have answered with a default, which is another key.
            if (found if self.is_mixed else found._value_) == value:
                return found
        if self.is_mixed:  # its own __new__ may give a member a value that it does not equal
            for found in self.cls:
                if found == value:
                    return found
        name = self.cls.__qualname__
        raise LoadError(
            f"a key is the {name} of value {short(value)}, and {name} has no such member now; "
            "put the member back until its keys are deleted"
        )

    def __repr__(self) -> str:
        return f"{getattr(self.cls, '__name__', 'Enum')}({short(self.value)})"


def _is_same_class(first: Any, second: Any) -> bool:
    """Compare by name too, since a module can be reloaded, or imported twice by `python -m`."""
    if first is second or first is None or second is None:
        return True
    names = [(real_name(cls.__module__), cls.__qualname__) for cls in (first, second)]
    return names[0] == names[1]


@_pickled_as("_NamedKey")
class NamedKey(tuple[Any, ...]):
    """A named tuple of stored keys. Whatever its class defines, it compares as a plain tuple."""

    cls: Any

    def __new__(cls, named: Any, parts: tuple[Any, ...]) -> "NamedKey":
        key = super().__new__(cls, parts)
        key.cls = named
        return key

    def __reduce__(self) -> tuple[Any, ...]:
        return NamedKey, (self.cls, tuple(self))

    def __repr__(self) -> str:
        return f"{self.cls.__name__}({', '.join(map(short, self))})"


PATH_CLASSES: dict[str, type[PurePath]] = {
    "PureWindowsPath": PureWindowsPath,
    "Path": Path,
    "PurePosixPath": PurePosixPath,
}


@_pickled_as("_PathKey")
class PathKey(_Ordered):
    """A path. Python 3.12 changed the order of paths, and a stored order must never change."""

    __slots__ = ("is_windows", "kind", "parts", "text")

    def __init__(self, kind: str, text: str) -> None:
        self.kind, self.text = kind, text
        self.is_windows = PATH_CLASSES[kind] is PureWindowsPath
        self.parts = tuple(text.lower().split("\\") if self.is_windows else text.split("/"))

    @staticmethod
    def of(path: PurePath) -> "PathKey":
        kinds = (kind for kind, cls in PATH_CLASSES.items() if isinstance(path, cls))
        return PathKey(next(kinds, "PurePosixPath"), PurePath.__str__(path))

    def path(self) -> PurePath:
        return PATH_CLASSES[self.kind](self.text)

    def _compare(self, other: Any, compare: Comparison) -> Any:
        if type(other) is PathKey and other.is_windows == self.is_windows:
            return compare(self.parts, other.parts)
        return NotImplemented

    def __hash__(self) -> int:
        return hash(self.parts)

    def __reduce__(self) -> tuple[Any, ...]:
        return PathKey, (self.kind, self.text)

    def __repr__(self) -> str:
        return f"{self.kind}({self.text!r})"
