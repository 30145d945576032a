"""What objdb writes is what docs/format.md describes."""

import io
import os
import pickle
import re
import time
from contextlib import closing
from datetime import timedelta

import pytest

import objdb
from objdb.storage import open_storage
from objdb.storage.values import Record
from tests.documentation import PROJECT, blocks_of
from tests.models import Thing
from tests.storage.log import plain_reader, tally
from tests.storage.log.plain_reader import oids_in
from tests.storage.proposals import store


def worked_example():
    ((_, block),) = blocks_of(PROJECT / "docs/format.md")
    log = b""
    for offset, digits in re.findall(r"^ *(\d+) (.*?)#", block, re.MULTILINE):
        assert int(offset) == len(log)
        log += bytes.fromhex(digits)
    return log


def test_a_new_database_is_the_worked_example_byte_for_byte(path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(os, "urandom", lambda size: bytes(range(size, 0, -1)))
        patch.setattr(time, "time_ns", lambda: 1_800_000_000 * 10**9)
        objdb.open(path).close()
    assert path.read_bytes() == worked_example()


def test_the_worked_example_opens(path):
    path.write_bytes(worked_example())
    with objdb.open(path) as db, db.snapshot() as tx:
        assert len(tx.root) == 0 and db.check() == []
        assert db.history()[0].time.isoformat() == "2027-01-15T08:00:00+00:00"


def assert_entries_point_as_described(log):
    newest, last, records = {}, None, 0
    for entry in plain_reader.entries(log):
        if entry.type == "record":
            assert entry.previous == newest.get(entry.oid, 0)
            newest[entry.oid], records = entry.offset, records + 1
        elif entry.type == "commit":
            assert (entry.parent, entry.previous) == ((last.id, last.offset) if last else (0, 0))
            assert entry.records == records and entry.flushed in (entry.parent, entry.id)
            last, records = entry, 0
    assert entry.type == "seal" and entry.next_oid > max(newest)


def test_an_independent_reader_agrees_before_and_after_compaction(path):
    for compact in (False, True):
        with objdb.open(path, keep_history=timedelta(days=1)) as db:
            tally.create(db)
            tally.advance(db, times=12)
            if compact:
                db.compact()
            with db.transaction(note="größer \ud800") as tx:
                tally.stage(tx)
            history = [(commit.id, commit.note or "") for commit in reversed(db.history())]
        log = path.read_bytes()
        assert_entries_point_as_described(log)
        commits = plain_reader.commits(log)
        assert [(c.id, c.note.decode(errors="surrogatepass")) for c in commits] == history
        assert {int.from_bytes(oid, "big") for oid in tx.write_set} == {
            *oids_in(commits[-1].write_set)
        }


def state_of(record):
    """With each reference as its oid."""
    oids = iter(oids_in(record.references))

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, class_name):
            return next(oids)

    state = Unpickler(io.BytesIO(record.state)).load()
    assert next(oids, None) is None
    return state


class WithArguments(objdb.Persistent):
    def __getnewargs__(self):
        return (7,)


def test_objects_and_collections_are_laid_out_as_described(db, path):
    with db.transaction() as tx:
        tx.root.update(changed=1, removed=1, rewritten=1)
    with db.transaction() as tx:
        thing = Thing(made=WithArguments(), counter=objdb.Counter(5), set=objdb.Set(range(50)))
        thing.again = thing.made
        tx.root.update(changed=[thing], large=bytes(1025), rewritten=1, thing=thing)
        del tx.root["removed"]
    records = plain_reader.newest_records(path.read_bytes())

    def read(oid, kind):
        assert records[oid].kind == kind
        return state_of(records[oid])

    root = read(0, b"objdb:Map")
    assert read(root["_head"], b"objdb:Head") == 4
    (child,), first_leaf = read(root["_tree"], b"objdb:Tree")
    (items,) = read(first_leaf, b"objdb:Leaf")
    values = dict(zip(items[::2], items[1::2], strict=True))
    assert child == first_leaf and values["rewritten"] == 1
    assert values["changed"][1] == (values["thing"],)
    data, references = read(values["large"], b"objdb:Overflow")
    assert (pickle.loads(data), references) == (bytes(1025), ())

    attributes = read(values["thing"], b"tests.models:Thing")
    assert attributes["again"] == attributes["made"]
    assert read(attributes["made"], f"{__name__}:WithArguments()".encode()) == ((7,), {}, {})
    assert read(read(attributes["counter"], b"objdb:Counter")["_head"], b"objdb:Head") == 5
    (left, key, right), _ = read(read(attributes["set"], b"objdb:Set")["_tree"], b"objdb:Tree")
    assert read(left, b"objdb:Leaf") == (sum(((n, None) for n in range(key)), ()), right)

    letters, start, rest = plain_reader.commits(path.read_bytes())[-1].detail.partition(b"\x80")
    assert (letters.count(b"a"), set(letters)) == (4, set(b"ai"))
    deltas = pickle.loads(start + rest)
    delta = 3, 4, ["large", "thing"], ["removed"], ["changed"], ["rewritten"], bytes(8)
    assert deltas.pop(root["_head"].to_bytes(8, "big")) == delta
    assert [(*each[:2], each[-1]) for each in deltas.values()] == [
        (0, len(members), attributes["set"].to_bytes(8, "big"))
        for _, _, members, *_ in deltas.values()
    ] and len(deltas) == 1


@pytest.mark.parametrize("count", [7, 8, 3000])
def test_lists_of_oids_are_packed_in_whatever_order_they_are(db, path, rng, count):
    things = [Thing(number=number) for number in range(count)]
    with db.transaction() as tx:
        tx.root["all"] = Thing(members=things)
    chosen = rng.choices(range(count), k=count)
    with db.transaction() as tx:
        members = tx.root["all"].members
        holder = tx.root["some"] = Thing(members=[members[number] for number in chosen])
    log = path.read_bytes()
    record = plain_reader.newest_records(log)[int.from_bytes(holder._p_oid, "big")]
    assert record.references == b"".join(things[number]._p_oid for number in chosen)
    overhead = record.end - record.offset - len(record.kind) - len(record.state)
    assert overhead > 8 * count if count < 8 else overhead < 40 + 2.1 * count
    with objdb.open(path) as other, other.snapshot() as tx:
        assert [thing.number for thing in tx.root["some"].members] == chosen


@pytest.mark.parametrize("far", [2**40, 2**61, 2**62 + 5])
def test_oids_that_lie_far_apart_come_back_as_they_were(path, far):
    oids = [(n + far * (n % 2)).to_bytes(8, "big") for n in range(100, 120)]
    objdb.open(path).close()
    with closing(open_storage(path)) as storage:
        records = [Record(oid, b"".join(oids), b"kind", b"state", 0) for oid in oids]
        store(storage, *records)
    with closing(open_storage(path)) as storage:
        assert storage.snapshot().load(oids[1]).references == b"".join(oids)
    assert plain_reader.commits(path.read_bytes())[-1].write_set == b"".join(sorted(oids))
