"""What BTrees' nodes need beyond other persistent objects."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from types import FunctionType
from typing import TYPE_CHECKING, Any

from persistent import PickleCache

from objdb.objects.fields import is_generated, slot_values, slots_of
from objdb.objects.native import Base, CacheBase, blank, instance_dict
from objdb.storage.values import Oid

if TYPE_CHECKING:
    from objdb.objects.layouts import Layout

_PARTLY_ORDERED = (set, frozenset, tuple)


def _is_btrees_class(cls: type, *attributes: str) -> bool:
    return any(base.__module__.startswith("BTrees.") for base in cls.__mro__) and all(
        hasattr(cls, attribute) for attribute in attributes
    )


def is_tree(cls: type) -> bool:
    """A BTree or TreeSet: the root of one, or an interior node."""
    return _is_btrees_class(cls, "minKey", "_firstbucket")


def is_leaf(cls: type) -> bool:
    """A Bucket or Set, inside a tree or on its own."""
    return _is_btrees_class(cls, "minKey") and not is_tree(cls)


def btrees_base(cls: type) -> Any:
    return next(base for base in cls.__mro__ if base.__module__.startswith("BTrees."))


def keep_entries(cls: type) -> None:
    """Undo a __getstate__ and __setstate__ from dataclasses or attrs, which know only of fields."""
    if is_tree(cls) or is_leaf(cls):
        for name in "__getstate__", "__setstate__":
            if is_generated(getattr(cls, name)):
                setattr(cls, name, getattr(btrees_base(cls), name))


def tree_state(node: Any) -> object:
    state = node.__getstate__()
    if state is not None and len(state) == 1:
        # BTrees puts a lone new bucket inside its node's state. If another bucket points at it
        # too, there would be two copies after a load; so it always gets a record of its own.
        return (node._firstbucket,), node._firstbucket
    return state


def linked_nodes(node: Any) -> tuple[Base, ...]:
    """The nodes that BTrees' C code may reach through this one, and remember by address."""
    if not hasattr(node, "_firstbucket"):
        return () if node._next is None else (node._next,)
    state: Any = tree_state(node)
    return state[0][::2] if state and len(state[0]) > 1 else ()


def fault_of(node: Any) -> str | None:
    """What BTrees would lose without a word, if this node were stored."""
    cls = type(node)
    builtin = btrees_base(cls)
    if builtin.__name__.endswith("Py") and cls is not builtin:
        return f"it could not be loaded again; derive it from {builtin.__name__[:-2]}"
    if cls is not builtin and not isinstance(cls.__getstate__, FunctionType):
        attributes = instance_dict(node) if cls.__dictoffset__ else {}
        for name in *attributes, *slot_values(node, slots_of(cls)):
            if not name.startswith(("_v_", "_p_")):
                return (
                    f"BTrees does not keep attributes, such as {name!r}; put the tree and the "
                    "attribute in a persistent object, or subclass objdb.Map"
                )
    if not hasattr(cls, "_firstbucket") and node and isinstance(node.minKey(), _PARTLY_ORDERED):
        with suppress(TypeError):
            for key, following in pairwise(node.keys()):
                if not key < following:
                    return (
                        f"its keys {key!r:.80} and {following!r:.80} have no order, so it would "
                        "lose them; use keys that sort, such as tuple(sorted(a_set))"
                    )
    return None


class _FailingJar:
    def __init__(self, error: BaseException) -> None:
        self._error = error

    def setstate(self, obj: Base) -> None:
        raise self._error


def poison(node: Any, error: BaseException) -> None:
    """Give an interior node that failed to load one leaf that raises the error whenever it is used.

    BTrees crashes the interpreter if loading an interior node raises, but not if a leaf does.
    """
    leaf = blank(type(node)._bucket_type)
    PickleCache(_FailingJar(error)).new_ghost(node._p_oid, leaf)
    # The class's own __setstate__ may be what failed.
    btrees_base(type(node)).__setstate__(node, ((leaf,), leaf))


class TreeNodes:
    """What one cache knows of its BTrees nodes."""

    def __init__(self, cache: CacheBase) -> None:
        self._cache = cache
        self._interior: set[Oid] = set()  # the nodes between a tree's root and its leaves
        # Sets and Buckets outside any tree. Set operations read them without moving them in the
        # ring, so each transaction loads them anew.
        self._loose: set[Oid] = set()
        self._prune_loose_at = 1024

    def is_interior(self, oid: Oid) -> bool:
        return oid in self._interior

    def note(self, holder: Any, layout: "Layout", references: Sequence[Base]) -> None:
        """Note the nodes that an object refers to, once it has been loaded or staged."""
        cache = self._cache
        if layout.is_tree:
            if references and type(references[0]) is type(holder):
                self._interior.update(n._p_oid for n in references if type(n) is type(holder))
            return
        if layout.is_leaf and holder._p_oid in self._loose:
            cache.stale.add(holder._p_oid)
        leaves = cache.classes.leaves
        if leaves.isdisjoint(map(type, references)):
            return
        if len(self._loose) > self._prune_loose_at:
            self._loose = {oid for oid in self._loose if cache.find(oid) is not None}
            self._prune_loose_at = 2 * len(self._loose) + 1024
        neighbour = holder._next if layout.is_leaf else None
        for obj in references:
            if type(obj) in leaves and obj is not neighbour:
                self.mark_loose(obj)

    def mark_loose(self, leaf: Base) -> None:
        self._loose.add(leaf._p_oid)
        if leaf._p_changed is not None:
            self._cache.stale.add(leaf._p_oid)
