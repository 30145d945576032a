import pytest

import objdb
from tests.maintenance.samples import open_bank


@pytest.fixture(params=["path", "postgresql_url"])
def location(request):
    """On each back end that another process can open."""
    return request.getfixturevalue(request.param)


@pytest.fixture
def bank(path):
    with objdb.open(path) as db:
        open_bank(db)
    return path
