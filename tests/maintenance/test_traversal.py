"""The C under a traversal: its queue, and the pairing of oids with a pickle's references."""

import random
from collections import deque

import pytest

from objdb.maintenance.pickles.safe_unpickle import UnreadablePickle, safe_loads
from objdb.storage.log.native import OidQueue
from tests.effort import SEED

FIRST, SECOND = (number.to_bytes(8, "big") for number in (1, 2**63 - 1))


def test_the_queue_gives_each_unfinished_oid_once_and_in_order():
    rng, queue = random.Random(SEED), OidQueue()
    waiting, seen, finished, taken = deque(), set(), set(), 0

    def any_oid():
        return (rng.randrange(20_000) + rng.choice((0, 2**63))).to_bytes(8, "big")

    for step in range(30_000):
        oids = [any_oid() for _ in range(rng.randrange(5))]
        queue.extend(b"".join(oids))
        waiting += [oid for oid in dict.fromkeys(oids) if oid not in seen]
        seen.update(oids)
        oid = any_oid()
        assert (oid in queue) == (oid in seen or oid in finished)
        if step % 7 == 0:
            queue.exclude(oid)
            seen.add(oid)
        elif step % 7 == 1:
            assert queue.finish(oid) == (oid not in finished)
            finished.add(oid)
        while waiting and waiting[0] in finished:
            waiting.popleft()
            taken += 1
        taken += bool(waiting)
        assert next(queue, None) == (waiting.popleft() if waiting else None)
        assert (queue.position, queue.count) == (taken - 1, taken + len(waiting))


@pytest.mark.parametrize("oid", [b"short", b"much too long", "a string"])
def test_the_queue_refuses_what_is_no_oid(oid):
    with pytest.raises(ValueError, match="8 bytes"):
        OidQueue().finish(oid)


def test_references_take_their_oids_in_order():
    first, second = safe_loads(b"(Va:A\nQVb:B\nQt.", FIRST + SECOND)
    assert (first.oid, first.kind, second.oid, second.kind) == (FIRST, "a:A", SECOND, "b:B")


@pytest.mark.parametrize(
    "pickle, oids, reason",
    [
        (b"Va:A\nQ.", b"", "more references"),
        (b"Va:A\nQ.", FIRST[:7], "more references"),
        (b"Va:A\nQ.", FIRST + SECOND, "fewer references"),
        (b"K\x01Q.", FIRST, "does not name its class"),
    ],
)
def test_a_pickle_that_does_not_fit_its_references_is_unreadable(pickle, oids, reason):
    found = safe_loads(pickle, oids)
    assert type(found) is UnreadablePickle and reason in found.reason
