"""What all commands share: help, exit statuses, errors, pipes and signals."""

import ctypes
import os
import pty
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from itertools import product

import pytest
import ZODB

import objdb
from tests.cli.running import environment, output, refusal, run, start
from tests.maintenance.samples import flip, put

READERS = ["info", "check", "show", "history", "export", "compact"]
WRITERS = ["backup", "salvage", "import-zodb"]


def words_for(command, source):
    return [command, source, *([source.with_name("new.db")] if command in WRITERS else [])]


def listing(folder):
    return {each.name: each.is_file() and each.read_bytes() for each in folder.iterdir()}


def test_help_has_examples_and_names_every_command():
    overview = output("--help")
    assert "examples:" in overview
    for command in (*READERS, *WRITERS, "diff", "why", "restore"):
        assert command in overview
        assert f"examples:\n  objdb {command} " in output(command, "--help")


def test_the_version_also_by_python_m():
    assert output("--version") == f"objdb {objdb.__version__}\n"
    by_module = [sys.executable, "-m", "objdb", "--version"]
    assert subprocess.check_output(by_module, env=environment(), text=True) == output("--version")


@pytest.mark.parametrize("words", ["", "frobnicate", "info", "show a --depth=-1", "info :memory:"])
def test_wrong_usage_has_status_2(words, tmp_path):
    assert "usage:" in run(*words.split(), status=2, cwd=tmp_path).stderr
    assert listing(tmp_path) == {}


@pytest.mark.parametrize("command", READERS + WRITERS)
def test_a_mistyped_path_creates_nothing(command, path):
    line = refusal(*words_for(command, path))
    assert str(path) in line
    assert "no such" in line.lower()
    assert listing(path.parent) == {}


@pytest.mark.parametrize(
    "words", ["info a/", "backup a b/", "salvage a/ b", "import-zodb a/ b", "import-zodb a b/"]
)
def test_a_trailing_slash_is_refused(words, tmp_path):
    assert "ends in a slash" in run(*words.split(), status=2, cwd=tmp_path).stderr
    assert listing(tmp_path) == {}


def test_a_tilde_is_the_home_directory_in_every_location(tmp_path):
    ZODB.DB(str(tmp_path / "Data.fs")).close()
    for words in ("import-zodb ~/Data.fs ~/a", "salvage ~/a ~/b", "backup ~/b ~/c", "check ~/c"):
        output(*words.split(), env={"HOME": tmp_path})
    assert {"a", "b", "c"} <= listing(tmp_path).keys()


def test_a_destination_in_a_missing_folder_is_named(bank):
    assert "nowhere" in refusal("backup", bank, bank.parent / "nowhere" / "copy.db")


def make_sqlite(path):
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("create table t (a)")


OTHER_FILES = {
    "directory": os.mkdir,
    "empty": lambda path: path.touch(),
    "SQLite": make_sqlite,
    "import-zodb": lambda path: ZODB.DB(str(path)).close(),
}


@pytest.mark.parametrize(
    ("command", "what"),
    [*product(["compact", "salvage"], OTHER_FILES), ("check", "SQLite"), ("info", "directory")],
)
def test_what_is_no_database_gets_one_clear_line_and_is_left_alone(command, what, path):
    OTHER_FILES[what](path)
    before = listing(path.parent)
    line = refusal(*words_for(command, path))
    assert str(path) in line
    assert what in line.replace(str(path), "")
    assert listing(path.parent) == before


@pytest.mark.parametrize("what", ["directory", "empty", "SQLite"])
def test_what_is_no_file_storage_gets_one_clear_line(what, path):
    OTHER_FILES[what](path)
    assert "not a ZODB FileStorage" in refusal(*words_for("import-zodb", path))


def without_privileges():
    """Root reads any file, unless the program that it starts lacks these two capabilities."""
    drop_from_bounding_set, override, read_and_search = 24, 1, 2
    for capability in (override, read_and_search):
        ctypes.CDLL(None).prctl(drop_from_bounding_set, capability, 0, 0, 0)


@pytest.mark.parametrize("command", ["info", "compact", "salvage", "import-zodb"])
def test_missing_permission_gets_one_clear_line(command, bank):
    bank.chmod(0)
    line = refusal(*words_for(command, bank), preexec_fn=without_privileges)
    assert line == f"objdb: {bank}: Permission denied"


def test_looking_needs_no_write_permission_and_changes_nothing(bank):
    for each in bank.parent.iterdir():
        each.chmod(0o400)
    bank.parent.chmod(0o500)
    before = listing(bank.parent)
    for command in ("info", "check", "export"):
        output(command, bank, preexec_fn=without_privileges)
    assert listing(bank.parent) == before
    bank.parent.chmod(0o700)


@pytest.mark.parametrize(
    "words",
    [
        ["{url}"],
        ["info", "a.db", "{url}"],
        ["info", "a.db", "--to={url}"],
        ["info", "postgress://ann:hunter2@localhost/bank"],
        ["info", "host=localhost password=hunter2"],
        ["backup", "a.db", "b.db", "--at", "{url}"],
        ["salvage", "{url}", "b.db"],
        ["import-zodb", "{url}?password=hunter2", "b.db"],
    ],
    ids=" ".join,
)
def test_a_usage_error_never_repeats_a_password(words, tmp_path):
    url = "postgresql://ann:hunter2@localhost/bank"
    done = run(*(word.format(url=url) for word in words), status=2, cwd=tmp_path)
    assert "hunter2" not in done.stdout + done.stderr


@pytest.fixture
def large(path):
    """Its export does not fit in a pipe, so the command waits for its reader."""
    with objdb.open(path) as db:
        put(db, **{str(n): "x" * 500 for n in range(2000)})
    return path


def run_into_closed_pipe(*words):
    reader, writer = os.pipe()
    os.close(reader)
    with start(*words, stdout=writer) as process:
        os.close(writer)
        return process.stderr.read(), process.wait()


def test_a_closed_pipe_is_no_error_but_hides_no_damage(large):
    assert run_into_closed_pipe("export", large) == ("", 0)
    assert run_into_closed_pipe("info", large) == ("", 0)
    flip(large, 10_000)
    assert run_into_closed_pipe("check", large) == ("", 1)


def test_a_closed_standard_output_is_no_error(bank):
    assert run("check", bank, preexec_fn=lambda: os.close(1)).stderr == ""


def test_a_full_disk_under_the_output_is_an_error(large):
    with open("/dev/full", "w") as full:
        assert run("export", large, stdout=full, status=1).stderr.endswith("left on device\n")


def test_long_work_draws_a_bar_on_a_terminal_and_clears_it(large):
    screen, terminal = pty.openpty()
    with start("export", large, stderr=terminal) as process:
        drawn = b""
        while b"exporting [" not in drawn:
            drawn += os.read(screen, 1000)
        assert process.stdout.read().endswith("]}\n")
        while not drawn.endswith(b"  \r"):
            drawn += os.read(screen, 1000)
    assert process.returncode == 0
    os.close(screen)
    os.close(terminal)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_ends_it_quietly(large, number):
    def as_in_a_terminal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with start("export", large, preexec_fn=as_in_a_terminal) as process:
        process.stdout.read(1)
        process.send_signal(number)
        assert process.communicate()[1] == ""
    assert process.returncode == 130
