"""How a value stands in a tree.

A small atom or a persistent object stands there itself. Any other value is pickled on its own,
as an Image or in an Overflow, so that a missing class fails that value and not its neighbours.
"""

import struct
from typing import Any

from objdb.collections.nodes import Overflow
from objdb.objects.native import Base, identical
from objdb.objects.pickling import Image

MAX_INLINE = 1024
BOXES = (tuple, Overflow)

_ATOMS = frozenset({int, float, bool, type(None)})


def stands_itself(value: object) -> bool:
    if type(value) is str or type(value) is bytes:
        return len(value) <= MAX_INLINE
    return type(value) in _ATOMS or isinstance(value, Base)


def boxed(image: Image) -> Image | Overflow:
    return image if len(image[0]) <= MAX_INLINE else Overflow(image)


def unboxed(entry: Image | Overflow) -> Image:
    return entry.image if isinstance(entry, Overflow) else entry


def same(old: Any, new: Any) -> bool:
    """By bytes and identity, not by ==, for which 1, 1.0 and True are one."""
    if old is new:
        return True
    kind = type(old)
    if kind is not type(new):
        return False
    if kind in BOXES:
        (old_data, old_references), (data, references) = unboxed(old), unboxed(new)
        return old_data == data and identical(old_references, references)
    if kind is float:
        return struct.pack("d", old) == struct.pack("d", new)
    return not isinstance(old, Base) and bool(old == new)
