"""Checks at import that Python and `persistent` are ones that the C code can work with."""

import sys

import persistent

from objdb.objects.native import Base, CacheBase, ClassTableBase, WorkspaceBase, set_changed


def _behaves_as_expected() -> bool:
    cache = CacheBase(None, ClassTableBase(), 0, False, None)
    used, unused = Base(), Base()
    for number, obj in enumerate((used, unused)):
        cache.adopt(obj, bytes([number] * 8))
        obj._p_serial = b"not zero"
    set_changed(used, False)
    cache.serve(workspace := WorkspaceBase(cache, False), None)
    used._p_getattr("anything")
    cache.collect(False)
    return (
        (used._p_jar, workspace.reads.joined()) == (cache, used._p_oid)
        and (used._p_changed, unused._p_changed) == (False, True)
        and not cache.has_lost_track()
    )


def check_trees(tree_class: type) -> None:
    """Called when BTrees is imported, which is only once a collection is needed."""
    if not issubclass(tree_class, Base):
        raise ImportError(
            "objdb needs the C extensions of BTrees, which are not in use; unset PURE_PYTHON, and "
            "install BTrees with them"
        )


def check_persistent() -> None:
    # Importing the extensions has turned the GIL on, unless the user forbade that.
    if not getattr(sys, "_is_gil_enabled", lambda: True)():
        raise ImportError("objdb needs the GIL; run Python without PYTHON_GIL=0 and -X gil=0")
    if persistent.Persistent is not Base:
        raise ImportError(
            "objdb tracks reads through the C extensions of `persistent`, which are not in use; "
            "unset PURE_PYTHON, and install `persistent` with them"
        )
    if not _behaves_as_expected():
        raise ImportError(
            "this version of `persistent` lays out its objects in a way that objdb does not know; "
            "install persistent 6"
        )
