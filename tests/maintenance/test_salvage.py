"""Wherever the damage is, the copy is sound and the report is true."""

from collections import defaultdict
from contextlib import closing
from random import Random

import pytest
from BTrees.OOBTree import OOBTree

import objdb
from objdb.maintenance.progress import Progress
from objdb.maintenance.salvage import Salvage
from objdb.storage import open_storage
from objdb.storage.log.scanning import RawLog
from objdb.storage.values import split_oids
from tests.effort import rounds
from tests.maintenance.samples import flip, put, tampered
from tests.maintenance.values import Narrow, Version
from tests.models import Thing


def salvage(source, destination, take_all):
    with closing(RawLog(source)) as log:
        job = Salvage(log, take_all, Progress())
        job.write(destination)
        return job, list(job.commits()), list(job.affected_objects())


def contents(tx):
    found = {}
    for name in ("map", "tree"):
        for key, value in tx.root.get(name, {}).items():
            found[name, key] = value.n if isinstance(value, Thing) else value[0]
    return found


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """The file's bytes, and the contents after each commit."""
    path, rng = tmp_path_factory.mktemp("salvage") / "original.db", Random(1)
    with objdb.open(path, sync=False) as db:
        put(db, map=objdb.Map(), tree=Narrow(), hits=objdb.Counter())
        for n in range(25):
            with db.transaction(note=str(n)) as tx:
                tx.root["hits"].add()
                for _ in range(25):
                    collection, key = tx.root[rng.choice(["map", "tree"])], rng.randrange(200)
                    if isinstance(collection.get(key), Thing):
                        collection[key].n = n
                    elif key in collection:
                        del collection[key]
                    else:
                        collection[key] = rng.choice([Thing(n=n), Thing(n=n), [n, "x" * key * 6]])
        states = {}
        for commit in db.history():
            with db.snapshot(at=commit.id) as tx:
                states[commit.id] = contents(tx)
    return path.read_bytes(), states


def versions_in(data, path):
    """The commits that wrote each object."""
    path.write_bytes(data)
    versions = defaultdict(list)
    with closing(open_storage(path, read_only=True)) as storage:
        for commit in reversed(list(storage.history())):
            for oid in split_oids(commit.written):
                versions[oid].append(commit.id)
    return versions


def damaged(data, rng):
    data, at = bytearray(data), rng.randrange(600, len(data) - 100)
    size = min(rng.choice([1, 1, 100, 4096, 20_000]), len(data) - 100 - at)
    data[at : at + size] = bytes(byte ^ 0xFF for byte in data[at : at + size])
    return data


def test_the_default_copy_is_the_state_after_one_commit(original, path, rng):
    data, states = original
    versions = versions_in(data, path)
    for n in range(rounds(20)):
        path.write_bytes(damaged(data, rng))
        job, commits, affected_objects = salvage(path, copy := path.with_name(f"{n}.db"), False)
        with objdb.open(copy, read_only=True) as db, db.snapshot() as tx:
            assert db.check() == []
            assert (tx.id, contents(tx)) == (job.consistent_id, states[job.consistent_id])
        later = {commit_id for commit_id in states if commit_id > job.consistent_id}
        named = {commit.id for commit in commits}
        assert named <= later
        assert named == later or job.damage[0].end - job.damage[0].start > 1000
        expected = {
            oid: max((each for each in ids if each <= job.consistent_id), default=None)
            for oid, ids in versions.items()
            if ids[-1] > job.consistent_id
        }
        reported = {affected.oid: affected.kept_version for affected in affected_objects}
        assert reported.items() <= expected.items()
        assert reported == expected or not all(commit.has_write_set for commit in commits)


def test_all_makes_a_sound_copy_that_differs_only_as_reported(original, path, rng):
    data, states = original
    final, rebuilt, versions = states[max(states)], 0, versions_in(data, path)
    for n in range(rounds(30)):
        path.write_bytes(damaged(damaged(data, rng), rng))
        job, commits, affected_objects = salvage(path, copy := path.with_name(f"{n}.db"), True)
        reported = {affected.oid for affected in affected_objects}
        is_exact = all(commit.has_write_set for commit in commits)
        for oid, _, kept in affected_objects:
            assert kept is None or kept in versions[oid][:-1]
        # Round n was commit n + 2, and gave the things that it wrote that number.
        exact_values = {
            oid: sorted(states).index(ids[-1]) - 2
            for oid, ids in versions.items()
            if is_exact and oid not in reported
        }
        rebuilt += any("rebuilt" in repair for repair in job.repairs)
        with objdb.open(copy, sync=False) as db:
            assert db.check() == []
            with db.snapshot() as tx:
                if is_exact and not reported:
                    assert contents(tx) == final
                for name in ("map", "tree"):
                    verify_entries(tx.root.get(name, {}), name, states, reported, exact_values)
            db.compact()
    assert rebuilt


def verify_entries(collection, name, states, reported, exact_values):
    try:
        keys = list(collection)
    except objdb.MissingObjectError:
        assert collection._p_oid in reported
        return
    assert keys == sorted(set(keys))
    assert len(collection) == len(keys)
    for key in keys:
        try:
            value = collection[key]
            n = value.n if isinstance(value, Thing) else value[0]
        except objdb.MissingObjectError:
            assert reported
        else:
            assert any(state.get((name, key)) == n for state in states.values())
            if isinstance(value, Thing) and value._p_oid in exact_values:
                assert n == exact_values[value._p_oid]


@pytest.mark.parametrize("offset", [0, 8, 13, 17, 25, 33])
def test_a_flip_in_the_header_loses_nothing(original, path, offset):
    data, states = original
    path.write_bytes(data)
    flip(path, offset)
    job, commits, affected_objects = salvage(path, path.with_name("copy.db"), False)
    assert (job.consistent_id, commits, affected_objects, job.damage) == (
        max(states),
        [],
        [],
        [(0, 36)],
    )


def test_a_file_that_was_cut_short_keeps_its_whole_commits(original, path):
    data, states = original
    path.write_bytes(data[: len(data) // 2])
    job, _, _ = salvage(path, copy := path.with_name("copy.db"), False)
    with objdb.open(copy) as db, db.snapshot() as tx:
        assert contents(tx) == states[job.consistent_id] != {}
    assert job.damage[-1].start <= len(data) // 2


@pytest.mark.parametrize(
    ("kind", "key"), [(objdb.Map, int), (Narrow, int), (OOBTree, Version)], ids=str
)
def test_a_lost_leaf_costs_only_its_own_entries(path, kind, key):
    with objdb.open(path) as db:
        put(db, tree=kind({key(n): f"<{n}>" for n in range(1000)}))
        db.compact()
    flip(path, b"<500>")
    salvage(path, copy := path.with_name("copy.db"), True)
    with objdb.open(copy) as db, db.snapshot() as tx:
        assert db.check() == []
        tree = tx.root["tree"]
        missing = [n for n in range(1000) if tree.get(key(n)) != f"<{n}>"]
        assert 500 in missing
        assert len(missing) == 1000 - len(tree) <= 40


def test_the_entries_of_a_lost_root_are_found(path):
    with objdb.open(path) as db:
        put(db, a=1, b=Thing(n=2))
        db.compact()
    flip(path, b"_tree")
    salvage(path, copy := path.with_name("copy.db"), True)
    with objdb.open(copy) as db, db.snapshot() as tx:
        assert db.check() == []
        assert (list(tx.root), tx.root["a"], tx.root["b"].n) == (["a", "b"], 1, 2)


def test_all_repairs_a_tree_that_check_finds_broken(path):
    with objdb.open(path) as db:
        put(db, tree=(tree := OOBTree({n: n for n in range(100)})))
    broken = tampered(path, path.with_name("b.db"), tree._p_oid, lambda s: (s[0][:-2], s[1]))
    salvage(broken, copy := path.with_name("copy.db"), True)
    with objdb.open(copy) as db, db.snapshot() as tx:
        assert db.check() == []
        assert [tx.root["tree"][n] for n in range(100)] == list(range(100))
