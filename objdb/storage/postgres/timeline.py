"""What a handle has learned of the server's commits. After a restore it starts a new one."""

import struct
from collections import deque
from typing import NamedTuple

from objdb.storage.postgres.rows import unpack_commits
from objdb.storage.postgres.schema import FORMAT_DECLARED
from objdb.storage.recent import RecentCommits
from objdb.storage.values import CommitId

NEWS = f"SELECT {{s}}.objdb_news($1, $2) WHERE {FORMAT_DECLARED}"

FAR = 256  # commits

_NEWS_HEAD = struct.Struct(">qq?")


class Point(NamedTuple):
    """A commit. The token tells it from one with the same id on a restored server."""

    id: CommitId
    token: int
    generation: int  # how many compactions had ended when it was seen


class Timeline:
    def __init__(self) -> None:
        self.newest = Point(0, 0, 0)  # appended, and perhaps not visible yet
        self.visible: CommitId = 0
        self.first: CommitId = 0  # what was read before this commit cannot be trusted
        self.oldest: CommitId = 0  # that the server keeps
        self._last_ids: deque[CommitId] = deque([0], maxlen=FAR)
        recent = RecentCommits()
        self.commit_after, self.remember = recent.after, recent.add

    def learn(self, asked: Point, news: bytes, at: int = 0) -> Point | None:
        """Take in news, and return its last commit. None if the server no longer has `asked`."""
        generation, self.oldest, continues = _NEWS_HEAD.unpack_from(news, at)
        if not continues:
            return None
        newest = 0, 0
        for stored in unpack_commits(news, at + _NEWS_HEAD.size):
            if stored.commit:
                self.remember(stored.parent, stored.commit)
            if stored.id > newest[0]:
                newest = stored.id, stored.token
        point = Point(*(newest if newest[0] else asked[:2]), generation)
        self.advance(point)
        return point

    def advance(self, point: Point) -> None:
        # With no call in it, no other thread runs between this test and the assignment.
        if point > self.newest:
            self.newest = point
            self._last_ids.append(point.id)

    def is_far_behind(self, commit_id: CommitId) -> bool:
        return commit_id < self._last_ids[0]

    def note_visible(self, commit_id: CommitId) -> None:
        if commit_id > self.visible:
            self.visible = commit_id
