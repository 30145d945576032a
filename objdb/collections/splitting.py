"""Splitting the nodes of a tree in two cases that BTrees does not provide for.

A commit writes whole leaves, and BTrees limits only the number of their items. So a leaf that has
grown large is split here, whatever that number. And many keys that follow all others go in at
once, which is quicker than one by one, and leaves their leaves full.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

from objdb.collections.nodes import Leaf, Tree
from objdb.objects.native import leaf_cuts
from objdb.objects.trees import tree_state

MAX_LEAF_BYTES = 2000  # unless it has a single item

Parts = list[Any]  # nodes, and between each two the lowest key that the second may have


def small_item_bytes() -> int:
    """Up to this size an item needs no `split_leaves`, since BTrees splits its leaf in time."""
    return MAX_LEAF_BYTES // int(Tree.max_leaf_size)


def split_leaves(tree: Any, keys: list[Any]) -> None:
    """Split those that have one of these keys, if they are too large."""
    _Splitter(()).split_root(tree, sorted(keys))


def append_items(tree: Any, items: tuple[Any, ...]) -> None:
    """Add keys and entries, which alternate. The keys ascend, from above all in the tree."""
    _Splitter(items).split_root(tree, [items[0]])


class _Splitter:
    def __init__(self, appended: tuple[Any, ...]) -> None:
        self._appended = appended
        self._changes: list[Callable[[], None]] = []  # to the nodes that are in the tree already

    def split_root(self, root: Any, keys: list[Any]) -> None:
        state: Any = tree_state(root) or (((leaf := Leaf()),), leaf)
        parts = self._split_children(state[0], keys)
        if len(parts) > len(state[0]) or not root:
            while len(groups := _groups(parts)) > 1:  # the root stays, so the tree grows below it
                parts = _joined(groups, parts, [_interior(parts[group]) for group in groups])
            self._change(root, (tuple(parts), state[1]))
        # In one step, with no Python code in between: an aborted transaction's new collection
        # takes its contents back from these nodes, so an interrupt must not leave them half split.
        list(map(partial.__call__, self._changes))  # type: ignore[arg-type]

    def _change(self, node: Any, state: tuple[Any, ...]) -> None:
        node._p_changed = True
        self._changes.append(partial(node.__setstate__, state))

    def _split_children(self, old: tuple[Any, ...], keys: list[Any]) -> Parts:
        separators, parts, end = old[1::2], list(old), len(keys)
        while end:  # from the right, so that the places of the others stay
            place = bisect_right(separators, keys[end - 1])
            start = bisect_left(keys, separators[place - 1], 0, end - 1) if place else 0
            child = old[2 * place]
            is_leaf = type(child) is Leaf
            pieces = self._split_leaf(child) if is_leaf else self._split(child, keys[start:end])
            parts[2 * place : 2 * place + 1], end = pieces, start
        return parts

    def _split(self, node: Any, keys: list[Any]) -> Parts:
        state: Any = tree_state(node)
        old, first_leaf = state
        parts = self._split_children(old, keys)
        if len(parts) == len(old):
            return [node]
        groups = _groups(parts)
        self._change(node, (tuple(parts[groups[0]]), first_leaf))
        return _joined(groups, parts, [node, *(_interior(parts[each]) for each in groups[1:])])

    def _split_leaf(self, leaf: Any) -> Parts:
        items, *following = leaf.__getstate__()
        items += self._appended
        # Keys that ascend never come back to a leaf, so the last one is not split evenly.
        cuts = leaf_cuts(items, Tree.max_leaf_size, MAX_LEAF_BYTES, bool(following))
        if not cuts and not self._appended:
            return [leaf]
        parts: Parts = []
        end = len(items)
        for start in reversed(cuts):
            (sibling := Leaf()).__setstate__((items[start:end], *following))
            parts += sibling, items[start]
            following, end = [sibling], start
        self._change(leaf, (items[:end], *following))
        return [leaf, *reversed(parts)]


def _groups(parts: Parts) -> list[slice]:
    """As few as there can be, of about the same size. A key stands between each two."""
    children = len(parts) // 2 + 1
    count = -(-children // Tree.max_internal_size)
    starts = [2 * (children * number // count) for number in range(count + 1)]
    return [slice(start, end - 1) for start, end in pairwise(starts)]


def _interior(parts: Parts) -> Any:
    first = parts[0]
    node = Tree()
    node.__setstate__((tuple(parts), first if type(first) is Leaf else first._firstbucket))
    return node


def _joined(groups: list[slice], parts: Parts, nodes: list[Any]) -> Parts:
    """A node for each group, with the keys that stood between the groups."""
    joined = [nodes[0]]
    for group, node in zip(groups[1:], nodes[1:], strict=True):
        joined += parts[group.start - 1], node
    return joined
