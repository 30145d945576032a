"""The persistent objects inside a collection. Programs never see them."""

from typing import Any

from BTrees.OOBTree import OOBTree, OOBucket

from objdb.objects.classes import stored_as
from objdb.objects.compatibility import check_trees
from objdb.objects.native import Base
from objdb.objects.pickling import Image

check_trees(OOBTree)


@stored_as("objdb:Leaf", node=True)
class Leaf(OOBucket):  # type: ignore[misc]
    __slots__ = ()


@stored_as("objdb:Tree", node=True)
class Tree(OOBTree):  # type: ignore[misc]
    __slots__ = ()
    _bucket_type = Leaf
    max_leaf_size = 40
    max_internal_size = 250


@stored_as("objdb:Head", node=True)
class Head(Base):
    """The length of a Map or Set, or the value of a Counter.

    Every commit that writes to a collection writes its head, which so stands for it in read
    sets, write sets and history.
    """

    def __init__(self) -> None:
        self.total: Any = 0

    def __getstate__(self) -> Any:
        return self.total

    def __setstate__(self, state: Any) -> None:
        self.total = state


@stored_as("objdb:Overflow", node=True)
class Overflow(Base):
    """A long value, in a record of its own so that its neighbours stay cheap. It never changes."""

    def __init__(self, image: Image) -> None:
        self.image = image

    def __getstate__(self) -> Image:
        return self.image

    def __setstate__(self, state: Image) -> None:
        self.image = state
