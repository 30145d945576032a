"""The errors for a value that an index cannot take."""

from typing import Any

from objdb.collections.indexes import tables
from objdb.collections.indexes.extraction import keys_of, stored_form
from objdb.collections.indexes.stored import Definition, StoredIndex, label
from objdb.collections.key_encoding import encode_key
from objdb.collections.keys import checked_key
from objdb.collections.text import short
from objdb.errors import UniqueError, UnstorableError
from objdb.objects.native import Base, call_tracker
from objdb.storage.values import Oid


def cannot_index(
    collection: Base, index: Definition | StoredIndex, key: Any, value: Any, why: object
) -> UnstorableError:
    return UnstorableError(
        f"{label(collection, index)} cannot index the {type(value).__name__} under "
        f"key {short(key)}: {why}{_hint_if_unused(collection)}"
    )


def refuse_duplicates(collection: Base, index: StoredIndex, encoded: bytes = b"") -> None:
    """Raise UniqueError if two values have this index key, or with none given, any."""
    if (found := tables.first_duplicate(index, encoded)) is None:
        return
    (shared, first, second), hint = found, _hint_if_unused(collection)
    held = call_tracker(collection, "look_up", checked_key(second))
    keys = keys_of(held, collection._p_jar.classes.attributes.current(held, index.attributes))
    value = next((k for k in keys if encode_key(stored_form(k, _own_oid)) == shared), keys)
    raise unique_error(collection, index, value, first, second, hint)


def unique_error(
    collection: Base,
    index: Definition | StoredIndex,
    value: Any,
    first: Any,
    second: Any,
    hint: str = "",
) -> UniqueError:
    return UniqueError(
        f"{label(collection, index)} is unique, but the values under the keys {short(first)} and "
        f"{short(second)} both have {short(value)}{hint}"
    )


def _hint_if_unused(collection: Base) -> str:
    """Only a compaction can tell that a Map is out of reach, and until then its indexes hold."""
    workspace = collection._p_jar and collection._p_jar.workspace
    if not workspace or not workspace.writable or collection._p_oid in workspace.participants:
        return ""
    return ". If that Map has been deleted, call db.compact(), which ends its indexes"


def _own_oid(obj: Base) -> Oid:
    oid: Oid = obj._p_oid
    return oid
