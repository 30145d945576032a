"""The plain values of one Map that are in the program's hands, and may change in place."""

from collections.abc import Iterable
from functools import partial
from typing import Any

from objdb.collections.entries import BOXES, boxed, unboxed
from objdb.collections.text import short
from objdb.collections.writes import Write
from objdb.errors import Error, LoadError
from objdb.objects.cache import Cache
from objdb.objects.diagnosis import Subject
from objdb.objects.native import FROZEN, HELD, TOO_DEEP, Base, survey
from objdb.objects.pickling import too_deep
from objdb.storage.values import ROOT


def label(owner: Base, key: Any) -> str:
    return f"{'root' if owner._p_oid == ROOT else type(owner).__name__}[{short(key)}]"


def adopt_entries(cache: Cache, owner: Base, writes: Iterable[Write]) -> None:
    """Have the new objects in entries stored with them, and refuse those of other transactions."""

    def adopt(objects: tuple[Base, ...], key: Any, value: object) -> None:
        cache.changes.adopt_all(objects, lambda: Subject(label(owner, key), value))

    for key, entry, _ in writes:
        if type(entry) in BOXES and (references := unboxed(entry)[1]):
            adopt(references, key, references)
        if isinstance(entry, Base) and not cache.changes.adopt_if_ordinary(entry):
            adopt((entry,), key, entry)


class LiveValues:
    def __init__(self, owner: Base) -> None:
        self._owner = owner
        # Each in a list of its own, so that a survey can tell whether anyone else holds it.
        self.holders: dict[Any, list[Any]] = {}
        self.held = 0  # how many of them were, when that was last surveyed
        # What each was when it was decoded or last encoded. One that was just assigned has none.
        self._baselines: dict[Any, tuple[Any, ...]] = {}

    def assign(self, key: Any, value: object) -> None:
        self.holders[key] = [value]
        self._baselines.pop(key, None)

    def drop(self, key: Any) -> None:
        self.holders.pop(key, None)
        self._baselines.pop(key, None)

    def subject(self, key: Any) -> Subject:
        return Subject(label(self._owner, key), self.holders[key][0])

    def decode(self, cache: Cache, key: Any, entry: Any) -> tuple[Any, int]:
        """The value, and the bytes that it takes if it is now kept here."""
        image = unboxed(entry)
        try:
            holder = [cache.codec.load(image)]
            if cache.snapshot is None or not cache.shelf.tracks_mutations:
                return holder[0], 0
            verdict, values = survey(holder, len(image[0]))
            if verdict == FROZEN:
                return holder[0], 0
            self._baselines[key] = cache.codec.baseline(holder[0])
        except (Error, MemoryError):
            raise
        except Exception as error:
            raise LoadError(
                f"cannot load {label(self._owner, key)}: {error!r}; has the value's class changed?"
            ) from error
        self.holders[key] = holder
        return holder[0], 500 + 2 * len(image[0]) + 60 * values

    def has_changed(self, cache: Cache, key: Any) -> bool:
        baseline = self._baselines.get(key)
        if baseline is None:
            return True
        return cache.shelf.tracks_mutations and cache.codec.differs(self.holders[key][0], baseline)

    def encode(self, cache: Cache, key: Any, adopt: bool) -> Any:
        subject = partial(self.subject, key)
        image = cache.codec.dump_to_store(self.holders[key][0], subject)
        if adopt:
            cache.changes.adopt_all(image[1], subject)
        if survey(self.holders[key], len(image[0]))[0] == TOO_DEEP:
            raise too_deep(subject())
        self._baselines[key] = image
        return boxed(image)

    def drop_unless_held(self, key: Any) -> None:
        if survey(self.holders[key], len(self._baselines[key][0]))[0] < HELD:
            self.drop(key)
