"""How much a run does, and where it keeps its files."""

import os
import shutil
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Effort:
    rounds: int = 15
    long_rounds: int = 5  # for work that takes seconds
    accounts: int = 20_000
    transfers: int = 2000  # in one round
    waves: int = 250  # of overlapping transactions
    bulk: int = 100_000
    million: int = 1_000_000


FULL = Effort()
QUICK = Effort(
    rounds=3, long_rounds=1, accounts=1000, transfers=120, waves=5, bulk=5000, million=20_000
)


@contextmanager
def scratch(tmpfs=False):
    """Yields a function that gives a new path, each in a folder of its own.

    The disk is that of the working directory, since /tmp is often in memory.
    """
    top = tempfile.mkdtemp(prefix=".bench-", dir="/dev/shm" if tmpfs else os.getcwd())
    try:
        yield lambda: Path(tempfile.mkdtemp(dir=top)) / "bank"
    finally:
        shutil.rmtree(top)


def bytes_beside(path):
    return sum(file.stat().st_size for file in path.parent.rglob("*") if file.is_file())
