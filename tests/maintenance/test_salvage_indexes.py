"""Whatever salvage loses, no index answers wrongly, and the copy can be written."""

import warnings
from contextlib import closing

import pytest

import objdb
from objdb.maintenance.pickles.stored_catalogue import migrations_in
from objdb.storage import open_storage
from objdb.storage.log.scanning import RawLog, Seal
from objdb.storage.values import Record
from tests.collections.indexes.shop import User, Users
from tests.effort import rounds
from tests.maintenance.indexed import assert_answers_match_entries, open_shop
from tests.maintenance.samples import flip, put
from tests.maintenance.test_salvage import damaged, salvage

NAMES = ["create_users", "add_motto"]


class Staff(Users):
    __slots__ = ("boss",)

    def __getnewargs__(self):
        return ()


@pytest.fixture(scope="module", params=["whole history", "compacted"])
def original(request, tmp_path_factory):
    """The file's bytes, and the highest id that was taken."""
    path = tmp_path_factory.mktemp("salvage") / "original.db"
    with open_shop(path, sync=False) as db:
        for n in range(6):
            if n == 3 and request.param == "compacted":
                db.compact()
            with db.transaction() as tx:
                users = tx.root["users"]
                users[n].email, users[n + 50].city = f"new {n}", "Rome"
                del users[n + 20]
                users[highest := tx.new_id()] = User(f"added {n}")
    return path.read_bytes(), highest


def items_of(path):
    with closing(RawLog(path)) as log:
        return list(log.items())


def recorded(path):
    with closing(open_storage(path, read_only=True)) as storage:
        return migrations_in(storage.snapshot())


def is_readable(obj):
    try:
        obj._p_activate()
    except objdb.MissingObjectError:
        return False
    return True


def verify(copy, job, highest):
    """Return whether the indexes were kept."""
    report = "\n".join(job.repairs)
    assert recorded(copy) == NAMES or "record of migrations" in report or not job.take_all
    with objdb.open(copy, sync=False) as db, warnings.catch_warnings():
        assert db.check() == []
        with db.snapshot() as tx:
            found = [*tx.root.values(), *tx.root.get("lost+found", {}).values()]
            assert not {type(each).__name__ for each in found} & {"Table", "Catalogue"}
            maps = [each for each in found if type(each) is Users and is_readable(each)]
        with db.transaction() as tx:
            assert tx.new_id() > highest
            tx.root["more"] = Users({1: User("ann@x")})
        if is_dropped := "were dropped" in report:
            warnings.filterwarnings("ignore", ".* is not built")
        for held in maps:
            with db.snapshot() as tx:
                lost = [n for n, user in tx.get(held).items() if not is_readable(user)]
            with db.transaction() as tx:
                users = tx.get(held)
                for n in lost:
                    del users[n]
                for user in users.values():
                    user.age += 1
                assert_answers_match_entries(users)
            if is_dropped:
                db.reindex(held)
            with db.snapshot() as tx:
                assert_answers_match_entries(tx.get(held))
        db.compact()
        assert db.check() == []
    return not is_dropped


def test_the_loss_of_any_kind_of_record_leaves_a_working_copy(original, path, rng):
    data, highest = original
    path.write_bytes(data)
    by_kind = {}
    for offset, item in items_of(path):
        if isinstance(item, Record):
            is_of_migrations = b"add_motto" in item.state
            by_kind.setdefault((item.kind, is_of_migrations), {})[item.oid] = offset
    assert len(by_kind) >= 9
    for newest in by_kind.values():
        for offset in rng.sample(list(newest.values()), min(len(newest), rounds(2))):
            path.write_bytes(data)
            flip(path, offset + 30)
            job, _, _ = salvage(path, copy := path.with_name(f"{offset}.db"), True)
            verify(copy, job, highest)


@pytest.mark.parametrize("take_all", [False, True])
def test_random_damage_leaves_a_working_copy(original, path, rng, take_all):
    data, highest = original
    for n in range(rounds(5)):
        path.write_bytes(damaged(data, rng))
        try:
            job, _, _ = salvage(path, copy := path.with_name(f"{n}.db"), take_all)
        except objdb.CorruptionError as error:
            assert "no consistent point" in str(error)
        else:
            assert verify(copy, job, highest) or take_all


@pytest.mark.parametrize("take_all", [False, True])
def test_an_undamaged_database_keeps_its_indexes_built(original, path, take_all):
    data, highest = original
    path.write_bytes(data)
    job, _, _ = salvage(path, copy := path.with_name("copy.db"), take_all)
    assert job.damage == job.repairs == []
    assert recorded(copy) == NAMES
    assert verify(copy, job, highest)


def test_damage_to_an_old_version_keeps_the_indexes_built(path):
    with open_shop(path, sync=False) as db:
        put(db, motto="second")
        with db.transaction() as tx:
            tx.root["gone"] = Users({1: tx.root["users"][1]})
        with db.transaction() as tx:
            gone = tx.root.pop("gone")
            tx.root["users"][1].email = "changed"
    flip(path, b"first")
    job, _, _ = salvage(path, copy := path.with_name("copy.db"), True)
    assert (job.repairs, recorded(copy)) == ([], NAMES)
    with objdb.open(copy) as db, db.transaction() as tx:
        tx.root["back"] = tx.get(gone._p_oid)
        assert tx.root["back"].by_email["changed"] is tx.root["users"][1]
    assert verify(copy, job, 0)


def test_a_value_that_fell_back_is_not_found_by_its_lost_key(path):
    with open_shop(path, sync=False) as db, db.transaction() as tx:
        tx.root["users"][1].email, tx.root["users"][1].visits = "changed", "<here>"
    flip(path, b"<here>")
    job, _, _ = salvage(path, copy := path.with_name("copy.db"), True)
    (repair,) = job.repairs
    assert "['by_email', 'by_place', 'by_tag'] of tests.collections.indexes.shop.Users" in repair
    with open_shop(copy) as db, db.snapshot() as tx, pytest.warns(match="reindex"):
        assert tx.root["users"].by_email.get("changed") is None


def test_a_map_that_loses_its_indexes_keeps_its_attributes(path):
    with objdb.open(path, sync=False) as db:
        staff = Staff({1: User("ann@x"), 2: User("bob@x", visits="<here>")})
        staff.boss, staff.title = staff[1], "all"
        put(db, staff=staff)
    flip(path, b"<here>")
    job, _, _ = salvage(path, copy := path.with_name("copy.db"), True)
    assert "were dropped" in job.repairs[-1]
    with objdb.open(copy) as db, db.snapshot() as tx:
        staff = tx.root["staff"]
        assert (staff.boss, staff.title, db.check()) == (staff[1], "all", [])


@pytest.mark.parametrize(
    ("where", "left"),
    [(b"objdb:catalogue", NAMES), (b"indexed_attributes", NAMES), (b"add_motto", [])],
)
def test_the_report_says_what_is_left_of_the_migrations(path, where, left):
    with open_shop(path, sync=False) as db:
        put(db, motto="second")
        db.compact()
    flip(path, where)
    job, _, _ = salvage(path, copy := path.with_name("copy.db"), True)
    assert recorded(copy) == left
    assert left or "record of migrations may have lost some, and now has none" in job.repairs[-1]
    if left:
        with open_shop(copy) as db, db.snapshot() as tx:
            assert tx.root["motto"] == "second"


@pytest.mark.parametrize("take_all", [False, True])
@pytest.mark.parametrize("is_compacted", [False, True])
def test_an_id_is_not_given_again_when_every_trace_of_it_is_lost(path, take_all, is_compacted):
    with objdb.open(path, sync=False) as db:
        with db.transaction() as tx:
            highest = max(tx.new_id() for _ in range(5000))
        if is_compacted:
            db.compact()
    data, seal = path.read_bytes(), next(at for at, item in items_of(path) if type(item) is Seal)
    path.write_bytes(data[:seal] + b"\xff" * (len(data) - seal))
    salvage(path, copy := path.with_name("copy.db"), take_all)
    with objdb.open(copy) as db, db.transaction() as tx:
        assert tx.new_id() > highest
