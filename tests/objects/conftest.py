from contextlib import ExitStack

import pytest

import objdb


@pytest.fixture
def reopen(path):
    """Opens a further handle, with cold caches, on the file of `db`."""
    with ExitStack() as handles:
        yield lambda **options: handles.enter_context(objdb.open(path, **options))
