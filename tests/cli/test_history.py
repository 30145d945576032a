import objdb
from tests.cli.running import output, report
from tests.maintenance.samples import open_bank, transfer


def test_history_lists_all_commits_or_those_of_one_object(location):
    with objdb.open(location) as db:
        open_bank(db)
        rent = transfer(db, "ann", "bob", 1, "rent")
        lunch = transfer(db, "bob", "cy", 1, "lunch")
    commits = report("history", location)["commits"]
    assert [commit["note"] for commit in commits] == ["lunch", "rent", "open", None]
    assert output("history", location, "--limit", 1) == f"{lunch}  {commits[0]['time']}  lunch\n"
    of_ann = report("history", location, "accounts", "ann")["commits"]
    assert of_ann == commits[1:3]
    assert of_ann[0]["id"] == rent
