"""Which plain values a shadow can see into, and when only a pickle can tell that one changed."""

import array
import copyreg
import datetime
import decimal
import enum
import pathlib
import re
import sys
import types
import typing
import uuid
from collections import OrderedDict, defaultdict, deque

from persistent.wref import WeakRef

from objdb.objects.fields import cached_properties_of, is_generated
from objdb.objects.native import CONSTANT, NEEDS_BASELINE, OPAQUE, builtin_base

_CONSTANT_TYPES = {
    *(complex, range, type(...), object, re.Pattern, WeakRef, decimal.Decimal, uuid.UUID),
    *(datetime.time, datetime.timedelta, datetime.timezone),
    # freezegun may have put its own subclasses in the place of these two.
    *(cls for cls in datetime.datetime.__mro__ if cls.__module__ == "datetime"),
    *(types.FunctionType, types.ModuleType, types.GenericAlias),
}
# Pickle stores these by a name or a text, and never their attributes.
_CONSTANT_BASES = (enum.Enum, pathlib.PurePath, type(typing.Iterable[int]))
# All that these and their subclasses hold is in their members and attributes.
_TRANSPARENT_BASES = {
    *(object, list, dict, set, frozenset, tuple, deque, OrderedDict, defaultdict),
    *(str, int, float, datetime.tzinfo, types.SimpleNamespace),
}
_HOOKS = (
    *("__reduce__", "__reduce_ex__", "__getstate__", "__setstate__"),
    *("__getnewargs__", "__getnewargs_ex__", "__iter__", "items"),
)


def classify(cls: type) -> int:
    """The flags that an instance of this class adds to a shadow, or CONSTANT."""
    is_zone = cls is getattr(sys.modules.get("zoneinfo"), "ZoneInfo", None)
    if cls in _CONSTANT_TYPES or is_zone or issubclass(cls, _CONSTANT_BASES):
        return CONSTANT
    if cls is bytearray or cls is array.array:
        return 0
    if (base := builtin_base(cls)) not in _TRANSPARENT_BASES:
        return OPAQUE
    return NEEDS_BASELINE if _chooses_its_state(cls, base) else 0


def _chooses_its_state(cls: type, base: type) -> bool:
    if cls in copyreg.dispatch_table or cached_properties_of(cls):
        return True
    for name in _HOOKS:
        method = getattr(cls, name, None)
        # A named tuple's __getnewargs__ comes from `collections`, and passes on every member.
        is_standard = is_generated(method) or getattr(method, "__module__", "") == "collections"
        if callable(method) and method is not getattr(base, name, None) and not is_standard:
            return True
    return False
