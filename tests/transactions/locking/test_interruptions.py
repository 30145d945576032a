"""KeyboardInterrupt at every step of taking and freeing locks."""

import gc
import itertools

import pytest

import objdb
from objdb.transactions.locking.report import lock_report
from tests.transactions.test_interruptions import at_step, interrupt


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_an_interrupt_anywhere_leaves_no_lock_and_a_table_that_works(path):
    def work(tx):
        tx.lock(tx.root, "count")
        key, _ = tx.claim(tx.root["jobs"].select())
        tx.root["count"] += key

    with objdb.open(path, sync=False, timeout=0) as db:
        with db.transaction() as tx:
            tx.root.update(jobs=objdb.Map({1: "job"}), count=0)
        run = db.transactional(work)
        gc.collect()  # or an earlier test's database may be finalized in another library's hook
        for step in itertools.count():
            run()
            try:
                with at_step(step, interrupt) as place:
                    run()
            except KeyboardInterrupt as error:
                kept = error  # and with it every frame, so that no finalizer helps out
            else:
                assert not place, f"an interrupt on {place} was swallowed"
                break
            assert lock_report(db._handle.storage) == [], place
            del kept
        assert step > 200
