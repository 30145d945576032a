"""Reads each new commit once for all of a handle's sleepers, and wakes those that it concerns."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from contextlib import suppress
from typing import Any

from objdb.collections.keys import UNORDERED
from objdb.errors import ClosedError, Error, StorageError
from objdb.objects.detail import readable_deltas_of
from objdb.objects.participant import Delta
from objdb.objects.pickling import Codec
from objdb.objects.pool import CachePool
from objdb.storage.greenlets import ReentrantLock
from objdb.storage.protocol import Storage
from objdb.storage.values import Commit, CommitId, Oid, split_oids
from objdb.transactions.handle import Handle
from objdb.transactions.sleeping import TICK_SECONDS, Listener, Wake
from objdb.transactions.waiting.interests import Era, Interest

_ANY_COMMIT = None

# Who has read more than single keys of one collection, and between which two, if that is known.
_Ranges = dict["Sleeper", tuple[Any, Any] | None]


class Sleeper:
    def __init__(self, interests: list[Interest], wake: Wake) -> None:
        self.interests = interests
        self.is_woken = False
        self.is_up_to_date = False  # it was checked against all that the dispatcher has passed
        self._wake = wake

    def wake(self) -> None:
        self.is_woken = True
        self._wake()

    def is_outdated_in(self, era: Era | None) -> bool:
        return era is None or any(interest.is_outdated_in(era) for interest in self.interests)

    def topics(self) -> Iterator[Hashable]:
        """The oids, and the pairs of a head and a key, under which a commit finds it."""
        for _, objects, collections, _ in self.interests:
            yield from [_ANY_COMMIT] if objects is None else split_oids(objects.joined())
            for head, reads in collections.items():
                yield from ((head, key) for key in reads.keys)


def dispatcher_of(handle: Handle) -> "Dispatcher":
    pool = handle.pool
    dispatcher = handle.part("waiting", lambda storage: Dispatcher(storage, pool))
    assert isinstance(dispatcher, Dispatcher)
    return dispatcher


class Dispatcher:
    def __init__(self, storage: Storage, pool: CachePool) -> None:
        self._storage = storage
        self._pool = pool
        self._codec = Codec(pool.classes, None)
        self._position: CommitId = 0  # the sleepers were checked against the commits up to here
        self._sleepers: set[Sleeper] = set()
        self._by_topic: defaultdict[Hashable, set[Sleeper]] = defaultdict(set)
        self._by_range: defaultdict[Oid, _Ranges] = defaultdict(dict)  # by the oid of the head
        self._mutex = ReentrantLock()
        self._listener = Listener("objdb-waiting")
        self._era: Era | None = None  # that of all sleepers, if the listener has seen to that
        self.is_closed = False

    def add(self, sleeper: Sleeper) -> None:
        """It may be woken before this returns. Call `remove` in any case."""
        since = min(interest.since for interest in sleeper.interests)
        with self._mutex():
            if not self._sleepers:
                self._position = max(self._position, since)
            self._sleepers.add(sleeper)
            if sleeper.is_outdated_in(self._era):
                self._era = None
            for topic in sleeper.topics():
                self._by_topic[topic].add(sleeper)
            for interest in sleeper.interests:
                for head, reads in interest.collections.items():
                    if reads.has_ranges:
                        ranges = self._by_range[head]
                        ranges[sleeper] = None if sleeper in ranges else reads.bounds
            position = self._position
        self._listener.start(self._listen, self._sleepers.__len__)
        try:
            missed = self._storage.commits_between(since, position)
            is_due = any(self._concerns(sleeper, commit) for commit in missed)
        except Error:  # to run it again is always safe
            is_due = True
        if is_due or self.is_closed:
            sleeper.wake()
        sleeper.is_up_to_date = True

    def remove(self, sleeper: Sleeper) -> None:
        """Its list of interests is moved on, so that another sleep checks no commit again."""
        with self._mutex():
            if sleeper.is_up_to_date and not sleeper.is_woken:
                sleeper.interests[:] = [
                    each._replace(since=max(each.since, self._position))
                    for each in sleeper.interests
                ]
            self._sleepers.discard(sleeper)
            for topic in sleeper.topics():
                self._by_topic[topic].discard(sleeper)
                if not self._by_topic[topic]:
                    del self._by_topic[topic]
            for head in {head for each in sleeper.interests for head in each.collections}:
                self._by_range[head].pop(sleeper, None)
                if not self._by_range[head]:
                    del self._by_range[head]

    def _concerns(self, sleeper: Sleeper, commit: Commit) -> bool:
        return any(interest.is_changed_by(commit, self._codec) for interest in sleeper.interests)

    def _listen(self) -> None:
        storage = self._storage
        storage.wait_for_commit(self._position, TICK_SECONDS)
        snapshot = storage.snapshot()
        newest, era, has_gap = snapshot.id, Era.of(snapshot), False
        try:
            for commit in storage.commits_between(self._position, newest) if self._sleepers else ():
                self._dispatch(commit)
        except (StorageError, ClosedError):
            raise
        except Error:  # those commits are gone, so anything may have changed
            has_gap = True
        self._pool.notice(snapshot)  # only now, since an idle cache may keep the commits above
        with self._mutex():
            if has_gap:
                self._wake_all()
            elif era != self._era:
                for sleeper in self._sleepers.copy():
                    if sleeper.is_outdated_in(era):
                        sleeper.wake()
            if has_gap or not self._sleepers or newest < self._position:  # as after a restore
                self._position = newest
            self._era = era

    def _dispatch(self, commit: Commit) -> None:
        with self._mutex():
            if commit.id > self._position:
                for sleeper in self._candidates(commit):
                    if not sleeper.is_woken and self._concerns(sleeper, commit):
                        sleeper.wake()
                self._position = commit.id

    def _candidates(self, commit: Commit) -> set[Sleeper]:
        topics: list[Hashable] = [_ANY_COMMIT, *commit.write_set]
        found: set[Sleeper] = set()
        if any(each.collections for s in self._sleepers for each in s.interests):
            deltas = readable_deltas_of(commit, self._codec)
            if not deltas and not commit.detail.isalpha():
                return self._sleepers.copy()  # its keys cannot be read
            for head, delta in deltas.items():
                topics += [(head, key) for key in delta.written()]
                if head in self._by_range:
                    found.update(_in_range(self._by_range[head], delta))
        for topic in self._by_topic.keys() & topics:
            found |= self._by_topic[topic]
        return found

    def _wake_all(self) -> None:
        for sleeper in self._sleepers.copy():
            sleeper.wake()

    def close(self) -> None:
        self.is_closed = True
        self._wake_all()


def _in_range(ranges: _Ranges, delta: Delta) -> list[Sleeper]:
    """A quick and generous test, since a thousand may each watch one range of an index."""
    with suppress(*UNORDERED, ValueError):
        first, last = min(keys := delta.written()), max(keys)
        return [s for s, b in ranges.items() if not b or (b[0] <= last and first <= b[1])]
    return [*ranges]
