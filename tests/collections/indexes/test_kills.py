"""A reindex that is killed while others write resumes, with right indexes and no write lost."""

import random
import warnings
from itertools import count

import pytest

import objdb
from objdb.collections.indexes import building
from objdb.transactions import reindexing
from objdb.transactions.commit import Committer
from objdb.transactions.validation import Validation
from tests.collections.indexes.shop import User, Users, keys
from tests.effort import rounds
from tests.storage.log.children import Child, die

COUNT = 120
WRITERS = ["serializable", "snapshot"]


class Undeclared(objdb.Map):
    """Users, as an earlier version of the program had it."""


def open_with_indexes(location):
    return objdb.open(location, renames={f"{__name__}.Undeclared": Users})


def first_fields(key):
    return f"{key}@x", "Oslo", key % 7, ["old"]


def write(pipe, location, number, seed):
    """Change its share of the keys until told to stop. Returns what its commits left there."""
    rng, mine = random.Random(seed), range(number, COUNT + 20, len(WRITERS))
    acknowledged = {key: first_fields(key) for key in mine if key < COUNT}
    with objdb.open(location) as db:  # with a class that declares no index

        @db.transactional(isolation=WRITERS[number])
        def change(tx, key, fields, in_place):
            users, everyone = tx.root["users"], tx.root["everyone"]
            if fields is None:
                users.pop(key, None)
                if key in everyone:
                    everyone[key].email = f"former {key}"
            elif in_place:
                user = everyone[key]
                user.email, user.city, user.age, user.tags[:] = fields
            else:
                users[key] = everyone[key] = User(*fields[:3], list(fields[3]))

        for step in count():
            key, tags = rng.choice(mine), rng.sample("abc", rng.randrange(3))
            fields = f"{key}.{step}@x", rng.choice(["Oslo", "Rome"]), rng.randrange(7), tags
            if rng.random() < 0.2:
                change(key, None, False)
                acknowledged.pop(key, None)
            else:
                change(key, fields, key in acknowledged and rng.random() < 0.7)
                acknowledged[key] = fields
            if step == 0:
                pipe.send("writing")
            if pipe.poll(0.005):
                return acknowledged


def reindex(pipe, location, owner, name, call, is_after):
    """Die before or after that call of that function. With a `call` of None, finish."""
    function, calls = getattr(owner, name), count(1)

    def dying(*arguments, **options):
        is_due = next(calls) == call
        if is_due and not is_after:
            die()
        try:
            return function(*arguments, **options)
        finally:
            if is_due:
                die()

    setattr(owner, name, dying)
    reindexing.FIRST_BATCH = reindexing.MAX_BATCH = 5
    with open_with_indexes(location) as db:
        db.reindex(db.snapshot().root["users"])


# Around a batch, around a commit, and between its staging and its validation.
POINTS = [(building, "advance"), (Committer, "run"), (Validation, "__init__")]


@pytest.fixture
def start():
    children = []

    def start(*arguments):
        children.append(Child(*arguments))
        return children[-1]

    yield start
    for child in children:
        child.kill()


@pytest.mark.parametrize("game", range(rounds(1, 20)))
@pytest.mark.parametrize("back_end", ["file", "postgresql"])
def test_a_killed_reindex_resumes_and_loses_no_write(request, rng, start, back_end, game):
    location = request.getfixturevalue("path" if back_end == "file" else "postgresql_url")
    rng = random.Random(rng.random() + game)
    with objdb.open(location) as db, db.transaction() as tx:
        users = {key: User(*first_fields(key)) for key in range(COUNT)}
        tx.root["users"], tx.root["everyone"] = Undeclared(users), objdb.Map(users)
    writers = [start(write, location, number, rng.random()) for number in range(len(WRITERS))]
    assert [writer.receive() for writer in writers] == ["writing"] * len(WRITERS)

    for point in POINTS * 2:  # too few batches in all to finish
        child = start(reindex, location, *point, rng.randint(1, 3), rng.random() < 0.5)
        assert child.wait() == -9, child.rest()
    start(reindex, location, *POINTS[0], None, False).result()

    expected = {}
    for writer in writers:
        writer.send("stop")
        expected.update(writer.result())
    with open_with_indexes(location) as db, db.snapshot() as tx, warnings.catch_warnings():
        warnings.simplefilter("error")  # an index that is not built would warn, and scan
        users = tx.root["users"]
        assert {k: (u.email, u.city, u.age, u.tags) for k, u in users.items()} == expected
        assert keys(users.by_email.select()) == sorted(users, key=lambda key: expected[key][0])
        assert keys(users.by_place.select()) == sorted(users, key=lambda key: expected[key][1:3])
        tagged = sorted((tag, key) for key, fields in expected.items() for tag in fields[3])
        assert keys(users.by_tag.select()) == [key for _, key in tagged]
        assert db.check() == []
