"""A private set of loaded objects, which serves one transaction after another.

It is the objects' "jar": `persistent` calls it to load a ghost and to announce a change.
"""

import sys
from collections import UserDict
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from objdb.errors import (
    Error,
    ForbiddenClassError,
    InactiveTransactionError,
    LoadError,
    MissingClassError,
    MissingObjectError,
    ReadOnlyError,
    SnapshotTooOldError,
    UnstorableError,
)
from objdb.objects import trees
from objdb.objects.actors import current_actor
from objdb.objects.base import Jar
from objdb.objects.changes import Changes, Mark
from objdb.objects.classes import ClassTable, Unloadable
from objdb.objects.native import (
    FROZEN,
    Base,
    blank,
    flat_attributes,
    instance_dict,
    reference_resolver,
    set_changed,
    set_serial,
    survey,
    touch,
)
from objdb.objects.pickling import Codec
from objdb.objects.shapes import WITH_ARGUMENTS, Shape
from objdb.objects.shelf import SENTINEL, Shelf
from objdb.storage.protocol import Snapshot, Storage
from objdb.storage.values import ROOT, CommitId, Oid, oid_text

T = TypeVar("T")

# Catching up costs about as much for each oid as loading does for twenty, and not beyond this.
CATCH_UP_PER_OBJECT, CATCH_UP_AT_LEAST = 20, 2000


class Turn:
    """One transaction's use of a cache, or the time between two."""

    __slots__ = ("failure", "over", "users", "writable")

    def __init__(self, writable: bool) -> None:
        self.writable = writable
        self.over = False
        self.users: set[object] = set()  # the threads and tasks that used the transaction itself
        self.failure: BaseException | None = None  # after this it cannot commit


class Cache(Jar):
    database_name = "unnamed"  # weak references and zope.intid ask for it

    def __init__(self, storage: Storage, classes: ClassTable, size: int, track: bool) -> None:
        self.storage = storage
        self.classes = classes
        self.codec = Codec(classes, self)
        self.shelf = Shelf(self, self.codec, size, track)
        self.changes = Changes(self.shelf, self.codec, storage.new_oid)
        self.snapshot: Snapshot | None = None
        self.turn = Turn(writable=False)
        self.ledgers: dict[Oid, Any] = {}  # what the transaction did to each collection
        self.position: CommitId = 0  # the commit as of which the objects are loaded
        self.reusable = True
        self.busy = 0  # while loading or staging, nothing is evicted
        self._own_commit: CommitId = 0  # one after `position`, whose writes are here already
        self._lineage: object = None
        self._root: Base | None = None
        self._decoded = 0
        self._copied: list[Base] = []

    def __repr__(self) -> str:
        return f"<objdb cache of {self.storage.name}>"

    # A transaction's life

    def begin(self, snapshot: Snapshot, writable: bool) -> Turn | None:
        """None if the cache cannot be brought to this snapshot, and is of no more use."""
        if not self.reusable or snapshot.id < self._own_commit:
            return None
        if self.position and snapshot.lineage is not self._lineage:
            return None
        self._lineage = snapshot.lineage
        self.turn.over = True
        self.shelf.begin()
        if self._copied or self.changes.registered:  # by the program, between transactions
            self._copied.clear()
            self.changes.clear()
        if snapshot.id != self.position and not self._catch_up(snapshot.id):
            return None
        self.position, self.snapshot = snapshot.id, snapshot
        if self.ledgers:
            self.ledgers = {}
        turn = self.turn = Turn(writable)
        return turn

    def _catch_up(self, until: CommitId) -> bool:
        if not self.position:
            return True
        if until < self.position:
            return False
        budget = 8 * max(CATCH_UP_PER_OBJECT * self.shelf.loaded, CATCH_UP_AT_LEAST)
        try:
            for commit in self.storage.commits_between(self.position, until):
                if commit.id == self._own_commit:
                    self._own_commit = 0
                else:
                    budget -= len(commit.written) + 8 * CATCH_UP_PER_OBJECT
                    if budget < 0:
                        return False
                    self.shelf.forget_all(commit.write_set)
        except SnapshotTooOldError:
            return False
        return not self._own_commit  # or else a restored server has lost it

    def advance(self, snapshot: Snapshot) -> None:
        """Move to a later snapshot, up to which the transaction has been validated."""
        for commit in self.storage.commits_between(self.position, snapshot.id):
            self.shelf.forget_nodes(commit.write_set)
        self.position, self.snapshot = snapshot.id, snapshot

    def stage(self) -> None:
        self._inspect(self.changes.stage)

    def roll_back(self, mark: Mark) -> None:
        self._inspect(partial(self.changes.roll_back, mark))

    def find_mutation(self) -> Base | None:
        """In a transaction that may not write: an object that changed in place all the same."""
        changes = self.changes
        self.shelf.collect_reads()
        if not (self.shelf.unchecked or changes.unsettled or changes.registered or self._copied):
            return None
        self._inspect(changes.find_mutations)
        for buffer in list(changes.unsettled):
            buffer.shed()
        return next(iter(changes.registered.values())) if changes.registered else None

    def _inspect(self, step: Callable[[], T]) -> T:
        """Run a step that takes objects apart, and so may run their classes' code."""
        while self._copied:
            set_changed(self._copied.pop(), False)
        self.busy += 1
        try:
            return step()
        finally:
            self.busy -= 1

    def committed(self, commit_id: CommitId, parent: CommitId) -> None:
        if not self.changes.committed(commit_id):
            self.reusable = False
        if parent == self.position:
            self.position = commit_id
        else:
            self._own_commit = commit_id

    def abort(self) -> None:
        for obj in self._inspect(self.changes.abort):
            # What was loaded stays readable after the end, as it is in the database.
            with suppress(Error):
                Base._p_activate(obj)

    def end(self) -> None:
        shelf = self.shelf
        if self.changes.unsettled:
            self.changes.clear()
        else:
            self.changes.unsettled.clear()  # gives up its room, which each walk would pay for
        if shelf.objects.total_estimated_size > shelf.size:
            self._inspect(partial(shelf.evict, self._release))
        for ledger in self.ledgers.values():
            ledger.end()
        self.interrupt()

    def interrupt(self) -> None:
        self.turn.over = True
        self.turn = Turn(writable=False)
        self.snapshot = None
        if self.ledgers:
            self.ledgers = {}

    # Loading

    def root(self) -> Base:
        if self._root is None:
            self._root = self.get(ROOT)
        return self._root

    def get(self, oid: Oid) -> Base:
        """The object as of the snapshot; MissingObjectError if there was none then."""
        snapshot = self.snapshot or self._refuse_load(oid)
        shelf = self.shelf
        obj: Base | None = shelf.objects.get(oid) if oid != SENTINEL else None
        if obj is None or (obj._p_changed is None and oid not in self.changes.staged):
            shelf.reads.oids.add(oid)  # also if it is absent
            kind = snapshot.load(oid).kind.removesuffix(WITH_ARGUMENTS)
            if obj is None:
                obj = blank(self.classes.class_named(kind.decode(errors="replace")))
                shelf.objects.new_ghost(oid, obj)
        if type(obj) in self.classes.leaves:
            shelf.mark_loose(oid)
        touch(obj)
        return obj

    def setstate(self, obj: Base) -> None:
        shelf = self.shelf
        self.busy += 1
        try:
            if self._load(obj, obj._p_oid) > shelf.evict_at and self.busy == 1:
                shelf.evict(self._release)
        except BaseException as error:
            self._load_failed(obj, error)
        finally:
            self.busy -= 1
        shelf.loaded += 1

    def _load(self, obj: Base, oid: Oid) -> int:
        snapshot = self.snapshot or self._refuse_load(oid)
        classes, objects = self.classes, self.shelf.objects
        if self.changes.staged and (staged := self.changes.staged.get(oid)):
            shape, image = staged[1], staged[2:]
            kind, state = shape.kind, self.codec.load(image)
        else:
            _, oids, kind, data, commit_id = snapshot.load(oid)
            shape = classes.kinds.get(kind) or classes.shape_for(kind)
            if oids:
                found: list[Base] = []
                resolve = reference_resolver(
                    oids,
                    found,
                    objects.get,
                    objects.new_ghost,
                    classes.classes,
                    classes.class_named,
                )
                state = self.codec.unpickle(data, resolve)
                image = data, tuple(found)
            else:
                state = self.codec.unpickle(data, None)
                image = data, ()
            set_serial(obj, commit_id)
        if type(obj) is not shape.cls:
            shape = self._recast(obj, shape)
        if shape.slots:
            shape.clear_slots(obj)
        if kind.endswith(WITH_ARGUMENTS):
            shape.restore_with_arguments(obj, state)
        else:
            shape.restore(obj, state)
        if shape.is_plain and (attributes := flat_attributes(obj)):
            return self.shelf.admit_flat(obj, oid, len(image[0]), len(attributes))
        del state  # or the survey would find the values held
        return self.shelf.admit(obj, oid, shape, image)[1]

    def _recast(self, obj: Base, shape: Shape) -> Shape:
        """The object's class has changed since the reference to it was stored."""
        if isinstance(obj, Unloadable):
            self.reusable = False
        if obj.__class__ is not shape.cls:
            vars(object)["__class__"].__set__(obj, shape.cls)
            self.codec.classes_changed = True
        return self.classes.shape_of(type(obj))

    def _refuse_load(self, oid: Oid) -> Snapshot:
        raise InactiveTransactionError(
            f"cannot load object {oid_text(oid)}: its transaction has ended; "
            "return plain values from a transaction, or fetch the object again with tx.get(obj)"
        )

    def _load_failed(self, obj: Base, error: BaseException) -> None:
        oid, shape = obj._p_oid, self.classes.shape_of(type(obj))
        if isinstance(error, Exception) and not isinstance(error, Error | MemoryError):
            # Least of all a KeyError or AttributeError, which would read as "not there".
            cause, error = (
                error,
                LoadError(
                    f"cannot load {shape.cls.__name__} {oid_text(oid)}: {error!r}; "
                    "has its class, or that of a value in it, changed?"
                ),
            )
            error.__cause__ = cause
        if isinstance(obj, Unloadable):
            self.reusable = False  # its class may be there next time
        if self.snapshot:
            self.shelf.reads.oids.add(oid)
            # BTrees swallows some errors, and other damage must not go unseen either.
            is_benign = isinstance(error, MissingClassError | ForbiddenClassError)
            if shape.is_btrees or not is_benign:
                self.turn.failure = self.turn.failure or error
        if oid not in self.shelf.interior:
            raise error
        trees.poison(obj, error)
        self.shelf.stale.add(oid)

    # Memory

    def _release(self, obj: Base) -> bool:
        return obj._p_oid not in self.changes.new and self.shelf.release(
            obj, self.changes.note_mutation
        )

    def release(self, obj: Base) -> None:
        if not self.busy:
            self.shelf.collect_reads()
            self._inspect(partial(self._release, obj))

    def note_decoded(self, size: int) -> None:
        """A collection has handed out a plain value, and keeps it to see if it changes."""
        self._decoded += size
        if self._decoded > self.shelf.size // 4 + 500 * len(self.changes.unsettled):
            self._decoded = 0
            for buffer in list(self.changes.unsettled):
                buffer.shed()

    # Writing

    def watch(self, obj: Base) -> None:
        if self.snapshot is None:
            self.shelf.stale.add(obj._p_oid)
        elif not self.busy:
            self._inspect(partial(self.shelf.watch, obj))

    def check_writable(self, obj: Base) -> None:
        turn = self.turn
        if turn.writable and current_actor() in turn.users:
            return
        name = obj.__class__.__name__
        if self.snapshot is None:
            raise InactiveTransactionError(
                f"cannot change this {name}: its transaction has ended; "
                "fetch it again with tx.get(obj) in a new one"
            )
        if turn.writable:
            raise InactiveTransactionError(
                f"cannot change this {name}: this thread or task has not used the transaction "
                "that it belongs to; fetch it with tx.get(obj), or through tx.root"
            )
        raise ReadOnlyError(f"cannot change this {name} in a read-only transaction")

    def register(self, obj: Base) -> None:
        # Not isinstance, which is slow for an abstract class.
        if UserDict in type(obj).__mro__ and sys._getframe(1).f_code is UserDict.copy.__code__:
            # That swaps the mapping's data out and in again, which changes nothing.
            self.watch(obj)
            self._copied.append(obj)
            return
        try:
            self.check_writable(obj)
        except Error as error:
            self._refuse_change(obj, error)
            raise
        self.changes.registered[obj._p_oid] = obj

    def _refuse_change(self, obj: Base, error: Error) -> None:
        oid, shape = obj._p_oid, self.classes.shape_of(obj.__class__)
        self.shelf.stale.add(oid)
        if not shape.registers_late:
            return
        # The change is made already, and must go. So would one that the transaction's own
        # thread has made inside the values, and then that transaction must not commit.
        if self.turn.writable and oid in self.shelf.watched:
            held: Any = obj if shape.is_btrees else instance_dict(obj).get("data", ())
            if (
                survey(list(held.values() if hasattr(held, "values") else held), 1 << 30)[0]
                != FROZEN
            ):
                self.turn.failure = error
        self.shelf.collect_reads()
        self.shelf.forget(obj, oid)

    def readCurrent(self, obj: Base) -> None:
        """A BTree is about to change below this node."""
        self.check_writable(obj)
        self.changes.relied_on.add(obj._p_oid)

    # What persistent.wref, zope.intid and the like ask of a jar

    def add(self, obj: Base) -> Oid:
        if not isinstance(obj, Base):
            raise TypeError(f"only a persistent object can have an oid, not {type(obj).__name__}")
        if obj._p_jar is None:
            self.check_writable(obj)
            self.changes.adopt(obj)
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
