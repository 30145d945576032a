"""The built-in functions from native/ring.c, survey.c, references.c, staging.c and builtins.c."""

import datetime
import decimal
import enum
import pathlib
import re
import sys
import types
import typing
import uuid
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import persistent
from persistent.wref import WeakRef

from objdb._native import lib
from objdb.storage.values import Record

# What a survey finds among an object's plain values.
FROZEN = 0  # nothing can change in place
PRIVATE = 1  # something can, but only the object holds it
HELD = 2  # the program may hold it too
TOO_DEEP = 3
MAX_DEPTH = 200

if TYPE_CHECKING:
    PERSISTENT_SIZE: int

    class Base:
        """persistent.Persistent, which has no type annotations of its own."""

        _p_oid: Any
        _p_jar: Any
        _p_changed: bool | None
        _p_serial: bytes
        _p_mtime: float | None
        _p_state: int
        _p_estimated_size: int

        def _p_activate(self) -> None: ...
        def _p_deactivate(self) -> None: ...
        def _p_invalidate(self) -> None: ...
        def _p_getattr(self, name: str) -> bool: ...
        def __getstate__(self) -> Any: ...
        def __setstate__(self, state: Any) -> None: ...

    def touched(sentinel: Base, ignored: list[type]) -> list[bytes]:
        """The oids of the objects used since the last call."""

    def touch(obj: Base) -> None:
        """Count a loaded object as used."""

    def oldest(sentinel: Base, size: int, most: int) -> list[Base]:
        """The least recently used objects, until they add up to `size` bytes."""

    def set_changed(obj: Base, changed: bool) -> None:
        """Set the flag without telling the jar."""

    def let_go(obj: Base) -> None:
        """Before it becomes a ghost, which would empty a __dict__ that the program may hold."""

    def set_size(obj: Base, size: int) -> int:
        """Returns the size of the whole cache."""

    def set_serial(obj: Base, commit_id: int) -> None: ...
    def set_owner(obj: Base, jar: object, oid: bytes | None) -> None: ...
    def set_constant_types(exact: frozenset[type], bases: tuple[type, ...]) -> None: ...
    def set_dict_descriptor(cls: type, descriptor: object) -> None: ...
    def instance_dict(obj: Base) -> dict[str, Any]: ...

    def survey(holder: Base | list[Any], pickled_size: int) -> tuple[int, int]:
        """The verdict on what a persistent object or a list holds, and how many values that is."""

    def is_small_and_builtin(state: object) -> bool:
        """Whether it is only a few numbers and strings in dicts, lists and tuples."""

    def blank(cls: type) -> Base:
        """An instance on which neither __new__ nor __init__ has run."""

    def reference_collector(
        found: list[Base], names: dict[type, str], name_of: Callable[[Base], str]
    ) -> Callable[[object], str | None]:
        """A persistent_id for a pickler."""

    def reference_resolver(
        oids: bytes,
        found: list[Base],
        get: Callable[[bytes], Base | None],
        new_ghost: Callable[[bytes, Base], None],
        classes: dict[str, type],
        find_class: Callable[[str], type],
    ) -> Callable[[str], Base]:
        """A persistent_load for an unpickler."""

    def strangers(objects: tuple[Base, ...], jar: object) -> list[Base]:
        """Those that do not belong to this jar."""

    def flat_attributes(obj: Base) -> dict[str, Any] | None:
        """Its own __dict__, if nobody holds that and it has only numbers and strings to store."""

    def make_record(
        cls: type[Record], oid: bytes, refers: tuple[Base, ...], kind: bytes, data: bytes, old: bool
    ) -> Record: ...

    def sorted_oids(oids: list[bytes]) -> bytes:
        """In order, and joined."""

    def identical(first: tuple[object, ...], second: tuple[object, ...]) -> bool: ...

else:
    Base = persistent.Persistent
    if Base.__flags__ & (1 << 9):  # a class written in Python
        raise ImportError(
            "objdb tracks reads through the C extensions of `persistent`, which are not in use; "
            "unset PURE_PYTHON, and install `persistent` with them"
        )
    if lib.odb_add_python_functions(id(sys.modules[__name__])):
        raise ImportError("objdb's C extension could not be set up")

set_constant_types(
    frozenset(
        {
            *(complex, range, type(...), object, re.Pattern, WeakRef, decimal.Decimal, uuid.UUID),
            *(datetime.date, datetime.time, datetime.datetime, datetime.timedelta),
            *(types.FunctionType, types.ModuleType, types.GenericAlias),
        }
    ),
    (type, enum.Enum, datetime.tzinfo, pathlib.PurePath, type(typing.Iterable[int])),
)
