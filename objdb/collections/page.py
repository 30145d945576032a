"""objdb.Page. It stands apart so that only a program that pages imports dataclasses."""

from dataclasses import dataclass
from typing import Generic, TypeVar

K = TypeVar("K")
V = TypeVar("V")


@dataclass(frozen=True)
class Page(Generic[K, V]):
    """`next` is what to pass as `after` for the following page, or None on the last."""

    __module__ = "objdb"

    values: list[V]
    keys: list[K]
    next: str | None
