"""The latest commits, kept in a bounded amount of memory."""

from collections import deque

from objdb.storage.values import Commit, CommitId

MAX_BYTES = 4 << 20


class RecentCommits:
    """Finds a commit by its parent. Whatever is not here must be read from the storage."""

    def __init__(self) -> None:
        self._after: dict[CommitId, Commit] = {}
        self._sizes: deque[tuple[CommitId, int]] = deque()  # by parent, oldest first
        self._bytes = self._newest = 0
        self.after = self._after.get

    def add(self, parent: CommitId, commit: Commit) -> None:
        # An oid takes eight times its packed size once the write set is a list, and so does
        # a decoded key.
        size = 400 + 8 * (len(commit.written) + len(commit.detail)) + len(commit.note or "")
        if size > MAX_BYTES or ((known := self.after(parent)) and known.id == commit.id):
            return
        # Or each that goes through more commits than fit would drop those that it needs next.
        if self._bytes + size > MAX_BYTES and parent < self._newest:
            return
        self._newest = max(self._newest, parent)
        self._bytes += size
        self._sizes.append((parent, size))
        self._after[parent] = commit
        # Evict one at a time: a steady number of objects does not trigger the garbage collector.
        try:
            while self._bytes > MAX_BYTES:
                oldest, size = self._sizes.popleft()
                self._bytes -= size
                self._after.pop(oldest, None)
        except IndexError:  # an interrupt or another thread has upset the count
            self.clear()

    def clear(self) -> None:
        self._after.clear()
        self._sizes.clear()
        self._bytes = self._newest = 0
