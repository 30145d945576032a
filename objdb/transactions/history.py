"""A commit, as programs see it."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, NamedTuple

from objdb.collections.keys import public_key
from objdb.errors import Error, FormatError, LoadError, SnapshotTooOldError
from objdb.objects import detail
from objdb.objects.classes import ClassTable
from objdb.objects.participant import Delta
from objdb.objects.pickling import Codec
from objdb.storage import values
from objdb.storage.values import CommitId, Oid, time_of
from objdb.transactions.handle import Handle

Kind = Literal["added", "changed", "removed"]


@dataclass(frozen=True, slots=True)
class Change:
    """What a commit did to one object, or to one entry of the collection `oid`."""

    __module__ = "objdb"

    oid: Oid
    key: Any
    kind: Kind


class _Source(NamedTuple):
    commit: values.Commit
    classes: ClassTable


@dataclass(frozen=True)
class Commit:
    """One entry of Database.history() or Database.follow()."""

    __module__ = "objdb"

    id: CommitId
    note: str | None = None

    @property
    def time(self) -> datetime:
        return time_of(self.id)

    def changes(self) -> list[Change]:
        """The objects and the entries that it added, changed or removed."""
        source: _Source | None = vars(self).get("_source")
        if source is None:
            raise ValueError("only a commit that history() or follow() gave has its changes")
        require_detail(source.commit)
        try:
            deltas = detail.deltas_of(source.commit, Codec(source.classes, None))
        except (Error, MemoryError):
            raise
        except Exception as error:
            raise LoadError(f"cannot load the keys of commit {self.id}: {error!r}") from error
        return _changes(source.commit, deltas.values())

    def __getstate__(self) -> dict[str, Any]:
        return {"id": self.id, "note": self.note}


class _NoDetailError(FormatError, SnapshotTooOldError):
    """A commit does not say which of the two is the cause, so callers catch it by either."""


def require_detail(commit: values.Commit) -> None:
    if not detail.has_fates(commit):
        raise _NoDetailError(
            f"commit {commit.id} lacks the detail of what it changed: it was made in format 1, "
            "or compaction has dropped what came before it. Open with keep_history to keep more"
        )


def _changes(commit: values.Commit, deltas: Iterable[Delta]) -> list[Change]:
    kinds: dict[int, Kind] = {detail.ADDED: "added", detail.CHANGED: "changed"}
    objects = {oid: kinds[fate] for oid, fate in detail.fates_of(commit) if fate in kinds}
    entries = []
    for delta in deltas:
        if (oid := delta.collection) is None:
            continue
        if delta.before != delta.after and not delta.written():  # a Counter
            objects.setdefault(oid, "changed")
        entries += [Change(oid, public_key(key), "removed") for key in delta.removed]
        entries += [Change(oid, public_key(key), "added") for key in delta.added]
        entries += [Change(oid, public_key(key), "changed") for key in delta.changed]
    return [Change(oid, None, kind) for oid, kind in objects.items()] + entries


def public_commit(handle: Handle, commit: values.Commit) -> Commit:
    public = Commit(commit.id, commit.note)
    vars(public)["_source"] = _Source(commit, handle.pool.classes)  # no field, as asdict shows
    return public


def public_commits(handle: Handle, commits: Iterable[values.Commit]) -> list[Commit]:
    return [public_commit(handle, commit) for commit in commits if not detail.is_ahead(commit)]
