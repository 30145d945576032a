"""What these tests know of the trees inside a collection."""

from contextlib import contextmanager
from unittest.mock import patch

from objdb.collections.nodes import Tree
from objdb.objects.native import tracker_of


@contextmanager
def tiny_nodes():
    """Nearly every insert splits a node, and nearly every deletion removes one."""
    sizes = Tree.max_leaf_size, Tree.max_internal_size
    Tree.max_leaf_size, Tree.max_internal_size = 2, 3
    try:
        yield
    finally:
        Tree.max_leaf_size, Tree.max_internal_size = sizes


def check_structure(collection):
    collection._p_activate()
    tree, cache = tracker_of(collection).tree, collection._p_jar
    cache.busy += 1  # BTrees' check compares pointers that it holds no reference to: no evicting
    try:
        tree._check()
    finally:
        cache.busy -= 1
    # This follows the links between the leaves, which a collection's own scans do not use.
    linked = list(tree.keys())
    assert linked == list(collection) == sorted(linked)
    assert len(collection) == len(linked)
    assert all(key in tree for key in linked)


@contextmanager
def counting(owner, method):
    """Yields a list that grows by one with each call of the method."""
    calls, original = [], getattr(owner, method)

    def counted(*args, **kwargs):
        calls.append(None)
        return original(*args, **kwargs)

    with patch.object(owner, method, counted):
        yield calls
