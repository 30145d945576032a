"""A commit's detail: what it did to each object that it wrote, and to the keys of collections.

It is one letter for each oid of the write set, and then a pickle. See docs/format.md.
"""

import pickle
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from objdb.objects.participant import Delta
from objdb.objects.pickling import PROTOCOL, Codec
from objdb.storage.values import Commit, Oid, split_oids

# An object's fate. AHEAD is that of a record which a later commit is to refer to.
ADDED: int = ord("a")
CHANGED: int = ord("c")
INTERNAL: int = ord("i")
AHEAD: int = ord("p")

INTERNAL_CLASSES: set[type] = set()  # besides the nodes

_PICKLE = b"\x80"  # the first byte of any


def encode_detail(fates: bytes, deltas: dict[Oid, Delta], codec: Codec) -> bytes:
    if not deltas:
        return fates
    return fates + codec.dump({head: tuple(delta) for head, delta in deltas.items()})[0]


def encode_in_parts(fates: bytes, pickles: list[bytes]) -> bytes:
    """For a transaction that has spilled, and so has pickled its deltas a few keys at a time."""
    return fates + pickle.dumps(pickles, PROTOCOL) if pickles else fates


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
        found = decode_deltas(data, lambda part: codec.unpickle(part, None))
    commit.decoded["deltas"] = codec.classes, found
    return found


def decode_deltas(
    data: bytes, unpickle: Callable[[bytes], Any], identify: Callable[[Any], Any] = lambda key: key
) -> dict[Oid, Delta]:
    """`identify` gives what is equal for equal keys, if the unpickled keys are not."""
    loaded = unpickle(data)
    if type(loaded) is not list:
        return {head: Delta(*fields) for head, fields in loaded.items()}
    parts: dict[Oid, list[Delta]] = {}
    for part in loaded:
        for head, fields in unpickle(part).items():
            parts.setdefault(head, []).append(Delta(*fields))
    return {head: _merged(deltas, identify) for head, deltas in parts.items()}


def _merged(parts: list[Delta], identify: Callable[[Any], Any]) -> Delta:
    """What they did in all. A key that was changed and changed back counts as changed."""
    added: list[Any] = []
    removed: list[Any] = []
    changed: list[Any] = []
    rewritten = [key for part in parts for key in part.rewritten]
    if not any(part.removed or part.changed for part in parts):
        added = [key for part in parts for key in part.added]
    else:
        for before, after, key in _ends_of(parts, identify):
            if before is None and after is None:
                rewritten.append(key)
            elif before is after or (type(before) is type(after) and repr(before) == repr(after)):
                changed.append(after)
            else:
                removed += () if before is None else (before,)
                added += () if after is None else (after,)
    first, last = parts[0], parts[-1]
    return Delta(first.before, last.after, added, removed, changed, rewritten, last.collection)


def _ends_of(parts: list[Delta], identify: Callable[[Any], Any]) -> Iterable[list[Any]]:
    """For each key: how it was stored before and after them, or None; and the key itself."""
    ends: dict[Any, list[Any]] = {}
    for part in parts:
        for key in part.removed:
            ends.setdefault(identify(key), [key, None, key])[1] = None
        for key in part.added:
            ends.setdefault(identify(key), [None, None, key])[1] = key
        for key in part.changed:
            ends.setdefault(identify(key), [key, key, key])
    return ends.values()


def readable_deltas_of(commit: Commit, codec: Codec) -> dict[Oid, Delta]:
    """The same, or none if a key's class is missing. Any key may then have been written."""
    try:
        return deltas_of(commit, codec)
    except Exception:
        return {}
