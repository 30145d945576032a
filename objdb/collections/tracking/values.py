"""The plain values of one Map that are in the program's hands, and may change in place."""

from collections.abc import Iterable
from functools import partial
from itertools import filterfalse
from typing import Any

from objdb.collections.entries import BOXES, boxed, same, unboxed
from objdb.collections.text import short
from objdb.collections.tracking.writes import LIVE, Write
from objdb.errors import Error, LoadError, UnstorableError
from objdb.objects.cache import Cache
from objdb.objects.comparison import has_changed
from objdb.objects.diagnosis import Subject
from objdb.objects.native import (
    HELD,
    NEEDS_BASELINE,
    OPAQUE,
    SAME,
    TOO_DEEP,
    Base,
    Shadow,
    adopt_if_ordinary_entry,
    not_merely_held,
    take_shadow,
)
from objdb.objects.pickling import Image, too_deep
from objdb.objects.workspace import Workspace
from objdb.storage.values import ROOT

KEPT_BYTES = 400  # about what keeping a value takes, beyond the value and its shadow


def label(collection: Base, key: Any) -> str:
    return f"{'root' if collection._p_oid == ROOT else type(collection).__name__}[{short(key)}]"


def adopt_entries(workspace: Workspace, collection: Base, writes: Iterable[Write]) -> None:
    """Have the new objects in entries stored with them, and refuse those of other transactions."""

    def adopt(objects: tuple[Base, ...], key: Any, value: object) -> None:
        workspace.adopt_all(objects, lambda: Subject(label(collection, key), value))

    for key, entry, _ in filterfalse(partial(adopt_if_ordinary_entry, workspace), writes):
        if type(entry) in BOXES and (references := unboxed(entry)[1]):
            adopt(references, key, references)
        if isinstance(entry, Base):
            adopt((entry,), key, entry)


def adopt_what_can_be(workspace: Workspace, collection: Base, writes: Iterable[Write]) -> list[Any]:
    """The same, but it returns the keys that it refuses, or whose values are not encoded."""
    refused = []
    for write in filterfalse(partial(adopt_if_ordinary_entry, workspace), writes):
        key, entry, _ = write
        if entry is LIVE:
            refused.append(key)
        else:
            try:
                adopt_entries(workspace, collection, (write,))
            except UnstorableError:
                refused.append(key)
    return refused


class LiveValues:
    def __init__(self, collection: Base) -> None:
        self._collection = collection
        # Each in a list of its own, so that its shadow can tell whether anyone else holds it.
        self.holders: dict[Any, list[Any]] = {}
        self.held = 0  # how many of them the program held, when that was last looked at
        # What each was when it was decoded or last encoded. One that was just assigned has none.
        self._before: dict[Any, tuple[Shadow | None, Image]] = {}

    def assign(self, key: Any, value: object) -> None:
        self.holders[key] = [value]
        self._before.pop(key, None)

    def drop(self, key: Any) -> None:
        self.holders.pop(key, None)
        self._before.pop(key, None)

    def unsettled(self) -> list[Any]:
        """The keys whose values may have changed, or are no longer held."""
        return not_merely_held(self.holders, self._before)

    def is_mutable(self, key: Any) -> bool:
        return take_shadow(self.holders[key], 1 << 30)[0] is not None

    def came_from(self, key: Any, entry: Any) -> bool:
        """Whether the value was decoded from this entry, or encoded to it."""
        before = self._before.get(key)
        return before is not None and type(entry) in BOXES and same(before[1], unboxed(entry))

    def _subject(self, key: Any) -> Subject:
        return Subject(label(self._collection, key), self.holders[key][0])

    def decode(self, cache: Cache, key: Any, entry: Any) -> tuple[Any, int]:
        """The value, and the bytes that it takes if it is now kept here."""
        image = unboxed(entry)
        try:
            holder = [cache.codec.load(image)]
            if cache.workspace is None or not cache.tracks_mutations:
                return holder[0], 0
            shadow, size = take_shadow(holder, len(image[0]))
            if shadow is None:
                return holder[0], 0
            if shadow.flags & (NEEDS_BASELINE | OPAQUE):
                shadow.baseline = cache.codec.baseline(holder[0])
        except (Error, MemoryError):
            raise
        except Exception as error:
            raise LoadError(
                f"cannot load {label(self._collection, key)}: {error!r}; "
                "has the value's class changed?"
            ) from error
        self.holders[key], self._before[key] = holder, (shadow, image)
        return holder[0], KEPT_BYTES + size

    def has_changed(self, cache: Cache, key: Any) -> bool:
        if key not in self._before:
            return True
        shadow, image = self._before[key]
        if shadow is None or not cache.tracks_mutations:
            return False
        return has_changed(shadow, cache.codec, lambda: self.holders[key][0], lambda: image)

    def encode(self, workspace: Workspace, key: Any, adopt: bool) -> Any:
        subject = partial(self._subject, key)
        image = workspace.cache.codec.dump_to_store(self.holders[key][0], subject)
        if adopt:
            workspace.adopt_all(image[1], subject)
        self._before.pop(key, None)  # the old shadow's references would count as the program's
        if shadow := take_shadow(self.holders[key], len(image[0]))[0]:
            if shadow.flags & TOO_DEEP:
                raise too_deep(subject())
            shadow.baseline = image
        self._before[key] = shadow, image
        return boxed(image)

    def drop_unless_held(self, key: Any) -> None:
        shadow, image = self._before[key]
        if shadow and shadow.compare() > HELD:  # equal or untracked values have replaced some
            baseline, shadow = shadow.baseline, None
            del self._before[key]
            if shadow := take_shadow(self.holders[key], len(image[0]))[0]:
                shadow.baseline = baseline
            self._before[key] = shadow, image
        if shadow is None or shadow.compare() == SAME:
            self.drop(key)
