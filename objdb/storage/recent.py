"""The latest commits, kept in a bounded amount of memory."""

from objdb.storage.values import Commit, CommitId

MAX_BYTES = 4 << 20


class RecentCommits:
    """Finds a commit by its parent. Whatever is not here must be read from the storage."""

    def __init__(self) -> None:
        self._after: dict[CommitId, Commit] = {}
        self._bytes = 0
        self.after = self._after.get

    def add(self, parent: CommitId, commit: Commit) -> None:
        # An oid takes eight times its packed size once the write set is a list.
        size = 400 + 8 * len(commit.written) + len(commit.detail) + len(commit.note or "")
        if size > MAX_BYTES:
            return
        if self._bytes + size > MAX_BYTES:
            self.clear()
        self._bytes += size
        self._after[parent] = commit

    def clear(self) -> None:
        self._after.clear()
        self._bytes = 0
