"""Reads each new commit once for all of a handle's sleepers, and wakes those that it concerns."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from itertools import product

from objdb.collections.keys import indistinguishable
from objdb.collections.tracking.scans import place_of
from objdb.errors import ClosedError, Error, StorageError
from objdb.objects.detail import readable_deltas_of
from objdb.objects.pickling import Codec
from objdb.objects.pool import CachePool
from objdb.storage.greenlets import ReentrantLock
from objdb.storage.protocol import Storage
from objdb.storage.values import Commit, CommitId, Oid, split_oids
from objdb.transactions.handle import Handle
from objdb.transactions.sleeping import TICK_SECONDS, Listener, Wake
from objdb.transactions.waiting.interests import Era, Interest
from objdb.transactions.waiting.intervals import Intervals, Span

_ANY_COMMIT = None
_TOTAL = object()  # in a topic, in place of a key

# A head, and whether the values in a range were read or only the keys.
_Scanned = tuple[Oid, bool]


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
                if reads.has_total:
                    yield head, _TOTAL

    def spans(self) -> Iterator[tuple[_Scanned, Span]]:
        for interest in self.interests:
            for (head, reads), of_values in product(interest.collections.items(), (False, True)):
                yield from (((head, of_values), span) for span in reads.spans(of_values))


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
        self._with_keys: set[Sleeper] = set()  # those that have read within a collection
        self._by_topic: defaultdict[Hashable, set[Sleeper]] = defaultdict(set)
        self._by_range: defaultdict[_Scanned, Intervals[Sleeper]] = defaultdict(Intervals)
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
            if any(interest.collections for interest in sleeper.interests):
                self._with_keys.add(sleeper)
            if sleeper.is_outdated_in(self._era):
                self._era = None
            for topic in sleeper.topics():
                self._by_topic[topic].add(sleeper)
            for scanned, span in sleeper.spans():
                self._by_range[scanned].add(span, sleeper)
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
            self._with_keys.discard(sleeper)
            for topic in sleeper.topics():
                self._by_topic[topic].discard(sleeper)
                if not self._by_topic[topic]:
                    del self._by_topic[topic]
            for scanned, span in sleeper.spans():
                self._by_range[scanned].discard(span, sleeper)
                if not self._by_range[scanned]:
                    del self._by_range[scanned]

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
        if self._with_keys:
            deltas = readable_deltas_of(commit, self._codec)
            if not deltas and not commit.detail.isalpha():
                return self._sleepers.copy()  # its keys cannot be read
            for head, delta in deltas.items():
                topics += [(head, key) for key in delta.written()]
                moved = [*delta.added, *delta.removed]
                if moved or not indistinguishable(delta.before, delta.after):
                    topics.append((head, _TOTAL))
                for of_values, keys in (False, moved), (True, delta.changed):
                    if intervals := self._by_range.get((head, of_values)):
                        found |= intervals.around(map(place_of, keys))
        for topic in self._by_topic.keys() & topics:
            found |= self._by_topic[topic]
        return found

    def _wake_all(self) -> None:
        for sleeper in self._sleepers.copy():
            sleeper.wake()

    def close(self) -> None:
        self.is_closed = True
        self._wake_all()
