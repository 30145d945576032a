"""Random changes to a nested graph, against a model that is kept in memory."""

import copy
import dataclasses
import tempfile
from pathlib import Path

import pytest
from BTrees.OOBTree import OOBTree
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)
from persistent.list import PersistentList
from persistent.mapping import PersistentMapping

import objdb
from tests.effort import rounds
from tests.models import Account, Thing

KEYS = "abcdefgh"


class Plain:
    pass


@dataclasses.dataclass(eq=False)
class Slotted(objdb.Persistent):
    __slots__ = tuple(KEYS)


class SmallTree(OOBTree):
    max_leaf_size = max_internal_size = 2


INSTANCES = (Plain, Thing, Slotted)
SEQUENCES = (list, PersistentList)
KINDS = [*INSTANCES, *SEQUENCES, dict, set, bytearray, PersistentMapping, SmallTree, objdb.Map]


@dataclasses.dataclass(eq=False)
class Node:
    """The model of any container."""

    kind: type
    children: dict = dataclasses.field(default_factory=dict)


def child_of(real, key):
    return getattr(real, key) if isinstance(real, INSTANCES) else real[key]


def keys_of(real):
    if isinstance(real, INSTANCES):
        return [key for key in KEYS if hasattr(real, key)]
    return range(len(real)) if isinstance(real, (*SEQUENCES, bytearray)) else list(real)


def put(node, real, key, child, real_child):
    if node.kind in (set, bytearray):
        child = real_child = ord(key)
    if node.kind in (*SEQUENCES, bytearray):
        key = len(node.children)
        real.append(real_child)
    elif node.kind is set:
        real.add(key)
    elif node.kind in INSTANCES:
        setattr(real, key, real_child)
    else:
        real[key] = real_child
    node.children[key] = child


def remove(node, real, key):
    if node.kind in (*SEQUENCES, bytearray):
        key = len(node.children) - 1
    del node.children[key]
    if node.kind is set:
        real.remove(key)
    elif node.kind in INSTANCES:
        delattr(real, key)
    else:
        del real[key]


def is_persistent(node):
    return hasattr(node.kind, "_p_oid")


def assert_same(node, real, seen):
    if not isinstance(node, Node):
        assert real == node
        return
    assert type(real) is node.kind
    if node in seen:
        assert seen[node] is real
        return
    if is_persistent(node):  # holding a plain value would keep its holder from being evicted
        seen[node] = real
    assert sorted(keys_of(real)) == sorted(node.children)
    if node.kind is not set:
        for key, child in node.children.items():
            assert_same(child, child_of(real, key), seen)


def build(rng, depth):
    if not depth or rng.random() < 0.2:
        return (number := rng.randrange(1000)), number
    node = Node(rng.choice(KINDS))
    real = node.kind()
    for key in rng.sample(KEYS, rng.randrange(6)):
        put(node, real, key, *build(rng, depth - 1))
    return node, real


RANDOM = st.randoms(use_true_random=True)


class Graphs(RuleBasedStateMachine):
    def __init__(self, cache_size):
        super().__init__()
        self.folder = tempfile.TemporaryDirectory()
        self.cache_size = cache_size
        self.db = self.open()
        with self.db.transaction() as tx:
            tx.root["graph"], tx.root["ballast"] = Thing(), [Account() for _ in range(10)]
        self.committed = Node(Thing)
        self.in_hand = []
        self.begin()

    def open(self):
        return objdb.open(Path(self.folder.name, "db"), sync=False, cache_size=self.cache_size)

    def begin(self):
        for node, real in self.in_hand:  # plain values are ours now, to spoil
            if not is_persistent(node):
                (vars(real) if node.kind is Plain else real).clear()
        self.tx, self.model = self.db.transaction(), copy.deepcopy(self.committed)
        self.savepoints, self.in_hand, self.has_changed = [], [], False

    def teardown(self):
        try:
            self.commit()
            self.reopen()
            self.compare()
            assert self.db.check() == []
        finally:
            self.db.close()
            self.folder.cleanup()

    def somewhere(self, rng, tx=None):
        """The containers along a random path."""
        path = [(self.model, (tx or self.tx).root["graph"])]
        while rng.random() < 0.85:
            node, real = path[-1]
            if keys := [key for key, child in node.children.items() if isinstance(child, Node)]:
                key = rng.choice(keys)
                path.append((node.children[key], child_of(real, key)))
        return path

    def change(self, rng, node, real):
        self.has_changed = True
        if node.children and rng.random() < 0.3:
            remove(node, real, rng.choice(list(node.children)))
        else:
            put(node, real, rng.choice(KEYS), *build(rng, rng.randrange(3)))

    @initialize(rng=RANDOM)
    def grow(self, rng):
        for key in KEYS[:4]:
            put(self.model, self.tx.root["graph"], key, *build(rng, 3))
        self.has_changed = True
        self.commit()

    @rule(rng=RANDOM)
    def change_somewhere(self, rng):
        for _ in range(rng.randint(1, 4)):
            self.change(rng, *self.somewhere(rng)[-1])

    @rule(rng=RANDOM)
    def link(self, rng):
        target = [pair for pair in self.somewhere(rng) if is_persistent(pair[0])][-1]
        put(*self.somewhere(rng)[-1], rng.choice(KEYS), *target)
        self.has_changed = True

    @rule(rng=RANDOM)
    def take_in_hand(self, rng):
        self.in_hand += [self.somewhere(rng)[-1] for _ in range(3)]

    @rule(rng=RANDOM)
    def change_in_hand_after_eviction(self, rng):
        self.take_in_hand(rng)
        self.read_other_objects()
        self.change(rng, *rng.choice(self.in_hand))

    @rule()
    def read_other_objects(self):
        assert not any(account.balance for account in self.tx.root["ballast"])

    @rule()
    def compare(self):
        assert_same(self.model, self.tx.root["graph"], {})

    @rule()
    def savepoint(self):
        self.savepoints.append((self.tx.savepoint(), copy.deepcopy(self.model)))

    @precondition(lambda self: self.savepoints)
    @rule(rng=RANDOM)
    def roll_back(self, rng):
        del self.savepoints[rng.randrange(len(self.savepoints)) + 1 :]
        savepoint, model = self.savepoints[-1]
        savepoint.rollback()
        self.model, self.in_hand = copy.deepcopy(model), []

    @rule()
    def commit(self):
        self.tx.commit()
        assert self.has_changed or self.tx.id is None
        self.committed = self.model
        self.begin()
        self.compare()

    @rule()
    def abort(self):
        self.tx.abort()
        self.begin()
        self.compare()

    @rule(rng=RANDOM)
    def commit_through_another_handle(self, rng):
        self.commit()
        self.tx.abort()
        with self.open() as other, other.transaction() as tx:
            self.change(rng, *self.somewhere(rng, tx)[-1])
        self.committed = self.model
        self.begin()

    @rule()
    def reopen(self):
        self.db.close()
        self.db = self.open()
        self.begin()


@pytest.mark.parametrize("cache_size", [0, 20_000, 1 << 26])
def test_graph_follows_the_model(cache_size):
    # A seed cannot be made simpler, so there is nothing to shrink.
    effort = settings(
        max_examples=rounds(20, 1000), stateful_step_count=40, phases=[Phase.generate]
    )
    run_state_machine_as_test(lambda: Graphs(cache_size), settings=effort)
