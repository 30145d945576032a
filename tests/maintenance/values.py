"""Classes to store: plain ones that pickle in each possible way, and a BTree with small nodes."""

import enum
from typing import NamedTuple

from BTrees.OOBTree import OOBTree


class Colour(enum.Enum):
    RED = 1


class Point(NamedTuple):
    x: int
    y: int


class Plain:
    def __init__(self, **attributes):
        vars(self).update(attributes)

    def __eq__(self, other):
        return type(other) is type(self) and vars(self) == vars(other)

    class Nested:
        pass


class Slotted:
    __slots__ = ("size",)


class Tags(list):
    pass


class Keyworded:
    def __new__(cls, *, unit):
        made = super().__new__(cls)
        made.unit = unit
        return made

    def __getnewargs_ex__(self):
        return (), {"unit": self.unit}


def set_secret(obj, secret):
    obj.secret = secret


class WithSetter:
    secret = None

    def __reduce__(self):
        return WithSetter, (), self.secret, None, None, set_secret


class Version:
    """A key that only its class can sort: backwards."""

    def __init__(self, number):
        self.number = number

    def __lt__(self, other):
        return self.number > other.number

    def __eq__(self, other):
        return self.number == other.number

    def __hash__(self):
        return self.number


class Narrow(OOBTree):
    max_leaf_size = max_internal_size = 4
