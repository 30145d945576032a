"""Taking a workspace back, by its undo log to a mark, or all the way."""

from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from typing import TYPE_CHECKING, Any
from weakref import ref

from objdb.errors import Error
from objdb.objects import mutations, orphans
from objdb.objects.bulk import extent_of
from objdb.objects.native import Base

if TYPE_CHECKING:
    from objdb.objects.workspace import Workspace


class Mark:
    """A point to roll back to."""

    __slots__ = ("__weakref__", "is_valid", "new_objects", "undone")

    def __init__(self, undone: int, new_objects: int) -> None:
        self.undone, self.new_objects, self.is_valid = undone, new_objects, True


class SpillEntry:
    """An entry of the undo log that also takes back all the entries after it."""


def new_mark(workspace: "Workspace") -> Mark:
    """Stage first."""
    if workspace.undo_log is None:
        workspace.undo_log = []
    return Mark(len(workspace.undo_log), len(workspace.new_objects))


def savepoint(workspace: "Workspace") -> Mark:
    """The same, for as long as the caller keeps it."""
    marks = workspace.marks = workspace.marks or []
    while marks and marks[-1]() is None:
        marks.pop()
    if not marks:
        workspace.undo_log = None
    marks.append(ref(mark := new_mark(workspace)))
    return mark


def trim_undo_log(workspace: "Workspace") -> None:
    """Drop the entries that no savepoint needs any more."""
    if workspace.marks is None:
        return
    marks = [mark for reference in workspace.marks if (mark := reference())]
    log, workspace.marks = workspace.undo_log or [], [*map(ref, marks)]
    workspace.undo_log = [] if marks else None
    for mark, end in zip(marks, [*(m.undone for m in marks[1:]), len(log)], strict=False):
        assert workspace.undo_log is not None
        # The entry of a spill takes back all that comes after it.
        entries = log[mark.undone : min(end, _first_spill(log, mark.undone, end) + 1)]
        mark.undone = len(workspace.undo_log)
        workspace.undo_log += entries


def prepare_for_spill(workspace: "Workspace", entry: Callable[["Workspace"], SpillEntry]) -> None:
    """Log such an entry, unless there has been one since the newest savepoint."""
    trim_undo_log(workspace)
    if (log := workspace.undo_log) is not None and workspace.marks:
        newest = workspace.marks[-1]()
        if _first_spill(log, newest.undone if newest else len(log), len(log)) == len(log):
            log.append(entry(workspace))


def roll_back(workspace: "Workspace", mark: Mark) -> None:
    while workspace.marks and (later := workspace.marks[-1]()) is not mark:
        workspace.marks.pop()
        if later:
            later.is_valid = False
    workspace.cache.run_busy(_roll_back, workspace, mark)


def _roll_back(workspace: "Workspace", mark: Mark) -> None:
    mutations.find_mutations(workspace.cache)
    workspace.cache.strays.clear()
    for participant in list(workspace.unprepared):
        participant.drop_changed_values()
    log = workspace.undo_log or []
    if (at := _first_spill(log, mark.undone, len(log))) < len(log):
        before_spill, log[at:] = log[at], []
        before_spill(workspace, mark)
    undo_to(workspace, mark)
    workspace.watched_changes.clear()
    if workspace.observer is not None:
        workspace.observer.after_rollback()


def undo_to(workspace: "Workspace", mark: Mark) -> None:
    """Take back what was staged or registered since the mark. The caller holds the lock."""
    _remove_new_objects(workspace, mark.new_objects)
    assert workspace.undo_log is not None
    while len(workspace.undo_log) > mark.undone:
        workspace.undo_log.pop()()
    _unload_registered(workspace)


def take_back_all(workspace: "Workspace") -> None:
    mutations.find_mutations(workspace.cache)
    if workspace.spill is not None:
        changed = orphans.take_back(
            workspace,
            lambda oid: False,
            lambda oid: oid in workspace.registered or workspace.has_staged(oid),
            {},
        )
        workspace.registered.update((obj._p_oid, obj) for obj in changed)
        workspace.spill = None
    _remove_new_objects(workspace, 0)
    workspace.registered.update((oid, entry[0]) for oid, entry in workspace.staged.items())
    workspace.staged.clear()
    for obj in _unload_registered(workspace):
        # What was loaded stays readable even once the database is closed.
        with suppress(Error):
            Base._p_activate(obj)


def _unload_registered(workspace: "Workspace") -> list[Base]:
    workspace.cache.collect(True)
    changed = [obj for obj in workspace.registered.values() if obj._p_jar is workspace.cache]
    for obj in changed:
        workspace.cache.unload(obj)
    workspace.registered.clear()
    return changed


def _remove_new_objects(workspace: "Workspace", keep: int) -> None:
    """New objects keep their state and lose their oids, so that a retry can store them."""
    late = list(islice(reversed(workspace.new_objects.items()), len(workspace.new_objects) - keep))
    for _, obj in late:
        # An earlier rollback may have left it to its image.
        if obj._p_changed is None and not extent_of(obj):
            Base._p_activate(obj)
    for oid, _ in late:
        if participant := workspace.participants.pop(oid, None):
            workspace.unprepared.pop(participant, None)
            participant.detach()
    for oid, obj in late:
        workspace.cache.remove_object(obj)
        del workspace.new_objects[oid]


def _first_spill(log: list[Any], start: int, end: int) -> int:
    """Its place in that part of the undo log, or the end."""
    return next((at for at in range(start, end) if isinstance(log[at], SpillEntry)), end)
