"""The garbage collector runs a finalizer that uses a transaction which objdb is at work on."""

import gc
import itertools

import pytest
from persistent.mapping import PersistentMapping

import objdb
from tests.models import Thing
from tests.objects.steps import read, run_program, store
from tests.transactions.scenes import on_another_thread
from tests.transactions.test_interruptions import at_step


class Indexed(objdb.Map):
    by_late = objdb.Index("late")


class OwnSetattr(Thing):
    def __setattr__(self, name, value):
        if name.startswith("_p_"):
            super().__setattr__(name, value)
        else:
            vars(self)[name] = value
            self._p_changed = True


class OwnSetstate(Thing):
    def __setstate__(self, state):
        for name, value in state.items():
            setattr(self, name, value)


class Tagged(PersistentMapping):
    pass


class Garbage:
    def __init__(self, action):
        self.action, self.cycle = action, self

    def __del__(self):
        self.action()


def in_a_finalizer(action):
    """What the action returned, or the error of objdb that it raised."""
    outcomes = []

    def act():
        try:
            outcomes.append(action())
        except objdb.Error as error:
            outcomes.append(error)

    Garbage(act)
    gc.collect(0)
    return outcomes[0]


@pytest.fixture(autouse=True)
def only_explicit_collections():
    gc.disable()
    yield
    gc.enable()


def assign_to_the_changed(things):
    things["changed"].late = 7


def assign_to_another(things):
    things["other"].late = 7


def add_an_entry(things):
    things["new"] = Thing(late=7)


def count_late(tx):
    things = tx.root["things"]
    found = [thing for thing in things.values() if thing.late == 7]
    if isinstance(things, Indexed):
        assert list(things.by_late[7]) == found
    return len(found)


def write_at_step(number, write, collection, cls, value, has_savepoint):
    """Returns the finalizer's outcome in a list, which is empty past the last step."""
    outcomes = []
    with objdb.open(":memory:") as db:
        with db.transaction() as tx:
            tx.root["things"] = collection(changed=cls(late=0), other=cls(late=0))
        tx = db.transaction()
        things = tx.root["things"]
        things["changed"].value, things["early"] = value, Thing(late=0)

        def collect():
            outcomes.append(in_a_finalizer(lambda: write(things)))

        with at_step(number, collect) as reached:
            if has_savepoint:
                tx.savepoint().rollback()
            tx.commit()
        with db.transaction() as cached, db.snapshot(at=tx.id) as stored:
            count = count_late(stored)
            assert count_late(cached) == count, reached
            assert count == outcomes.count(None) or (has_savepoint and not count), reached
    return outcomes


@pytest.mark.parametrize("write", [assign_to_the_changed, assign_to_another, add_an_entry])
@pytest.mark.parametrize(
    "scene",
    [
        pytest.param((objdb.Map, Thing, 1, False), id="constant"),
        pytest.param((objdb.Map, Thing, [[1]], False), id="mutable"),
        pytest.param((objdb.Map, OwnSetattr, 1, False), id="own setattr"),
        pytest.param((Indexed, Thing, [[1]], True), id="savepoint"),
        pytest.param((Indexed, Thing, [[1]], False), id="indexed"),
    ],
)
def test_a_write_at_any_step_of_a_commit_is_stored_or_refused(write, scene):
    steps = (write_at_step(number, write, *scene) for number in itertools.count())
    outcomes = [outcome for [outcome] in itertools.takewhile(bool, steps)]
    assert None in outcomes
    assert any("in a finalizer" in str(outcome) for outcome in outcomes)


def test_a_finalizer_may_write_between_the_programs_own_steps(db):
    with db.transaction() as tx:
        assert in_a_finalizer(lambda: tx.root.update(late=7)) is None
    with db.snapshot() as tx:
        assert tx.root["late"] == 7


def test_a_finalizer_that_interrupts_a_load_may_read_but_not_write(db, reopen, monkeypatch):
    with db.transaction() as tx:
        tx.root.update(first=OwnSetstate(n=1), second=OwnSetstate(n=2))
    setstate, outcomes = OwnSetstate.__setstate__, []

    def interrupted(self, state):
        setstate(self, state)
        if self is first:
            outcomes.append(in_a_finalizer(lambda: second.n))
            outcomes.append(in_a_finalizer(lambda: setattr(first, "n", 7)))

    monkeypatch.setattr(OwnSetstate, "__setstate__", interrupted)
    with reopen().transaction() as tx:
        first, second = tx.root["first"], tx.root["second"]
        assert first.n == 1
    assert outcomes[0] == 2
    assert isinstance(outcomes[1], objdb.InactiveTransactionError)


def test_a_finalizer_that_interrupts_a_commit_may_run_its_own_transaction(db, monkeypatch):
    def note():
        with db.transaction() as tx:
            tx.root["note"].lines = [["collected"]]

    def interrupted(self):
        outcomes.append(in_a_finalizer(note))
        return dict(vars(self))

    with db.transaction() as tx:
        tx.root["note"] = Thing()
    outcomes = []
    monkeypatch.setattr(OwnSetstate, "__getstate__", interrupted)
    with db.transaction() as tx:
        tx.root["other"] = OwnSetstate(n=1)
    monkeypatch.undo()
    assert set(outcomes) == {None}
    with db.snapshot() as tx:
        assert (tx.root["note"].lines, tx.root["other"].n) == ([["collected"]], 1)


def while_locked(obj, action):
    """As the collector may do in any step of objdb's that takes the cache's lock."""
    with obj._p_jar.lock:
        return in_a_finalizer(action)


def test_a_finalizers_query_sees_the_changes_so_far(db):
    store(db, things=Indexed(a=Thing(late=0)))
    with db.transaction() as tx:
        things = tx.root["things"]
        things["a"].late, things["b"] = 7, Thing(late=7)
        assert while_locked(things, lambda: [len(things.by_late[n]) for n in (0, 7)]) == [0, 2]


def test_a_finalizers_transaction_gets_no_cache_that_is_being_read(db):
    store(db, kept=Thing())
    with db.transaction() as tx:
        kept = tx.root["kept"]
    assert while_locked(kept, lambda: store(db, late=7)) is None
    assert read(db, lambda root: root["late"]) == 7


@pytest.mark.parametrize("writer", ["finalizer", "thread"])
def test_a_refused_write_never_drops_the_programs_own_change_silently(db, writer):
    tagged = Tagged()
    tagged.tags = []
    store(db, tagged=tagged)
    tx = db.transaction()
    tagged = tx.root["tagged"]

    def write():
        with pytest.raises(objdb.InactiveTransactionError):
            tagged["late"] = 7

    if writer == "thread":
        tagged.tags.append("mine")
        on_another_thread(write)
    else:
        tagged.data["mine"] = 1
        while_locked(tagged, write)
    with pytest.raises(objdb.InactiveTransactionError):
        tx.commit()


def test_a_finalizer_on_one_greenlet_does_not_hinder_another(tmp_path):
    pytest.importorskip("gevent")
    source = """
        from gevent import monkey
        monkey.patch_all()
        import gc, gevent, gevent.event, objdb

        collecting, done = gevent.event.Event(), gevent.event.Event()

        class Garbage:
            def __del__(self):
                collecting.set()
                done.wait()

        def collect():
            garbage = Garbage()
            garbage.cycle = garbage
            del garbage
            gc.collect()

        with objdb.open("db") as db, db.transaction() as tx:
            with tx.root._p_jar.lock:
                collector = gevent.spawn(collect)
                collecting.wait()
                tx.root["n"] = 1
            done.set()
            collector.join()
        print(tx.id is not None)
    """
    assert run_program(tmp_path, source) == "True\n"
