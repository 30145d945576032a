"""A private set of loaded objects, which serves one transaction after another.

It is the objects' "jar": `persistent` calls it to load a ghost and to announce a change. What
belongs to one transaction is in its Workspace.
"""

import sys
from collections import UserDict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NoReturn, TypeVar

from objdb.errors import (
    ConflictError,
    Error,
    ForbiddenClassError,
    InactiveTransactionError,
    LoadError,
    MissingClassError,
    MissingObjectError,
    ReadOnlyError,
    UnstorableError,
)
from objdb.objects import eviction, mutations, orphans, trees
from objdb.objects.classes import ClassTable, Unloadable
from objdb.objects.layouts import WITH_ARGUMENTS, Layout
from objdb.objects.native import (
    NODE_CLASSES,
    Base,
    CacheBase,
    PersistentBase,
    instance_dict,
    set_changed,
    take_shadow,
    touch,
)
from objdb.objects.pickling import Codec, Image
from objdb.storage import forks
from objdb.storage.protocol import Snapshot, Storage, Version
from objdb.storage.values import ROOT, Oid, oid_text

T = TypeVar("T")

SENTINEL: Oid = b"\xff" * 8  # of the object that marks a place in the ring


class Cache(CacheBase):
    __slots__ = ("__weakref__", "_codec", "_nodes")

    storage: Storage
    classes: ClassTable
    # Made when first needed, since a view may load a single object.
    _codec: Codec | None
    _nodes: trees.TreeNodes | None
    database_name = "unnamed"  # weak references and zope.intid ask for it

    def __repr__(self) -> str:
        return f"<objdb cache of {self.storage.name}>"

    @property
    def codec(self) -> Codec:
        if self._codec is None:
            self._codec = Codec(self.classes, self)
        return self._codec

    @property
    def nodes(self) -> trees.TreeNodes:
        if self._nodes is None:
            self._nodes = trees.TreeNodes(self)
        return self._nodes

    def run_busy(self, step: Callable[..., T], *arguments: Any) -> T:
        """Run a step that takes objects apart, and so may run their classes' code."""
        with self.lock:
            if self.misflagged:
                mutations.correct_flags(self)
            self.busy += 1
            try:
                return step(*arguments)
            finally:
                self.busy -= 1

    def run_unread(self, obj: Base, read: Callable[[], T]) -> T:
        """Read constant values of an object, which does not come into the read set by that."""
        with self.lock:
            self.collect(False)
            result = read()
            if self.workspace and len(self.workspace.users) == 1:  # or another may have read it
                self.forget_use(obj)
            return result

    # Which version it holds. versions.py moves it to a later one.

    def restart_at(self, snapshot: Snapshot | None) -> None:
        """Unload everything, and load from this snapshot from now on."""
        with self.lock:
            self.root = None
            self.epoch += 1
            self.unload_all(snapshot)
            eviction.forget_lookups(self)

    def release_snapshot(self) -> None:
        """Between transactions: stop pinning an old version, unless the program keeps an object."""
        with self.lock:
            if self.workspace is None and self.snapshot and not self.busy:
                epoch = self.epoch
                self.restart_at(self.snapshot)
                self.epoch = epoch  # the version is the same, so an iterator can go on
                self.borrowed.clear()
                if len(self.objects) == 1:
                    self.snapshot = None

    def close(self) -> None:
        self.closed, self.reusable = True, False
        if self.workspace is None:
            self.snapshot = None

    # Loading. The C code calls the methods that begin with an underscore.

    def get(self, oid: Oid) -> Base:
        """The object as of the snapshot; MissingObjectError if there was none then."""
        with self.lock:
            workspace = self.workspace
            obj = self.find(oid) if oid != SENTINEL else None
            is_staged = workspace is not None and oid in workspace.staged
            if obj is None or (obj._p_changed is None and not is_staged):
                if workspace:
                    workspace.reads.add(oid)  # also if it is absent
                kind = self.readable_snapshot(oid).load(oid).kind
                obj = self.ghost(oid, self.classes.class_of_kind(kind))
            if type(obj) in self.classes.leaves:
                self.nodes.mark_loose(obj)
            touch(obj)
            return obj

    def is_unloaded(self, oid: Oid) -> bool:
        obj = self.find(oid)
        return obj is None or obj._p_changed is None

    def class_name(self, oid: Oid) -> str:
        """For a message."""
        if (obj := self.find(oid)) is not None:
            return type(obj).__name__
        try:
            kind = self.readable_snapshot(oid).load(oid).kind
        except Error:
            return "object"
        return kind.decode(errors="replace").rpartition(":")[2]

    def load_root(self) -> Base:
        root = self.root = self.get(ROOT)
        return root

    def readable_snapshot(self, oid: Oid) -> Version:
        """Where this object's record is."""
        spill: Version | None = self.workspace.spill if self.workspace else None
        if spill is not None and spill.has(oid):  # type: ignore[attr-defined]
            return spill
        if self.snapshot is None or self.closed:
            why = "its transaction failed;"
            if self.closed:
                why = "its database is closed; read it before the close, or open that and"
            raise InactiveTransactionError(
                f"cannot load object {oid_text(oid)}: {why} fetch it again with tx.get(obj) "
                "in a new transaction"
            )
        return self.snapshot

    def large_state(self, oid: Oid) -> bytes | None:
        """The pickle of a ghost that is not to be loaded, unless that is a staged one."""
        if self.workspace and oid in self.workspace.staged:
            return None
        return self.fetch(oid).state

    def _renew_snapshot(self, oid: Oid) -> None:
        """A forked child cannot read through its parent's files, so it opens the same version."""
        forks.notice()
        self.snapshot = self.storage.snapshot(self.readable_snapshot(oid).id)

    def unpickle(self, data: bytes, resolve: Callable[[str], Any] | None) -> Any:
        return (self._codec or self.codec).unpickle(data, resolve)

    def decode(self, image: Image) -> Any:
        return self.codec.load(image)

    def _restore(self, obj: Base, layout: Layout, kind: bytes, state: Any) -> bool:
        """Returns whether the object's state is now just what its record says."""
        self._guard_against_other_thread(obj)
        if type(obj) is not layout.cls:
            layout = self._change_class(obj, layout)
        if kind.endswith(WITH_ARGUMENTS):
            layout.restore_with_arguments(obj, state)
        else:
            layout.restore(obj, state)
        return layout.restores_exactly(state)

    def _change_class(self, obj: Base, layout: Layout) -> Layout:
        """The object's class has changed since the reference to it was stored."""
        if isinstance(obj, Unloadable):
            self.reusable = False
        if obj.__class__ is not layout.cls:
            vars(object)["__class__"].__set__(obj, layout.cls)
            self.codec.classes_changed = True
        return self.classes.layout_of(type(obj))

    def _take_baseline(self, obj: Base, layout: Layout) -> None:
        self._guard_against_other_thread(obj)
        mutations.take_baseline(self, obj, layout)

    def _guard_against_other_thread(self, obj: Base) -> None:
        """Only an objdb.Persistent makes a thread wait while another runs its class's code."""
        workspace = self.workspace
        if isinstance(obj, PersistentBase) or not workspace or not workspace.writable:
            return
        if workspace.users and not self.may_write():
            self.stale.add(obj._p_oid)
            workspace.doom(
                ConflictError(
                    f"another thread or task loaded a {type(obj).__name__} of this transaction; "
                    "nothing was stored. Run it again, and derive the class from objdb.Persistent",
                    [obj._p_oid],
                )
            )

    def review(self, obj: Base, layout: Layout, references: Sequence[Base] | None) -> None:
        """Note what an object that was just loaded or staged needs beyond the usual."""
        if layout.cached:  # a warm value would hide the reads that it came from
            self.stale.add(obj._p_oid)
        if layout.is_btrees or (references and self.classes.leaves):
            self.nodes.note(obj, layout, references or ())

    def _handle_load_error(self, obj: Base, error: BaseException) -> Callable[[], None]:
        oid, layout = obj._p_oid, self.classes.layout_of(type(obj))
        if isinstance(error, Exception) and not isinstance(error, Error | MemoryError):
            # Least of all a KeyError or AttributeError, which would read as "not there".
            wrapped = LoadError(
                f"cannot load {layout.cls.__name__} {oid_text(oid)}: {error!r}; "
                "has its class, or that of a value in it, changed?"
            )
            wrapped.__cause__, error = error, wrapped
        if isinstance(obj, Unloadable):
            self.reusable = False  # its class may be there next time
        if workspace := self.workspace:
            workspace.reads.add(oid)
            # BTrees swallows some errors, and other damage must not go unseen either.
            if layout.is_btrees or not isinstance(error, MissingClassError | ForbiddenClassError):
                workspace.doom(error)
        if not self.nodes.is_interior(oid):
            raise error
        self.stale.add(oid)
        return partial(trees.poison, obj, error)

    # Unloading

    def evict(self) -> None:
        # A thread that only reads must not decide what another's transaction has changed.
        is_spilling = self.evicts_at_depth > 1  # and then it is this thread that holds the lock
        if not (self.workspace and self.workspace.writable) or self.may_write() or is_spilling:
            self.run_busy(eviction.evict, self)
            if self.workspace and self.objects.total_estimated_size > self.size * 7 // 8:
                self.workspace.after_eviction()

    def deactivate(self, obj: Base) -> None:
        """Make it a ghost, unless that could lose a change."""
        with self.lock:
            if not self.busy and (
                not (self.workspace and self.workspace.writable) or self.may_write()
            ):
                self.collect(False)
                self.run_busy(eviction.release, self, obj)

    def invalidate(self, obj: Base) -> None:
        """Make it a ghost, and drop its changes."""
        with self.lock:
            workspace = self.workspace
            if workspace and workspace.writable:
                self.check_writable(obj)
                if obj._p_oid in workspace.new_objects and obj._p_oid not in workspace.staged:
                    return  # there is nothing to load it from
                if workspace.spill is not None and not workspace.forget_spilled(obj):
                    return
                if workspace.watched_names and obj._p_oid in workspace.registered:
                    workspace.watched_changes[obj._p_oid] = obj
            self.collect(False)
            self.unload(obj)

    # Writing

    def watch(self, obj: Base) -> None:
        """The object may be about to change without saying so."""
        with self.lock:
            if not (self.busy or self.is_view or obj._p_oid in self.shadows):
                self.run_busy(mutations.watch, self, obj)

    def check_writable(self, obj: Base) -> None:
        if not self.may_write():
            self.refuse_write(obj)

    def _may_change(self, obj: Base) -> bool:
        """The commit changes nodes when the program may write no more, not even in a finalizer."""
        workspace = self.workspace
        if type(obj) in NODE_CLASSES and workspace and not workspace.users:
            return workspace.writable and workspace.is_open
        return self.may_write()

    def refuse_write(self, obj: Base) -> NoReturn:
        workspace, name = self.workspace, obj.__class__.__name__
        if workspace is None or not workspace.is_open:
            raise InactiveTransactionError(
                f"cannot change this {name}: its transaction has ended; "
                "fetch it again with tx.get(obj) in a new one"
            )
        if workspace.writable and self.lock.is_interrupted():
            raise InactiveTransactionError(
                f"cannot change this {name} in a finalizer: the garbage collector has interrupted "
                "objdb's work on its transaction"
            )
        if workspace.writable and not workspace.users:
            raise InactiveTransactionError(
                f"cannot change this {name}: its transaction is being committed"
            )
        if workspace.writable:
            raise InactiveTransactionError(
                f"cannot change this {name}: this thread or task has not used the transaction "
                "that it belongs to; fetch it with tx.get(obj), or through tx.root"
            )
        raise ReadOnlyError(f"cannot change this {name} in a read-only transaction")

    def run_setattr(self, obj: Base, assign: Callable[[], None]) -> None:
        """Call a class's own __setattr__, which may write to the __dict__ without telling us."""
        if self.may_write():
            return assign()
        with self.lock:
            if self.busy and not self.lock.is_interrupted():
                return assign()
            if self.workspace and self.workspace.writable:
                self.refuse_write(obj)
            assign()  # it may only set something that is not stored
            if self.run_busy(mutations.has_changed, self, obj):
                self.unload(obj)
                self.refuse_write(obj)

    def register(self, obj: Base) -> None:
        # Not isinstance, which is slow for an abstract class.
        if UserDict in type(obj).__mro__ and sys._getframe(1).f_code is UserDict.copy.__code__:
            # That swaps the mapping's data out and in again, which changes nothing.
            self.watch(obj)
            self.stale.add(obj._p_oid)
            self.misflagged[obj._p_oid] = False
        elif self.workspace and self._may_change(obj):
            self.workspace.registered[obj._p_oid] = obj
            touch(obj)
        else:
            self._refuse_registration(obj)

    def _refuse_registration(self, obj: Base) -> NoReturn:
        try:
            self.refuse_write(obj)
        except Error as error:
            if (layout := self.classes.layout_of(obj.__class__)).registers_late:
                with self.lock:
                    self._take_back(obj, layout, error)
            raise

    def _take_back(self, obj: Base, layout: Layout, error: Error) -> None:
        """Drop a change that is made already. One that the transaction's own thread has made
        inside the values would go too, and then that transaction must not commit."""
        workspace = self.workspace
        if workspace and workspace.writable and obj._p_oid in self.shadows:
            attributes = {} if layout.is_btrees else dict(instance_dict(obj))
            held: Any = obj if layout.is_btrees else attributes.pop("data", ())
            values = [*attributes.values(), *(held.values() if hasattr(held, "values") else held)]
            if self.lock.is_interrupted() or take_shadow(values, 1 << 30)[0]:
                workspace.doom(error)
        self.collect(False)
        set_changed(obj, False)  # and not sticky, as BTrees has it during its own call
        self.unload(obj)

    def readCurrent(self, obj: Base) -> None:
        """A BTree is about to change below this node."""
        if not self._may_change(obj):
            self.refuse_write(obj)
        assert self.workspace
        self.workspace.rely_on(obj._p_oid)

    # What persistent.wref, zope.intid and the like ask of a jar

    def add(self, obj: Base) -> Oid:
        if not isinstance(obj, Base):
            raise TypeError(f"only a persistent object can have an oid, not {type(obj).__name__}")
        orphans.load_if_orphan(obj)
        if obj._p_jar is None:
            self.check_writable(obj)
            assert self.workspace
            self.workspace.adopt(obj)
        elif obj._p_jar is not self:
            raise UnstorableError(f"cannot store this {obj.__class__.__name__}: {self.whose(obj)}")
        oid: Oid = obj._p_oid
        return oid

    def whose(self, obj: Base) -> str:
        other = getattr(obj._p_jar, "storage", None)
        if other is not None and other.identity == self.storage.identity:
            return "it belongs to another transaction; fetch it with tx.get(obj)"
        return "it belongs to another database; store a copy of it"

    def __getitem__(self, oid: Oid) -> Base:
        try:
            return self.get(oid)
        except MissingObjectError:
            raise KeyError(oid) from None  # tells a weak reference that its object is gone

    def db(self) -> "Cache":
        return self


def object_name(oid: Oid, class_name: Callable[[Oid], str]) -> str:
    """For a message."""
    return "the root Map" if oid == ROOT else f"{class_name(oid)} {oid_text(oid)}"
