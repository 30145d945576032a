"""A program for test_gevent.py. Its connections pass a proxy that runs in its own greenlets, so
a wait that let no other greenlet run would never end."""

import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import gevent
from gevent import monkey

WHEN, FOLDER, SCHEMA = sys.argv[1:]
if WHEN == "before importing":
    monkey.patch_all()

import objdb  # noqa: E402
from objdb.storage.postgres import committing, locking, pool  # noqa: E402
from objdb.storage.postgres.address import parse_url  # noqa: E402
from tests.storage.postgres.proxy import running_proxy  # noqa: E402
from tests.storage.postgres.server import url_for  # noqa: E402
from tests.storage.postgres.steps import get, increment, put, wait_until  # noqa: E402

watcher = pool.Pool(parse_url(url_for(FOLDER, SCHEMA)), 30)


def wait_for_the_lock(db):
    """On the connection that it had from the start, and in one slice."""
    locking.SLICE_MS = 100_000
    with objdb.open(url_for(FOLDER, SCHEMA)) as other, other.transaction(exclusive=True) as tx:
        tx.root["held"] = True
        waiter = gevent.spawn(put, db, waited=True)
        wait_until(lambda: waiter.dead or watcher.rows("SELECT FROM pg_locks WHERE NOT granted"))
    assert waiter.get() > tx.id
    locking.SLICE_MS = 100


def share_few_connections(db, proxy):
    writers = [gevent.spawn(put, db, **{str(number): number}) for number in range(40)]
    gevent.joinall(writers, raise_error=True)
    assert 0 < proxy.connections <= watcher.address.pool_size


def send_a_large_statement(db, proxy):
    watcher.rows(
        "SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity "
        "WHERE application_name = $1::text",
        SCHEMA.encode(),
    )
    with proxy.counting() as count:
        put(db, large=bytes(4 << 20))
    assert count[0] and len(get(db, "large")) == 4 << 20


def find_a_lost_commit(db, proxy):
    def refuse_for_a_while():
        proxy.refusing = True
        gevent.spawn_later(0.1, setattr, proxy, "refusing", False)

    cut = proxy.cut("answer", then=refuse_for_a_while)
    increment(db)
    assert (cut.happened.is_set(), get(db, "count")) == (True, 1)


def close_during_compaction(db):
    committing.COMPACTION_STEP = 1
    increment(db)
    db.close()
    with objdb.open(url_for(FOLDER, SCHEMA)) as db:
        assert (len(db.history()), db.check()) == (1, [])


with tempfile.TemporaryDirectory() as folder:
    link = Path(folder, "server")
    link.symlink_to(FOLDER)
    db = objdb.open(f"{url_for(link, SCHEMA)}&application_name={SCHEMA}")
    put(db, opened=True)
    if WHEN == "after opening":
        monkey.patch_all()
    wait_for_the_lock(db)
    with running_proxy(SimpleNamespace(folder=FOLDER)) as proxy:
        link.unlink()
        link.symlink_to(proxy.folder)
        share_few_connections(db, proxy)
        send_a_large_statement(db, proxy)
        find_a_lost_commit(db, proxy)
        close_during_compaction(db)
print("done")
