"""A job queue that any number of worker processes share, with no server and no polling.

    python examples/job_queue.py jobs.db work &
    python examples/job_queue.py jobs.db submit square 12
    python examples/job_queue.py jobs.db result 7     # the number that `submit` printed

A job leaves the queue in the transaction that stores its result. So the job of a worker that is
killed goes to the next worker, and one that raises is put back for later.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import objdb

MAX_TRIES = 5
FIRST_DELAY = 0.1  # seconds, doubled after each failure


def square(tx: objdb.Transaction, number: str) -> int:
    return int(number) ** 2


def nap(tx: objdb.Transaction, seconds: str) -> str:
    time.sleep(float(seconds))
    return "rested"


TASKS: dict[str, Callable[[objdb.Transaction, str], object]] = {"square": square, "nap": nap}


class Jobs(objdb.Map[int, dict[str, Any]]):
    by_time = objdb.Index[float]("due")


def create_queue(tx: objdb.Transaction) -> None:
    tx.root.update(jobs=Jobs(), results=objdb.Map())


@objdb.transactional
def submit(tx: objdb.Transaction, task: str, argument: str) -> int:
    number = tx.new_id()
    tx.root["jobs"][number] = {"task": task, "argument": argument, "due": time.time(), "tries": 0}
    return number


@objdb.transactional
def work(tx: objdb.Transaction) -> None:
    """Run one job, sleeping until one is due."""
    jobs: Jobs = tx.root["jobs"]
    now = time.time()
    claimed = tx.claim(jobs.by_time.select(max=now))
    if claimed is None:
        later = jobs.by_time.select(min=now, excludemin=True).first()
        tx.wait(recheck=later and later["due"] - now)
    number, job = claimed
    print(f"running {number}", flush=True)
    try:
        with tx.savepoint():  # what a failed task has written is taken back
            outcome = TASKS[job["task"]](tx, job["argument"])
    except objdb.ConflictError:
        raise
    except Exception as error:
        job["tries"] += 1
        if job["tries"] < MAX_TRIES:
            job["due"] = time.time() + FIRST_DELAY * 2 ** (job["tries"] - 1)
            return
        outcome = f"failed {MAX_TRIES} times: {error!r}"
    tx.root["results"][number] = outcome
    del jobs[number]


@objdb.transactional(read_only=True)
def result(tx: objdb.Transaction, number: int) -> object:
    """Sleep until the job is done."""
    results = tx.root["results"]
    return results[number] if number in results else tx.wait()


def main(location: str, command: str, *arguments: str) -> None:
    with objdb.open(location, migrations=[create_queue]) as db:
        if command == "submit":
            print(submit(db, *arguments))
        elif command == "result":
            print(result(db, int(*arguments)))
        while command == "work":
            work(db)


if __name__ == "__main__":
    if len(sys.argv) < 3 or sys.argv[2] not in ("work", "submit", "result"):
        sys.exit(__doc__)
    main(*sys.argv[1:])
