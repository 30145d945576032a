"""What is imported when, and that all works however little a program has imported."""

import os
import pickle
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import objdb

NEVER_FOR_A_FIRST_TRANSACTION = {
    *("asyncio", "dataclasses", "dis", "inspect", "json", "logging", "psycopg", "shutil", "socket"),
    *("tempfile", "traceback", "objdb.cli", "objdb.maintenance", "objdb.storage.postgres"),
    *("objdb.transactions.locking", "objdb.transactions.two_phase"),
    *("objdb.transactions.waiting.dispatcher", "objdb.transactions.waiting.feeds"),
}
NEVER_FOR_A_CLASS = NEVER_FOR_A_FIRST_TRANSACTION | {
    *("BTrees", "ZODB", "decimal", "pathlib", "uuid"),
    *("objdb.collections", "objdb.database", "objdb.storage.log", "objdb.transactions"),
}
A_CLASS = """
    class Account(objdb.Persistent):
        def __init__(self):
            self.entries = [1]
    account = Account()
"""
A_FIRST_TRANSACTION = """
    with objdb.open("app.db") as db:
        with db.transaction() as tx:
            tx.root["account"] = account
        with db.transaction() as tx:
            tx.root["account"].entries.append(2)
"""


@pytest.fixture
def run(tmp_path):
    """Runs the pieces of a program in a new interpreter, and returns what that printed."""

    def run(*pieces):
        source = "\n".join(map(textwrap.dedent, pieces))
        environment = os.environ | {"PYTHONPATH": str(Path(objdb.__file__).parent.parent)}
        command = [sys.executable, "-c", source]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=120
        )
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout.split()

    return run


def imported_by(run, *pieces, after="persistent"):
    """Beyond what objdb's dependencies import. ZODB is hidden, since BTrees would import it."""
    start = f"import sys; sys.modules['ZODB'] = None; import {after}; before = set(sys.modules)"
    return set(run(start, "import objdb", *pieces, "print(*sys.modules.keys() - before)"))


def test_importing_and_defining_a_class_need_neither_trees_nor_storage(run):
    assert imported_by(run, A_CLASS) & NEVER_FOR_A_CLASS == set()


def test_a_first_transaction_imports_only_what_it_uses(run):
    imported = imported_by(run, A_CLASS, A_FIRST_TRANSACTION, after="BTrees")
    assert "objdb.database" in imported and imported & NEVER_FOR_A_FIRST_TRANSACTION == set()


def test_every_public_name_is_listed_and_can_be_imported(run):
    program = """
        import objdb
        assert set(objdb.__all__) <= set(dir(objdb)) and not hasattr(objdb, "Mop")
        from objdb import *
        print(*objdb.__all__ & globals().keys())
    """
    assert sorted(run(program)) == sorted(objdb.__all__)


@pytest.mark.parametrize("name", ["Blob", "Counter", "Index", "Set", "join", "transactional"])
def test_any_name_can_be_the_first(run, name):
    run(f"from objdb import {name}", "import objdb", A_CLASS, A_FIRST_TRANSACTION)


def test_pickles_load_before_anything_is_imported(run):
    names = [
        *(("objdb.retry", "_transactional"), ("objdb.joining", "join")),
        *(("objdb.transaction", "Savepoint"), ("objdb", "_PathKey"), ("objdb", "Map")),
    ]
    pickles = [f"c{module}\n{name}\n.".encode() for module, name in names]
    program = f"import pickle; print(*(pickle.loads(each).__name__ for each in {pickles}))"
    assert run(program) == [pickle.loads(each).__name__ for each in pickles]


def test_every_stored_class_is_known_to_a_program_that_only_opens(run, tmp_path):
    with objdb.open(tmp_path / "app.db") as db, db.transaction() as tx:
        tx.root.update(s=objdb.Set([1]), c=objdb.Counter(2), b=objdb.Blob(b"x" * 3_000_000))
    program = """
        import objdb
        with objdb.open("app.db") as db, db.snapshot() as tx:
            print(*sys.modules["objdb.objects.classes"]._FIXED)
            assert (list(tx.root["s"]), tx.root["c"].value) == ([1], 2)
            assert tx.root["b"].open().read() == b"x" * 3_000_000
    """
    sources = "".join(path.read_text() for path in Path(objdb.__file__).parent.rglob("*.py"))
    declared = {part.split('"')[0] for part in sources.split('@stored_as("')[1:]}
    assert set(run("import sys", program)) == declared | {"objdb:Persistent"}


def test_threads_may_each_be_the_first(run):
    program = """
        import objdb, sys, threading
        sys.setswitchinterval(1e-5)
        names = "Blob Commit Counter Feed Index Map Page Set Transaction join open".split()
        barrier = threading.Barrier(len(names))
        def first(name):
            barrier.wait()
            getattr(objdb, name)
            with objdb.open(":memory:") as db:
                db.transactional(lambda tx: tx.root.update(name=name))()
                assert db.check() == [] and db.history()
        threads = [threading.Thread(target=first, args=(name,)) for name in names]
        for thread in threads:
            thread.start()
    """
    run(program)


def test_a_fork_waits_for_the_first_use_on_another_thread(run):
    program = """
        import objdb, os, signal, sys, threading, warnings
        warnings.simplefilter("ignore", DeprecationWarning)
        sys.modules["ZODB"] = None
        is_importing, is_forking = threading.Event(), threading.Event()
        class Pause:
            def find_spec(self, name, *rest):
                if name == "objdb.collections.map":
                    is_importing.set()
                    is_forking.wait()
        sys.meta_path.insert(0, Pause())
        os.register_at_fork(before=is_forking.set)
        threading.Thread(target=lambda: objdb.open).start()
        is_importing.wait()
        if os.fork():
            sys.exit(os.waitstatus_to_exitcode(os.wait()[1]))
        signal.alarm(60)
    """
    run(program, A_CLASS, A_FIRST_TRANSACTION)


def test_a_function_that_runs_at_exit_finds_a_later_database_open(run):
    program = """
        import atexit, objdb
        @atexit.register
        def last():
            with db.transaction() as tx:
                tx.root["n"] = objdb.Counter(1)
            print(len(db.history()))
        db = objdb.open("app.db")
    """
    assert run(program) == ["2"]


def test_the_first_use_may_come_at_exit(run):
    last = "@atexit.register\ndef last():" + A_FIRST_TRANSACTION + "    print('stored')"
    assert run("import atexit, objdb", A_CLASS, last) == ["stored"]


def test_gevent_may_patch_between_the_import_and_the_first_use(run):
    pytest.importorskip("gevent")
    program = """
        import objdb
        import gevent.monkey
        gevent.monkey.patch_all()
        def add():
            with objdb.open("app.db") as db:
                db.transactional(lambda tx: tx.root.setdefault("n", objdb.Counter()).add())()
        gevent.joinall([gevent.spawn(add) for _ in range(4)], raise_error=True)
        print(objdb.open("app.db").snapshot().root["n"].value)
    """
    assert run(program) == ["4"]


def test_the_first_use_may_come_while_time_is_frozen(run):
    pytest.importorskip("freezegun")
    program = """
        import datetime, freezegun, objdb
        with freezegun.freeze_time("2020-01-01"):
            db = objdb.open("app.db")
            with db.transaction() as tx:
                tx.root["days"] = objdb.Set([datetime.date.today()])
        with db.transaction() as tx:
            tx.root["days"].add(datetime.date(2021, 1, 1))
        from objdb.objects.values import CONSTANT, classify
        assert classify(datetime.date) == classify(datetime.datetime) == CONSTANT
        assert type(db.history()[0].time) is datetime.datetime
        print(*db.snapshot(at=datetime.datetime.now()).root["days"])
    """
    assert run(program) == ["2020-01-01", "2021-01-01"]


def test_a_warning_is_shown_though_logging_was_not_imported(run):
    program = """
        import sys
        from objdb.storage.deferred import logger
        sys.stderr = sys.stdout
        logger.info("hidden")
        logger.warning("shown")
    """
    assert run(program) == ["shown"]
