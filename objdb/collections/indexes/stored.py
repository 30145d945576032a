"""An index as its collection's record has it, and the keys of its table."""

from typing import NamedTuple

from objdb.collections.table import Table
from objdb.collections.tracking.keys import INDEXES_PART
from objdb.objects.classes import Unloadable
from objdb.objects.mutations import stored_state
from objdb.objects.native import Base, call_tracker, tracker_of

# All that continues a whole encoded key sorts below that key with this added.
END = b"\xfe"
# A Unique's second entry for a key begins with this. One is stored only while the index is built.
DUPLICATE = b"\xff"


class Definition(NamedTuple):
    name: str
    attributes: tuple[str, ...]
    is_unique: bool


class StoredIndex(NamedTuple):
    name: str
    attributes: tuple[str, ...]
    is_unique: bool
    is_built: bool
    table: Table

    @property
    def definition(self) -> Definition:
        return Definition(self.name, self.attributes, self.is_unique)

    @property
    def number(self) -> int:
        """Unlike its name, this is never given to a later index."""
        return int.from_bytes(self.table._p_oid, "big")

    def duplicates(self, encoded: bytes = b"") -> tuple[bytes, bytes]:
        """The range of the table that has the duplicates of this index key, or of all."""
        return DUPLICATE + encoded, DUPLICATE + encoded + END


def stored_indexes(collection: Base) -> list[StoredIndex]:
    if isinstance(collection, Unloadable):  # its values can be changed all the same
        state = stored_state(collection._p_jar, collection._p_oid)
        parts = state[0] if isinstance(state, tuple) else state
        return list(map(StoredIndex._make, parts.get(INDEXES_PART, ())))
    collection._p_activate()
    tracker = tracker_of(collection)
    return list(map(StoredIndex._make, tracker.parts.get(INDEXES_PART, ()))) if tracker else []


def set_stored_indexes(collection: Base, indexes: list[StoredIndex]) -> None:
    call_tracker(collection, "set_part", INDEXES_PART, tuple(map(tuple, indexes)) or None)


def label(collection: Base, index: Definition | StoredIndex) -> str:
    return f"{type(collection).__name__}.{index.name}"
