"""States to and from pickles, with persistent objects left as references."""

import io
import pickle
import sys
from collections.abc import Callable, Container, Iterable
from functools import lru_cache, partial
from types import FunctionType
from typing import Any

from persistent.wref import WeakRef

from objdb.errors import LoadError, UnstorableError
from objdb.objects import diagnosis, native
from objdb.objects.adapting import (
    AdaptingUnpickler,
    NeedsAdaptingError,
    StateObserver,
    may_have_old_names,
)
from objdb.objects.classes import ClassTable, Unloadable
from objdb.objects.diagnosis import Subject
from objdb.objects.fields import (
    Default,
    accept_state_by_name,
    cached_properties_of,
    defaults_of,
    fill_defaults,
    goes_by_position,
    is_dataclass,
    slots_of,
)
from objdb.objects.layouts import without
from objdb.objects.main import MAIN_NAMES, main_name
from objdb.objects.native import Base
from objdb.objects.trial import try_loading
from objdb.storage.deferred import dataclasses

PROTOCOL = 5
MAX_SIZE = 1 << 30
MAX_DEPTH = 200  # as in native/objects/shadow.c
# After a pickle this long a pickler is dropped, because its memo would stay large.
REUSE_BELOW = 4096
_NAMES_A_CLASS = pickle.STACK_GLOBAL[0]

# A pickle, and the objects that it refers to, in order. They need not have oids yet.
Image = tuple[bytes, tuple[Base, ...]]

_cached_properties_of: Callable[[type], frozenset[str]] = lru_cache(1024)(cached_properties_of)
_defaults_of: Callable[[type], dict[str, Default]] = lru_cache(1024)(defaults_of)
_slots_of: Callable[[type], dict[str, Any]] = lru_cache(1024)(slots_of)
_accepts_state_by_name: Callable[[type], bool] = lru_cache(1024)(accept_state_by_name)


def _is_ordinary(cls: type) -> bool:
    """Whether its instances can be stored as pickle takes them apart."""
    return issubclass(cls, type) or not (_cached_properties_of(cls) or goes_by_position(cls))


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


def _name_of(classes: ClassTable, noticed: set[type], obj: Base) -> str:
    try:
        name = classes.storable_name(obj)
    except LoadError as error:
        raise _UnnamedError(obj, error) from None
    if type(obj).__hash__ not in (None, Base.__hash__):
        noticed.add(type(obj))
    elif not isinstance(obj, Unloadable):
        classes.names[type(obj)] = name
    return name


class _Hooks:
    """A pickler must not refer to itself: its memo would outlive it, and hold the values."""

    def __init__(self, classes: ClassTable, jar: Any) -> None:
        self.output = _Output()
        super().__init__(self.output, PROTOCOL)  # type: ignore[call-arg]
        self._classes = classes
        self._jar = jar
        self.references: list[Base] = []
        self.noticed: set[type] = set()  # the classes met that are not known to be ordinary
        name_of = partial(_name_of, classes, self.noticed)
        self.persistent_id: Any = native.reference_collector(
            self.references, classes.names, name_of
        )

    def reducer_override(self, obj: Any) -> Any:
        cls = type(obj)
        if cls in self._classes.ordinary:
            return NotImplemented
        if cls is WeakRef:
            return WeakRef, (self._target_of(obj),)
        self.noticed.add(cls)
        if _is_ordinary(cls):
            return NotImplemented
        reduced = obj.__reduce_ex__(PROTOCOL)
        if isinstance(reduced, str) or len(reduced) < 3:
            return reduced
        state, cached = reduced[2], _cached_properties_of(cls)
        if goes_by_position(cls) and type(state) is list and _accepts_state_by_name(cls):
            state = {field.name: getattr(obj, field.name) for field in dataclasses.fields(obj)}
        state = without(state, cached)
        if type(state) is dict and "__dict__" in state:  # a pydantic model's
            state["__dict__"] = without(state["__dict__"], cached)
        if type(state) is dict and not state and not hasattr(cls, "__setstate__"):
            state = None  # as it was before the property was first read
        return (*reduced[:2], state, *reduced[3:])

    def _target_of(self, reference: Any) -> bytes:
        target = getattr(reference, "_v_ob", None)
        if target is None and reference.dm is not self._jar:
            raise ValueError("it belongs to another transaction")
        oid = reference.oid if target is None else self._jar.add(target)
        return bytes(memoryview(oid))  # a copy, or following it would shift the memo


class _Pickler(_Hooks, pickle.Pickler):
    pass


def _standard_date_class(cls: type) -> Any:
    """The class to store a date or datetime as. freezegun has even real ones pickled as its own."""
    if cls.__module__ == "freezegun.api":
        cls = next((base for base in cls.__mro__ if base.__module__ == "datetime"), cls)
    return cls if cls.__module__ == "datetime" and cls.__name__ in ("date", "datetime") else None


class _MainNamingPickler(_Hooks, pickle._Pickler):
    """Gives the main module and dates their real names. Only the pickler in Python lets us."""

    def save(self, obj: Any, save_persistent_id: bool = True) -> None:
        base: Any = super()
        if cls := _standard_date_class(type(obj)):
            base.save("datetime")
            base.save(cls.__name__)
            self.write(pickle.STACK_GLOBAL)  # type: ignore[attr-defined]
            base.save(cls.__reduce_ex__(obj, PROTOCOL)[1])
            self.write(pickle.REDUCE)  # type: ignore[attr-defined]
            return
        is_global = isinstance(obj, type | FunctionType) and obj.__module__ in MAIN_NAMES
        if not is_global or id(obj) in self.memo:  # type: ignore[attr-defined]
            base.save(obj, save_persistent_id)
            return
        base.save(main_name())
        base.save(obj.__qualname__)
        self.write(pickle.STACK_GLOBAL)  # type: ignore[attr-defined]
        base.memoize(obj)


class _Unpickler(pickle.Unpickler):
    codec: "Codec"
    data: bytes
    with_defaults: tuple[type, ...]

    def find_class(self, module: str, name: str) -> Any:
        codec = self.codec
        entry = codec.classes.globals.get((module, name)) or codec.find(module, name)
        found, has_defaults, may_differ = entry
        if (may_differ or codec.observer) and codec.needs_adapting(found, self.data):
            raise NeedsAdaptingError
        if has_defaults:
            self.with_defaults += (found,)
        return found


class Codec:
    """One for each cache. It is re-entrant, since pickling one object can load another."""

    def __init__(self, classes: ClassTable, jar: Any) -> None:
        self.classes = classes
        self.jar = jar
        self.noticed: set[type] | None = None  # by the last dump
        self.classes_changed = False  # an object took another class as it was loaded
        self.observer: StateObserver | None = None  # of the plain dataclasses that are loaded
        self._idle: list[_Pickler] = []
        self._proven: set[type] = set()

    def dump(self, state: object) -> Image:
        if native.is_small_and_builtin(state):  # so it needs none of our hooks
            self.noticed = None
            return pickle.dumps(state, PROTOCOL), ()
        pickler = self._idle.pop() if self._idle else _Pickler(self.classes, self.jar)
        pickler.dump(state)
        output, references = pickler.output, pickler.references
        image = b"".join(output.chunks), tuple(references)
        if (b"main__" in image[0] and main_name() != "__main__") or (
            "freezegun" in sys.modules and b"freezegun" in image[0]
        ):
            (renaming := _MainNamingPickler(self.classes, self.jar)).dump(state)
            image = b"".join(renaming.output.chunks), tuple(renaming.references)
        self.noticed = None
        if pickler.noticed:
            self.noticed = pickler.noticed.copy()
            pickler.noticed.clear()
        if output.size < REUSE_BELOW:
            output.size = 0
            output.chunks.clear()
            references.clear()
            pickler.clear_memo()
            self._idle.append(pickler)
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
            if any(issubclass(cls, Base) for cls in noticed):
                diagnosis.check_keys(subject(), state)
            self._prove(image, noticed, subject())
            self.noticed = noticed
        return image

    def _prove(self, image: Image, noticed: set[type], subject: Subject) -> None:
        unproven = {cls for cls in noticed - self._proven if not issubclass(cls, Base)}
        if not unproven:
            return
        try:
            is_proof = self._try_loading(image)
            if not is_proof and not self.classes.trusts_all:
                self.load(image)  # every name in it must be checked
        except Exception as error:
            why = error if isinstance(error, LoadError) else f"it cannot be loaded again: {error!r}"
            raise diagnosis.refuse(subject, partial(self._fails_alone, unproven), why) from error
        # With `allow`, even a known class may bring along a name that is not listed.
        if is_proof and self.classes.trusts_all:
            self._proven |= unproven
            self.classes.ordinary.update(filter(_is_ordinary, unproven))

    def _try_loading(self, image: Image) -> bool:
        return try_loading(lambda references: self.load((image[0], references)), image[1])

    def _fails_alone(self, suspects: set[type], value: object) -> bool:
        if type(value) not in suspects:
            return False
        try:
            self._try_loading(self.dump(value))
        except Exception:
            return True
        return False

    def baseline(self, state: object) -> tuple[Any, ...]:
        """What `differs` compares with. It is taken from the live values, not from the record:
        sets, shared strings and filled-in defaults all pickle differently after a load."""
        image = self.dump(state)
        if native.foreign_objects(image[1], self.jar):
            return (*image, self._with_unstored(state))
        return image

    def differs(self, state: object, baseline: tuple[Any, ...]) -> bool:
        try:
            data, references = self.dump(state)
            if not native.identical(references, baseline[1]):
                return True
            if data != baseline[0] and not self._differ_in_names(data, baseline[0], references):
                return True
            return len(baseline) > 2 and self._with_unstored(state) != baseline[2]
        except MemoryError:
            raise
        except Exception:
            return True  # it could be pickled before; storing it will say what is wrong

    def _differ_in_names(self, first: bytes, second: bytes, references: tuple[Base, ...]) -> bool:
        """Whether two pickles differ only in the classes that they give for their references."""
        if not (self.classes_changed and references):
            return False
        first, second = (self.dump(self.load((data, references)))[0] for data in (first, second))
        return first == second

    def _with_unstored(self, state: object) -> bytes:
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
        resolve = partial(next, iter(references)) if references else None
        return self.unpickle(data, resolve, references)

    def unpickle(
        self, data: bytes, resolve: Callable[[Any], Any] | None, references: tuple[Base, ...] = ()
    ) -> Any:
        """`resolve` goes through `references`, or else starts over when it is given None."""
        if resolve is None and self.classes.trusts_all and _NAMES_A_CLASS not in data:
            return pickle.loads(data)
        unpickler = _Unpickler(io.BytesIO(data))
        unpickler.codec, unpickler.data, unpickler.with_defaults = self, data, ()
        if resolve:
            unpickler.persistent_load = resolve  # type: ignore[method-assign]
        try:
            state = unpickler.load()
        except (NeedsAdaptingError, AttributeError):  # the second if a class's slots have changed
            pass
        else:
            if unpickler.with_defaults:
                _fill_defaults(unpickler.memo.copy().values(), unpickler.with_defaults)
            return state
        if references:
            resolve = partial(next, iter(references))
        elif resolve:
            resolve(None)
        return self._adapt(data, resolve)

    def _adapt(self, data: bytes, resolve: Callable[[Any], Any] | None) -> Any:
        with_defaults = set()

        def find_class(module: str, name: str) -> Any:
            found, has_defaults, _ = self.find(module, name)
            if has_defaults:
                with_defaults.add(found)
            return found

        unpickler: Any = AdaptingUnpickler(data, self.classes, self.observer)
        unpickler.find_class = find_class
        if resolve:
            unpickler.persistent_load = resolve
        state = unpickler.load()
        _fill_defaults(list(unpickler.memo.values()), with_defaults)
        return state

    def find(self, module: str, name: str) -> tuple[Any, bool, bool]:
        """An entry of ClassTable.globals."""
        classes = self.classes
        if entry := classes.globals.get((module, name)):
            return entry
        found, has_defaults, may_differ = classes.find(module, name), False, False
        if found is WeakRef:
            return self.weak_reference, False, False
        if isinstance(found, type):
            may_differ = issubclass(found, Base) or bool(classes.attributes.of(found))
            if not issubclass(found, Base):
                _accepts_state_by_name(found)
                has_defaults = bool(_defaults_of(found))
        entry = classes.globals[module, name] = found, has_defaults, may_differ
        return entry

    def needs_adapting(self, found: Any, data: bytes) -> bool:
        if not isinstance(found, type):
            return False
        if issubclass(found, Base) or (self.observer and is_dataclass(found)):
            return True
        return may_have_old_names(data, self.classes.attributes.of(found))

    def weak_reference(self, oid: bytes) -> Any:
        reference = WeakRef.__new__(WeakRef)
        reference.oid, reference.dm = oid, self.jar
        reference.database_name = self.jar.database_name
        return reference


def _fill_defaults(values: Iterable[Any], classes: Container[type]) -> None:
    for value in values:
        if (cls := type(value)) in classes:
            fill_defaults(value, _defaults_of(cls), _slots_of(cls), getattr(value, "__dict__", {}))


def too_deep(subject: Subject) -> UnstorableError:
    return UnstorableError(
        f"cannot store {subject.label}: its plain values are nested more than {MAX_DEPTH} "
        "deep (an instance may count as two); make the links persistent objects"
    )
