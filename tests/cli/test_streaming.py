"""The commands hold a few records at a time, not the data."""

import shutil
import subprocess
import sys

import pytest
import ZODB
import ZODB.blob

import objdb
from tests.cli.running import COMMAND, environment
from tests.effort import rounds
from tests.maintenance.samples import flip, put
from tests.models import Thing

RECORDS, SIZE = rounds(300), 200_000
# A child starts out with its parent's peak, so the parent must be small.
MEASURE = """
import resource, subprocess, sys
status = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
print(status, 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def peak_memory(*words, status=0):
    command = [sys.executable, "-I", "-S", "-c", MEASURE, COMMAND, *map(str, words)]
    printed = subprocess.check_output(command, env=environment(), text=True).split()
    assert int(printed[0]) == status
    return int(printed[1])


@pytest.fixture
def limit(tmp_path):
    yield peak_memory("--version") + RECORDS * SIZE // 3
    for each in tmp_path.iterdir():
        each.unlink()


def test_no_command_holds_the_data(path, limit):
    texts = (f"<{n}>".ljust(SIZE) for n in range(RECORDS))
    with objdb.open(path, sync=False) as db:
        put(db, all=objdb.Map((n, Thing(text=t) if n % 2 else t) for n, t in enumerate(texts)))
    for words in (
        ["info", "--largest"],
        ["why", "0x9"],
        ["check"],
        ["export"],
        ["show"],
        ["backup", path.with_name("a.db")],
    ):
        assert peak_memory(words[0], path, *words[1:]) < limit, words
    flip(path, b"<77>")
    assert peak_memory("salvage", path, path.with_name("b.db"), "--all", status=1) < limit


def test_no_command_holds_a_blob(path, limit):
    data, blobs = b"1" * (RECORDS * SIZE), path.with_name("blobs")
    old = ZODB.DB(str(data_fs := path.with_name("Data.fs")), blob_dir=str(blobs))
    with old.transaction() as connection:
        connection.root()["file"] = ZODB.blob.Blob(data)
    old.close()
    assert peak_memory("import-zodb", data_fs, path, "--blob-dir", blobs) < limit
    shutil.rmtree(blobs)
    with objdb.open(path, sync=False) as db, db.transaction() as tx:
        file = tx.root["file"].open("r+b")
        assert file.read() == data
        file.seek(-1, 2)
        file.write(b"2")
    for words in (["check"], ["show", "file", "--raw"], ["diff", tx.id]):
        assert peak_memory(words[0], path, *words[1:]) < limit, words


def test_an_import_does_not_hold_the_data(path, limit):
    old = ZODB.DB(str(data_fs := path.with_name("Data.fs")))
    with old.transaction() as connection:
        connection.root()["all"] = [Thing(text=" " * SIZE) for _ in range(RECORDS)]
    old.close()
    assert peak_memory("import-zodb", data_fs, path) < limit
