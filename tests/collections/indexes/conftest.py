import pytest

from tests.collections.indexes.shop import fill


@pytest.fixture
def shop(db):
    fill(db)
    return db


@pytest.fixture
def any_shop(any_db):
    fill(any_db)
    return any_db
