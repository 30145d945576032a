import objdb
from tests.cli.running import exported, output, refusal, report
from tests.maintenance.samples import balances, open_bank, transfer


def test_a_restore_to_just_before_a_bad_commit(location, tmp_path):
    with objdb.open(location) as db:
        open_bank(db)
        transfer(db, "ann", "bob", 10)
        with db.transaction(note="oops") as tx:
            tx.root["accounts"].clear()
    bad, good, *_ = report("history", location)["commits"]
    assert bad["note"] == "oops"
    for n, at in enumerate([good["id"], good["time"], bad["id"] - 1]):
        assert report("backup", location, copy := tmp_path / f"{n}.db", "--at", at)["newest"] == {
            "id": good["id"],
            "time": good["time"],
        }
        assert balances(copy) == {"ann": 90, "bob": 110, "cy": 100}


def test_a_backup_goes_over_no_database(bank, tmp_path):
    output("backup", bank, copy := tmp_path / "copy.db")
    with objdb.open(bank) as db:
        transfer(db, "ann", "bob", 10)
    for taken in (copy, bank):
        assert "refusing to overwrite" in refusal("backup", bank, taken)
    assert balances(copy)["ann"] == 100


def test_a_backup_goes_to_a_server_and_back_and_shows_no_password(bank, tmp_path, postgresql_url):
    url = f"{postgresql_url}&sslpassword=hunter2"
    printed = [refusal("info", url), output("backup", bank, url), refusal("backup", bank, url)]
    printed += [output("info", url), output("backup", url, back := tmp_path / "back.db")]
    assert "hunter2" not in "".join(printed)
    assert exported(back) == exported(bank)
