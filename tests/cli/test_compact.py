from pathlib import Path

import objdb
from tests.cli.running import refusal, report
from tests.maintenance.samples import put


def test_compact_drops_the_past_and_the_oldest_point_is_named(location, tmp_path):
    with objdb.open(location) as db:
        gone = put(db, text="x" * 100_000)
        kept = put(db, text="")
    facts = report("compact", location)
    if isinstance(location, Path):  # a server gives back its space in its own time
        assert facts["size"] < 10_000 < 100_000 < facts["size_before"]
    assert str(kept) in refusal("backup", location, tmp_path / "copy.db", "--at", gone)
    assert not (tmp_path / "copy.db").exists()
