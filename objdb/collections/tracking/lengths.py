"""What a transaction has learned of one collection's length, and whether that still holds.

An answer to `len` or `bool` counts the transaction's own writes up to then. So another commit
moves it by the keys that it adds and removes, except for those that were written here already.
"""

import math
from collections.abc import Collection
from itertools import accumulate
from typing import Any

from objdb.objects.participant import Delta


class Lengths:
    def __init__(self, written: Collection[Any]) -> None:
        self.touched = set(written)  # keys written or rolled back since the last answer
        self._answers: list[tuple[int, bool]] = []  # a length, and whether all of it was told
        # For each key, the answers from which on it was written, then not, and so on.
        self._toggles: dict[Any, list[int]] = {}
        self._growth = 0  # by the commits followed so far
        # The part of that growth which an answer does not see, less that of the answer before.
        self._unseen: dict[int, int] = {}
        self._limits: dict[str, tuple[float, float]] | None = None

    @property
    def counts_writes(self) -> bool:
        return bool(self._toggles)

    def note(self, length: int, exact: bool, written: Collection[Any]) -> None:
        for key in self.touched:
            toggles = self._toggles.setdefault(key, [])
            if len(toggles) % 2 != (key in written):
                toggles.append(len(self._answers))
        if self.touched or (length, exact) not in self._answers[-1:]:
            self._answers.append((length, exact))
        self.touched.clear()
        self._limits = None

    def follow(self, delta: Delta) -> str | None:
        """Take in one more commit, and name what would now be answered differently."""
        self._growth += delta.after - delta.before
        for keys, sign in ((delta.added, 1), (delta.removed, -1)):
            for key in filter(self._toggles.__contains__, keys):
                for turn, answer in enumerate(self._toggles[key]):
                    step = -sign if turn % 2 else sign
                    self._unseen[answer] = self._unseen.get(answer, 0) + step
                    self._limits = None
        if self._limits is None:
            self._limits = self._limits_of_growth()
        for what, (least, most) in self._limits.items():
            if not least <= self._growth <= most:
                return what
        return None

    def rebase(self) -> None:
        """The stored length now includes the commits that were followed, and so will answers."""
        steps = (self._unseen.get(answer, 0) for answer in range(len(self._answers)))
        self._answers = [
            (length + self._growth - unseen, exact)
            for (length, exact), unseen in zip(self._answers, accumulate(steps), strict=True)
        ]
        self._growth, self._unseen, self._limits = 0, {}, None

    def may_differ(self, delta: Delta) -> bool:
        """Whether one commit, taken alone, may change an answer."""
        if self._toggles:
            return bool(delta.added or delta.removed)
        if any(exact for _, exact in self._answers):
            return bool(delta.before != delta.after)
        return bool(delta.before) != bool(delta.after)

    def _limits_of_growth(self) -> dict[str, tuple[float, float]]:
        limits = dict.fromkeys(("the length", "the emptiness"), (-math.inf, math.inf))
        steps = (self._unseen.get(answer, 0) for answer in range(len(self._answers)))
        for (length, exact), unseen in zip(self._answers, accumulate(steps), strict=True):
            what = "the length" if exact else "the emptiness"
            least, most = (0, 0) if exact or not length else (1 - length, math.inf)
            limits[what] = max(limits[what][0], least + unseen), min(limits[what][1], most + unseen)
        return limits
