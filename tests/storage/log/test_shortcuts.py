"""Finding a past point does not cost all the history after it."""

import objdb
from tests.models import Thing
from tests.storage.log.hooks import hooked

VERSIONS = 600


def test_each_old_version_is_found_in_a_few_reads_in_any_order(path, rng):
    with objdb.open(path, sync=False) as db:
        ids = []
        for number in range(VERSIONS):
            with db.transaction() as tx:
                thing = tx.root.setdefault("thing", Thing())
                thing.number, thing.filling = number, bytes(5000)  # so that each takes a read
            ids.append(tx.id)
        assert db.snapshot(at=ids[0]).root["thing"].number == 0
        for number in rng.sample(range(VERSIONS), 60):
            reads = []
            with hooked(reads.append):
                tx = db.snapshot(at=ids[number])
                assert (tx.id, tx.root["thing"].number) == (ids[number], number)
                later = db._handle.storage.commits_between(ids[number - 1], ids[number])
                assert number == 0 or [commit.id for commit in later] == [ids[number]]
            assert 0 < len(reads) < VERSIONS / 2
