"""Finding the objects that have changed in place, among those that the C code suspects of it.

Every function here runs within Cache.run_busy.
"""

from functools import partial
from typing import TYPE_CHECKING, Any

from objdb.objects import comparison
from objdb.objects.layouts import Layout
from objdb.objects.native import (
    HELD,
    MUTABLE,
    NEEDS_BASELINE,
    UNSURE,
    Base,
    not_merely_held,
    reference_resolver,
    set_changed,
    touch,
)
from objdb.objects.pickling import Image
from objdb.storage.values import Oid

if TYPE_CHECKING:
    from objdb.objects.cache import Cache


def find_mutations(cache: "Cache") -> None:
    """Register each object that has changed without saying so."""
    if cache.has_suspects():
        for oid in not_merely_held(cache.suspects, cache.shadows):
            if (obj := cache.suspects.get(oid)) is not None:
                examine(cache, obj)
        cache.collect(True)
        if not cache.suspects:
            cache.suspects.clear()  # gives up its room, which each later walk would pay for


def examine(cache: "Cache", obj: Base) -> None:
    """Register a suspect if it has changed, and clear it if the program holds no value of it."""
    oid, workspace = obj._p_oid, cache.workspace
    shadow = cache.shadows.get(oid)
    if shadow is None or obj._p_changed is None:
        cache.suspects.pop(oid, None)
    elif workspace and oid in workspace.registered:
        if obj._p_changed:  # staging sees to it, as to one that was assigned
            cache.suspects.pop(oid, None)
    elif has_changed(cache, obj):
        if workspace:
            set_changed(obj, True)
            touch(obj)
            workspace.registered[oid] = obj
        else:  # the change is the caller's own, and the next transaction must not see it
            cache.stale.add(oid)
    else:
        if shadow.compare() == UNSURE:  # equal values have replaced those that the shadow has
            baseline, shadow = shadow.baseline, None
            cache.admit(obj, cache.classes.layout_of(type(obj)), obj._p_estimated_size, True)
            shadow = cache.shadows[oid]
            shadow.baseline = baseline
            cache.stale.add(oid)
        if shadow.compare() != HELD:
            cache.suspects.pop(oid, None)


def has_changed(cache: "Cache", obj: Base) -> bool:
    if (shadow := cache.shadows.get(obj._p_oid)) is None:
        return False
    state = partial(cache.classes.layout_of(obj.__class__).state_of, obj)
    return comparison.has_changed(shadow, cache.codec, state, partial(_last_image, cache, obj))


def survives_taking_back(cache: "Cache", obj: Base) -> bool:
    """After `_p_changed = False`: whether the object has mutable values, and differs."""
    shadow = cache.shadows.get(obj._p_oid)
    if shadow is None or not shadow.flags & MUTABLE or obj._p_changed is None:
        return False
    state = partial(cache.classes.layout_of(obj.__class__).state_of, obj)
    stored = partial(_last_image, cache, obj)
    return comparison.pickles_differently(shadow, cache.codec, state, stored)


def _last_image(cache: "Cache", obj: Base) -> Image:
    oid = obj._p_oid
    if cache.workspace and (staged := cache.workspace.staged.get(oid)):
        return staged[2:]
    record = cache.readable_snapshot(oid).load(oid)
    references: list[Base] = []
    if record.references:
        cache.unpickle(record.state, reference_resolver(cache, record.references, references))
    return record.state, tuple(references)


def stored_state(cache: "Cache", oid: Oid) -> Any:
    """An object's state as its record has it, which needs no class of the object."""
    record = cache.readable_snapshot(oid).load(oid)
    return cache.unpickle(record.state, reference_resolver(cache, record.references, []))


def take_baseline(cache: "Cache", obj: Base, layout: Layout) -> None:
    """Pickle an object whose shadow or record cannot settle whether it has changed."""
    shadow = cache.shadows[obj._p_oid]
    shadow.baseline = cache.codec.baseline(layout.state_of(obj))
    if cache.codec.met_cached_properties():
        cache.stale.add(obj._p_oid)


def watch(cache: "Cache", obj: Base) -> None:
    """Have the object compared from now on, whatever it holds."""
    if obj._p_changed is False:
        layout = cache.classes.layout_of(type(obj))
        if cache.admit(obj, layout, obj._p_estimated_size, True) & NEEDS_BASELINE:
            take_baseline(cache, obj, layout)


def correct_flags(cache: "Cache") -> None:
    while cache.misflagged:
        oid, is_changed = cache.misflagged.popitem()
        if (obj := cache.find(oid)) is not None:
            set_changed(obj, is_changed)
            touch(obj)
            cache.suspects[oid] = obj
