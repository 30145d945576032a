"""KeyboardInterrupt leaves a commit whole or absent, and the database usable."""

import contextlib
import errno
import inspect
import itertools
import os
import signal
import sys
import threading
import traceback

import pytest

import objdb
from tests.storage.log import tally
from tests.storage.log.hooks import failing

pytestmark = pytest.mark.usefixtures("ram_disk")

OUR_CODE = (os.path.dirname(objdb.__file__), contextlib.__file__)


class Interruption:
    """Raises at one of the points where Python handles signals: on entry and after a call."""

    def __init__(self, point):
        self._left = point
        self.where = None

    def _watch(self, frame, event, argument):
        if event not in ("call", "c_return") or not frame.f_code.co_filename.startswith(OUR_CODE):
            return
        if frame.f_code.co_flags & inspect.CO_GENERATOR and event == "call":
            return  # a generator, which may only be being closed
        if event == "c_return" and argument.__name__ == "__enter__":
            return  # only on Python 3.14, which leaves any lock taken here; see platforms.md
        if any(outer.f_code.co_name == "__del__" for outer, _ in traceback.walk_stack(frame)):
            return  # Python would swallow it
        self._left -= 1
        if self._left < 0:
            self.where = f"{frame.f_code.co_filename}:{frame.f_lineno}"
            raise KeyboardInterrupt

    def strike(self, action):
        sys.setprofile(self._watch)
        try:
            action()
        except KeyboardInterrupt as error:
            self.error = error  # as a shell keeps it, with all the frames that it left
        finally:
            sys.setprofile(None)


def each_interruption():
    for point in itertools.count():
        yield (interruption := Interruption(point))
        if interruption.where is None:
            assert point > 50
            return


def a_rival_commits(db, other):
    with other.transaction() as tx:
        tx.root["rival"] = os.urandom(4)


def a_write_fails(db, other):
    with failing("write", errno.ENOSPC), pytest.raises(objdb.StorageError):
        a_rival_commits(db, other)


def a_compaction_switches(db, other):
    other.compact()


@pytest.mark.parametrize(
    ("exclusive", "meanwhile"),
    [
        (False, None),
        (True, None),
        (False, a_rival_commits),
        (False, a_write_fails),
        (False, a_compaction_switches),
    ],
)
def test_an_interrupt_at_every_point_of_a_commit(tallied, steps, exclusive, meanwhile):
    steps(checkpoint=1)
    outcomes, count = set(), 0
    with objdb.open(tallied, timeout=1) as db, objdb.open(tallied, timeout=1) as other:
        for interruption in each_interruption():
            tx = db.transaction(exclusive=exclusive)
            tally.stage(tx)
            tx.root["count"] = count + 1
            if meanwhile:
                meanwhile(db, other)
            interruption.strike(tx.commit)
            tx.abort()
            count += tx.id is not None
            outcomes.add(tx.id is not None)
            assert tally.count(other) == tally.count(db) == count, interruption.where
            assert tally.advance(other) == count + 1, interruption.where
            count += 2
            assert tally.advance(db) == count, interruption.where
    assert outcomes == {False, True}
    assert tally.count_at(tallied) == count


@pytest.mark.parametrize("in_memory", [False, True], ids=["file", "memory"])
def test_an_interrupt_at_every_point_of_a_compaction(path, in_memory):
    with objdb.open(":memory:" if in_memory else path, timeout=1) as db:
        tally.create(db)
        for count, interruption in enumerate(each_interruption(), 1):
            interruption.strike(db.compact)
            assert tally.advance(db) == count, interruption.where
            db.compact()
        assert db.check() == []


@pytest.mark.parametrize("exclusive", [False, True])
def test_ctrl_c_ends_a_wait_for_the_lock(tallied, fork, exclusive):
    def wait(pipe):
        def announce(frame, event, function):
            if event == "c_call" and function.__name__ in ("_append", "odb_journal_write"):
                sys.setprofile(None)
                threading.Timer(0.02, pipe.send, ["waiting"]).start()

        signal.signal(signal.SIGINT, signal.default_int_handler)
        with objdb.open(tallied, timeout=float("inf")) as db:
            sys.setprofile(announce)
            with pytest.raises(KeyboardInterrupt), db.transaction(exclusive=exclusive) as tx:
                tally.stage(tx)
            pipe.send(tally.count(db))
            return tally.advance(db)

    with objdb.open(tallied) as db:
        with db.transaction(exclusive=True):
            child = fork(wait)
            assert child.receive() == "waiting"
            os.kill(child.pid, signal.SIGINT)
            assert child.receive() == 0
        assert child.result() == 1
