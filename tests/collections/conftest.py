import pytest

from tests.collections.trees import tiny_nodes


@pytest.fixture
def tiny_buckets():
    with tiny_nodes():
        yield
