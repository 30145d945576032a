import pytest

from objdb.collections.blobs import content, file, nodes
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
