"""Many writers on one Map and one Counter, with no retries."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import objdb
from tests.collections.trees import check_structure

KEYS = 4000
# With this much garbage in each commit, the log compacts itself once on the way, and not twice.
BALLAST = 4000


def insert_share(db, worker, workers, keys=KEYS, ballast=0):
    for key in range(worker, keys, workers):
        with db.transaction() as tx:
            tx.root["map"][key] = worker
            tx.root["count"].add()
            if ballast:
                tx.root["ballast"] = key.to_bytes(2, "big") * (ballast // 2)


def in_threads(db, workers, **options):
    with ThreadPoolExecutor(workers) as pool:
        list(pool.map(lambda worker: insert_share(db, worker, workers, **options), range(workers)))


def create(db):
    with db.transaction() as tx:
        tx.root.update(map=objdb.Map(), count=objdb.Counter())


def check_contents(db, workers, keys=KEYS):
    with db.snapshot() as tx:
        assert dict(tx.root["map"]) == {key: key % workers for key in range(keys)}
        assert tx.root["count"].value == keys
        check_structure(tx.root["map"])
    assert db.stats()["conflicts"] == 0


def test_eight_threads_never_conflict_even_as_the_log_compacts(path):
    with objdb.open(path) as db:
        create(db)
        in_threads(db, 8, ballast=BALLAST)
        check_contents(db, 8)
    with objdb.open(path) as db:
        assert len(db.history()) < KEYS, "the log did not compact itself"
        assert db.check() == []


def test_four_processes_never_conflict_even_as_the_log_compacts(db, path):
    program = """if True:
        import objdb, sys
        from tests.collections.test_contention import BALLAST, insert_share
        with objdb.open(sys.argv[1]) as db:
            print(flush=True)
            sys.stdin.read()
            insert_share(db, int(sys.argv[2]), 4, ballast=BALLAST)
    """
    create(db)
    commands = [[sys.executable, "-c", program, path, str(worker)] for worker in range(4)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    processes = [subprocess.Popen(command, **pipes) for command in commands]
    for process in processes:
        process.stdout.readline()
    for process in processes:  # all are ready, and now start together
        process.stdin.close()
        process.stdout.close()
    assert [process.wait() for process in processes] == [0] * 4
    check_contents(db, 4)
    assert len(db.history()) < KEYS, "the log did not compact itself"


@pytest.mark.usefixtures("tiny_buckets")
def test_threads_never_conflict_on_any_back_end_however_buckets_split(any_db):
    create(any_db)
    in_threads(any_db, 8, keys=320)
    check_contents(any_db, 8, keys=320)


def test_a_queue_hands_each_job_to_exactly_one_worker(db):
    @db.transactional
    def take(tx):
        return tx.root["map"].popitem()[0] if tx.root["map"] else None

    with db.transaction() as tx:
        tx.root["map"] = objdb.Map(dict.fromkeys(range(200)))
    with ThreadPoolExecutor(4) as pool:
        shares = list(pool.map(lambda _: list(iter(take, None)), range(4)))
    assert sorted(job for share in shares for job in share) == list(range(200))


@pytest.mark.parametrize("read", [1, 2])
def test_keys_are_validated_across_a_compaction(any_db, read):
    create(any_db)
    tx = any_db.transaction()
    tx.root["map"][0] = tx.root["map"].get(read)
    for key in (1, 3):
        with any_db.transaction() as other:
            other.root["map"][key] = key
        if key == 1:
            any_db.compact()
    try:
        tx.commit()
    except objdb.ConflictError as conflict:
        assert read == 1, conflict
    with any_db.snapshot() as after:
        assert list(after.root["map"]) == ([1, 3] if read == 1 else [0, 1, 3])
