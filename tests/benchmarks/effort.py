"""How much a run does, and where it keeps its files."""

import os
import shutil
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

_CACHE_VARIABLE = "OBJDB_BENCH_CACHE_SIZE"


@dataclass(frozen=True)
class Effort:
    rounds: int = 15
    long_rounds: int = 5  # for work that takes seconds
    accounts: int = 20_000
    transfers: int = 1000  # in one round
    waves: int = 250  # of overlapping transactions
    bulk: int = 100_000
    million: int = 1_000_000

    def adjusted(self, scale, most_rounds):
        sizes = {name: scale * getattr(self, name) for name in ("accounts", "bulk", "million")}
        rounds = {
            name: min(getattr(self, name), most_rounds or getattr(self, name))
            for name in ("rounds", "long_rounds")
        }
        return replace(self, **sizes, **rounds)


FULL = Effort()
QUICK = Effort(
    rounds=3, long_rounds=1, accounts=1000, transfers=120, waves=5, bulk=5000, million=20_000
)


def set_cache_size(mebibytes):
    """In the environment, which every process of the run inherits."""
    os.environ[_CACHE_VARIABLE] = str(mebibytes << 20)


def objdb_options():
    size = os.environ.get(_CACHE_VARIABLE)
    return {"cache_size": int(size)} if size else {}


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
