"""Comparing each index with the entries of its Map, by way of the links.

There is one pass over the Maps, one over the links and one over the tables. Each notes digests of
what the next must hold. If the next holds nothing else, and as many, then the two agree.
"""

from collections import Counter, defaultdict
from hashlib import blake2b
from typing import Any

from objdb.collections.indexes.stored import DUPLICATE
from objdb.collections.key_encoding import ENUM, decode_key, decode_keys, encode_key
from objdb.collections.key_types import NONE, EnumKey
from objdb.collections.tracking.keys import PLAIN
from objdb.maintenance.pickles.safe_unpickle import Reference, safe_loads
from objdb.maintenance.pickles.standard_types import sort_key
from objdb.maintenance.pickles.stored_catalogue import (
    BrokenCatalogueError,
    StoredCatalogue,
    read_catalogue,
)
from objdb.maintenance.pickles.stored_object import IndexDefinition, StoredObject
from objdb.maintenance.pickles.trees import OVERFLOW, BrokenNodeError
from objdb.storage.protocol import Version
from objdb.storage.values import Oid, oid_text

UNKNOWN = b""  # in place of the encoding of a key that only its class can give


def index_problems(snapshot: Version, indexed: list[Oid]) -> list[str]:
    """Return the first problem of each of these Maps and of each index. All trees must be sound."""
    try:
        catalogue = read_catalogue(snapshot)
        if not indexed:
            return []
        if catalogue is None:
            return ["the root has no catalogue, though there are indexes"]
        return _Comparison(snapshot, catalogue, indexed).problems()
    except (BrokenCatalogueError, BrokenNodeError) as error:
        return [str(error)]


class _DigestSet:
    """A set of byte strings that takes eight bytes for each."""

    def __init__(self) -> None:
        self._buckets: defaultdict[bytes, bytearray] = defaultdict(bytearray)

    def add(self, item: bytes) -> None:
        digest = blake2b(item, digest_size=10).digest()
        self._buckets[digest[:2]] += digest[2:]

    def __contains__(self, item: bytes) -> bool:
        digest = blake2b(item, digest_size=10).digest()
        return digest[2:] in self._buckets.get(digest[:2], b"")


class _Comparison:
    def __init__(self, snapshot: Version, catalogue: StoredCatalogue, indexed: list[Oid]) -> None:
        self._snapshot = snapshot
        self._catalogue = catalogue
        self._maps = {oid: StoredObject(snapshot, oid) for oid in indexed}
        self._expected = _DigestSet()
        self._missing: Counter[Oid] = Counter()  # a Map's links, or a table's entries, not yet seen
        self._with_unknown_keys: set[Oid] = set()
        self._problems: dict[Oid, str] = {}  # by the oid of the Map or the table

    def problems(self) -> list[str]:
        listed = {oid for oid, _ in self._catalogue.indexed_collections.entries() if _is_bytes(oid)}
        for stored in self._maps.values():
            if stored.oid not in listed:
                self._report(stored, None, "the catalogue does not list it")
            self._read_entries(stored)
        for link_key, link in self._catalogue.links.entries():
            # The links of a Map that is gone, or has no index now, are dropped only later.
            if _is_bytes(link_key) and (owner := self._maps.get(link_key[8:16])):
                self._read_link(owner, link_key, link)
        for stored in self._maps.values():
            missing = self._missing[stored.oid]
            if missing and any(index.is_built for index in stored.indexes):
                self._report(stored, None, f"links are missing for {missing} of its entries")
            for index in stored.indexes:
                self._read_table(stored, index)
        return list(self._problems.values())

    def _report(self, stored: StoredObject, index: IndexDefinition | None, problem: str) -> None:
        subject = f"the index {index.name!r} of" if index else "the indexing of"
        oid = index.table.oid if index else stored.oid
        self._problems.setdefault(oid, f"{subject} {stored.label} is broken: {problem}")

    def _read_entries(self, stored: StoredObject) -> None:
        for leaf in stored.leaves():
            self._missing[stored.oid] += len(leaf.keys)
            for key, value in zip(leaf.keys, leaf.values or (), strict=False):
                if (encoded := _encoding(key)) == UNKNOWN:
                    self._with_unknown_keys.add(stored.oid)
                is_object = type(value) is Reference and value.kind != OVERFLOW
                self._expected.add(stored.oid + (value.oid if is_object else PLAIN) + encoded)

    def _read_link(self, stored: StoredObject, link_key: bytes, link: Any) -> None:
        owner, encoded_key = link_key[:8], link_key[16:]
        self._missing[stored.oid] -= 1
        if (parsed := _parse_link(link)) is None:
            self._report(stored, None, f"{_link_text(owner)} cannot be read")
            return
        (key, entries), plain_key = parsed, _without_enums(encoded_key)
        is_comparable = stored.oid not in self._with_unknown_keys
        if is_comparable and stored.oid + owner + plain_key not in self._expected:
            self._report(stored, None, f"{_link_text(owner)} belongs to no entry")
        if (target := _encoding(key)) not in (plain_key, UNKNOWN):
            self._report(stored, None, f"{_link_text(owner)} names another key than its own")
        for index in stored.indexes:
            table = index.table.oid
            index_keys = entries.get(int.from_bytes(table, "big"))
            if index_keys is None and index.is_built:
                self._report(stored, index, f"{_link_text(owner)} does not mention it")
            for encoded in index_keys or ():
                self._missing[table] += 1
                entry = encoded if index.is_unique else encoded + encoded_key
                self._expected.add(table + entry + target)

    def _read_table(self, stored: StoredObject, index: IndexDefinition) -> None:
        table = index.table.oid
        if not all(name in self._catalogue.indexed_attributes for name in index.attributes):
            self._report(stored, index, "the catalogue does not list its attributes")
        taken = _DigestSet()  # the keys of an unbuilt Unique, which all sort before its duplicates
        for stored_key, key in StoredObject(self._snapshot, table).entries():
            self._missing[table] -= 1
            entry = stored_key if _is_bytes(stored_key) else b""
            if index.is_unique and entry.startswith(DUPLICATE):
                entry = _first_encoding(entry[len(DUPLICATE) :])
                if index.is_built:
                    self._report(stored, index, "it is unique, but has a duplicate")
                elif entry not in taken:
                    self._report(stored, index, "it has a duplicate of a key that it lacks")
            elif index.is_unique and not index.is_built:
                taken.add(entry)
            if table + entry + _encoding(key) not in self._expected:
                self._report(stored, index, "it has an entry that no link lists")
        if missing := self._missing[table]:
            self._report(stored, index, f"it lacks {missing} of the entries that the links list")


def _is_bytes(value: object) -> bool:
    return type(value) is bytes


def _link_text(owner: Oid) -> str:
    return f"the link of {'a plain value' if owner == PLAIN else f'object {oid_text(owner)}'}"


def _parse_link(link: Any) -> tuple[Any, dict[Any, tuple[bytes, ...]]] | None:
    """Return the Map's key and the index keys by table, or None if this is no link."""
    match safe_loads(link, b"") if _is_bytes(link) else None:
        case (key, dict(entries)):
            if all(type(keys) is tuple and all(map(_is_bytes, keys)) for keys in entries.values()):
                return key, entries
    return None


def _encoding(key: Any) -> bytes:
    """Encode a key of a Map, with an enum as its value: only its class tells if it has a tag."""
    try:
        return encode_key(sort_key(_with_stored_none(key)))
    except (TypeError, ValueError, ArithmeticError, RecursionError):
        return UNKNOWN


def _with_stored_none(key: Any) -> Any:
    if type(key) is tuple:
        return tuple(map(_with_stored_none, key))
    return NONE if key is None else key


def _without_enums(encoded: bytes) -> bytes:
    """Return an encoded key as `_encoding` has it."""
    try:
        return encode_key(_enum_values(decode_key(encoded))) if ENUM in encoded else encoded
    except ValueError:
        return encoded


def _enum_values(key: Any) -> Any:
    if type(key) is tuple:
        return tuple(map(_enum_values, key))
    return _enum_values(key.value) if type(key) is EnumKey else key


def _first_encoding(encodings: bytes) -> bytes:
    try:
        return encode_key(decode_keys(encodings)[0])
    except (ValueError, IndexError):
        return b""
