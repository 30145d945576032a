"""A blob does what io.BytesIO does, through commits, aborts, savepoints and time travel."""

import io
from datetime import timedelta

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

import objdb
from tests.effort import rounds
from tests.large.conftest import spill_early

positions = st.integers(0, 40) | st.integers(0, 500)
data = st.builds(
    lambda size, start: bytes((start + n) % 255 + 1 for n in range(size)),
    st.integers(0, 20) | st.integers(0, 200),
    st.integers(0, 254),
)


def whole(blob):
    with blob.open() as file:
        return file.read()


class BlobMachine(RuleBasedStateMachine):
    cache_size = 0

    @initialize(first=data)
    def begin(self, first):
        self.db = objdb.open(
            ":memory:", cache_size=self.cache_size, keep_history=timedelta(hours=1)
        )
        self.versions = {}
        self.blob, self.model = objdb.Blob(first), io.BytesIO(first)
        self.start(exclusive=False)

    def start(self, exclusive):
        self.tx, self.savepoints = self.db.transaction(exclusive=exclusive), []
        if self.versions:
            self.blob = self.tx.root["blob"]
        else:  # after an abort the new blob is stored by the next transaction
            self.tx.root["blob"] = self.blob
        self.file = self.blob.open("r+b")
        self.model.seek(0)

    @rule(written=data)
    def write(self, written):
        assert self.file.write(written) == self.model.write(written)

    @rule(size=positions | st.just(-1))
    def read(self, size):
        assert self.file.read(size) == self.model.read(size)

    @rule()
    def readline(self):
        assert self.file.readline() == self.model.readline()

    @rule(offset=positions, whence=st.integers(0, 2))
    def seek(self, offset, whence):
        offset = offset - 30 if whence else offset
        assert self.file.seek(offset, whence) == self.model.seek(offset, whence)

    @rule(size=positions)
    def truncate(self, size):
        assert self.file.truncate(size) == size
        self.replace(self.model.getvalue()[:size].ljust(size, b"\0"))  # as a file grows

    @rule(written=data, mode=st.sampled_from(["wb", "ab"]))
    def write_through_another_file(self, written, mode):
        with self.blob.open(mode) as file:
            file.write(written)
        self.replace((self.model.getvalue() if mode == "ab" else b"") + written)

    def replace(self, value):
        position, self.model = self.model.tell(), io.BytesIO(value)
        self.model.seek(position)

    @rule()
    def savepoint(self):
        self.savepoints.append((self.tx.savepoint(), self.model.getvalue()))

    @precondition(lambda self: self.savepoints)
    @rule(choice=st.integers(0, 5))
    def roll_back(self, choice):
        del self.savepoints[choice % len(self.savepoints) + 1 :]
        savepoint, value = self.savepoints[-1]
        savepoint.rollback()
        self.replace(value)

    @rule(exclusive=st.booleans())
    def commit(self, exclusive):
        self.tx.commit()
        if self.tx.id:
            self.versions[self.tx.id] = self.model.getvalue()
        self.start(exclusive)

    @rule()
    def abort(self):
        self.tx.abort()
        if self.versions:
            self.replace(self.versions[max(self.versions)])
        self.start(exclusive=False)

    @rule()
    def compare(self):
        assert whole(self.blob) == self.model.getvalue()
        assert self.blob.size == len(self.model.getvalue())

    def teardown(self):
        if not hasattr(self, "db"):
            return
        with self.db:
            self.commit(exclusive=False)
            self.tx.abort()
            self.db.compact()
            for commit_id, value in self.versions.items():
                with self.db.snapshot(at=commit_id) as past:
                    assert whole(past.root["blob"]) == value
            assert self.db.check() == []


@pytest.mark.parametrize("cache_size", [0, 1 << 20])
def test_a_blob_is_a_file_that_follows_its_transaction(tiny_chunks, monkeypatch, cache_size):
    spill_early(monkeypatch, 0)
    monkeypatch.setattr(BlobMachine, "cache_size", cache_size)
    run_state_machine_as_test(BlobMachine, settings=settings(max_examples=rounds(15, 1000)))
