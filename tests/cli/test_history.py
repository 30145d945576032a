import json
import pickle
import signal
from contextlib import closing, contextmanager

import objdb
from objdb.objects.detail import AHEAD
from objdb.storage import open_storage
from objdb.storage.values import LockRequest, Proposal, Record
from tests.cli.running import output, refusal, report, start
from tests.maintenance.samples import open_bank, transfer


def test_history_lists_all_commits_or_those_of_one_object(location):
    with objdb.open(location) as db:
        open_bank(db)
        rent = transfer(db, "ann", "bob", 1, "rent")
        lunch = transfer(db, "bob", "cy", 1, "lunch")
    commits = report("history", location)["commits"]
    assert [commit["note"] for commit in commits] == ["lunch", "rent", "open", None]
    assert output("history", location, "--limit", 1) == f"{lunch}  {commits[0]['time']}  lunch\n"
    of_ann = report("history", location, "accounts", "ann")["commits"]
    assert of_ann == commits[1:3]
    assert of_ann[0]["id"] == rent


@contextmanager
def following(*words):
    def as_in_a_terminal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with start("history", *words, "--follow", preexec_fn=as_in_a_terminal) as process:
        try:
            yield process
        finally:
            process.kill()


def test_follow_prints_commits_as_they_come_until_an_interrupt(location):
    with objdb.open(location) as db:
        open_bank(db)
        transfer(db, "ann", "bob", 1, "rent")
        with following(location, "--limit", 2) as process:

            def next_note():
                return process.stdout.readline().split()[-1]

            assert [next_note(), next_note()] == ["open", "rent"]
            for notes in ["a"], ["b", "c\x1b\n"]:
                for note in notes:
                    transfer(db, "ann", "bob", 1, note)
                db.compact()
                assert [next_note() for _ in notes] == [ascii(note)[1:-1] for note in notes]
            process.send_signal(signal.SIGINT)
            assert (process.communicate(), process.returncode) == (("", ""), 130)


def test_follow_takes_a_path_and_ends_when_its_output_is_closed(bank):
    with (
        objdb.open(bank) as db,
        following(bank, "accounts", "cy", "--limit=1", "--json") as process,
    ):
        assert json.loads(process.stdout.readline())["note"] == "open"
        transfer(db, "ann", "bob", 1, "rent")
        lunch = transfer(db, "bob", "cy", 1, "lunch")
        assert json.loads(process.stdout.readline())["id"] == lunch
        process.stdout.close()
        assert (process.wait(), process.stderr.read()) == (0, "")


def test_a_commit_that_only_carries_records_ahead_is_left_out(location):
    with objdb.open(location) as db:
        open_bank(db)
        with following(location, "--limit=1") as process:
            assert process.stdout.readline().endswith("open\n")
            with closing(open_storage(location)) as storage:
                record = Record(storage.new_oid(), b"", b"objdb:Head", pickle.dumps(0), 0)
                proposal = Proposal(storage.snapshot().id, b"", [record], "ahead", bytes([AHEAD]))
                assert storage.commit(lock := LockRequest(), proposal)
            transfer(db, "ann", "bob", 1, "rent")
            assert process.stdout.readline().endswith("rent\n")
        listed = [commit["id"] for commit in report("history", location)["commits"]]
        assert listed == [commit.id for commit in db.history()] and lock.commit_id not in listed
    assert report("info", location)["commits"] == len(listed)
    assert "has no commit" in refusal("diff", location, lock.commit_id)
