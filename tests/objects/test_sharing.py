"""Several threads read the same objects. Each test runs in an interpreter that may crash."""

import pytest

from tests.objects.steps import run_program

PREAMBLE = """
import random, sys, threading, time, uuid
from concurrent.futures import ThreadPoolExecutor
from BTrees.OOBTree import OOBTree
import objdb

class Account(objdb.Persistent):
    def __init__(self, number):
        self.number, self.balance, self.log = number, 0, []

class Slow(Account):
    def __setstate__(self, state):
        for name, value in state.items():
            time.sleep(0)
            setattr(self, name, value)

def key(number):
    return uuid.UUID(int=number) if {slow_keys} else number

COUNT = 1500
db = objdb.open({location!r}, cache_size={cache_size}, sync=False)
with db.transaction() as tx:
    made = {{key(n): (Account if n % 50 else Slow)(n) for n in range(COUNT)}}
    tx.root["all"] = {container}(made)
db.snapshot().root  # takes the warm cache along
sys.setswitchinterval(1e-5)
"""

ONE_SNAPSHOT = """
def read(accounts, seed):
    for number in random.Random(seed).sample(range(COUNT), 400):
        account = accounts[key(number)]
        assert (account.number, account.log) == (number, [])
    return [account.number for account in accounts.values()]

for accounts in db.snapshot().root["all"], db.transactional(lambda tx: tx.root["all"])():
    with ThreadPoolExecutor(4) as pool:
        for numbers in pool.map(read, [accounts] * 4, range(4)):
            assert numbers == list(range(COUNT))
"""

BESIDE_A_WRITER = """
def read(seed):
    rng = random.Random(seed)
    while not done.is_set():
        account = kept[key(number := rng.randrange(COUNT))]
        assert account.number == number and isinstance(account.log, list)
        time.sleep(0)

def deposit(tx, number):
    account = tx.root["all"][key(number)]
    assert account.balance == len(account.log) == expected[number]
    account.balance += 1
    account.log.append(1)

with db.snapshot() as tx:
    kept = tx.root["all"]
done, expected, rng = threading.Event(), [0] * COUNT, random.Random(0)
with ThreadPoolExecutor(4) as pool:
    readers = [pool.submit(read, seed) for seed in range(3)]
    try:
        for turn in range(300):
            number = rng.randrange(COUNT)
            if turn % 3 == 0:
                pool.submit(db.transactional(deposit), number).result()
                expected[number] += 1
            with db.transaction() as tx:
                deposit(tx, number)
                if turn % 5 == 0:
                    tx.abort()
            expected[number] += bool(tx.id)
    finally:
        done.set()
    for reader in readers:
        reader.result()
accounts = list(db.snapshot().root["all"].values())
assert [a.balance for a in accounts] == [len(a.log) for a in accounts] == expected
"""


@pytest.mark.parametrize("program", [ONE_SNAPSHOT, BESIDE_A_WRITER], ids=["snapshot", "writer"])
class TestThreadsThatShareObjects:
    def test_get_whole_values_on_every_back_end(self, tmp_path, any_location, program):
        options = {"container": "objdb.Map", "cache_size": 1 << 26, "slow_keys": False}
        run_program(tmp_path, PREAMBLE.format(location=str(any_location), **options) + program)

    @pytest.mark.parametrize("container", ["objdb.Map", "OOBTree"])
    def test_get_whole_values_while_the_cache_evicts(self, tmp_path, container, program):
        options = {"container": container, "cache_size": 50_000, "slow_keys": "Map" in container}
        run_program(tmp_path, PREAMBLE.format(location="test.db", **options) + program)
