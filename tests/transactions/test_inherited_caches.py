"""The cache of a thread that has ended serves another."""

from concurrent.futures import ThreadPoolExecutor

from objdb.engine import engine_of
from tests.models import Account


def test_a_cache_that_a_thread_left_shows_no_commit_after_the_snapshot(any_db, monkeypatch):
    db = any_db
    with db.transaction() as tx:
        tx.root.update(ann=Account(0), other=Account(0))

    def in_a_thread(function):
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(function).result()

    def write():
        with db.transaction() as tx:
            tx.root["ann"].balance = 1
            with db.transaction() as rival:
                rival.root["other"].balance = 1

    def read():
        with db.snapshot() as tx:
            return tx.root["other"].balance, tx.root["ann"].balance

    pool = engine_of(db).pool

    def lend_after_a_commit(*arguments, **options):
        monkeypatch.undo()
        in_a_thread(write)
        return pool.lend(*arguments, **options)

    monkeypatch.setattr(pool, "lend", lend_after_a_commit)
    assert in_a_thread(read) == (0, 0)
