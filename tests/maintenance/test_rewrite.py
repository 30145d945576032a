"""db.rewrite does each object once, beside writers and kills, and leaves no old name behind."""

import random
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial
from itertools import count

import pytest
from BTrees.OOBTree import OOBTree

import objdb
from objdb.maintenance import rewriting
from objdb.storage import open_storage
from objdb.transactions.commit import Committer
from tests.cli.running import output, report, run
from tests.collections.indexes.shop import User, Users
from tests.effort import LONG, rounds
from tests.maintenance.indexed import assert_answers_match_entries, open_shop
from tests.maintenance.samples import child, flip, put
from tests.models import Account, Thing
from tests.storage.log.children import die


class Savings(Account):
    pass


def to_cents(account):
    account.balance *= 100


def grow_older(user):
    user.age += 100


@pytest.fixture
def tiny_batches(monkeypatch):
    """One object, or one leaf, in each."""
    monkeypatch.setattr(rewriting, "BATCH_SECONDS", 0)


def balances(db):
    with db.snapshot() as tx:
        return [account.balance for account in tx.root["all"].values()]


def fill(db, size):
    put(db, all=objdb.Map((n, Account(n)) for n in range(size)))


def test_each_instance_is_done_once_and_a_second_call_does_nothing(any_db):
    shared = Savings(7)
    put(any_db, all=objdb.Map({1: Account(1), 2: shared}), thing=Thing(balance=1, held=[shared]))
    assert any_db.rewrite(Account, to_cents) == 2
    put(any_db, later=Account(5))
    newest = any_db.history()[0]
    assert any_db.rewrite(Account, to_cents) == 0
    assert any_db.history()[0] == newest and balances(any_db) == [100, 700]
    assert any_db.rewrite(Thing, to_cents) == 1, "it is recorded with its class"
    assert any_db.rewrite(Account) == any_db.rewrite(Account) == 3
    assert any_db.rewrite() == any_db.rewrite() == 6


def test_wrong_calls_are_refused(db, path):
    async def later(obj):
        pass

    for nameless in lambda obj: None, partial(to_cents):
        with pytest.raises(ValueError, match="define it with def"):
            db.rewrite(Account, nameless)
    for wrong in (to_cents,), (dict, to_cents), (Account, 1), (Account, later), (OOBTree, to_cents):
        with pytest.raises(TypeError):
            db.rewrite(*wrong)
    with db.transaction(), pytest.raises(RuntimeError, match="inside a transaction"):
        db.rewrite()

    def migration(tx):
        db.rewrite(Account, to_cents)

    with pytest.raises(RuntimeError, match="or a migration"):
        objdb.open(path, migrations=[migration])
    with objdb.open(path, read_only=True) as reader, pytest.raises(objdb.ReadOnlyError):
        reader.rewrite()


def test_it_resumes_with_the_objects_that_were_there_when_it_began(reopen, tiny_batches):
    early, db = reopen(), reopen()
    put(early, first=Thing())  # on a server, this handle now has low oids in reserve
    fill(db, 6)

    def failing(account):
        to_cents(account)
        if account.balance == 300:
            raise ZeroDivisionError

    failing.__name__ = "to_cents"
    with pytest.raises(ZeroDivisionError):
        db.rewrite(Account, failing)
    assert balances(db) == [0, 100, 200, 3, 4, 5]
    with early.transaction() as tx:
        tx.root["all"][6] = Account(600)
        tx.root["all"][-1] = tx.root["all"].pop(5)
        del tx.root["all"][4]
    del tx
    early.close()
    db.compact()
    assert reopen().rewrite(Account, to_cents) in (2, 3)  # 3 if the deleted one is still there
    assert balances(db) == [500, 0, 100, 200, 300, 600]


def test_a_batch_that_loses_is_done_again_and_loses_no_write(reopen):
    db, other = reopen(), reopen()
    fill(db, 3)
    deposits = [1, 1]

    def to_cents(account):
        account.balance *= 100
        if deposits and account.balance == 0:
            with other.transaction() as tx:
                tx.root["all"][0].deposits = len(deposits)
                tx.root["all"][2].balance += deposits.pop()

    assert db.rewrite(Account, to_cents) == 3
    assert balances(db) == [0, 100, 400]


def test_two_processes_share_the_work(reopen, tiny_batches):
    db, other = reopen(), reopen()
    fill(db, 5)
    counts = []

    def interrupted(account):
        if account.balance == 2 and not counts:
            with ThreadPoolExecutor(1) as pool:
                counts.append(pool.submit(other.rewrite, Account, to_cents).result())
        to_cents(account)

    interrupted.__name__ = "to_cents"
    assert [db.rewrite(Account, interrupted), *counts] == [2, 3]
    assert balances(db) == [0, 100, 200, 300, 400]


SHOP = """
class Colour(enum.Enum):
    RED, BLUE = 1, 2

Place = typing.NamedTuple("Place", [("row", int), ("colour", Colour)])
Place.__module__ = __name__

@dataclass(frozen=True)
class Price:
    amount: int
    colour: Colour = Colour.RED
    padding: str = ""

class Item(objdb.Persistent):
    def __init__(self, n):
        self.n, self.price = n, Price(n)

    @property
    def double(self):
        return 2 * self.n

class Items(objdb.Map):
    by_n = objdb.Unique("n")
    by_double = objdb.Index("double")

class Prices(objdb.Map):
    by_colour = objdb.Index("colour")

class Total(objdb.Counter):
    pass

def recount(item):
    item.n += 1000
"""
CLASSES = "Colour", "Place", "Price", "Item", "Items", "Prices", "Total"


def stock(shop, offset=0):
    places = [shop.Place(n, shop.Colour(n % 2 + 1)) for n in range(90)]
    return {
        "items": shop.Items((place, shop.Item(offset + place.row)) for place in places),
        "prices": shop.Prices((n, shop.Price(n, padding="x" * 30 * n)) for n in range(90)),
        "places": objdb.Set(places),
        "tree": OOBTree({n: shop.Price(n) for n in range(90)}),
        "total": shop.Total(3),
        "nested": [{shop.Price(1): shop.Item(offset)}, shop.Item],
    }


def summary(root):
    return [
        [(key, item.n, item.price) for key, item in root["items"].items()],
        *(list(root[name].items()) for name in ("prices", "tree")),
        list(root["places"]),
        root["total"].value,
        [(key, item.n) for key, item in root["nested"][0].items()],
        root["nested"][1],
    ]


def live_bytes(db, path):
    db.backup(path)
    with objdb.open(path) as copy:
        copy.compact()
    with closing(open_storage(path, read_only=True)) as storage:
        return b"".join(e.kind + e.state for e in storage.contents().entries if hasattr(e, "kind"))


@pytest.mark.filterwarnings("error")
def test_no_old_name_is_left_anywhere(reopen, release, tmp_path, tiny_batches):
    old = release(SHOP, "old_shop")
    put(db := reopen(sync=False), **stock(old))
    assert db.rewrite(old.Item, old.recount) == 91
    del sys.modules["old_shop"]
    shop = release(SHOP)
    with pytest.raises(objdb.MissingClassError, match="old_shop"):
        reopen().rewrite()
    db = reopen(sync=False, renames={f"old_shop.{name}": f"shop.{name}" for name in CLASSES})
    assert db.rewrite(shop.Item, shop.recount) == 0, "it has run under the old name"
    assert db.rewrite() > 95
    assert b"old_shop" not in live_bytes(db, tmp_path / "copy.db")
    db = reopen()
    assert db.check(load=True) == [] and db.rewrite(shop.Item, shop.recount) == 0
    expected = stock(shop, 1000)
    for item in *expected["items"].values(), *expected["nested"][0].values():
        item.price = shop.Price(item.n - 1000)
    with db.transaction() as tx:
        assert summary(tx.root) == summary(expected)
        tx.root["items"].by_n[1005].n = 5
        assert list(tx.root["items"].by_double[10].keys()) == [shop.Place(5, shop.Colour.BLUE)]


def test_objects_that_cannot_be_loaded_are_left_out_with_a_warning(db, path, release):
    put(db, gone=release("class Item(objdb.Persistent): pass").Item(), account=Account(1))
    del sys.modules["shop"]
    with objdb.open(path) as other, pytest.warns(UserWarning, match=r"shop\.Item") as caught:
        assert other.rewrite(Account, to_cents) == 1
    assert caught[0].filename == __file__


def test_a_writer_that_began_before_it_keeps_its_write_and_the_new_names(reopen, release, tmp_path):
    old = release(SHOP, "old_shop")
    put(reopen(), prices=objdb.Map({old.Colour.RED: old.Price(1)}))
    del sys.modules["old_shop"]
    shop = release(SHOP)
    renames = {f"old_shop.{name}": f"shop.{name}" for name in CLASSES}
    db, other = reopen(renames=renames), reopen(renames=renames)
    tx = other.transaction()
    tx.root["prices"][shop.Colour.BLUE] = 2
    db.rewrite()
    tx.commit()
    assert b"old_shop" not in live_bytes(db, tmp_path / "copy.db")
    assert list(reopen().snapshot().root["prices"].values()) == [shop.Price(1), 2]


def test_a_commit_in_the_midst_of_a_leaf_is_not_lost(reopen, tiny_batches, monkeypatch):
    db, other = reopen(sync=False), reopen(sync=False)
    put(db, numbers=objdb.Map(dict.fromkeys(range(0, 400, 4), 0)))
    run_commit, rng, written = Committer.run, random.Random(1), {}

    def commit_second(self, lock, note, *rest):
        if note == "objdb: rewrite" and not lock.is_held and len(written) < 60:
            with other.transaction() as tx:
                for key in range(start := rng.randrange(400), start + 12):
                    tx.root["numbers"][key] = written[key] = key
        return run_commit(self, lock, note, *rest)

    monkeypatch.setattr(Committer, "run", commit_second)
    monkeypatch.setattr(rewriting, "in_transaction", without_locks)
    db.rewrite()
    assert db.stats().conflicts and len(written) >= 60
    assert reopen().snapshot().root["numbers"] == dict.fromkeys(range(0, 400, 4), 0) | written


def without_locks(handle, note, step):
    """Retries as the decorator does, but holds nothing that the test's other writer needs."""
    while True:
        with suppress(objdb.ConflictError):
            with objdb.Transaction(handle, note=note) as tx:
                result = step(tx.use())
            return result


def rewrite_until_killed(pipe, location, commits, after_it):
    numbers, objects, run_commit = count(), count(1), Committer.run
    rewriting._Batch.is_full_after = lambda *_: next(objects) % 5 == 0  # however fast the machine

    def commit_or_die(*arguments):
        if (is_last := next(numbers) >= commits) and not after_it:  # or the next, if it conflicts
            die()
        run_commit(*arguments)
        if is_last:
            die()

    Committer.run = commit_or_die
    with open_shop(location) as db:
        db.rewrite(User, grow_older)
        db.rewrite()
    return "finished"


def write_until_told(pipe, location, isolation, numbers):
    """Returns how much it has added to the age of each of its users, and the users that it made."""
    rng, added = random.Random(1), dict.fromkeys(numbers, 0)
    with open_shop(location) as db:

        @db.transactional(isolation=isolation)
        def change(tx, number):
            user = tx.root["users"].pop(number)
            user.age += 1
            user.tags[:] = [] if user.tags else ["even"]
            tx.root["users"][number] = user

        while not pipe.poll(0.002):
            change(number := rng.choice(numbers))
            added[number] += 1
    return added


@pytest.mark.parametrize("where", ["path", "postgresql_url"])
def test_kills_and_writers_leave_each_object_done_once_and_the_indexes_right(
    where, request, rng, tiny_batches
):
    location = request.getfixturevalue(where)
    open_shop(location).close()
    with (
        child(write_until_told, location, "serializable", range(0, 100, 2)) as first,
        child(write_until_told, location, "snapshot", range(1, 100, 2)) as second,
    ):
        for kill in range(rounds(4, 40)):
            with child(
                rewrite_until_killed, location, kill and rng.randrange(4), kill % 2
            ) as victim:
                assert victim.wait() == -signal.SIGKILL or LONG, victim.rest()
        with open_shop(location) as db:
            assert 0 < db.rewrite(User, grow_older) < 100 or LONG
            db.rewrite()
        first.send("stop")
        second.send("stop")
        added = first.result() | second.result()
    with open_shop(location) as db, db.snapshot() as tx:
        users: Users = tx.root["users"]
        assert {n: user.age for n, user in users.items()} == {n: n + 100 + added[n] for n in added}
        assert_answers_match_entries(users)
        assert db.check(load=True) == []


def test_the_record_shows_in_info_and_survives_a_salvage(path, tiny_batches):
    def unfinished(account):
        account.balance += 1
        if account.balance == 201 and not resumed:
            raise ZeroDivisionError

    resumed = False
    with objdb.open(path) as db:
        fill(db, 4)
        put(db, victim=Thing(text="to be damaged"))
        db.rewrite(Account, to_cents)
        with pytest.raises(ZeroDivisionError):
            db.rewrite(Account, unfinished)
    assert "unfinished of tests.models.Account, not finished" in output("info", path)
    flip(path, b"to be damaged")
    run("salvage", path, saved := path.with_name("saved.db"), "--all", status=1)
    assert [row["finished"] for row in report("info", saved)["rewrites"]] == [True, False]
    with objdb.open(saved) as db:
        with db.transaction() as tx:
            del tx.root["victim"]
        resumed = True
        assert (db.rewrite(Account, to_cents), db.rewrite(Account, unfinished)) == (0, 2)
        assert balances(db) == [1, 101, 201, 301] and db.check() == []
