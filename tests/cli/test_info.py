from datetime import timedelta

import objdb
from tests.cli.running import output, report
from tests.maintenance.samples import open_bank, put


def test_info_counts_commits_and_live_objects_by_class(location):
    with objdb.open(location, keep_history=timedelta(hours=1)) as db:
        open_bank(db)
        put(db, text="x" * 100_000)
        history = db.history()
    facts = report("info", location)
    assert (facts["commits"], facts["format_version"], facts["keep_history"]) == (3, 2, 3600)
    assert (facts["newest"]["id"], facts["oldest"]["id"]) == (history[0].id, history[-1].id)
    maps, accounts = facts["classes"]
    assert (maps["class"], maps["objects"]) == ("objdb.Map", 2)
    assert (accounts["class"], accounts["objects"]) == ("tests.models.Account", 3)
    assert accounts["bytes"] < 500 < 100_000 < maps["bytes"] < facts["bytes"] < 102_000
    assert "5 objects" in output("info", location)
