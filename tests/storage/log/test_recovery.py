"""Opening replays whole commits and drops a torn tail; damage anywhere else is an error."""

import logging

import pytest

import objdb
from objdb.storage.log.file import LogFile
from tests.effort import rounds
from tests.models import Thing
from tests.storage.log import plain_reader, tally
from tests.storage.log.hooks import beside, files_in, flip, recorded, restore

pytestmark = pytest.mark.usefixtures("ram_disk")


def crashed_log(path, commits, **options):
    """The log as a writer would leave it if it were killed after its commits."""
    with objdb.open(path, **options) as db:
        tally.advance(db, times=commits)
        return path.read_bytes()


def put_back(path, log):
    restore(path.parent, {path.name: log})


def entry_of(path, **wanted):
    entries = plain_reader.entries(path.read_bytes())
    return [entry for entry in entries if wanted.items() <= vars(entry).items()][-1]


@pytest.mark.parametrize("rest", [b"", bytes(5000)], ids=["end of file", "preallocated"])
def test_a_log_cut_at_every_byte_of_its_last_commits_opens_to_a_whole_prefix(path, rest):
    with objdb.open(path) as db:
        with db.transaction() as tx:
            tx.root["pair"] = Thing(n=0, filler=Thing(data=bytes(3000))), Thing(n=0)
        for _ in range(4):
            with db.transaction() as tx:
                for thing in tx.root["pair"]:
                    thing.n += 1
    log = path.read_bytes()
    ends = [commit.end for commit in plain_reader.commits(log)][-5:]
    assert ends[0] < plain_reader.PAGE < ends[-1]
    for size in range(ends[0], len(log) + 1):
        whole = sum(end <= size for end in ends) - 1
        put_back(path, log[:size] + rest)
        for read_only in (True, False):
            with objdb.open(path, read_only=read_only) as db, db.snapshot() as tx:
                assert [thing.n for thing in tx.root["pair"]] == [whole, whole], size


def test_entries_may_end_anywhere_near_the_end_of_a_page(path):
    with objdb.open(path, sync=False) as db:
        with db.transaction() as tx:
            tx.root["thing"] = Thing()
        for size in range(3900, 4000):
            with db.transaction() as tx:
                tx.root["thing"].data = bytes(size)
            end = len(path.read_bytes().rstrip(b"\0"))
            with db.transaction() as tx:  # from commit to commit, this ends one byte further on
                tx.root["thing"].data = bytes(size + -end % plain_reader.PAGE + 100)
        ids = [commit.id for commit in db.history()]
    log = path.read_bytes()
    assert set(range(9)) <= {-entry.end % plain_reader.PAGE for entry in plain_reader.entries(log)}
    put_back(path, log)
    with objdb.open(path) as db:
        assert [commit.id for commit in db.history()] == ids and db.check() == []


def test_recovery_reports_what_it_did(tallied, caplog):
    log = crashed_log(tallied, 3)
    kept, torn = plain_reader.commits(log)[-2:]
    put_back(tallied, log[: torn.end - 1])
    with caplog.at_level(logging.INFO, "objdb"):
        assert tally.count_at(tallied) == 2
        dropped, recovered = caplog.records
        assert dropped.levelname == "WARNING" and str(tallied) in dropped.message
        assert f"{torn.end - 1 - kept.end} bytes after commit {kept.id}" in dropped.message
        assert f"recovered up to commit {kept.id}" in recovered.message
        caplog.clear()
        assert tally.count_at(tallied) == 2
        assert caplog.records == [], "a clean open has nothing to report"


@pytest.mark.parametrize(("cut", "warnings"), [(0, 0), (1, 1)])
def test_a_read_only_handle_warns_once_of_a_torn_tail(tallied, caplog, cut, warnings):
    log = crashed_log(tallied, 3)
    put_back(tallied, log[: plain_reader.commits(log)[-1].end - cut] + bytes(5000))
    with objdb.open(tallied, read_only=True) as db:
        assert tally.count(db) == tally.count(db) == 3 - cut
    assert caplog.text.count("ignoring a torn tail") == warnings


def test_a_writer_that_came_and_went_is_not_taken_for_a_torn_tail(tallied, caplog, monkeypatch):
    def after_a_writer(file):
        monkeypatch.undo()
        with objdb.open(tallied) as writer:
            tally.advance(writer)
        return file.has_tail()

    monkeypatch.setattr(LogFile, "has_tail", after_a_writer)
    with objdb.open(tallied, read_only=True) as db:
        assert tally.count(db) == 1
    assert caplog.records == []


def test_nothing_of_a_dropped_tail_is_left_to_come_back(tallied):
    log = crashed_log(tallied, 6, sync=False)
    put_back(tallied, log)
    kept = plain_reader.commits(log)[-6]
    flip(tallied, kept.end + 20)
    with objdb.open(tallied) as db:
        assert tallied.stat().st_size == kept.end
        assert tally.advance(db) == 2


@pytest.mark.parametrize("read_only", [False, True])
@pytest.mark.parametrize(
    ("sealed", "victim"), [(True, -1), (True, -3), (False, -2)], ids=["last", "earlier", "flushed"]
)
def test_damage_below_a_flushed_or_sealed_point_fails_the_open_and_cuts_nothing(
    tallied, sealed, victim, read_only
):
    log = crashed_log(tallied, 4)
    put_back(tallied, tallied.read_bytes() if sealed else log)
    commit = plain_reader.commits(log)[victim]
    flip(tallied, commit.offset + 10)
    damaged = tallied.read_bytes()
    with pytest.raises(objdb.CorruptionError, match=f"{tallied} .* offset {commit.offset};"):
        objdb.open(tallied, read_only=read_only)
    assert tallied.read_bytes() == damaged


def test_damage_past_the_last_such_point_is_dropped_with_a_warning(tallied, caplog):
    put_back(tallied, log := crashed_log(tallied, 4))
    flip(tallied, plain_reader.commits(log)[-1].offset + 10)
    assert tally.count_at(tallied) == 3
    assert "dropped a torn tail" in caplog.text


def test_a_misplaced_page_or_one_from_another_file_does_not_pass(tmp_path):
    page, logs = plain_reader.PAGE, []
    for name in ("one.db", "other.db"):
        with objdb.open(tmp_path / name) as db, db.transaction() as tx:
            tx.root["thing"] = Thing(data=bytes(6 * page))
        logs.append((tmp_path / name).read_bytes())
    one, other = logs
    for intruder in (one[3 * page : 4 * page], other[2 * page : 3 * page]):
        assert intruder[4:] == one[2 * page + 4 : 3 * page], "only the checksums differ"
        restore(tmp_path, {"one.db": one[: 2 * page] + intruder + one[3 * page :]})
        with pytest.raises(objdb.CorruptionError, match=f"offset {2 * page};"):
            objdb.open(tmp_path / "one.db")


def test_stored_bytes_that_look_like_a_seal_do_not_vouch_for_a_torn_tail(tallied):
    with objdb.open(tallied) as db:
        with db.transaction() as tx:
            tx.root["a copy of this very log"] = tallied.read_bytes() * 3
        log = tallied.read_bytes()
    put_back(tallied, log)
    flip(tallied, entry_of(tallied, type="seal").end + 10)
    with objdb.open(tallied) as db, db.snapshot() as tx:
        assert list(tx.root) == ["tallies", "total"]


def test_committed_bytes_are_never_written_anew(tallied):
    with objdb.open(tallied) as db:
        for _ in range(30):
            end = list(plain_reader.entries(tallied.read_bytes()))[-1].end
            with recorded() as calls:
                tally.advance(db)
            assert min(call.offset for call in calls if call.is_("write")) == end


def test_room_is_preallocated_and_given_back_by_the_last_to_close(tallied):
    with objdb.open(tallied) as db:
        tally.advance(db)
        size = tallied.stat().st_size
        tally.advance(db, times=5)
        objdb.open(tallied).close()
        assert tallied.stat().st_size == size
    assert tallied.stat().st_size == entry_of(tallied, type="seal").end < size


def test_every_read_is_verified(tallied):
    with objdb.open(tallied) as db:
        flip(tallied, tallied.read_bytes().index(b"kept"))
        with pytest.raises(objdb.CorruptionError):
            tally.count(db)


def test_a_damaged_record_that_the_index_covers_fails_only_those_who_need_it(path, steps):
    steps(checkpoint=1)
    with objdb.open(path) as db, db.transaction() as tx:
        tx.root.update(sound=Thing(text="fine"), hurt=Thing(text="target"))
    flip(path, path.read_bytes().index(b"target"))
    with objdb.open(path) as db:
        with db.transaction() as tx:
            tx.root["sound"].text += "r"
        with pytest.raises(objdb.CorruptionError, match="offset"), db.transaction() as tx:
            tx.root["hurt"].text += "s"
        assert "damaged at offset" in db.check()[0]
        with pytest.raises(objdb.CorruptionError):
            db.compact()
        with db.transaction() as tx:
            del tx.root["hurt"]
        db.compact()
        assert db.check() == []
        with db.snapshot() as tx:
            assert tx.root["sound"].text == "finer"


def test_1000_flipped_bytes_give_the_right_data_or_a_clear_error(path, rng, steps):
    steps(checkpoint=20_000)
    with objdb.open(path) as db:
        tally.create(db, writers=3)
        for number in range(24):
            tally.advance(db, number % 3)
            if number == 9:
                db.compact()
        right = tally.counts(db), [commit.id for commit in db.history()]
    steps()
    sound = files_in(path.parent)
    assert set(sound) == {"test.db", "test.db-index", "test.db-lock"}
    size, errors = len(sound["test.db"]), 0
    targets = [("test.db", offset) for offset in (*range(40), *range(size - 120, size))]
    while len(targets) < rounds(1000):
        name = rng.choices(sorted(sound), weights=[7, 2, 1])[0]
        reach = min(len(sound[name]), rng.choice([250, size]) if name != "test.db" else size)
        targets.append((name, rng.randrange(reach)))
    for name, offset in targets:
        keep_checkpoint = name != "test.db" or rng.random() < 0.6
        restore(path.parent, sound if keep_checkpoint else {name: sound[name]})
        flip(path.with_name(name), offset, rng.randrange(1, 256))
        try:
            with objdb.open(path, read_only=rng.random() < 0.3) as db:
                found = tally.counts(db), [commit.id for commit in db.history()]
                problems = db.check()
        except (objdb.CorruptionError, objdb.FormatError):
            assert name == "test.db", "the files beside the log are disposable"
            errors += 1
        else:
            assert found == right, (name, offset)
            in_last_seal = offset >= plain_reader.commits(sound["test.db"])[-1].end
            assert bool(problems) == (name == "test.db" and not in_last_seal), (name, offset)
    assert 100 < errors < len(targets) - 100


@pytest.mark.parametrize("read_only", [False, True])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x89", "not an objdb database"),
        (b"SQLite format 3\0" + bytes(5000), "not an objdb database"),
        (b"\x89objdb\r\n\3\0\0\0" + bytes(5000), "upgrade objdb"),
    ],
    ids=["short", "foreign", "newer"],
)
def test_a_file_that_is_not_ours_is_left_untouched(path, content, message, read_only):
    path.write_bytes(content)
    with pytest.raises(objdb.FormatError, match=message):
        objdb.open(path, read_only=read_only)
    assert files_in(path.parent) == {path.name: content}


def test_a_log_cut_inside_its_first_commit_is_damaged_not_empty(tallied):
    log = tallied.read_bytes()
    for size in range(8, plain_reader.commits(log)[0].end, 7):
        put_back(tallied, log[:size])
        with pytest.raises(objdb.CorruptionError):
            objdb.open(tallied)


def test_a_directory_or_a_missing_file_gets_a_clear_error(path):
    with pytest.raises(objdb.FormatError, match="a directory"):
        objdb.open(path.parent)
    for options in ({"create": False}, {"read_only": True}):
        with pytest.raises(FileNotFoundError):
            objdb.open(path, **options)
    with pytest.raises(FileNotFoundError):
        objdb.open(path / "below.db")
    assert not beside(path, "-lock").exists()
