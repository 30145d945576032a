"""A process killed at any point blocks and damages nobody."""

import itertools
import logging
import signal
import time

import pytest

import objdb
from tests.effort import rounds
from tests.storage.log import tally
from tests.storage.log.children import die
from tests.storage.log.hooks import beside, dying_at, files_in, hooked, restore

WRITERS = 4


class Complaints(logging.Handler):
    def __init__(self, pipe):
        super().__init__(logging.WARNING)
        self._pipe = pipe

    def emit(self, record):
        if "torn tail" not in record.msg:
            self._pipe.send(record.getMessage())


def write_for_ever(pipe, path, writer):
    logging.getLogger("objdb").addHandler(Complaints(pipe))
    with objdb.open(path) as db:
        while True:
            pipe.send(tally.advance(db, writer))


def test_200_kills_among_4_writers_lose_no_acknowledged_commit(path, fork, steps, rng):
    steps(checkpoint=10_000, survey=30_000)
    with objdb.open(path) as db:
        tally.create(db, WRITERS)
    acknowledged, salts, checkpoints = [0] * WRITERS, set(), set()

    def take(writer, counts):
        for count in counts:
            assert isinstance(count, int), count
            assert count > acknowledged[writer], "an acknowledged commit was lost, and made again"
            acknowledged[writer] = count

    def assert_nothing_lost(read_only):
        with objdb.open(path, read_only=read_only) as db:
            stored = tally.counts(db)
            assert db.check() == []
        assert all(have >= need for have, need in zip(stored, acknowledged, strict=True))

    children, kills = {}, 0
    while kills < rounds(200):
        for writer in range(WRITERS):
            children[writer] = children.get(writer) or fork(write_for_ever, path, writer)
        victims = rng.sample(range(WRITERS), WRITERS if rng.random() < 0.05 else 1)
        if rng.random() < 0.8:  # otherwise it may be opening the database, or recovering it
            take(victims[0], [children[victims[0]].receive()])
        time.sleep(rng.random() / 100)
        for writer in victims:
            children[writer].kill()
            take(writer, children.pop(writer).rest())
            kills += 1
        assert_nothing_lost(read_only=rng.random() < 0.5)
        salts.add(path.read_bytes()[16:24])
        checkpoints.add(beside(path, "-index").exists())
    for writer, child in children.items():
        child.kill()
        take(writer, child.rest())
    assert_nothing_lost(read_only=False)
    assert len(salts) > 5 and True in checkpoints and min(acknowledged) > 20


def life_cut_short(pipe, path, fatal_step):
    """Open, commit, compact, commit and close, as far as it gets."""
    with hooked(dying_at(fatal_step)), objdb.open(path) as db:
        pipe.send(tally.advance(db))
        pipe.send(tally.advance(db))
        db.compact()
        pipe.send(tally.advance(db))


@pytest.mark.parametrize("company", [False, True], ids=["alone", "beside another handle"])
def test_a_kill_at_each_io_step_leaves_a_usable_database(tallied, fork, steps, company):
    steps(checkpoint=3000)
    start = files_in(tallied.parent)
    for fatal_step in itertools.count():
        restore(tallied.parent, start)
        other = objdb.open(tallied) if company else None
        child = fork(life_cut_short, tallied, fatal_step)
        if child.wait() == 0:
            break
        assert child.wait() == -signal.SIGKILL
        acknowledged = len(child.rest())
        with other or objdb.open(tallied) as db:
            assert tally.count(db) - acknowledged in (0, 1)
            count = tally.advance(db)
            assert count - acknowledged in (1, 2)
            db.compact()
        assert tally.count_at(tallied) == count
        assert set(files_in(tallied.parent)) <= {"test.db", "test.db-lock", "test.db-index"}
    assert child.rest() == [1, 2, 3, None] and fatal_step > 15
    if other:
        other.close()


def test_a_kill_at_each_step_of_a_recovery_is_harmless(tallied, fork):
    with objdb.open(tallied) as db:
        tally.advance(db, times=4)
        torn = tallied.read_bytes().rstrip(b"\0")[:-50]
    for fatal_step in range(6):
        restore(tallied.parent, {tallied.name: torn})
        child = fork(life_cut_short, tallied, fatal_step)
        assert child.wait() == -signal.SIGKILL and child.rest() == []
        assert tally.count_at(tallied) == 3


def test_a_kill_inside_an_exclusive_transaction_frees_the_lock(tallied, fork):
    def hold(pipe):
        with objdb.open(tallied) as db, db.transaction(exclusive=True) as tx:
            pipe.send(tally.stage(tx))
            pipe.recv()

    with objdb.open(tallied) as db:
        child = fork(hold)
        child.receive()
        child.kill()
        assert tally.advance(db) == 1


def test_a_loser_flushes_for_a_winner_that_died_before_its_flush(tallied, fork):
    def win_and_die(pipe):
        with objdb.open(tallied) as db, hooked(lambda call: call.is_("flush") and die()):
            tally.advance(db)

    with objdb.open(tallied) as db:
        loser = db.transaction()
        tally.stage(loser)
        assert fork(win_and_die).wait() == -signal.SIGKILL
        assert tally.count(db) == 0, "what is not flushed is not visible"
        with pytest.raises(objdb.ConflictError):
            loser.commit()
        assert tally.count(db) == 1
        assert db.stats()["flushes"] == 1
