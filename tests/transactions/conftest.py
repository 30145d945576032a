import pytest

from tests.transactions.tables import TABLES


@pytest.fixture(params=TABLES, ids=lambda table: table.__name__)
def table(request, any_db):
    """`table(tx)` is {1: 10, 2: 20} in any_db, kept in each way in turn."""
    request.param.create(any_db, {1: 10, 2: 20})
    return request.param
