"""How hard the random tests try: quick and repeatable by default, longer with `make test-long`."""

import os
import random

LONG = bool(os.environ.get("OBJDB_LONG_TESTS"))
SEED = int(os.environ.get("OBJDB_SEED") or (random.randrange(2**32) if LONG else 1))


def rounds(quick, long=None):
    return (long or 10 * quick) if LONG else quick
