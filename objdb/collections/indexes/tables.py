"""Changing and checking the table of one index."""

from typing import Any

from objdb.collections.indexes.extraction import NONE_TAG
from objdb.collections.indexes.stored import DUPLICATE, END, StoredIndex
from objdb.collections.key_encoding import encode_key, tag_offsets
from objdb.collections.keys import SIMPLE_KEYS, checked_key
from objdb.objects.native import call_tracker


def add_entry(index: StoredIndex, encoded: bytes, key: Any, encoded_key: bytes) -> bool:
    """Lead from an index key to a key of the Map. False if that makes a duplicate in a Unique.

    A Unique's entry has the index key alone, so that two writers collide under any isolation.
    """
    table = index.table
    if not index.is_unique:
        table.put(encoded + encoded_key, key)
    elif table.get(encoded) is None:
        table.put(encoded, key)
    else:
        table.put(DUPLICATE + encoded + encoded_key, key)
        return False
    return True


def remove_entry(index: StoredIndex, encoded: bytes, encoded_key: bytes, duplicates: bool) -> None:
    table = index.table
    if not index.is_unique:
        table.discard(encoded + encoded_key)
    elif not duplicates:
        table.discard(encoded)
    elif encode_key(checked_key(table.get(encoded))) != encoded_key:
        table.discard(DUPLICATE + encoded + encoded_key)
    elif successor := next(table.items(*index.duplicates(encoded)), None):
        table.discard(successor[0])
        table.put(encoded, successor[1])
    else:
        table.discard(encoded)


def first_duplicate(index: StoredIndex, encoded: bytes = b"") -> tuple[bytes, Any, Any] | None:
    """An index key of a Unique that two keys of the Map have, and those two."""
    for entry, second in index.table.items(*index.duplicates(encoded)):
        shared = entry[len(DUPLICATE) : -len(encode_key(checked_key(second)))]
        return shared, index.table.get(shared), second
    return None


def types_of(key: Any) -> object:
    """The same for two keys only if their tags are."""
    if type(key) in SIMPLE_KEYS:
        return type(key)
    if isinstance(key, tuple):
        return tuple(map(types_of, key))
    return bytes(map(encode_key(key).__getitem__, tag_offsets(key)))


def fits_in(index: StoredIndex, key: Any, is_entry: bool) -> bool:
    """Whether the key compares with the others, which is when their tags agree up to a difference.

    With `is_entry` it was added earlier, and does not count if it has been removed since.
    """
    encoded, table = encode_key(key), index.table
    for at in tag_offsets(key):
        start, tag = encoded[:at], encoded[at]
        if tag == NONE_TAG:
            continue
        own = start + bytes([tag]), start + bytes([tag + 1])
        if is_entry and not table.peek(*own):
            break
        if table.peek(start + bytes([NONE_TAG + 1]), own[0]) or table.peek(own[1], start + END):
            return False
    return True


def checked_types(index: StoredIndex) -> set[object]:
    """The types of key that are known to fit. The head forgets them when another writes to it."""
    head = call_tracker(index.table, "nodes")["_head"]
    try:
        known: set[object] = head._v_checked_types
    except AttributeError:
        known = head._v_checked_types = set()
    return known
