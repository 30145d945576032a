"""How long a decorated call pauses after a conflict."""

import os
import time

SHORTEST, LONGEST = 0.0005, 0.1  # seconds
LONGEST_FIRST = 0.05
# A handle that commits fewer times than this from one conflict to the next is crowded.
COMMITS_FOR_EACH_CONFLICT = 16
GROWTH = 1.3
HALF_LIFE = 0.25  # seconds with no conflict


class Backoff:
    """One handle's. While its transactions keep colliding, the losers pause for longer, so that
    fewer run at once and less of their work is in vain. Threads update it with no lock."""

    def __init__(self) -> None:
        self._first = SHORTEST
        self._commits, self._time = 0, 0.0  # at the last conflict

    def pause(self, conflicts: int, commits: int) -> float:
        """After that many conflicts of one call. `commits` is the handle's count."""
        now = time.monotonic()
        # Another thread may have noted a later count and time meanwhile.
        progress = min(max(commits - self._commits, 0) / COMMITS_FOR_EACH_CONFLICT, 100)
        first = self._first * 0.5 ** (max(now - self._time, 0) / HALF_LIFE)
        if conflicts == 1:  # the later ones say more about that call than about the crowd
            first *= GROWTH ** (1 - progress)
            self._commits = commits
        self._first, self._time = min(max(first, SHORTEST), LONGEST_FIRST), now
        limit = max(self._first, SHORTEST * 2.0 ** min(conflicts - 1, 20))
        # Not from `random`, whose seeded sequence is the program's, and alike in forked workers.
        return min(limit, LONGEST) * os.urandom(1)[0] / 255
