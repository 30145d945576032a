"""A quick estimate of the memory that values take, before they have been pickled."""

import gc
import sys
from collections.abc import Iterable
from types import BuiltinFunctionType, FunctionType, ModuleType

from objdb.objects.native import Base, CacheBase, TrackerBase

MOST_VALUES = 200
VALUE_BYTES = 100  # for each that is not looked at

_ATOMS = frozenset({str, bytes, int, float})
_SHARED = (type, ModuleType, FunctionType, BuiltinFunctionType, CacheBase, TrackerBase)


def size_of(values: Iterable[object]) -> int:
    """With all that they lead to, except for stored objects."""
    size, waiting = 0, list(values)
    for _ in range(MOST_VALUES):
        if not waiting:
            break
        kind = type(value := waiting.pop())
        if kind in _ATOMS:
            size += sys.getsizeof(value)
        elif not issubclass(kind, _SHARED) and not (issubclass(kind, Base) and _jar_of(value)):
            try:
                size += sys.getsizeof(value)
            except Exception:
                size += VALUE_BYTES
            waiting += gc.get_referents(value)
    return size + VALUE_BYTES * len(waiting)


_jar_of = vars(Base)["_p_jar"].__get__  # a class's own __getattribute__ does not run
