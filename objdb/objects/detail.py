"""A commit's detail: what it did to each object that it wrote, and to the keys of collections.

It is one letter for each oid of the write set, and then a pickle. See docs/format.md.
"""

from collections.abc import Iterator
from typing import Any

from objdb.objects.participant import Delta
from objdb.objects.pickling import Codec
from objdb.storage.values import Commit, Oid, split_oids

# An object's fate. AHEAD is that of a record which a later commit is to refer to.
ADDED, CHANGED, INTERNAL, AHEAD = b"acip"

_PICKLE = b"\x80"  # the first byte of any


def encode_detail(fates: bytes, deltas: dict[Oid, Delta], codec: Codec) -> bytes:
    if not deltas:
        return fates
    return fates + codec.dump({head: tuple(delta) for head, delta in deltas.items()})[0]


def _fates_size(detail: bytes) -> int:
    return len(detail) if (size := detail.find(_PICKLE)) < 0 else size


def has_fates(commit: Commit) -> bool:
    """False for a commit of format 1, and for one whose detail a compaction has dropped."""
    return 8 * _fates_size(commit.detail) == len(commit.written)


def fates_of(commit: Commit) -> Iterator[tuple[Oid, int]]:
    return zip(split_oids(commit.written), commit.detail, strict=False)


def is_ahead(commit: Commit) -> bool:
    """Whether it only carries records for a later commit, and so is none of the program's."""
    return commit.detail.startswith(bytes([AHEAD]))


def pickled_deltas(commit: Commit) -> bytes:
    return commit.detail[_fates_size(commit.detail) :]


def deltas_of(commit: Commit, codec: Codec) -> dict[Oid, Delta]:
    """By the oid of each head. A commit is decoded once for all who ask."""
    if (known := commit.decoded.get("deltas")) and known[0] is codec.classes:
        return known[1]  # type: ignore[no-any-return]
    found: dict[Oid, Any] = {}
    if data := pickled_deltas(commit):
        found = {head: Delta(*fields) for head, fields in codec.unpickle(data, None).items()}
    commit.decoded["deltas"] = codec.classes, found
    return found


def readable_deltas_of(commit: Commit, codec: Codec) -> dict[Oid, Delta]:
    """The same, or none if a key's class is missing. Any key may then have been written."""
    try:
        return deltas_of(commit, codec)
    except Exception:
        return {}
