"""The Linux build and the POSIX build share files, but not a database that is being written."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import objdb
from objdb._native import ffi
from tests.storage.log import tally
from tests.storage.log.hooks import beside, files_in, flip, held_up

# `.ci/posix` names a checkout with the usual build.
OTHER_BUILD = os.environ.get("OBJDB_OTHER_BUILD")


def mark_as_the_other_builds(path):
    flip(beside(path, "-lock"), ffi.offsetof("odb_shared", "layout") + 1, 0x80)


def test_a_writer_is_refused_until_the_other_build_has_closed(tallied):
    with objdb.open(tallied) as db:
        mark_as_the_other_builds(tallied)
        with pytest.raises(objdb.StorageError, match=r"another build of objdb.*OBJDB_POSIX"):
            objdb.open(tallied)
        tally.advance(db)
    with objdb.open(tallied) as db:
        assert tally.advance(db) == 2
    assert set(files_in(tallied.parent)) == {"test.db", "test.db-lock"}


def test_a_reader_sees_only_what_the_other_build_has_flushed(tallied):
    with objdb.open(tallied) as db, ThreadPoolExecutor() as threads:
        mark_as_the_other_builds(tallied)
        with held_up("flush", ".db") as await_flush:
            commit = threads.submit(tally.advance, db)
            await_flush()
            assert tally.count_at(tallied, read_only=True) == 0
        assert commit.result() == tally.count_at(tallied, read_only=True) == 1


@pytest.mark.skipif(not OTHER_BUILD, reason="needs both builds")
def test_the_two_real_builds_take_turns(tallied):
    def advance_there():
        program = (
            "import sys, objdb, tests.storage.log.tally as t; t.advance(objdb.open(sys.argv[1]))"
        )
        command = [sys.executable, "-c", program, tallied]
        return subprocess.run(command, cwd=OTHER_BUILD, capture_output=True, text=True).stderr

    with objdb.open(tallied) as db:
        assert "another build of objdb" in advance_there()
        tally.advance(db)
    assert advance_there() == ""
    assert tally.count_at(tallied) == 2
