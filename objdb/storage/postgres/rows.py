"""Records and commits as the server holds them, with checksums that only clients compute.

The server chooses a commit's id, so it mixes that into each checksum by exclusive or.
"""

import struct
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple
from zlib import crc32

from objdb.errors import CorruptionError, UnstorableError
from objdb.storage.postgres.connection import Row, number
from objdb.storage.values import NOTE_ENCODING, Commit, CommitId, Oid, Record, oid_text

# PostgreSQL takes no value, row or message of a gigabyte.
MAX_RECORD_BYTES = 512 << 20
BATCH_BYTES, BATCH_RECORDS = 8 << 20, 20_000
ROW_BYTES = 80  # roughly what a row and its index entry take beside their values

_BYTEA, _BIGINT = 17, 20
_array_head = struct.Struct(">5i").pack
_length = struct.Struct(">i").pack
_bigint = struct.Struct(">q").pack
_commit_sizes = struct.Struct(">q3i").pack
_COMMIT_HEAD = struct.Struct(">4q3i")

INSERT_RECORDS = """
    INSERT INTO {s}.objdb_records (oid, refs, kind, state, checksum, commit_id)
    SELECT oid, refs, kind, state, checksum # commit_id, commit_id FROM (
        SELECT unnest($1::bytea[]) AS oid, unnest($2::bytea[]) AS refs, unnest($3::bytea[]) AS kind,
            unnest($4::bytea[]) AS state, unnest($5::bigint[]) AS checksum,
            unnest($6::bigint[]) AS commit_id) AS batch
"""


class StoredCommit(NamedTuple):
    id: CommitId
    parent: CommitId
    token: int
    commit: Commit | None  # None if it was left out for its size, or is damaged


def bytea_array(values: Sequence[bytes], element_type: int = _BYTEA) -> bytes:
    pieces = [_array_head(1, 0, element_type, len(values), 1)]
    for value in values:
        pieces += (_length(len(value)), value)
    return b"".join(pieces)


def bigint_array(values: Iterable[int]) -> bytes:
    return bytea_array(list(map(_bigint, values)), _BIGINT)


def size_of(record: Record) -> int:
    size = len(record.references) + len(record.kind) + len(record.state)
    if size > MAX_RECORD_BYTES:
        raise UnstorableError(
            f"cannot store {record.kind.decode(errors='replace')} {oid_text(record.oid)}: it "
            f"takes {size} bytes, and PostgreSQL's limit is {MAX_RECORD_BYTES}; split it up"
        )
    return size + ROW_BYTES


def batches(records: Iterable[Record]) -> Iterator[list[Record]]:
    """At least one, even if it is empty."""
    batch: list[Record] = []
    total = 0
    for record in records:
        size = size_of(record)
        if batch and (total + size > BATCH_BYTES or len(batch) == BATCH_RECORDS):
            yield batch
            batch, total = [], 0
        batch.append(record)
        total += size
    yield batch


def columns_of(records: Sequence[Record]) -> list[bytes]:
    """Arrays of their oids, references, kinds, states and checksums."""
    oids, references, kinds, states, _ = zip(*records, strict=True) if records else [()] * 5
    checksums = map(_record_checksum, oids, references, kinds, states)
    return [*map(bytea_array, (oids, references, kinds, states)), bigint_array(checksums)]


def _links_checksum(oid: Oid, references: bytes) -> int:
    return crc32(references, crc32(oid)) >> 1


def _record_checksum(oid: Oid, references: bytes, kind: bytes, state: bytes) -> int:
    """In two halves, so that compaction can verify the references without the state."""
    links = _links_checksum(oid, references)
    return links << 32 | crc32(state, crc32(kind, links ^ len(kind)))


def sound_records(rows: Iterable[Row]) -> list[Record]:
    """Leaves out the damaged. A scan spends its time here, so `_record_checksum` is spelled out."""
    new = tuple.__new__
    return [
        new(Record, (oid, references, kind, state, commit_id))
        for oid, references, kind, state, commit_id, checksum in rows
        for links in [crc32(references, crc32(oid)) >> 1]
        if checksum ^ commit_id == links << 32 | crc32(state, crc32(kind, links ^ len(kind)))
    ]


def record_of(row: Row) -> Record | None:
    """From a row of bytes. None if it is damaged."""
    found = sound_records([[*row[:4], number(row[4]), number(row[5])]])
    return found[0] if found else None


def links_are_sound(oid: Oid, references: bytes, commit_id: bytes, checksum: bytes) -> bool:
    return (number(checksum) ^ number(commit_id)) >> 32 == _links_checksum(oid, references)


def encode_note(note: str | None) -> bytes:
    return note.encode(*NOTE_ENCODING) if note else b""


def commit_checksum(token: int, written: bytes, note: bytes, detail: bytes) -> int:
    sizes = _commit_sizes(token, len(written), len(note), len(detail))
    return crc32(detail, crc32(note, crc32(written, crc32(sizes))))


def unpack_commits(data: bytes, at: int = 0) -> Iterator[StoredCommit]:
    while at < len(data):
        commit_id, parent, token, checksum, *sizes = _COMMIT_HEAD.unpack_from(data, at)
        at += _COMMIT_HEAD.size
        commit = None
        if sizes[0] >= 0:
            written = data[at : (at := at + sizes[0])]
            note = data[at : (at := at + sizes[1])]
            detail = data[at : (at := at + sizes[2])]
            if checksum ^ commit_id ^ parent << 1 == commit_checksum(token, written, note, detail):
                commit = Commit(commit_id, note.decode(*NOTE_ENCODING) or None, written, detail)
        yield StoredCommit(commit_id, parent, token, commit)


def record_damage(oid: Oid, commit_id: CommitId) -> str:
    return f"is damaged in objdb_records, at object {oid_text(oid)} of commit {commit_id}"


def commit_damage(commit_id: CommitId) -> str:
    return f"is damaged in objdb_commits, at commit {commit_id}"


def corruption(name: str, damage: str) -> CorruptionError:
    return CorruptionError(f"{name} {damage}; restore a backup")
