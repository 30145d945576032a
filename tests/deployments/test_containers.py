"""Mounts, namespaces and permissions, as containers and shared hosts have them."""

import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

import objdb
from objdb._native import ffi, lib
from objdb.storage.log import paths
from tests.storage.log import tally
from tests.storage.log.children import NOBODY, Child, become_nobody
from tests.storage.log.hooks import beside

as_root = pytest.mark.skipif(os.geteuid() != 0, reason="changes owners")


@pytest.fixture
def tallied(path):
    with objdb.open(path) as db:
        tally.create(db)
    return path


def contained(program, *arguments, setup="true"):
    """A command that runs Python as pid 1, with mounts of its own."""
    unshare = ["unshare", "-rmpf", "--kill-child", "sh", "-c", f'{setup} && exec "$@"', "sh"]
    if subprocess.run(["env", *unshare, "true"], capture_output=True).returncode:
        pytest.skip("cannot make namespaces here")
    imports = "import sys, objdb\nfrom tests.storage.log import tally\n"
    return [*unshare, sys.executable, "-c", imports + program, *arguments]


def test_a_holder_with_our_pid_in_another_container_is_not_called_this_process(tallied):
    hold = "with objdb.open(sys.argv[1]).transaction(exclusive=True): print(flush=True); input()"
    write = "tally.advance(objdb.open(sys.argv[1], timeout=0))"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(contained(hold, tallied), **pipes) as holder:
        holder.stdout.readline()
        waiter = subprocess.run(contained(write, tallied), capture_output=True, text=True)
        holder.communicate(b"\n")
    assert "pid 1 (of another pid namespace) holds" in waiter.stderr


def test_a_holder_in_this_process_is_called_so(tallied):
    with objdb.open(tallied) as db, objdb.open(tallied, timeout=0) as other:
        storage, lock = db._handle.storage, objdb.storage.values.LockRequest()
        storage.lock(lock)
        with pytest.raises(objdb.LockTimeoutError, match=r"\(this process\)"):
            tally.advance(other)
        storage.unlock(lock)


def test_a_log_that_is_mounted_as_a_single_file_says_why_it_cannot_be_compacted(tallied):
    program = """
with objdb.open(sys.argv[1]) as db:
    try:
        db.compact()
    except objdb.StorageError as error:
        print(error)
    tally.advance(db)
"""
    command = contained(program, tallied, setup=f"mount --bind '{tallied}' '{tallied}'")
    assert "mounted as a single file" in subprocess.check_output(command, text=True)
    assert tally.count_at(tallied) == 1


def test_overwriting_goes_on_in_a_small_volume(tmp_path):
    program = """
from tests.storage.log.test_disk_space import overwrite
print(overwrite(objdb.open(sys.argv[1]), 1500))
"""
    setup = f"mount -t tmpfs -o size=4m tmpfs '{tmp_path}'"
    assert subprocess.check_output(contained(program, tmp_path / "db", setup=setup)) == b"1500\n"


@as_root
def test_a_database_of_ones_own_works_in_a_folder_of_mode_711(tallied):
    def use(pipe):
        become_nobody(tallied.parent)
        with objdb.open(tallied.name) as db:
            for needs_a_new_file in (db.compact, lambda: objdb.open("new.db")):
                with pytest.raises(PermissionError, match="needs write access to the folder"):
                    needs_a_new_file()
            return tally.advance(db)

    for file in tallied, beside(tallied, "-lock"):
        os.chown(file, NOBODY, NOBODY)
    tallied.parent.chmod(0o711)
    assert Child(use).result() == tally.count_at(tallied) == 1


@as_root
def test_a_folder_that_can_be_written_but_not_listed_allows_everything(tmp_path):
    def use(pipe):
        become_nobody(tmp_path)
        with objdb.open("test.db") as db:
            tally.create(db)
            db.compact()
            return tally.advance(db)

    tmp_path.chmod(0o733)
    assert Child(use).result() == 1


def test_a_shared_folder_works_with_a_warning(tallied, monkeypatch, caplog):
    """tests/native/ checks which file systems are taken for one."""
    kind = ffi.new("char[]", b"vboxsf")
    pretending = SimpleNamespace(**vars(lib) | {"odb_shared_folder_kind": lambda fd: kind})
    monkeypatch.setattr(paths, "lib", pretending)
    with objdb.open(tallied) as db:
        assert tally.advance(db) == 1
    assert ["is on vboxsf." in message for message in caplog.messages] == [True]
