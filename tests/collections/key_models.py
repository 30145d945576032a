"""Enums and named tuples that serve as keys."""

import enum
from typing import Any, NamedTuple


class Colour(enum.Enum):
    RED = 1
    GREEN = 2
    BLUE = 3


class Size(enum.Enum):
    SMALL = 1
    LARGE = 2


class Shape(enum.Enum):
    UNKNOWN = None
    LINE = (1, None)
    SQUARE = (1, 1)


class Level(enum.IntEnum):
    LOW = 1
    HIGH = 2


class Mode(str, enum.Enum):
    FAST = "fast"
    SLOW = "slow"


class Access(enum.Flag):
    READ = 1
    WRITE = 2


class Odd(bytes, enum.Enum):
    """Its members do not equal their values."""

    def __new__(cls, value):
        member = bytes.__new__(cls, [value])
        member._value_ = value
        return member

    def __repr__(self):
        return f"<Odd.{self.name}>"

    FIRST = 1
    SECOND = 2


class Point(NamedTuple):
    x: Any
    y: Any
