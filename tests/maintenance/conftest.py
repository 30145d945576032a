from contextlib import ExitStack

import pytest

import objdb


@pytest.fixture(params=["path", "postgresql_url"])
def reopen(request):
    """Opens a further handle, on each back end that can have several."""
    location = request.getfixturevalue(request.param)
    with ExitStack() as handles:
        yield lambda **options: handles.enter_context(objdb.open(location, **options))
        assert handles.enter_context(objdb.open(location)).check() == []
