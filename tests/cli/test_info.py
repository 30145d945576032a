import os
from concurrent.futures import ThreadPoolExecutor, wait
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


def test_info_shows_who_holds_a_lock_and_who_waits(location):
    hostile = "\x1b[2J\n\u202e"

    def wait_for_it():
        with db.transaction(note="second") as tx:
            tx.lock(tx.root["accounts"], hostile)

    with objdb.open(location) as db, ThreadPoolExecutor(1) as pool:
        open_bank(db)
        assert "locks" not in output("info", location)
        with db.transaction(note=hostile) as tx:
            for key in hostile, *"abcdefghijk":
                tx.lock(tx.root["accounts"], key)
            waiting = pool.submit(wait_for_it)
            while len(rows := report("info", location)["locks"]) < 2:
                assert not wait([waiting], 0.01).done
            text = output("info", location)
        waiting.result()
        assert report("info", location)["locks"] == []
    holder, waiter = rows
    assert (holder["count"], holder["waits_for"], waiter["behind"]) == (12, None, holder["holder"])
    assert f"pid {os.getpid()}" in holder["holder"] and "... 2 more" in text
    assert (
        r"waits for key '\x1b[2J\n\u202e' of Map" in text and text.replace("\n", "").isprintable()
    )
