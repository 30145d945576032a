"""A commit, as programs see it."""

from dataclasses import dataclass
from datetime import datetime

from objdb.storage.values import CommitId, time_of


@dataclass(frozen=True)
class Commit:
    """One entry of Database.history()."""

    __module__ = "objdb"

    id: CommitId
    note: str | None = None

    @property
    def time(self) -> datetime:
        return time_of(self.id)
