"""Moving what a transaction has written to its spill file, from which its cache then loads.

A spill is like a private commit. Objects are staged, the collections' buffered writes are made in
the transaction's own nodes, and all those records go to the file. The writes go there too, to be
made again if another commit writes to the same collection.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any

from objdb.errors import (
    BadKeyError,
    ConflictError,
    Error,
    InactiveTransactionError,
    LoadError,
    UnstorableError,
)
from objdb.objects import detail, eviction, mutations, orphans, rollback
from objdb.objects.digest import WRITE
from objdb.objects.native import (
    NODE_CLASSES,
    Base,
    reference_resolver,
    set_changed,
    stage_if_constant,
    take_shadow,
)
from objdb.objects.participant import Delta, Participant
from objdb.objects.spill_file import RedoLog, SpillFile
from objdb.objects.spill_index import INTERNAL, NEW, NODE
from objdb.storage.scratch import folder_beside
from objdb.storage.values import Oid, split_oids

if TYPE_CHECKING:
    from objdb.objects.workspace import Staged, Workspace

# The objects that were used last may be in the middle of a change, so they stay marked as changed.
SPARED_OBJECTS = 16


def spill(workspace: "Workspace", objects_only: bool = False) -> None:
    """With `objects_only` it leaves trees and collections alone, whose code may be running."""
    with _all_or_doom(workspace):
        workspace.cache.run_busy(_spill, workspace, objects_only)


def spill_the_rest(workspace: "Workspace") -> None:
    """Once it is prepared. The spill file then has the whole commit."""
    with _all_or_doom(workspace):
        workspace.undo_log = None
        workspace.cache.run_busy(_move_out, workspace, False, True)


@contextmanager
def _all_or_doom(workspace: "Workspace") -> Iterator[None]:
    was_paused, workspace.is_spilling_paused = workspace.is_spilling_paused, True
    try:
        yield
    except BaseException as error:
        workspace.discard_cache()
        why = f"this transaction cannot commit, since moving it out of memory failed: {error!r}"
        workspace.doom(error if isinstance(error, Error) else InactiveTransactionError(why))
        raise
    finally:
        workspace.is_spilling_paused = was_paused


def _spill(workspace: "Workspace", objects_only: bool) -> None:
    cache = workspace.cache
    rollback.trim_undo_log(workspace)
    recent = cache.newest(SPARED_OBJECTS)
    unfinished = [obj for obj in recent if obj._p_changed and type(obj) not in NODE_CLASSES]
    _stage(workspace, objects_only, unfinished)
    if not objects_only and workspace.watched_changes:
        # What an index refuses now is still due, and the program may mend it before the commit.
        with suppress(UnstorableError, LoadError), _evicting(workspace):
            workspace.notify_observer()
        _stage(workspace, objects_only, unfinished)
    rollback.prepare_for_spill(workspace, BeforeSpill)
    for obj in unfinished:
        if obj._p_jar is cache and obj._p_changed is False and obj._p_oid in workspace.staged:
            set_changed(obj, True)
            workspace.registered[obj._p_oid] = obj
    _move_out(workspace, objects_only, False)
    if workspace.observer is not None:
        workspace.observer.after_spill()


@contextmanager
def _evicting(workspace: "Workspace") -> Iterator[None]:
    """Within Cache.run_busy, let loads evict as they do elsewhere."""
    cache = workspace.cache
    try:
        cache.evicts_at_depth = cache.busy + 1
        yield
    finally:
        cache.evicts_at_depth = 1


def _stage(workspace: "Workspace", objects_only: bool, unfinished: list[Base]) -> None:
    """As Workspace.stage, but what cannot be stored yet stays registered."""
    cache, registered = workspace.cache, workspace.registered
    passed: dict[Oid, Base] = {}
    prepared: set[Participant] = set()
    mutations.find_mutations(cache)
    try:
        while True:
            for participant in () if objects_only else list(workspace.unprepared):
                if participant not in prepared:
                    prepared.add(participant)
                    participant.prepare_to_spill()
            if not registered:
                break
            if workspace.watched_names:
                cache.collect(True)  # while the shadows from before are still there
            for oid in _must_wait(workspace, objects_only):
                passed[oid] = registered.pop(oid)
            untracked = [] if cache.tracks_mutations else list(registered.values())
            workspace.stage_registered(refused=passed)
            unfinished += filter(_has_mutable_values, untracked)
    finally:
        registered.update(passed)
    cache.collect(True)


def _must_wait(workspace: "Workspace", objects_only: bool) -> list[Oid]:
    cache, changed = workspace.cache, workspace.registered.items()
    found: set[Oid] = set()
    if objects_only:
        layout_of = cache.classes.layout_of
        found.update(oid for oid, obj in changed if layout_of(type(obj)).is_btrees)
    if not cache.tracks_mutations and workspace.spill is not None:
        # It was staged once for the sake of the new objects in it, and more would be in vain.
        has = workspace.spill.has
        found.update(oid for oid, obj in changed if has(oid) and _has_mutable_values(obj))
    return list(found)


def _has_mutable_values(obj: Base) -> bool:
    """Without tracking, the program may have marked it as changed for what it has yet to do."""
    if obj._p_changed is None or obj._p_jar.classes.layout_of(type(obj)).is_node:
        return False
    return take_shadow(obj, 1 << 30)[0] is not None


def _move_out(workspace: "Workspace", objects_only: bool, is_last: bool) -> None:
    cache = workspace.cache
    writers = [] if objects_only else [p for p in workspace.participants.values() if p.has_writes]
    if workspace.spill is None and (workspace.staged or writers):
        assert cache.snapshot
        workspace.spill = SpillFile(folder_beside(cache.storage.name), cache.snapshot.id)
    _write(workspace, workspace.staged.items())
    workspace.staged.clear()
    cache.spills += bool(writers)
    with _making_nodes(workspace):
        for writer in writers:
            writer.spill(partial(_spill_batch, workspace, writer), is_last)
    _evict(workspace)


def _write(workspace: "Workspace", staged: Iterable[tuple[Oid, "Staged"]]) -> None:
    spill, new_objects, flags_of = workspace.spill, workspace.new_objects, {}
    for oid, (obj, layout, state, objects) in staged:
        if layout not in flags_of:
            is_internal = layout.is_node or layout.cls in detail.INTERNAL_CLASSES
            flags_of[layout] = NODE * layout.is_node | INTERNAL * is_internal
        if type(obj) is not layout.cls:
            workspace.discard_cache()
        references = b"".join([each._p_oid for each in objects]) if objects else b""
        spill.put(
            oid, references, layout.kind, state, flags_of[layout] | NEW * (oid in new_objects)
        )
        new_objects.pop(oid, None)


def _evict(workspace: "Workspace") -> None:
    cache = workspace.cache
    if cache.objects.total_estimated_size > cache.size:
        eviction.evict(cache)


# Collections


@contextmanager
def _making_nodes(workspace: "Workspace") -> Iterator[None]:
    """They are validated by key, and taken back with the spill as a whole."""
    saved = workspace.undo_log, workspace.relied_on
    try:
        workspace.undo_log = workspace.relied_on = None
        yield
    finally:
        workspace.undo_log, workspace.relied_on = saved


def _spill_batch(workspace: "Workspace", writer: Participant, batch: Any, keys: list[Any]) -> None:
    spill, head = workspace.spill, writer.head_oid
    public = None if writer.title else writer.oid
    if spill.is_new(writer.oid) or writer.oid in workspace.new_objects:
        delta = _redo(workspace, writer.redo, batch)[0]
        if delta.added and public:  # nobody validates against it
            spill.new_results.append(_result(workspace, head, public, delta, []))
        return
    workspace.get_digest().add_keys(head, WRITE, keys)
    data, objects = workspace.cache.codec.dump(batch)
    offset = spill.frames.append(b"".join([each._p_oid for each in objects]), b"", data)
    result = _result(workspace, head, public, *_redo(workspace, writer.redo, batch))
    log = spill.redo_logs.get(head) or RedoLog(writer.oid, bool(public), writer.redo)
    spill.redo_logs[head] = log._replace(
        batches=(*log.batches, offset), results=(*log.results, result)
    )


def _redo(
    workspace: "Workspace", redo: Callable[[Any], Delta], batch: Any
) -> tuple[Delta, list[Oid]]:
    """Make the writes, and spill the nodes that this changes. Returns their oids too."""
    registered, nodes = workspace.registered, []
    others = len(registered)
    delta = redo(batch)
    while len(registered) > others:
        oid, node = next(reversed(registered.items()))
        if not stage_if_constant(workspace, oid):
            workspace.stage_object(node, oid)
            del registered[oid]
        # Staged until it is written, or after a failure a new tree would get an older node back.
        _write(workspace, [(oid, workspace.staged[oid])])
        del workspace.staged[oid]
        nodes.append(oid)
    _evict(workspace)
    return delta, nodes


def _result(
    workspace: "Workspace", head: Oid, public: Oid | None, delta: Delta, nodes: list[Oid]
) -> int:
    data = detail.encode_detail(b"", {head: Delta(*delta[:-1], public)}, workspace.cache.codec)
    offset: int = workspace.spill.frames.append(b"".join(nodes), b"", data)
    return offset


def replay(workspace: "Workspace", heads: Iterable[Oid]) -> None:
    """The cache has moved past commits that wrote to these collections. Make their nodes anew."""
    cache, spill = workspace.cache, workspace.spill
    assert cache.snapshot
    spill.id = cache.snapshot.id
    cache.spills += 1
    with _making_nodes(workspace):
        for head in heads:
            log = spill.redo_logs[head]
            for offset in log.results:
                for oid in split_oids(spill.frames.read(offset)[0]):
                    spill.index.discard(oid)
                    if (node := cache.find(oid)) is not None:
                        cache.unload(node)
            try:
                results = tuple([_replay(workspace, head, log, offset) for offset in log.batches])
            except BadKeyError as error:
                raise ConflictError(
                    f"another commit changed a {cache.class_name(log.oid)}, and now {error}. "
                    "Nothing was stored",
                    [log.oid],
                ) from None
            spill.redo_logs[head] = log._replace(results=results)


def _replay(workspace: "Workspace", head: Oid, log: RedoLog, offset: int) -> int:
    cache = workspace.cache
    references, _, data = workspace.spill.frames.read(offset)
    batch = cache.unpickle(data, reference_resolver(cache, references, []))
    public = log.oid if log.is_public else None
    return _result(workspace, head, public, *_redo(workspace, log.redo, batch))


# Going back


class BeforeSpill(rollback.SpillEntry):
    """An entry of the undo log: what was in memory at the first spill after a savepoint."""

    def __init__(self, workspace: "Workspace") -> None:
        self._spill = None if workspace.spill is None else workspace.spill.copy()
        self._staged, self._new_objects = workspace.staged.copy(), workspace.new_objects.copy()
        self.writes = {oid: each.save_writes() for oid, each in workspace.participants.items()}

    def __call__(self, workspace: "Workspace", mark: rollback.Mark) -> None:
        """The earlier entries then lead back to the mark. New objects go back to it at once."""
        cache, now, then = workspace.cache, workspace.spill, self._spill
        kept = dict(islice(self._new_objects.items(), mark.new_objects))
        if now is None:  # there was nothing to move
            assert cache.snapshot
            now = workspace.spill = SpillFile(folder_beside(cache.storage.name), cache.snapshot.id)

        def is_kept(oid: Oid) -> bool:
            return oid in kept or (then is not None and then.has(oid))

        def has_changed(oid: Oid) -> bool:
            if oid in workspace.staged or oid in workspace.registered:
                return True
            return bool(now.index.get(oid) != (0 if then is None else then.index.get(oid)))

        orphans.take_back(workspace, is_kept, has_changed, kept)
        workspace.spill = then
        workspace.registered.clear()
        workspace.staged.clear()
        workspace.staged.update(self._staged)
        workspace.new_objects.clear()
        workspace.new_objects.update(kept)
        cache.spills += 1
        if then is not None and then.id != now.id:
            replay(workspace, list(then.redo_logs))
        for oid, participant in list(workspace.participants.items()):
            participant.restore_writes(self.writes.get(oid))


def pinned_participants(workspace: "Workspace") -> set[Oid]:
    """Those whose spilled writes a rollback may give back to them."""
    entries = (entry for entry in workspace.undo_log or () if type(entry) is BeforeSpill)
    return {oid for entry in entries for oid in entry.writes}
