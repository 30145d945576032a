"""`history --follow`: the commits as they come."""

import select
import sys
from collections.abc import Iterator
from contextlib import suppress

from objdb.storage.protocol import Snapshot, Storage
from objdb.storage.values import Commit

PIPE_CHECK_SECONDS = 0.25


def commits_after(storage: Storage, last: Snapshot) -> Iterator[Commit]:
    """Without end, unless nobody reads the output. A snapshot keeps what follows it readable."""
    while not _has_reader_gone():
        newest = storage.snapshot()
        if newest.id < last.id:
            raise ValueError(f"{storage.name} has gone back to before commit {last.id}")
        yield from storage.commits_between(last.id, newest.id)
        last = newest
        sys.stdout.flush()
        storage.wait_for_commit(last.id, PIPE_CHECK_SECONDS)


def _has_reader_gone() -> bool:
    """Or `objdb history --follow | head -1` would not end until the commit after the next."""
    with suppress(OSError):
        (poll := select.poll()).register(sys.stdout.fileno(), select.POLLERR | select.POLLHUP)
        return any(events & (select.POLLERR | select.POLLHUP) for _, events in poll.poll(0))
    return False
