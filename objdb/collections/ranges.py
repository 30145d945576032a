"""Ranges of keys, and a lazy walk through a tree in either direction."""

import sys
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

from BTrees.OOBTree import OOBucket

from objdb.collections.key_types import HIGHEST
from objdb.collections.keys import checked_prefix

Item = tuple[Any, Any]  # a key, and its entry or value


class Range(NamedTuple):
    """None is no bound."""

    min: Any = None
    max: Any = None
    excludemin: bool = False
    excludemax: bool = False
    reverse: bool = False

    def slice_of(self, keys: Sequence[Any]) -> slice:
        """Where the range lies among sorted keys."""
        low, high = self.min, self.max
        return slice(
            None if low is None else (bisect_right if self.excludemin else bisect_left)(keys, low),
            None
            if high is None
            else (bisect_left if self.excludemax else bisect_right)(keys, high),
        )

    def starting_at(self, key: Any) -> "Range":
        """What a scan has left when it jumps ahead to this key."""
        if self.reverse:
            return self._replace(max=key, excludemax=False)
        return self._replace(min=key, excludemin=False)

    def after(self, key: Any) -> "Range":
        """What a scan has left once it has given this key."""
        if self.reverse:
            return self._replace(max=key, excludemax=True)
        return self._replace(min=key, excludemin=True)

    def narrowed_after(self, key: Any) -> "Range":
        """The same for a key that may lie before the range."""
        if self.reverse:
            return self.after(key) if self.max is None or key <= self.max else self
        return self.after(key) if self.min is None or key >= self.min else self

    def narrowed(self, low: Any, high: Any) -> "Range":
        """Its part from `low` up to, but not including, `high`."""
        within = self
        if self.min is None or low > self.min:
            within = within._replace(min=low, excludemin=False)
        if high is not None and (self.max is None or high <= self.max):
            within = within._replace(max=high, excludemax=True)
        return within

    def up_to(self, key: Any) -> "Range":
        """What a scan has consumed once it has reached this key."""
        if self.reverse:
            return self._replace(min=key, excludemin=False)
        return self._replace(max=key, excludemax=False)


def prefix_bounds(prefix: Any) -> tuple[Any, Any]:
    """Return the bounds of the keys that begin with a prefix. The upper is excluded, or None."""
    low = checked_prefix(prefix)
    if isinstance(low, tuple):
        return low, (*low, HIGHEST)
    if isinstance(low, bytes):
        stem = low.rstrip(b"\xff")
        return low, stem[:-1] + bytes([stem[-1] + 1]) if stem else None
    text = low.rstrip(chr(sys.maxunicode))
    return low, text[:-1] + chr(ord(text[-1]) + 1) if text else None


def has_key_in(tree: Any, low: Any, high: Any) -> bool:
    """From `low` up to, but not including, `high`."""
    try:
        return bool(tree.minKey(low) < high)
    except ValueError:  # there is none from `low` on
        return False


def walk(node: Any, within: Range) -> Iterator[Item]:
    """The items in a range. BTrees' own iterators load the far end, and cannot go backwards."""
    return chain.from_iterable(leaves(node, within))


def leaves(node: Any, within: Range) -> Iterator[list[Item]]:
    """The same, with a list for each leaf that has any."""
    state = node.__getstate__()
    if state is None:
        return
    step = -1 if within.reverse else 1
    if isinstance(node, OOBucket) or len(state) == 1:
        items = state[0] if isinstance(node, OOBucket) else state[0][0][0]
        keys = items[::2]
        part = within.slice_of(keys)
        if batch := list(zip(keys[part][::step], items[1::2][part][::step], strict=True)):
            yield batch
        return
    children, separators = state[0][::2], state[0][1::2]
    first = 0 if within.min is None else bisect_right(separators, within.min)
    last = len(separators) if within.max is None else bisect_right(separators, within.max)
    for child in children[first : last + 1][::step]:
        yield from leaves(child, within)
