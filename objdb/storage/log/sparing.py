"""Keeping compactions from collecting records that nothing refers to yet."""

from collections.abc import Iterator
from contextlib import contextmanager

from objdb._native import ffi, lib
from objdb.storage.greenlets import ReentrantLock
from objdb.storage.log.session import Session
from objdb.storage.log.status import check
from objdb.storage.values import CommitId


class Sparing:
    """One handle's. Its threads share their file locks, and do not see them, so it counts them."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._wanted: list[CommitId] = []
        self._changing = ReentrantLock()

    @contextmanager
    def since(self, session: Session, commit_id: CommitId) -> Iterator[None]:
        self._wanted.append(commit_id)
        try:
            with self._changing():
                check(lib.odb_spare(session.native, commit_id, True), self._name)
            yield
        finally:
            with self._changing():
                self._wanted.remove(commit_id)
                if commit_id not in self._wanted:
                    lib.odb_spare(session.native, commit_id, False)

    def limit(self, session: Session, horizon: CommitId) -> CommitId:
        """That horizon, or the oldest commit before it that any handle spares from."""
        oldest = ffi.new("uint64_t *", min([horizon, *self._wanted]))
        check(lib.odb_oldest_spared(session.native, oldest), self._name)
        found: CommitId = oldest[0]
        return found
