import os
import random
from contextlib import contextmanager
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import objdb
from tests.effort import LONG, SEED, rounds
from tests.releases import releasing
from tests.storage.postgres.server import running_server

settings.register_profile(
    "objdb",
    max_examples=rounds(50, 1000),
    derandomize=not LONG,
    database=None,
    deadline=None,
    print_blob=True,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("objdb")

# Child processes load the tests' classes too.
os.environ["PYTHONPATH"] = str(Path(__file__).parent.parent)


@pytest.fixture
def rng():
    print(f"repeat with OBJDB_SEED={SEED}")
    return random.Random(SEED)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "test.db"


@contextmanager
def checked(location):
    with objdb.open(location) as db:
        yield db
        assert db.check() == []


@pytest.fixture
def db(path):
    """A database in a file, which must be sound when the test ends."""
    with checked(path) as db:
        yield db


@pytest.fixture(scope="session")
def postgresql_server():
    """One for each pytest worker, started when a test first needs it. Never stop it."""
    with running_server(durable=False) as server:
        yield server


@pytest.fixture
def postgresql_url(postgresql_server):
    """A schema that does not exist yet. `postgresql_server.new_url()` gives more."""
    return postgresql_server.new_url()


@pytest.fixture(params=["file", "memory", "postgresql"])
def any_location(request, path):
    """A new location on each back end in turn."""
    if request.param == "postgresql":
        return request.getfixturevalue("postgresql_url")
    return ":memory:" if request.param == "memory" else path


@pytest.fixture
def any_db(any_location):
    with checked(any_location) as db:
        yield db


@pytest.fixture(params=["file", "postgresql"])
def shared_location(request, path):
    """A new location on each back end that several handles can open."""
    return path if request.param == "file" else request.getfixturevalue("postgresql_url")


@pytest.fixture
def release(monkeypatch):
    """Installs a version of a module."""
    return releasing(monkeypatch)
