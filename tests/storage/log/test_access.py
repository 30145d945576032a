"""read_only, and who may use the files."""

import errno
import os
import stat
import struct
import subprocess
import sys

import pytest

import objdb
from tests.storage.log import tally
from tests.storage.log.children import NOBODY, become_nobody
from tests.storage.log.hooks import beside, files_in, once, recorded, restore

as_root = pytest.mark.skipif(os.geteuid() != 0, reason="changes owners")


def access_of(path):
    about = path.stat()
    return about.st_uid, about.st_gid, stat.S_IMODE(about.st_mode)


def test_read_only_writes_nothing_and_creates_no_file(tallied):
    with objdb.open(tallied) as db:
        tally.advance(db, times=3)
        torn = {tallied.name: tallied.read_bytes().rstrip(b"\0")[:-9]}
    restore(tallied.parent, torn)
    with recorded() as calls, objdb.open(tallied, read_only=True) as db:
        assert tally.count(db) == 2
        for write in (db.compact, lambda: tally.advance(db)):
            with pytest.raises(objdb.ReadOnlyError):
                write()
    assert {call.operation for call in calls} == {"read"}
    assert files_in(tallied.parent) == torn


def test_read_only_follows_writers_that_come_and_go(tallied):
    with objdb.open(tallied, read_only=True) as reader:
        for turn in range(6):
            with objdb.open(tallied) as db:
                assert tally.advance(db) == tally.count(reader)
                if turn % 2:
                    db.compact()
                count = tally.advance(db)
            assert tally.count(reader) == count
            if turn == 3:
                beside(tallied, "-lock").unlink()


def test_read_only_does_not_see_a_commit_before_its_flush(tallied):
    seen = []
    with objdb.open(tallied) as db, objdb.open(tallied, read_only=True) as reader:
        with once("flush", ".db", lambda: seen.append(tally.count(reader))):
            tally.advance(db)
        assert (seen, tally.count(reader)) == ([0], 1)


def test_read_only_needs_no_write_access(tallied, fork):
    def read(pipe):
        path = tallied
        if os.geteuid() == 0:
            become_nobody(tallied.parent)
            path = tallied.name
        with pytest.raises(PermissionError):
            objdb.open(path)
        with objdb.open(path, read_only=True) as db:
            pipe.send(tally.count(db))
            pipe.recv()
            return tally.count(db)

    with objdb.open(tallied) as db:
        for file in tallied.parent.iterdir():
            file.chmod(0o444)
        tallied.parent.chmod(0o555)
        try:
            reader = fork(read)
            assert reader.receive() == 0
            reader.send(tally.advance(db))
            assert reader.result() == 1
        finally:
            tallied.parent.chmod(0o755)


def test_read_only_works_on_a_read_only_file_system(tallied):
    """The folder is mounted read-only in a namespace that only the child sees."""
    mounted = ["unshare", "-rm", "sh", "-c", 'mount -o bind,ro "$0" "$0" && exec "$@"']
    mounted.append(str(tallied.parent))
    if subprocess.run(["env", *mounted, "true"], capture_output=True).returncode:
        pytest.skip("cannot make a mount namespace here")
    program = f"""
import objdb, pytest
from tests.storage.log import tally
print(tally.count_at({str(tallied)!r}, read_only=True))
with pytest.raises(objdb.StorageError, match="Read-only file system"):
    objdb.open({str(tallied)!r})
"""
    assert subprocess.check_output([*mounted, sys.executable, "-c", program]) == b"0\n"


def test_new_files_are_private_whatever_the_umask(path):
    umask = os.umask(0)
    try:
        with objdb.open(path) as db:
            db.compact()
            db.backup(path.with_name("copy.db"))
    finally:
        os.umask(umask)
    modes = {file.name: access_of(file)[2] for file in path.parent.iterdir()}
    assert modes == dict.fromkeys(["test.db", "test.db-lock", "test.db-index", "copy.db"], 0o600)


@pytest.mark.parametrize("owner", [None, pytest.param(NOBODY, marks=as_root)])
def test_the_log_keeps_its_owner_and_mode_and_the_files_beside_it_take_them(tallied, owner):
    if owner:
        os.chown(tallied, owner, owner - 1)
    tallied.chmod(0o660)
    wanted = access_of(tallied)
    with objdb.open(tallied) as db:
        db.compact()
    assert [access_of(file) for file in tallied.parent.iterdir()] == [wanted] * 3


@pytest.mark.skipif(not hasattr(os, "setxattr"), reason="sets an access list as Linux does")
@pytest.mark.parametrize("holder", ["log", "folder"])
def test_compaction_neither_drops_nor_adds_an_access_list(tallied, holder):
    anyone = 2**32 - 1  # the entries below: owner, one user, group, mask, others
    entries = [(1, 6, anyone), (2, 4, NOBODY), (4, 0, anyone), (16, 4, anyone), (32, 0, anyone)]
    access_list = struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *e) for e in entries)
    try:
        if holder == "log":
            os.setxattr(tallied, "system.posix_acl_access", access_list)
        else:
            os.setxattr(tallied.parent, "system.posix_acl_default", access_list)
    except OSError as error:
        assert error.errno in (errno.ENOTSUP, errno.EINVAL)
        pytest.skip("no access lists here")
    before = {name: os.getxattr(tallied, name) for name in os.listxattr(tallied)}
    with objdb.open(tallied) as db:
        db.compact()
    assert {name: os.getxattr(tallied, name) for name in os.listxattr(tallied)} == before


@as_root
def test_a_user_who_cannot_keep_the_owner_may_write_but_not_compact(tallied, fork):
    def use(pipe):
        become_nobody(tallied.parent)
        with objdb.open(tallied.name) as db:
            with pytest.raises(objdb.StorageError, match="keep its owner"):
                db.compact()
            return tally.advance(db)

    tallied.parent.chmod(0o777)
    tallied.chmod(0o666)
    assert tally.count_at(tallied) == 0  # which hands the new mode on to the lock file
    assert fork(use).result() == 1
    assert access_of(tallied) == (0, os.getegid(), 0o666)


def test_a_user_who_cannot_open_the_lock_file_is_told_what_to_do(tallied, monkeypatch):
    def refusing(path, *arguments, real=os.open):
        if str(path).endswith("-lock"):
            raise PermissionError(errno.EACCES, "Permission denied", path)
        return real(path, *arguments)

    monkeypatch.setattr(os, "open", refusing)
    with pytest.raises(PermissionError, match=r"remove it while that is closed.*-lock"):
        objdb.open(tallied)


@pytest.mark.parametrize("suffix", ["-lock", "-index", "-index-new", "-compact-draft"])
def test_no_database_is_made_under_a_name_that_another_needs(tallied, suffix):
    beside(tallied, suffix).unlink(missing_ok=True)
    with objdb.open(":memory:") as source:
        for create in objdb.open, source.backup:
            with pytest.raises(FileExistsError, match="needs this name"):
                create(beside(tallied, suffix))
    assert not beside(tallied, suffix).exists()


@pytest.mark.parametrize("suffix", ["-lock", "-index", "-index-new", "-compact-draft"])
def test_a_database_is_never_taken_for_a_disposable_file(path, suffix):
    objdb.open(beside(path, suffix)).close()
    before = files_in(path.parent)
    with pytest.raises(FileExistsError, match="rename one of them"):
        objdb.open(path)
    assert files_in(path.parent) == before


def test_a_draft_that_outlived_its_database_is_explained(tallied):
    tallied.rename(beside(tallied, "-compact-draft"))
    with pytest.raises(FileExistsError, match="may be a compaction that a crash left"):
        objdb.open(tallied)


def test_a_backup_may_be_named_for_being_compact(tallied):
    with objdb.open(tallied) as db:
        db.backup(beside(tallied, "-compact"))
    with objdb.open(tallied) as db:
        db.compact()
    assert tally.count_at(beside(tallied, "-compact")) == 0
