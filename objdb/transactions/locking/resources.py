"""What can be locked, and in which modes.

A resource is the database, an object by its oid, or a key by its collection's oid and its encoding.
Whoever locks one first takes an intention lock on each that contains it.
"""

from collections.abc import Callable
from typing import Any

from objdb.collections.key_encoding import decode_key, encode_key
from objdb.collections.keys import public_key
from objdb.collections.text import short
from objdb.objects.cache import object_name
from objdb.storage.values import ROOT, Oid

Resource = bytes
Step = tuple[Resource, int]  # with one mode

DATABASE: Resource = b""

INTEND_SHARED, INTEND_EXCLUSIVE, SHARED, EXCLUSIVE = 1, 2, 4, 8
EXPLICIT = 0x0F
# Each mode has an automatic twin, four bits up. Nobody asked for such a lock, so it gives way.
AUTOMATIC = 0xF0
ALL_MODES = EXPLICIT | AUTOMATIC


def automatic(steps: list[Step]) -> list[Step]:
    return [(resource, mode << 4) for resource, mode in steps]


def of_either_kind(modes: int) -> int:
    """These explicit modes and their automatic twins."""
    return modes | modes << 4


def _with_twins(table: dict[int, int]) -> dict[int, int]:
    return {
        mode << shift: of_either_kind(modes) for mode, modes in table.items() for shift in (0, 4)
    }


# The modes that each one waits for, and those that make it needless.
CONFLICTS = _with_twins(
    {
        INTEND_SHARED: EXCLUSIVE,
        INTEND_EXCLUSIVE: SHARED | EXCLUSIVE,
        SHARED: INTEND_EXCLUSIVE | EXCLUSIVE,
        EXCLUSIVE: EXPLICIT,
    }
)
_COVERS = _with_twins(
    {
        INTEND_SHARED: EXPLICIT,
        INTEND_EXCLUSIVE: INTEND_EXCLUSIVE | EXCLUSIVE,
        SHARED: SHARED | EXCLUSIVE,
        EXCLUSIVE: EXCLUSIVE,
    }
)


def covers(held: int, mode: int) -> bool:
    return bool(held & _COVERS[mode] & (EXPLICIT if mode & EXPLICIT else ALL_MODES))


def key_resource(collection: Oid, stored_key: Any) -> Resource:
    return collection + encode_key(stored_key)


def steps_to(resource: Resource, mode: int) -> list[Step]:
    """The locks to take, in order. Only exclusive transactions lock the whole database."""
    steps = [(DATABASE, INTEND_EXCLUSIVE)] if resource else []
    if len(resource) > len(ROOT):
        steps.append((resource[: len(ROOT)], INTEND_SHARED if mode == SHARED else INTEND_EXCLUSIVE))
    return [*steps, (resource, mode)]


def describe(resource: Resource, class_name: Callable[[Oid], str]) -> str:
    oid, key = resource[: len(ROOT)], resource[len(ROOT) :]
    if not oid:
        return "the whole database"
    name = object_name(oid, class_name)
    return f"key {short(public_key(decode_key(key)))} of {name}" if key else name
