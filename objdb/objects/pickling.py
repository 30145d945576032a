"""States to and from pickles, with persistent objects left as references."""

import io
import pickle
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

from persistent.wref import WeakRef

from objdb.errors import LoadError, UnstorableError
from objdb.objects import diagnosis, native
from objdb.objects.classes import ClassTable, Unloadable
from objdb.objects.diagnosis import Subject
from objdb.objects.fields import Default, cached_properties_of, defaults_of, fill_defaults, slots_of
from objdb.objects.native import Base
from objdb.objects.shapes import without

PROTOCOL = 5
MAX_SIZE = 1 << 30
# After a pickle this long a pickler is dropped, because its memo would stay large.
REUSE_BELOW = 4096

# A pickle, and the objects that it refers to, in order. They need not have oids yet.
Image = tuple[bytes, tuple[Base, ...]]

_cached_properties_of: Callable[[type], frozenset[str]] = lru_cache(1024)(cached_properties_of)
_defaults_of: Callable[[type], dict[str, Default]] = lru_cache(1024)(defaults_of)
_slots_of: Callable[[type], dict[str, Any]] = lru_cache(1024)(slots_of)


class _TooLargeError(Exception):
    pass


class _UnnamedError(Exception):
    """Its arguments are a persistent object, and the error that loading its class gave."""


class _Output:
    __slots__ = ("chunks", "size")

    def __init__(self) -> None:
        self.chunks: list[Any] = []
        self.size = 0

    def write(self, chunk: Any) -> None:
        self.size += len(chunk) if type(chunk) is bytes else memoryview(chunk).nbytes
        if self.size > MAX_SIZE:
            raise _TooLargeError
        self.chunks.append(chunk)


class _Pickler(pickle.Pickler):
    def __init__(self, codec: "Codec") -> None:
        self.output = _Output()
        super().__init__(self.output, PROTOCOL)
        self._codec = codec
        self._classes = codec.classes
        self.references: list[Base] = []
        self.noticed: set[type] = set()  # the classes met that are not known to be ordinary
        collect = native.reference_collector(self.references, self._classes.names, self._name_of)
        self.persistent_id = collect  # type: ignore[method-assign]

    def _name_of(self, obj: Base) -> str:
        try:
            name = self._classes.storable_name(obj)
        except LoadError as error:
            raise _UnnamedError(obj, error) from None
        if type(obj).__hash__ not in (None, Base.__hash__):
            self.noticed.add(type(obj))
        elif not isinstance(obj, Unloadable):
            self._classes.names[type(obj)] = name
        return name

    def reducer_override(self, obj: Any) -> Any:
        cls = type(obj)
        if cls in self._classes.ordinary:
            return NotImplemented
        if cls is WeakRef:
            target = getattr(obj, "_v_ob", None)
            return WeakRef, (obj.oid if target is None else self._codec.jar.add(target),)
        self.noticed.add(cls)
        if (cached := _cached_properties_of(cls)) and not isinstance(obj, type):
            reduced = obj.__reduce_ex__(PROTOCOL)
            if isinstance(reduced, tuple) and len(reduced) > 2:
                state = without(reduced[2], cached)
                if type(state) is dict and "__dict__" in state:  # a pydantic model's
                    state["__dict__"] = without(state["__dict__"], cached)
                return (*reduced[:2], None if state == {} else state, *reduced[3:])
        return NotImplemented


class _Unpickler(pickle.Unpickler):
    codec: "Codec"
    with_defaults: set[type] | None = None

    def find_class(self, module: str, name: str) -> Any:
        found = self.codec.classes.find(module, name)
        if found is WeakRef:
            return self.codec.weak_reference
        if isinstance(found, type) and _defaults_of(found):
            self.with_defaults = {found, *(self.with_defaults or ())}
        return found


class Codec:
    """One for each cache. It is re-entrant, since pickling one object can load another."""

    def __init__(self, classes: ClassTable, jar: Any) -> None:
        self.classes = classes
        self.jar = jar
        self.noticed: set[type] | None = None  # by the last dump
        self._idle: list[_Pickler] = []
        self._proven: set[type] = set()

    def dump(self, state: object) -> Image:
        pickler = self._idle.pop() if self._idle else _Pickler(self)
        pickler.dump(state)
        output, references = pickler.output, pickler.references
        image = b"".join(output.chunks), tuple(references)
        self.noticed = None
        if pickler.noticed:
            self.noticed, pickler.noticed = pickler.noticed, set()
        if output.size < REUSE_BELOW:
            output.size = 0
            output.chunks.clear()
            references.clear()
            pickler.clear_memo()
            self._idle.append(pickler)
        else:
            vars(pickler).clear()  # it refers to itself, and would keep the values looking held
        return image

    def met_cached_properties(self) -> bool:
        return any(map(_cached_properties_of, self.noticed or ()))

    def dump_to_store(self, state: object, subject: Callable[[], Subject]) -> Image:
        """As dump, but refuses by its path whatever could not be loaded again."""
        try:
            image = self.dump(state)
        except _UnnamedError as unnamed:
            culprit, why = unnamed.args
            raise diagnosis.refuse(subject(), lambda value: value is culprit, why) from None
        except _TooLargeError:
            raise UnstorableError(
                f"cannot store {subject().label}: its record is past the limit of "
                f"{MAX_SIZE >> 20} MiB; split it among several persistent objects"
            ) from None
        except RecursionError:
            raise too_deep(subject()) from None
        except (UnstorableError, LoadError):
            raise
        except Exception as error:
            raise diagnosis.unpicklable(subject(), state, error) from error
        if noticed := self.noticed:
            self._prove(image, noticed, subject())
            self.noticed = noticed
        return image

    def _prove(self, image: Image, noticed: set[type], subject: Subject) -> None:
        plain = {cls for cls in noticed if not issubclass(cls, Base)}
        if plain != noticed:
            diagnosis.check_keys(subject)
        unproven = plain - self._proven
        if not unproven:
            return
        try:
            self.load(image)
        except Exception as error:
            why = error if isinstance(error, LoadError) else f"it cannot be loaded again: {error!r}"
            raise diagnosis.refuse(subject, partial(self._fails_alone, unproven), why) from error
        # With `allow`, even a known class may bring along a name that is not listed.
        if self.classes.trusts_all:
            self._proven |= unproven
            self.classes.ordinary.update(cls for cls in unproven if not _cached_properties_of(cls))

    def _fails_alone(self, suspects: set[type], value: object) -> bool:
        if type(value) not in suspects:
            return False
        try:
            self.load(self.dump(value))
        except Exception:
            return True
        return False

    def baseline(self, state: object) -> tuple[Any, ...]:
        """What `differs` compares with. It is taken from the live values, not from the record:
        sets, shared strings and filled-in defaults all pickle differently after a load."""
        image = self.dump(state)
        if native.strangers(image[1], self.jar):
            return (*image, self._with_strangers(state))
        return image

    def differs(self, state: object, baseline: tuple[Any, ...]) -> bool:
        try:
            data, references = self.dump(state)
            if data != baseline[0] or not native.identical(references, baseline[1]):
                return True
            return len(baseline) > 2 and self._with_strangers(state) != baseline[2]
        except Exception:
            return True  # it could be pickled before; storing it will say what is wrong

    def _with_strangers(self, state: object) -> bytes:
        """A default or __setstate__ made persistent objects that are not stored, and so report
        no change. Until they are, they count as part of their holder."""

        class Inliner(pickle.Pickler):
            def persistent_id(self, obj: object) -> object:
                is_stored = isinstance(obj, Base) and obj._p_jar is not None
                return id(obj) if is_stored or type(obj) is WeakRef else None

        Inliner(output := io.BytesIO(), PROTOCOL).dump(state)
        return output.getvalue()

    def load(self, image: Image) -> Any:
        data, references = image
        return self.unpickle(data, partial(next, iter(references)) if references else None)

    def unpickle(self, data: bytes, resolve: Callable[[str], Any] | None) -> Any:
        if resolve is None and self.classes.trusts_all and pickle.STACK_GLOBAL not in data:
            return pickle.loads(data)
        unpickler = _Unpickler(io.BytesIO(data))
        unpickler.codec = self
        if resolve:
            unpickler.persistent_load = resolve  # type: ignore[method-assign]
        state = unpickler.load()
        if classes := unpickler.with_defaults:
            for value in unpickler.memo.copy().values():
                if (cls := type(value)) in classes:
                    attributes = getattr(value, "__dict__", {})
                    fill_defaults(value, _defaults_of(cls), _slots_of(cls), attributes)
        return state

    def weak_reference(self, oid: bytes) -> Any:
        reference = WeakRef.__new__(WeakRef)
        reference.oid, reference.dm = oid, self.jar
        reference.database_name = self.jar.database_name
        return reference


def too_deep(subject: Subject) -> UnstorableError:
    return UnstorableError(
        f"cannot store {subject.label}: its plain values are nested more than {native.MAX_DEPTH} "
        "deep (an instance may count as two); make the links persistent objects"
    )
