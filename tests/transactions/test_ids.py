import pytest

import objdb


def test_ids_are_distinct_and_never_conflict(any_db):
    first, second = any_db.transaction(), any_db.transaction()
    ids = [tx.new_id() for _ in range(3) for tx in (first, second)]
    first.root[ids[0]], second.root[ids[1]] = 1, 2
    first.commit()
    second.commit()
    assert ids == sorted(set(ids)) and ids[0] >= 1


@pytest.mark.parametrize("writes", ["nothing", "a key", "an earlier object"])
def test_a_committed_id_is_not_given_again_by_a_backup(any_db, tmp_path, writes):
    with any_db.transaction() as tx:
        if writes == "an earlier object":
            tx.root["object"] = objdb.Persistent()
            tx.savepoint()
        highest = max(tx.new_id() for _ in range(50))
        if writes == "a key":
            tx.root[str(highest)] = 1
    any_db.compact()
    any_db.backup(tmp_path / "copy.db")
    with objdb.open(tmp_path / "copy.db") as copy, copy.transaction() as tx:
        assert tx.new_id() > highest


def test_a_committed_id_is_not_given_again_without_the_side_files(path, tmp_path):
    with objdb.open(path) as db:
        with db.transaction() as tx:
            highest = max(tx.new_id() for _ in range(5000))
        (tmp_path / "crashed.db").write_bytes(path.read_bytes())
    with objdb.open(tmp_path / "crashed.db") as db, db.transaction() as tx:
        assert tx.new_id() > highest


def test_a_snapshot_has_no_ids(db):
    with pytest.raises(objdb.ReadOnlyError):
        db.snapshot().new_id()
