from contextlib import closing

import pytest

import objdb
from objdb.storage import open_storage
from tests.conftest import checked
from tests.storage.postgres.proxy import running_proxy
from tests.storage.postgres.server import running_server
from tests.storage.proposals import empty_root


@pytest.fixture
def server(postgresql_server):
    return postgresql_server


@pytest.fixture
def url(postgresql_url):
    return postgresql_url


@pytest.fixture
def schema(url):
    return url.rpartition("=")[2]


@pytest.fixture
def db(url):
    with checked(url) as db:
        yield db


@pytest.fixture
def storage(url):
    with closing(open_storage(url, initial_commit=empty_root)) as storage:
        yield storage


@pytest.fixture
def proxy(server):
    with running_proxy(server) as proxy:
        yield proxy


@pytest.fixture
def proxied(proxy, url):
    """A database that is reached through `proxy`."""
    with objdb.open(proxy.url(url)) as db:
        yield db


@pytest.fixture(scope="package")
def _second_server():
    with running_server(durable=False) as server:
        yield server


@pytest.fixture
def own_server(_second_server):
    """A server that the test may stop, and that no other test is connected to meanwhile."""
    yield _second_server
    _second_server.ensure_running()
