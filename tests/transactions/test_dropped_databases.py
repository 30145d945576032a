"""The collector finalizes the members of a cycle in any order. Each test may crash."""

import pytest

from tests.objects.steps import run_program

PROGRAM = """
import gc, os, warnings
import objdb

warnings.simplefilter("ignore", ResourceWarning)

class Thing(objdb.Persistent):
    n = 0

def use():
    db = objdb.open({location!r}, sync=False)
    with db.transaction() as tx:
        tx.root["thing"] = Thing()
    cycle = [{kept}]
    cycle.append(cycle)

def count_files_after(rounds):
    for _ in range(rounds):
        use()
        gc.collect()
    gc.collect()
    return len(os.listdir("/proc/self/fd"))

assert count_files_after(1) == count_files_after(5)
"""


@pytest.mark.parametrize("location", ["test.db", ":memory:"])
@pytest.mark.parametrize(
    "kept",
    ["db", "db.snapshot().root", "db.transactional(lambda tx: tx.root)()", "db.transaction()"],
)
def test_a_database_that_is_dropped_in_a_cycle_closes_its_files(tmp_path, location, kept):
    run_program(tmp_path, PROGRAM.format(location=location, kept=kept))
