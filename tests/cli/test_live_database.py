"""The commands work beside the application's writers."""

import objdb
from tests.cli.running import exported, output, report
from tests.maintenance.samples import TOTAL, balances, busy, open_bank


def test_everything_works_during_transfers_and_compactions(location, tmp_path):
    with objdb.open(location) as db:
        open_bank(db)
        with busy(db):
            for n in range(3):
                output("backup", location, copy := tmp_path / f"copy{n}.db")
                assert sum(balances(copy).values()) == TOTAL
            states = [each["state"] for each in exported(location).values() if "state" in each]
            assert sum(state["balance"] for state in states) == TOTAL
            assert report("check", location)["sound"]
            assert report("info", location)["objects"] == 5
            assert "balance" in output("show", location)
            assert output("history", location)
            assert output("compact", location)
