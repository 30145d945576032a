"""A log that is wrong although its checksums fit gives an objdb error: no crash, no endless loop.

These go through the storage alone, because unpickling mutated bytes is not safe to begin with.
"""

import struct
from collections import Counter
from contextlib import closing, suppress
from datetime import timedelta

import pytest

import objdb
from objdb._native import lib
from objdb.storage import open_storage
from objdb.storage.values import ROOT, LockRequest, Proposal, Record
from tests.effort import rounds
from tests.storage.log import plain_reader, tally
from tests.storage.log.hooks import files_in, restore
from tests.storage.log.plain_reader import FIRST, FRAME, LAST, PAGE, PRESENT

pytestmark = pytest.mark.usefixtures("ram_disk")


def refit(log, offset):
    (size,) = struct.unpack_from("<H", log, offset + 4)
    crc = plain_reader.checksum(log, offset, size, lambda b: lib.odb_crc32c(0, bytes(b), len(b)))
    struct.pack_into("<I", log, offset, crc)


def varint(number):
    return bytes([number]) if number < 0x80 else bytes([number & 0x7F | 0x80]) + varint(number >> 7)


class Mutator:
    def __init__(self, log, rng):
        self._log, self._rng = log, rng
        self._fragments = list(plain_reader.fragments(log))
        self._entries = list(plain_reader.entries(log))
        self.ids = [commit.id for commit in plain_reader.commits(log)]
        self.oids = [struct.pack(">Q", oid) for oid in plain_reader.newest_records(log)]
        self._numbers = [
            [0, 1, 7, 8, 4096, 2**31, 2**32, 2**62, 2**63 - 1, 2**64 - 1],
            [*self.ids, self.ids[-1] + 1],
            [entry.offset for entry in self._entries],
        ]

    def mutated(self):
        log = bytearray(self._log)
        for _ in range(self._rng.choice([1, 1, 2, 4])):
            self._rng.choice([self._change_a_byte, self._move_a_fragment, self._append])(log)
        return log

    def _change_a_byte(self, log):
        """Mostly in the frame, and among the numbers at the head of an entry."""
        rng = self._rng
        offset, size, _ = rng.choice(self._fragments)
        at = offset + 4 + rng.randrange(min(size + 3, rng.choice([45, 45, PAGE])))
        log[at] = rng.choice([0, 1, 0x7F, 0xFF, log[at] ^ 1 << rng.randrange(8), log[at] + 1 & 255])
        refit(log, offset)

    def _move_a_fragment(self, log):
        (source, size, _), (target, _, _) = self._rng.sample(self._fragments, 2)
        log[target : target + FRAME + size] = log[source : source + FRAME + size]
        refit(log, target)

    def _append(self, log):
        """A record, a commit and a seal that would be sound, but for a number or two."""
        parent, commit_id = self.ids[-1], self.ids[-1] + 1
        oid = self._rng.choice(self.oids)
        last_commit = [entry.offset for entry in self._entries if entry.type == "commit"][-1]
        entries = [
            (1, [int.from_bytes(oid, "big"), commit_id, 0, 8, 1, 1], ROOT + b"ks"),
            (2, [commit_id, parent, last_commit, parent, 1, 8, 0, 0], oid + b"\n"),
            (3, [100, 0, 0], b"\n"),
        ]
        for _ in range(self._rng.choice([1, 2])):
            numbers = self._rng.choice(entries)[1]
            odd = self._rng.choice(self._rng.choice(self._numbers))
            numbers[self._rng.randrange(len(numbers))] = odd
        for entry_type, numbers, rest in entries:
            payload, offset = bytes([entry_type]) + b"".join(map(varint, numbers)) + rest, len(log)
            log += struct.pack("<IHB", 0, len(payload), PRESENT | FIRST | LAST) + payload
            refit(log, offset)


def exercise(storage, mutator, outcomes):
    def attempt(name, action, *arguments):
        try:
            action(*arguments)
        except objdb.Error:
            name += " failed"
        outcomes[name] += 1

    def commit(since):
        new = Record(storage.new_oid(), mutator.oids[-1], b"kind", b"state", 0)
        storage.commit(LockRequest(), Proposal(since, mutator.oids[1], [new]))

    for at in (None, mutator.ids[0], mutator.ids[3]):
        for oid in mutator.oids:
            attempt("load", lambda at, oid: storage.snapshot(at).load(oid), at, oid)
    attempt("history", lambda: [commit.time for commit in storage.history()])
    attempt("validate", lambda: list(storage.commits_between(mutator.ids[0], storage.appended())))
    attempt("contents", lambda: list(storage.contents().entries))
    attempt("check", storage.check)
    if not storage.read_only:
        attempt("commit", commit, mutator.ids[1])
        attempt("commit", commit, storage.appended())
        attempt("compact", storage.compact)
        attempt("check", storage.check)


@pytest.mark.parametrize("keep_history", [timedelta(0), timedelta(days=1)], ids=["none", "kept"])
def test_mutated_logs_give_errors_and_nothing_worse(path, rng, steps, keep_history):
    steps(checkpoint=1)
    with objdb.open(path, keep_history=keep_history) as db:
        tally.create(db)
        tally.advance(db, times=6)
    steps()
    sound, outcomes = files_in(path.parent), Counter()
    mutator = Mutator(sound[path.name], rng)
    for _ in range(rounds(1000, 50_000)):
        # A checkpoint spares the log its replay, so that the other readers meet the mutation.
        restore(path.parent, rng.choice([sound, {}]) | {path.name: mutator.mutated()})
        with (
            suppress(objdb.CorruptionError),
            closing(open_storage(path, read_only=rng.random() < 0.2)) as storage,
        ):
            exercise(storage, mutator, outcomes)
    for name in ("load", "history", "validate", "contents", "commit", "compact"):
        assert outcomes[name] > 10 and outcomes[f"{name} failed"] > 10, outcomes
