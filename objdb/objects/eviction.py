"""Keeping a cache within its size. The caller holds its lock."""

from typing import TYPE_CHECKING

from objdb.objects import mutations, trees
from objdb.objects.native import (
    HELD,
    NODE_CLASSES,
    UP_TO_DATE,
    Base,
    release_if_constant,
    take_shadow,
    touch,
)

if TYPE_CHECKING:
    from objdb.objects.cache import Cache

# BTrees' C code may still be at work in the nodes that were used last.
SPARED_TREES = 64
SPARED_OBJECTS = 3


def evict(cache: "Cache") -> None:
    """Shrink to three quarters of the cache's size, oldest first."""
    cache.collect(False)
    forget_lookups(cache)  # or they would keep what the evicted nodes held
    objects, layouts = cache.objects, cache.classes.layouts
    count = objects.cache_non_ghost_count - 1
    excess = objects.total_estimated_size - cache.size * 3 // 4
    for age, obj in enumerate(cache.oldest(excess, count - SPARED_OBJECTS)):
        if release_if_constant(cache, obj):
            continue
        layout = layouts.get(type(obj))
        if layout and layout.is_btrees:
            if layout.is_tree and age >= count - SPARED_TREES:
                continue
            if obj._p_state == UP_TO_DATE:
                cache.borrowed.update((node._p_oid, node) for node in trees.linked_nodes(obj))
        if not release(cache, obj):
            touch(obj)  # or every later eviction would stumble on it first
    cache.collect(True)
    # What cannot go is walked each time, so the steps grow with it.
    left = objects.total_estimated_size
    cache.evict_at = max(cache.size, left + max(left, cache.size) // 4)


def forget_lookups(cache: "Cache") -> None:
    while cache.lookups:
        cache.lookups.popitem()[1].clear()


def forget_borrowed_nodes(cache: "Cache") -> None:
    """Between two operations on collections, when no search can be under way in their nodes."""
    others = {oid: node for oid, node in cache.borrowed.items() if type(node) not in NODE_CLASSES}
    cache.borrowed.clear()
    cache.borrowed.update(others)


def release(cache: "Cache", obj: Base) -> bool:
    """Make it a ghost, unless it is new, changed or loading, or the program holds a value of it."""
    oid, workspace = obj._p_oid, cache.workspace
    if obj._p_state != UP_TO_DATE or any(obj is each for each in cache.loading):
        return False
    if workspace and (oid in workspace.new_objects or oid in workspace.registered):
        return False
    if not (workspace or cache.reusable) and oid in cache.stale and oid in cache.suspects:
        return False  # it is part of a result, and would come back different
    shadow = cache.shadows.get(oid)
    # Comparing other objects may have run code that used this one.
    if workspace and shadow and (oid in cache.suspects or shadow.compare()):
        del shadow  # a new one may replace it
        cache.suspects[oid] = obj
        mutations.examine(cache, obj)
        if oid in cache.suspects:
            return False
    elif workspace and not cache.tracks_mutations and _is_held(obj):
        return False  # the program may yet set _p_changed for a value that it holds
    if not cache.unload_if_unused(obj):
        return False
    cache.stale.discard(oid)
    return True


def _is_held(obj: Base) -> bool:
    shadow = take_shadow(obj, obj._p_estimated_size)[0]
    return shadow is not None and shadow.compare() == HELD
