import pytest

from objdb.collections.blobs import content, file, nodes
from objdb.collections.tracking import redo
from objdb.objects import growth, pool, spill_file, spilling
from objdb.transactions import ahead


def shrink_blobs(monkeypatch):
    """So that a few hundred bytes make a tree of several levels, and are appended ahead."""
    for module in nodes, content, file:
        monkeypatch.setattr(module, "CHUNK_SIZE", 16)
    monkeypatch.setattr(nodes, "FAN_OUT", 3)
    monkeypatch.setattr(nodes, "SMALL", 5)
    monkeypatch.setattr(ahead, "BATCH_BYTES", 100)


@pytest.fixture
def tiny_chunks(monkeypatch):
    shrink_blobs(monkeypatch)


def spill_early(monkeypatch, limit):
    """Have each transaction with a tiny cache spill after about so many bytes."""
    monkeypatch.setattr(growth, "MIN_LIMIT", limit)
    monkeypatch.setattr(pool, "UNSTORED_BYTES", 0)
    monkeypatch.setattr(spilling, "SPARED_OBJECTS", 2)
    monkeypatch.setattr(spill_file, "BUFFER_BYTES", 500)
    monkeypatch.setattr(redo, "BATCH", 3)


@pytest.fixture
def spills(monkeypatch):
    """Transactions spill early, and the test fails unless one has."""
    spill_early(monkeypatch, 3000)
    made, frames = [], spill_file.Frames

    def counted(folder):
        made.append(folder)
        return frames(folder)

    monkeypatch.setattr(spill_file, "Frames", counted)
    yield made
    assert made


@pytest.fixture(autouse=True)
def patches_outlast_databases(monkeypatch):
    """A database is checked as its fixture ends, with the chunks that it was written with."""
