"""Running out of room starts a compaction."""

import errno
import os
import resource
from datetime import timedelta

import pytest

import objdb
from tests.storage.log.hooks import hooked

pytestmark = pytest.mark.usefixtures("ram_disk")


def overwrite(db, times, exclusive=False):
    for count in range(1, times + 1):
        with db.transaction(exclusive=exclusive) as tx:
            tx.root["value"] = count, os.urandom(10_000)
    with db.snapshot() as tx:
        return tx.root["value"][0]


def limit_file_size(size):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


def test_overwriting_goes_on_under_a_file_size_limit(path, fork):
    def fill(pipe):
        limit_file_size(12 << 20)
        with objdb.open(path) as db:
            return overwrite(db, 2600)

    assert fork(fill).result() == 2600


@pytest.mark.parametrize("exclusive", [False, True])
@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EDQUOT, errno.EFBIG])
def test_a_commit_that_does_not_fit_is_made_after_a_compaction(path, code, exclusive):
    with objdb.open(path) as db:
        overwrite(db, 50)
        full = path.stat().st_ino

        def refuse(call):
            return -code if call.is_("write") and os.fstat(call.fd).st_ino == full else 0

        with hooked(refuse):
            assert overwrite(db, 1, exclusive) == 1
        assert path.stat().st_size < 200_000 and db.check() == []


def test_compaction_starts_while_a_quota_still_has_room_for_its_copy(path):
    def enforce(call):
        if call.operation != "write":
            return 0
        used = sum(file.stat().st_size for file in path.parent.iterdir())
        growth = call.offset + call.size - os.fstat(call.fd).st_size
        return -errno.EDQUOT if growth > 0 and used + growth > 2 << 20 else 0

    with objdb.open(path) as db, hooked(enforce):
        assert overwrite(db, 700) == 700


def test_a_log_that_is_full_of_live_data_is_refused_and_not_copied(path, fork):
    def fill(pipe):
        limit_file_size(1 << 20)
        with objdb.open(path, keep_history=timedelta(days=1)) as db:
            before = path.stat().st_ino
            with pytest.raises(objdb.StorageError, match="too large"):
                overwrite(db, 200)
            return path.stat().st_ino == before

    assert fork(fill).result()
