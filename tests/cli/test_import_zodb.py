"""Files are written by ZODB itself."""

import os
import pickle
import tracemalloc
from collections import OrderedDict
from contextlib import closing, contextmanager
from datetime import datetime, timezone
from decimal import Decimal

import persistent
import pytest
import ZODB
from BTrees.IIBTree import IITreeSet
from BTrees.IOBTree import IOBTree
from BTrees.Length import Length
from BTrees.OOBTree import OOBTree, OOBTreePy
from persistent.list import PersistentList
from persistent.mapping import PersistentMapping
from persistent.wref import WeakRef
from transaction import TransactionManager
from zc.zlibstorage import ZlibStorage
from ZODB.blob import Blob
from ZODB.FileStorage import FileStorage
from ZODB.tests.hexstorage import HexStorage

import objdb
from objdb.maintenance import file_storage
from objdb.maintenance.progress import Progress
from objdb.maintenance.zodb_import import import_zodb
from tests.cli.running import output, refusal, report
from tests.maintenance import values
from tests.maintenance.samples import flip, oid


class Node(persistent.Persistent):
    def __init__(self, **attributes):
        for name, value in attributes.items():
            setattr(self, name, value)


class Sized(persistent.Persistent):
    def __new__(cls, size):
        made = super().__new__(cls)
        made._v_size = size
        return made

    def __init__(self, size):
        self.size = size

    def __getnewargs__(self):
        return (self.size,)


class Bomb:
    def __init__(self, mark):
        self.mark = mark

    def __reduce__(self):
        return os.mkdir, (str(self.mark),)


class Index(OOBTree):
    pass


@pytest.fixture
def data_fs(tmp_path):
    (tmp_path / "zodb").mkdir()
    return tmp_path / "zodb" / "Data.fs"


@contextmanager
def zodb(path, wrapper=lambda storage: storage, **options):
    db = ZODB.DB(wrapper(FileStorage(str(path), **options)))
    manager = TransactionManager()
    yield db, db.open(manager).root(), manager
    manager.abort()
    db.close()


def fill(db, root, manager):
    first, second, dead = Node(name="first"), Node(name="second"), Node()
    first.friend, second.friend = second, first
    shared = [1]
    root.update(
        first=first,
        dead=dead,
        weak=Node(alive=WeakRef(second), dead=WeakRef(dead)),
        big=IOBTree({n: Node(n=n) for n in range(700)}),
        small=OOBTree({"a": [1]}),
        index=Index({"a": [1]}),
        numbers=IITreeSet(range(3000)),
        mapping=PersistentMapping({1: PersistentList([first, Length(4)]), "root": root}),
        odd=Node(sized=Sized(3), cls=Node, one=shared, other=shared),
        plain={"set": {1, 2}, "ordered": OrderedDict(b=1), "holds": values.Plain(first=first)},
        when=datetime(2025, 3, 1, tzinfo=timezone.utc),
        price=Decimal("1.10"),
        colour=values.Colour.RED,
        long="x" * 5000,
        **{f"key {n}": n for n in range(100)},
    )
    manager.commit()
    del root["dead"]
    for n in range(100, 300):
        del root["big"][n]
    manager.commit()
    first.name, root["undone"] = "undone", Node()
    manager.commit()
    db.undo(db.undoLog()[0]["id"], manager.get())
    manager.commit()


def assert_same(theirs, ours, seen):
    """Object by object: the oid, the class and the state."""
    if isinstance(theirs, persistent.Persistent):
        assert ours._p_oid == theirs._p_oid
        if theirs._p_oid in seen:
            return
        seen.add(theirs._p_oid)
        if theirs._p_oid == bytes(8):
            return assert_same(sorted(theirs.items()), list(ours.items()), seen)
    assert type(ours) is type(theirs)
    if isinstance(theirs, OOBTree | IOBTree):
        theirs, ours = list(theirs.items()), list(ours.items())
    elif isinstance(theirs, IITreeSet):
        theirs, ours = list(theirs), list(ours)
    elif isinstance(theirs, persistent.Persistent):
        theirs._p_activate(), ours._p_activate()
        assert ours._p_mtime == pytest.approx(theirs._p_mtime, abs=1e-3)
        theirs, ours = [theirs.__getstate__()], [ours.__getstate__()]
    elif isinstance(theirs, WeakRef):
        theirs, ours = [theirs()], [ours()]
    elif isinstance(theirs, values.Plain):
        theirs, ours = [vars(theirs)], [vars(ours)]
    elif isinstance(theirs, dict):
        theirs, ours = list(theirs.items()), list(ours.items())
    if isinstance(theirs, list | tuple):
        for pair in zip(theirs, ours, strict=True):
            assert_same(*pair, seen)
    else:
        assert ours == theirs


@pytest.mark.parametrize("packed", [False, True])
def test_the_current_state_arrives_object_by_object(data_fs, location, packed):
    with zodb(data_fs) as (db, root, manager):
        fill(db, root, manager)
        if packed:
            db.pack()
    before = {each: each.read_bytes() for each in data_fs.parent.iterdir()}
    facts = report("import-zodb", data_fs, location)
    assert {each: each.read_bytes() for each in data_fs.parent.iterdir()} == before
    assert facts["problems"] == []
    with zodb(data_fs) as (_, root, _), objdb.open(location) as db, db.snapshot() as tx:
        assert db.check() == []
        assert_same(root, tx.root, seen := set())
        assert 500 < len(seen) <= facts["objects"]
        assert tx.root["first"].name == "first"
        assert tx.root["odd"].one is tx.root["odd"].other
        assert (tx.root["weak"].dead() is None) == packed


@pytest.mark.parametrize("mixed", [False, True])
def test_records_that_zlibstorage_compressed_are_imported(data_fs, path, mixed):
    if mixed:
        with zodb(data_fs) as (_, root, manager):
            root["older"] = Node(text="plain " * 100)
            manager.commit()
    with zodb(data_fs, ZlibStorage) as opened:
        fill(*opened)
    assert b"x" * 5000 not in data_fs.read_bytes()
    assert (b"plain " * 100 in data_fs.read_bytes()) == mixed
    assert report("import-zodb", data_fs, path)["problems"] == []
    with zodb(data_fs, ZlibStorage) as (_, root, _), objdb.open(path) as db, db.snapshot() as tx:
        assert db.check() == []
        assert_same(root, tx.root, set())


@pytest.mark.parametrize("inner", [lambda storage: storage, ZlibStorage], ids=["alone", "zlib"])
def test_another_record_transform_is_refused_by_name_and_the_remedy_works(data_fs, path, inner):
    with zodb(data_fs, lambda storage: HexStorage(inner(storage))) as (_, root, manager):
        root["node"] = Node(text="x" * 1000)
        manager.commit()
    line = refusal("import-zodb", data_fs, path)
    assert "HexStorage" in line and "copyTransactionsFrom" in line
    assert not path.exists()
    with (
        closing(HexStorage(inner(FileStorage(str(data_fs))))) as source,
        closing(FileStorage(str(plain := data_fs.with_name("plain.fs")))) as copy,
    ):
        copy.copyTransactionsFrom(source)
    assert report("import-zodb", plain, path)["objects"] == 2


def test_a_damaged_compressed_record_is_named(data_fs, path):
    with zodb(data_fs, ZlibStorage) as (db, root, manager):
        root["node"] = node = Node(text="x" * 1000)
        manager.commit()
        record, _ = db.storage.base.load(node._p_oid)
    flip(data_fs, data_fs.read_bytes().index(record) + len(record) - 1)  # in zlib's checksum
    (problem,) = report("import-zodb", data_fs, path, status=1)["problems"]
    assert "0x1 cannot be read (its compressed data is damaged" in problem


def test_a_record_is_not_inflated_past_the_limit(data_fs, path, monkeypatch):
    with zodb(data_fs, ZlibStorage) as (_, root, manager):
        root.update(huge=Node(data=bytes(15 << 20)), small=Node(n=1))
        manager.commit()
    monkeypatch.setattr(file_storage, "MAX_SIZE", 1 << 20)
    tracemalloc.start()
    try:
        (problem,) = import_zodb(str(data_fs), path, Progress()).problems
        assert tracemalloc.get_traced_memory()[1] < 8 << 20
    finally:
        tracemalloc.stop()
    assert "past the limit of 1 MiB" in problem
    with objdb.open(path) as db, db.snapshot() as tx:
        assert tx.root["small"].n == 1
        with pytest.raises(objdb.MissingObjectError, match="past the limit"):
            _ = tx.root["huge"].data


def test_an_imported_database_takes_changes(data_fs, path):
    with zodb(data_fs) as opened:
        fill(*opened)
    output("import-zodb", data_fs, path)
    with objdb.open(path, allow=[__name__, values.__name__]) as db, db.transaction() as tx:
        for name in ("small", "index"):
            tx.root[name]["a"].append(2)
        tx.root["big"].update({n: Node(n=n) for n in range(100, 300)})
        tx.root["new"] = [tx.root["when"], tx.root["colour"]]
    with objdb.open(path) as db, db.snapshot() as tx:
        db.compact()
        assert db.check() == []
        assert tx.root["small"]["a"] == tx.root["index"]["a"] == [1, 2]
        assert [node.n for node in tx.root["big"].values()] == list(range(700))


@pytest.mark.parametrize("layout", ["bushy", "lawn"])
def test_blobs_come_along_in_their_newest_version(data_fs, path, layout, rng):
    (blobs := data_fs.with_name("blobs")).mkdir()
    (blobs / ".layout").write_text(layout)
    contents = {size: rng.randbytes(size) for size in (0, 5, 131072, 131073, 400_000)}
    with zodb(data_fs, blob_dir=str(blobs)) as (db, root, manager):
        root["files"] = files = {size: Blob(b"first") for size in contents}
        manager.commit()
        for versions in contents, dict.fromkeys(contents, b"undone"):
            for size, data in versions.items():
                with files[size].open("w") as file:
                    file.write(data)
            manager.commit()
        db.undo(db.undoLog()[0]["id"], manager.get())
        manager.commit()
    assert report("import-zodb", data_fs, path, "--blob-dir", blobs)["objects"] == 6
    with objdb.open(path) as db, db.transaction() as tx:
        assert db.check(load=True) == []
        found = tx.root["files"]
        assert {size: blob.open().read() for size, blob in found.items()} == contents
        assert found[5]._p_oid == files[5]._p_oid
        found[400_000].open("ab").write(b"more")


def test_a_mistyped_blob_directory_is_refused(data_fs, path):
    with zodb(data_fs):
        assert "No such file" in refusal("import-zodb", data_fs, path, "--blob-dir", f"{path}s")
    assert not path.exists()


@pytest.mark.parametrize("has_option", [False, True])
def test_a_blob_without_its_file_is_named_and_its_holder_still_loads(data_fs, path, has_option):
    options = ["--blob-dir", data_fs.parent] if has_option else []
    with zodb(data_fs, blob_dir=str(data_fs.with_name("blobs"))) as (_, root, manager):
        root["file"] = Node(name="a.png", data=(blob := Blob(b"pixels")))
        manager.commit()
    printed = output("import-zodb", data_fs, path, *options, status=1)
    assert f"object {oid(blob)} is a blob" in printed
    with objdb.open(path) as db, db.snapshot() as tx:
        assert db.check() == []
        assert tx.root["file"].name == "a.png"
        with pytest.raises(objdb.MissingObjectError, match="blob"):
            tx.root["file"].data.open()


def test_other_databases_odd_keys_and_a_cut_end_are_named(data_fs, path):
    databases = {}
    main = ZODB.DB(str(data_fs), databases=databases, database_name="main")
    other = ZODB.DB(None, databases=databases, database_name="other")
    with main.transaction() as connection:
        connection.get_connection("other").add(stranger := Node())
        connection.root().update({"holder": Node(stranger=stranger), 7: "seven"})
    main.close()
    other.close()
    with data_fs.open("ab") as file:
        file.write(b"cut")
    problems = report("import-zodb", data_fs, path, status=1)["problems"]
    for problem, words in zip(problems, ["3 bytes", "root's keys", "'other'"], strict=True):
        assert words in problem
    with objdb.open(path) as db, db.snapshot() as tx:
        assert db.check() == []
        assert tx.root["other-root-keys"] == {7: "seven"}


@pytest.mark.parametrize(("victim", "cut"), [(2, 0), (-1, 0), (1, 20), (-2, 20)])
def test_damage_is_not_taken_for_an_unfinished_transaction(data_fs, path, victim, cut):
    starts = []
    with zodb(data_fs) as (db, root, manager):
        for number in range(5):
            starts.append(db.storage.getSize())
            root["number"] = number
            manager.commit()
    with data_fs.open("r+b") as file:
        file.seek(starts[victim] + 12)  # in the transaction's length
        file.write(b"\1")
        file.truncate(data_fs.stat().st_size - cut)
    assert f"damaged at offset {starts[victim]}" in refusal("import-zodb", data_fs, path)
    assert not path.exists()


def test_a_transaction_that_voted_and_never_finished_is_left_out(data_fs, path):
    with zodb(data_fs) as (db, root, manager):
        start = db.storage.getSize()
        root["unfinished"] = 1
        manager.commit()
    with data_fs.open("r+b") as file:
        file.seek(start + 16)  # its status
        file.write(b"c")
    (problem,) = report("import-zodb", data_fs, path, status=1)["problems"]
    assert "not a finished transaction" in problem


@pytest.mark.parametrize("size", [3, 100])
def test_a_btree_written_in_python_loads(data_fs, path, size):
    with zodb(data_fs) as (_, root, manager):
        root["tree"] = OOBTreePy({n: n for n in range(size)})
        manager.commit()
    output("import-zodb", data_fs, path)
    with objdb.open(path) as db, db.snapshot() as tx:
        assert list(tx.root["tree"].values()) == list(range(size))


def test_a_dangling_reference_is_named(data_fs, path):
    with zodb(data_fs) as (db, root, manager):
        root["node"] = node = Node()
        manager.commit()
        del root["node"]
        manager.commit()
        db.pack()
        root["node"] = node
        manager.commit()
    (problem,) = report("import-zodb", data_fs, path, status=1)["problems"]
    assert "0x1 is referred to, but is not in the FileStorage" in problem


def test_nothing_is_imported_or_run(data_fs, path, tmp_path):
    with zodb(data_fs) as (_, root, manager):
        root["node"] = Node(value=Bomb(mark := tmp_path / "mark"))
        manager.commit()
    data_fs.with_name("Data.fs.index").write_bytes(pickle.dumps(Bomb(mark), 3))
    output("import-zodb", data_fs, path)
    assert not mark.exists()


def test_it_overwrites_nothing_and_says_how_to_get_zodb(data_fs, bank, tmp_path):
    ZODB.DB(str(data_fs)).close()
    assert "refusing to overwrite" in refusal("import-zodb", data_fs, bank)
    (tmp_path / "ZODB.py").write_text("raise ModuleNotFoundError")
    line = refusal("import-zodb", data_fs, tmp_path / "new.db", env={"PYTHONPATH": tmp_path})
    assert "objdb[zodb]" in line
