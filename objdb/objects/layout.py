"""The C code reads persistent's structs, so their layout is checked by behaviour at import."""

from BTrees.OOBTree import OOBTree
from persistent import PickleCache

from objdb.objects import native
from objdb.objects.native import Base


def _behaves() -> bool:
    # Sizes first: with another layout, the rest could crash instead of failing.
    if Base.__basicsize__ != native.PERSISTENT_SIZE or not issubclass(OOBTree, Base):
        return False
    jar = object()
    cache = PickleCache(jar)
    sentinel, used, unused = objects = Base(), Base(), Base()
    for number, obj in enumerate(objects):
        native.set_owner(obj, jar, bytes([number] * 8))
        if (obj._p_jar, obj._p_oid) != (jar, bytes([number] * 8)):
            return False
        cache[obj._p_oid] = obj
    native.touched(sentinel, [])
    used._p_getattr("anything")
    native.set_changed(unused, True)
    return (
        native.touched(sentinel, []) == [used._p_oid]
        and native.set_size(used, 1000) == cache.total_estimated_size == used._p_estimated_size
        and (used._p_changed, unused._p_changed) == (False, True)
    )


def check_layout() -> None:
    if not _behaves():
        raise ImportError(
            "this version of `persistent` lays out its objects in a way that objdb does not know; "
            "install persistent 6"
        )
