import asyncio
import copy
import io
import os
import pickle
import shutil
import zipfile
from dataclasses import dataclass

import pytest

import objdb
from objdb.storage.scratch import ScratchFile
from objdb.transactions import ahead

DATA = bytes(range(256)) * 4


@dataclass
class Photo(objdb.Blob):
    title: str


def whole(blob):
    with blob.open() as file:
        return file.read()


def stored(db, key="blob"):
    with db.snapshot() as snapshot:
        return whole(snapshot.root[key])


def store(db, blob, **options):
    with db.transaction(**options) as tx:
        tx.root["blob"] = blob
    return tx.id


def between_batches(monkeypatch, action):
    """Run the action once, when a commit has appended some of its chunks ahead."""
    batches = ahead._batches

    def interrupted(records):
        monkeypatch.setattr(ahead, "_batches", batches)
        for number, batch in enumerate(batches(records)):
            if number == 2:
                action()
            yield batch

    monkeypatch.setattr(ahead, "_batches", interrupted)


@pytest.mark.parametrize("exclusive", [False, True])
def test_a_large_blob_is_one_commit_and_a_small_change_stores_little(any_db, exclusive):
    data = bytearray(os.urandom(2_500_000))
    commits = len(any_db.history())
    store(any_db, objdb.Blob(data), exclusive=exclusive)
    assert len(any_db.history()) == commits + 1
    with any_db.transaction() as tx, tx.root["blob"].open("r+b") as file:
        file.seek(1_000_000)
        file.write(b"0123456789")
    data[1_000_000:1_000_010] = b"0123456789"
    entries = any_db._handle.storage.contents().entries
    assert sum(len(e.state) for e in entries if getattr(e, "commit_id", 0) == tx.id) < 140_000
    assert [change.kind for change in any_db.history()[0].changes()] == ["changed"]
    any_db.compact()
    assert stored(any_db) == data


def test_libraries_take_its_file(db):
    with db.transaction() as tx:
        blob = tx.root["blob"] = objdb.Blob()
        with blob.open("wb") as file, zipfile.ZipFile(file, "w") as archive:
            archive.writestr("a", DATA)
        with blob.open("r+b") as file, zipfile.ZipFile(file, "a") as archive:
            archive.writestr("b", "one\ntwo\n")
        tx.root["text"] = objdb.Blob()
        with zipfile.ZipFile(blob.open()) as archive, tx.root["text"].open("ab") as file:
            shutil.copyfileobj(archive.open("b"), file)
    with db.snapshot() as snapshot:
        assert zipfile.ZipFile(snapshot.root["blob"].open()).read("a") == DATA
        assert list(io.TextIOWrapper(snapshot.root["text"].open(), "ascii")) == ["one\n", "two\n"]


def test_numpy_saves_and_loads(db):
    numpy = pytest.importorskip("numpy")
    array, blob = numpy.arange(60_000.0).reshape(200, 300), objdb.Blob()
    numpy.save(blob.open("wb"), array)
    store(db, blob)
    assert (numpy.load(db.snapshot().root["blob"].open()) == array).all()


def test_a_file_that_is_left_open_loses_nothing_and_writes_no_more(db):
    with db.transaction() as tx:
        blob = tx.root["blob"] = objdb.Blob()
        file = blob.open("wb")
        file.write(b"kept")
    with pytest.raises(objdb.InactiveTransactionError):
        file.write(b"late")
    with db.transaction() as tx:
        file = tx.root["blob"].open("ab")
    with db.transaction(), pytest.raises(objdb.InactiveTransactionError, match="outlived"):
        file.write(b"late")
    file.close()
    assert stored(db) == b"kept"


def test_a_kept_file_never_reads_two_versions(db, tiny_chunks):
    store(db, objdb.Blob(DATA))
    with db.transaction() as tx:
        file = tx.root["blob"].open()
    with db.transaction() as tx:
        assert file.read(100) == DATA[:100]
        tx.root["blob"].open("wb").write(bytes(1000))
    with pytest.raises(objdb.InactiveTransactionError, match="outlived"):
        file.read()


def test_a_returned_blob_or_file_keeps_its_version(db, tiny_chunks):
    @db.transactional
    def make(tx):
        tx.root["blob"] = objdb.Blob(DATA)
        return tx.root["blob"]

    blob, file = make(), db.transactional(lambda tx: tx.root["blob"].open())()
    with db.transaction() as tx:
        tx.root["blob"].open("wb").write(b"other")
    assert whole(blob) == file.read() == DATA


def test_wrong_use_is_refused(db):
    store(db, objdb.Blob(DATA))
    blob = db.snapshot().root["blob"]
    for mode in "wb", "ab", "r+b":
        with pytest.raises(objdb.ReadOnlyError):
            blob.open(mode)
    with pytest.raises(ValueError, match="mode"):
        blob.open("r")
    with pytest.raises(io.UnsupportedOperation):
        blob.open().write(b"x")
    with pytest.raises(io.UnsupportedOperation):
        objdb.Blob().open("wb").read()
    with pytest.raises(TypeError):
        objdb.Blob("text")
    (file := blob.open()).close()
    with pytest.raises(ValueError, match="closed"):
        file.read()
    assert stored(db) == DATA


def test_a_reader_of_a_blob_conflicts_with_its_writer(any_db, tiny_chunks):
    store(any_db, objdb.Blob(DATA))
    reader = any_db.transaction()
    reader.root["copy"] = objdb.Blob(whole(reader.root["blob"]))
    with any_db.transaction() as tx:
        tx.root["blob"].open("ab").write(b"!")
    with pytest.raises(objdb.ConflictError, match="Blob"):
        reader.commit()


def test_a_subclass_keeps_its_attributes_and_copies_go_to_any_database(db, tiny_chunks):
    (photo := Photo("sea")).open("wb").write(DATA)
    store(db, photo)
    photo = db.snapshot().root["blob"]
    for twin in copy.copy(photo), copy.deepcopy(photo), pickle.loads(pickle.dumps(photo)):
        with objdb.open(":memory:", allow=[Photo]) as other:
            store(other, twin)
            with other.clone() as clone:
                assert (clone.snapshot().root["blob"].title, stored(clone)) == ("sea", DATA)


def test_undo_gives_a_blob_its_bytes_back(db, tiny_chunks):
    store(db, objdb.Blob(DATA))
    with db.transaction() as mistake:
        mistake.root["blob"].open("wb").write(bytes(500))
    with db.transaction() as tx:
        tx.undo(mistake.id)
    assert stored(db) == DATA


@pytest.mark.parametrize("by_another_handle", [False, True])
def test_others_commit_and_compact_while_chunks_go_ahead(
    shared_location, tiny_chunks, monkeypatch, by_another_handle
):
    with objdb.open(shared_location) as db, objdb.open(shared_location) as second:
        other = second if by_another_handle else db

        def meddle():
            with other.transaction() as tx:
                assert "blob" not in tx.root
                tx.root["other"] = 1
            other.compact()

        between_batches(monkeypatch, meddle)
        store(db, objdb.Blob(DATA))
        assert stored(second) == DATA and db.snapshot().root["other"] == 1
        assert db.check() == []


def test_a_commit_that_fails_gives_its_room_back_and_the_blob_can_be_stored_again(
    any_db, monkeypatch
):
    def conflict():
        with any_db.transaction() as tx:
            tx.root["seen"] = 1

    blob, tx = objdb.Blob(data := os.urandom(3_500_000)), any_db.transaction()
    tx.root["blob"] = tx.root.get("seen", blob)
    between_batches(monkeypatch, conflict)
    with pytest.raises(objdb.ConflictError):
        tx.commit()
    any_db.compact()
    entries = any_db._handle.storage.contents().entries
    assert b"objdb:Chunk" not in {getattr(entry, "kind", None) for entry in entries}
    store(any_db, blob)
    assert stored(any_db) == data


def test_a_task_commits_a_blob(any_db, tiny_chunks):
    async def upload():
        async with any_db.transaction() as tx:
            tx.root["blob"] = objdb.Blob(DATA)

    asyncio.run(upload())
    assert stored(any_db) == DATA


def test_a_full_disk_for_the_last_chunk_of_an_open_file_is_a_storage_error(db, monkeypatch):
    def full(*arguments):
        raise objdb.StorageError("the disk is full")

    tx = db.transaction()
    file = tx.root.setdefault("blob", objdb.Blob()).open("wb")
    file.write(bytes(10_000))
    with monkeypatch.context() as patch, pytest.raises(objdb.StorageError, match="full"):
        patch.setattr(ScratchFile, "append", full)
        tx.commit()
    assert "blob" not in db.snapshot().root


def test_damage_to_the_temporary_file_is_never_stored(db):
    blob = objdb.Blob(DATA * 10)
    extent = vars(blob)["_p_content"].root._p_extent
    os.pwrite(extent.file.fd, b"?", extent.offset + 100)
    with pytest.raises(objdb.StorageError, match="checksum"):
        store(db, blob)
    assert "blob" not in db.snapshot().root
