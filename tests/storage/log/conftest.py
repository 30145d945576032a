import os
import shutil
import tempfile
from pathlib import Path

import pytest

import objdb
from objdb._native import lib
from tests.storage.log import tally
from tests.storage.log.children import Child


@pytest.fixture
def ram_disk():
    """Moves tmp_path into memory, for tests that flush thousands of times and need no disk."""


@pytest.fixture
def tmp_path(request, tmp_path):
    has_room = os.access("/dev/shm", os.W_OK) and shutil.disk_usage("/dev/shm").free > 32 << 20
    if "ram_disk" in request.fixturenames and has_room:
        with tempfile.TemporaryDirectory(dir="/dev/shm", prefix="objdb-") as folder:
            yield Path(folder)
    else:
        yield tmp_path


@pytest.fixture
def fork():
    """Runs a function in a forked Child, which does not outlive the test."""
    children = []

    def start(function, *arguments):
        children.append(Child(function, *arguments))
        return children[-1]

    yield start
    for child in children:
        child.kill()


@pytest.fixture
def steps():
    """Sets how many bytes of log lie between checkpoints, and between looks for garbage."""
    usual = lib.odb_checkpoint_step, lib.odb_compaction_step

    def change(checkpoint=usual[0], survey=usual[1]):
        lib.odb_checkpoint_step, lib.odb_compaction_step = checkpoint, survey

    yield change
    change()


@pytest.fixture
def tallied(path):
    """The path of a closed database with one tally at zero."""
    with objdb.open(path) as db:
        tally.create(db)
    return path
