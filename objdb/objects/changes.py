"""A transaction's write set: what changed, its images at each savepoint, and the way back."""

import operator
import pickle
from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import NamedTuple, Protocol

from objdb.errors import LoadError, UnstorableError
from objdb.objects import diagnosis, trees
from objdb.objects.diagnosis import Subject
from objdb.objects.native import (
    TOO_DEEP,
    Base,
    blank,
    flat_attributes,
    make_record,
    set_changed,
    set_owner,
    set_serial,
    strangers,
    survey,
)
from objdb.objects.pickling import PROTOCOL, Codec, Image, too_deep
from objdb.objects.shapes import WITH_ARGUMENTS, Shape
from objdb.objects.shelf import Shelf
from objdb.objects.trial import try_loading
from objdb.storage.values import CommitId, Oid, Record

# An object, its shape, and the two parts of its image. One tuple, since in a bulk commit each
# further one would bring on more rounds of Python's garbage collector.
Staged = tuple[Base, Shape, bytes, tuple[Base, ...]]


class Buffer(Protocol):
    """Holds changes outside any object's state, as a collection does with its writes."""

    @property
    def is_fresh(self) -> bool:
        """Whether it was written to since it was last settled."""

    def settle(self) -> None:
        """Turn what changed into images, and have the objects in them adopted."""

    def shed(self) -> None:
        """Let go of the values that the program does not hold."""

    def drop_changed_values(self) -> None:
        """Before a rollback: forget what was changed in place since the last settling."""

    def detach(self) -> None:
        """Its new object will not be stored after all."""


class Mark(NamedTuple):
    undone: int = 0
    new: int = 0


class Changes:
    def __init__(self, shelf: Shelf, codec: Codec, new_oid: Callable[[], Oid]) -> None:
        self._shelf = shelf
        self._codec = codec
        self._new_oid = new_oid
        self.registered: dict[Oid, Base] = {}  # changed since they were last staged
        self.staged: dict[Oid, Staged] = {}
        self.new: dict[Oid, Base] = {}
        self.relied_on: set[Oid] = set()  # the BTree nodes above a change
        self.unsettled: dict[Buffer, None] = {}
        self.new_buffers: dict[Oid, Buffer] = {}  # by the new object that each belongs to
        self.undo: list[Callable[[], object]] | None = None  # kept from the first mark on

    def note_mutation(self, obj: Base) -> None:
        set_changed(obj, True)
        self.registered[obj._p_oid] = obj

    def find_mutations(self) -> None:
        self._shelf.find_mutations(self.note_mutation)

    def adopt(self, obj: Base) -> Oid:
        oid = self._new_oid()
        self.new[oid] = self.registered[oid] = obj
        set_owner(obj, self._codec.jar, oid)
        self._shelf.objects[oid] = obj
        self._shelf.loaded += 1
        set_changed(obj, True)
        return oid

    def adopt_if_ordinary(self, obj: Base) -> bool:
        """The common case of `adopt_all`: it belongs to nobody, and its class is known."""
        if obj._p_jar is not None or type(obj) not in self._codec.classes.shapes:
            return False
        self.adopt(obj)
        return True

    def adopt_all(self, references: tuple[Base, ...], subject: Callable[[], Subject]) -> None:
        jar = self._codec.jar
        for obj in strangers(references, jar):
            if self.adopt_if_ordinary(obj):
                continue
            if obj._p_jar is None:
                self._check_class(obj, subject)
                self.adopt(obj)
            elif obj._p_jar is not jar:
                raise diagnosis.refuse(subject(), partial(operator.is_, obj), jar.whose(obj))

    def _check_class(self, obj: Base, subject: Callable[[], Subject]) -> None:
        try:
            self._codec.classes.storable_name(obj)
        except LoadError as error:
            raise diagnosis.refuse(subject(), partial(operator.is_, obj), error) from None

    def stage(self) -> None:
        """Take an image of each changed object, and of each new one that those reach."""
        self.find_mutations()
        registered = self.registered
        settled: set[Buffer] = set()
        while True:
            if self.unsettled:
                for buffer in [b for b in self.unsettled if b not in settled or b.is_fresh]:
                    settled.add(buffer)
                    buffer.settle()
            if not registered:
                break
            # In rounds, not by recursion: a chain may be millions long.
            for oid in list(registered):
                obj = registered[oid]
                if obj._p_changed or (oid in self.new and oid not in self.staged):
                    self._stage(obj, oid)
                else:  # the program took its change back, but the value is still there
                    self._shelf.forget(obj, oid)
                del registered[oid]
        self._shelf.collect_own_reads()

    def _stage(self, obj: Base, oid: Oid) -> None:
        classes = self._codec.classes
        shape = classes.shapes.get(cls := obj.__class__) or classes.shape_of(cls)
        image: Image
        if shape.is_plain and (attributes := flat_attributes(obj)):
            image = pickle.dumps(attributes, PROTOCOL), ()
            self._shelf.admit_flat(obj, oid, len(image[0]), len(attributes))
        else:
            image = self._image_of(obj, oid, shape)
        if not shape.proven:
            self._prove(obj, shape, image)
        if self.undo is not None:
            self.undo.append(partial(self._unstage, obj, oid, self.staged.get(oid)))
        self.staged[oid] = obj, shape, image[0], image[1]
        set_changed(obj, False)

    def _image_of(self, obj: Base, oid: Oid, shape: Shape) -> Image:
        try:
            state = shape.state_of(obj)
        except Exception as error:
            why = f"its __getstate__ raised {error!r}"
            raise diagnosis.refuse(_subject(obj), partial(operator.is_, obj), why) from error
        if shape.is_btrees and not shape.is_node and (fault := trees.fault_of(obj)):
            raise UnstorableError(f"cannot store this {shape.cls.__name__}: {fault}")
        image = self._codec.dump_to_store(state, partial(_subject, obj))
        del state  # or the survey would find the values held
        if image[1]:
            self.adopt_all(image[1], partial(_subject, obj))
        if self._shelf.admit(obj, oid, shape, image, staged=True)[0] == TOO_DEEP:
            stored = [shape.state_of(obj)]  # its __getstate__ may have flattened them
            if not shape.custom_getstate or survey(stored, len(image[0]))[0] == TOO_DEEP:
                raise too_deep(_subject(obj))
        return image

    def _prove(self, obj: Base, shape: Shape, image: Image) -> None:
        """Load the first instance of a class, so that what cannot be read back is not stored."""
        self._check_class(obj, partial(_subject, obj))
        restore = (
            shape.restore_with_arguments if shape.kind.endswith(WITH_ARGUMENTS) else shape.restore
        )

        def load(references: tuple[Base, ...]) -> None:
            restore(blank(shape.cls), self._codec.load((image[0], references)))

        try:
            try_loading(load, image[1])
        except Exception as error:
            raise UnstorableError(
                f"cannot store {shape.cls.__name__}: it cannot be loaded again: {error!r}; "
                "check its __getstate__ and __setstate__"
            ) from error
        shape.proven = True

    def _unstage(self, obj: Base, oid: Oid, earlier: Staged | None) -> None:
        self.registered[oid] = obj
        if earlier:
            self.staged[oid] = earlier
        else:
            del self.staged[oid]

    def mark(self) -> Mark:
        """A point to roll back to. Stage first."""
        if self.undo is None:
            self.undo = []
        return Mark(len(self.undo), len(self.new))

    def roll_back(self, mark: Mark) -> None:
        self.find_mutations()
        self._disown(mark.new)
        for buffer in list(self.unsettled):
            buffer.drop_changed_values()
        assert self.undo is not None
        while len(self.undo) > mark.undone:
            self.undo.pop()()
        self._forget_registered()

    def abort(self) -> list[Base]:
        """Returns the stored objects that had changed."""
        self.find_mutations()
        self._disown(0)
        self.registered.update((oid, entry[0]) for oid, entry in self.staged.items())
        changed = self._forget_registered()
        self.clear()
        return changed

    def _forget_registered(self) -> list[Base]:
        changed = [obj for obj in self.registered.values() if obj._p_jar is not None]
        for obj in changed:
            self._shelf.forget(obj, obj._p_oid)
        self.registered.clear()
        return changed

    def _disown(self, keep: int) -> None:
        """New objects keep their state and lose their oids, so that a retry can store them."""
        late = list(islice(reversed(self.new.items()), len(self.new) - keep))
        for _, obj in late:
            if obj._p_changed is None:  # an earlier rollback left it to its image
                Base._p_activate(obj)
        for oid, _ in late:
            if buffer := self.new_buffers.pop(oid, None):
                self.unsettled.pop(buffer, None)
                buffer.detach()
        for oid, obj in late:
            if obj._p_jar is not None:
                self._shelf.remove(obj, oid)
            del self.new[oid]

    def records(self) -> list[Record]:
        new = self.new
        return [
            make_record(Record, oid, references, shape.kind, data, oid not in new)
            for oid, (_, shape, data, references) in self.staged.items()
        ]

    def committed(self, commit_id: CommitId) -> bool:
        """Returns whether the objects can stay in the cache as they are."""
        can_stay = True
        for obj, shape, _, _ in self.staged.values():
            set_serial(obj, commit_id)
            if type(obj) is not shape.cls:
                can_stay = False
        self.clear()
        return can_stay

    def clear(self) -> None:
        self.registered.clear()
        self.staged.clear()
        self.new.clear()
        self.relied_on.clear()
        self.unsettled.clear()
        self.new_buffers.clear()
        self.undo = None


def _subject(obj: Base) -> Subject:
    return Subject(obj.__class__.__name__, obj)
